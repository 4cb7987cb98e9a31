"""Where a path can go: its effective range, singular points, and the check of a typed model."""
