"""Single paths, for the Start and Skeletons pages."""

from barrierlab.studies.paths.skeletons import exact_paths

__all__ = ["exact_paths"]  # release 0.1.0's snippets import it from here
