"""The proposals and the argument of the Rejection page."""

from barrierlab.studies.rejection.proposals import acceptance

__all__ = ["acceptance"]  # release 0.1.0's snippets import it from here
