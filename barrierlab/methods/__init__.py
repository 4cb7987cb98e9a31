"""The estimators, behind one contract and one registry."""

from barrierlab.methods.registry import METHODS, MethodLike, applicability, find_method, plan_for

__all__ = ["METHODS", "MethodLike", "applicability", "find_method", "plan_for"]
