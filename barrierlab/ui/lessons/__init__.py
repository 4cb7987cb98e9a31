"""The lessons, and how a page shows one of their steps."""

from barrierlab.ui.lessons.catalogue import find_step

__all__ = ["find_step"]
