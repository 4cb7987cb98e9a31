"""Unbiased importance sampling from Brownian motion (Chen and Huang).

`kernel.py` has the paper's estimator and its equation, `product.py` its Poisson product and
`pilot.py` its tuning. `stratified.py` stratifies it. `qmc.py` replaces the Brownian proposal by the
importance densities of `importance/`.
"""

from barrierlab.methods.poisson.kernel import POISSON
from barrierlab.methods.poisson.qmc import POISSON_QMC
from barrierlab.methods.poisson.sequential import POISSON_STEPS
from barrierlab.methods.poisson.stratified import POISSON_STRATIFIED

METHODS = (POISSON, POISSON_STRATIFIED, POISSON_QMC, POISSON_STEPS)
