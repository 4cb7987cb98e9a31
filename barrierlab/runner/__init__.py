"""Running a method's plan: batches, seeds, executors, progress, and the checks on the result."""

from barrierlab.runner.batches import Progress, generator
from barrierlab.runner.derivatives import estimate_derivative
from barrierlab.runner.draws import QUANTITIES, draw, draw_exits, draw_paths
from barrierlab.runner.estimate import estimate, repeated
from barrierlab.runner.result import Estimate

__all__ = [
    "QUANTITIES",
    "Estimate",
    "Progress",
    "draw",
    "draw_exits",
    "draw_paths",
    "estimate",
    "estimate_derivative",
    "generator",
    "repeated",
]
