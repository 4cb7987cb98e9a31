"""True values, and the exact means of the schemes: no Monte Carlo."""

from barrierlab.reference.contracts import Reference, reference
from barrierlab.reference.kernels import SCHEMES
from barrierlab.reference.schemes import scheme_mean

__all__ = ["SCHEMES", "Reference", "reference", "scheme_mean"]
