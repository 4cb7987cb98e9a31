"""Simulation from one monitoring date to the next: plain, or conditional on surviving each step."""

from barrierlab.methods.survival.estimator import (
    STANDARD,
    SURVIVAL,
    SURVIVAL_BINOMIAL,
    SURVIVAL_NEGBINOMIAL,
    SURVIVAL_PARTIAL,
)
from barrierlab.methods.survival.qmc import SURVIVAL_QMC

__all__ = [
    "STANDARD",
    "SURVIVAL",
    "SURVIVAL_BINOMIAL",
    "SURVIVAL_NEGBINOMIAL",
    "SURVIVAL_PARTIAL",
    "SURVIVAL_QMC",
]
