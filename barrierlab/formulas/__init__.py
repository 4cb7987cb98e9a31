"""Typed formulas: from text to a syntax tree, and its values, derivatives, enclosures and LaTeX."""
