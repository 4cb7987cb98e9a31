"""A scheme: its step, its treatment of the boundary, and its grid in time."""
