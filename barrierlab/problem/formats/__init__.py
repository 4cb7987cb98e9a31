"""A problem as a file, a link or a preset."""
