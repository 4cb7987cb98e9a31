"""The command line."""

from barrierlab.cli.commands import main

__all__ = ["main"]
