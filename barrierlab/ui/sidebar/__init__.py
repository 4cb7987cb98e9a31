"""The sidebar, where the problem is typed."""
