"""An unbiased estimator whose every path is a smooth function of the problem's numbers.

A path is never killed or rejected. Each step is drawn by inversion from among those that survive,
and the chance of that becomes a weight (Glasserman and Staum; Alm, Harrach, Harrach and Keller).
Where the law of a step is not known, a Poisson product corrects a Gaussian one. A small change in
the problem then moves every path a little, where it would otherwise change a few altogether, so a
difference over the change keeps its variance however small the change is.
"""

from barrierlab.methods.smooth.estimator import Smooth

__all__ = ["Smooth"]
