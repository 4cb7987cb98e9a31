"""What would explain a user's own Monte Carlo result.

`result.py` reads the result, and `payoffs.py` a file of payoffs, with `layout.py` and `cells.py`.
`causes.py` lists what code with each common mistake simulates, and `predictions.py` computes the
means of those. `findings.py` tests one result against them, and `probing.py` the several results of
a user's function. `experiments.py` has the changed problems that separate the causes, `summary.py`
the conclusion in words, and `diagnose.py` the public function.
"""
