"""True values, and the exact means of the schemes: no Monte Carlo."""

from barrierlab.reference.contracts import reference
from barrierlab.reference.kernels import SCHEMES
from barrierlab.reference.outcome import Reference
from barrierlab.reference.schemes import scheme_exit_law, scheme_mean

__all__ = ["SCHEMES", "Reference", "reference", "scheme_exit_law", "scheme_mean"]
