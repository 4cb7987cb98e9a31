"""Experiments made of several runs. Each returns a DataFrame, or a trace to draw."""
