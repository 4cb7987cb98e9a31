"""Answers for problems that do not change with time."""
