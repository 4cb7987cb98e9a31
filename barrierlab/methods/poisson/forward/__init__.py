"""Sequential importance sampling: paths drawn forwards, each step conditioned to survive.

A step is drawn by inversion from a Gaussian that follows the drift, among the ends that have no
hit. The chance of those, and the step's Girsanov weight, multiply the path's weight (Glasserman and
Staum, 2001). Weight that leaves by a hit is followed as a branch of its own.

Nothing is rejected, so on a fixed mesh a path's value is smooth in the problem's numbers, and a
finite difference keeps its variance however small the bump (Alm, Harrach, Harrach and Keller,
2013). This one estimator is `poisson-steps`, the unguided form of `poisson-qmc`, and the estimator
of derivatives.

`proposals.py` draws one step, `sampler.py` is the loop over the steps, `mesh.py` and `lengths.py`
choose them, and `estimator.py` settles the contract.
"""
