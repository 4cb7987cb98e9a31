"""Time-homogeneous problems: closed forms, and a solver of the backward equation."""
