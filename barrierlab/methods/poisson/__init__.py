"""Unbiased importance sampling from Brownian motion."""

from barrierlab.methods.poisson.kernel import POISSON, POISSON_STRATIFIED
from barrierlab.methods.poisson.qmc import POISSON_QMC

__all__ = ["POISSON", "POISSON_QMC", "POISSON_STRATIFIED"]
