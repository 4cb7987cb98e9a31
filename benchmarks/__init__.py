"""Measurements of speed and load. They are no part of the package."""
