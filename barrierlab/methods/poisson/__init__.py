"""Unbiased importance sampling from Brownian motion (Chen and Huang).

`kernel.py` has the paper's estimator and its equation, `product.py` its Poisson product along the
meanders and `pilot.py` its tuning. `stratified.py` stratifies it.

The other estimators take steps, and differ only in how they propose a step's end. They share the
weight of a step (`girsanov.py`), its Poisson points (`points.py`) and the weight of a step that
ends in a hit (`passage.py`). `forward/` follows the drift, `importance/` draws from a table of
where paying paths go, and `qmc.py` puts one or the other on Sobol points.
"""

from barrierlab.methods.poisson.forward.estimator import POISSON_STEPS
from barrierlab.methods.poisson.kernel import POISSON
from barrierlab.methods.poisson.qmc import POISSON_QMC
from barrierlab.methods.poisson.stratified import POISSON_STRATIFIED

METHODS = (POISSON, POISSON_STRATIFIED, POISSON_QMC, POISSON_STEPS)
