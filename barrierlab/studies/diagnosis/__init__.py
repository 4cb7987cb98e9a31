"""What is wrong with a user's own Monte Carlo result, if anything.

`payoffs.py` reads the result. `causes.py` lists what correct code and each common mistake would be
simulating, and `predictions.py` computes the means of those. `findings.py` compares them with the
result, and `summary.py` says what follows.
"""
