"""The origin of the tests' stored true values: solvers and formulas that import no barrierlab.

`origins.py` says which one gives each value, and tests/test_oracles.py compares them.
"""
