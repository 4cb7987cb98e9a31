"""The Exact Algorithm of Beskos and Roberts, and the estimators built on it."""

from barrierlab.methods.exact.estimator import EXACT, EXACT_RB

__all__ = ["EXACT", "EXACT_RB"]
