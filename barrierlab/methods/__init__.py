"""The estimators, behind one contract and one registry."""

from barrierlab.methods.registry import METHODS, applicability, find_method, plan_for

__all__ = ["METHODS", "applicability", "find_method", "plan_for"]
