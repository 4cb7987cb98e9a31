"""Simulation from one monitoring date to the next: plain, or conditional on surviving each step."""

from barrierlab.methods.survival import estimator, qmc

METHODS = (*estimator.METHODS, qmc.SURVIVAL_QMC)
