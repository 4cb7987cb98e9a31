"""The Exact Algorithm of Beskos and Roberts, and the estimators built on it."""

from barrierlab.methods.exact.estimator import EXACT, EXACT_RB
from barrierlab.methods.exact.mode import EXACT_MODE

__all__ = ["EXACT", "EXACT_MODE", "EXACT_RB"]
