"""The views within pages, and the captions that read their figures."""
