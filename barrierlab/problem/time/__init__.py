"""Formulas in t, cut into pieces on which everything is smooth."""
