"""How a problem changes with one of its numbers, which sets the step of a derivative."""
