"""Formulas in t, cut into stretches on which everything is smooth."""
