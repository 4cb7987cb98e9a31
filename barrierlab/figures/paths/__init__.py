"""The figures of the Start and Skeletons pages."""
