"""True values, exit laws and derivatives, and the exact means of the schemes: no Monte Carlo."""

from barrierlab.reference.contracts import reference
from barrierlab.reference.derivatives import derivative
from barrierlab.reference.exits import exit_law, mean_exit_time
from barrierlab.reference.laws import free_law
from barrierlab.reference.outcome import Reference
from barrierlab.reference.schemes.kernels import SCHEMES
from barrierlab.reference.schemes.means import scheme_exit_law, scheme_mean

__all__ = [
    "SCHEMES",
    "Reference",
    "derivative",
    "exit_law",
    "free_law",
    "mean_exit_time",
    "reference",
    "scheme_exit_law",
    "scheme_mean",
]
