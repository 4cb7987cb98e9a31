"""The forward equation: problems with time, and exit laws."""
