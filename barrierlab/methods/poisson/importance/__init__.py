"""The importance densities of poisson-qmc: approximate h-transforms of the diffusion.

The density with zero variance is the law of the path times its payoff. It is approximated on a few
time steps by a lattice recursion (`lattice.py`), and sampled backwards from the end value
(`density.py`) or from the first hit (`hits.py`). `fitting.py` chooses the lattice's range and
steps. `estimator.py` divides the exact likelihood by the density that was sampled, so that the
approximation costs variance and never bias.
"""
