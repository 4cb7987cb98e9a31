"""Unbiased importance sampling from Brownian motion."""

from barrierlab.methods.poisson.kernel import POISSON
from barrierlab.methods.poisson.qmc import POISSON_QMC
from barrierlab.methods.poisson.stratified import POISSON_STRATIFIED

__all__ = ["POISSON", "POISSON_QMC", "POISSON_STRATIFIED"]
