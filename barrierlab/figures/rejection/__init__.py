"""The figures of the Rejection page."""
