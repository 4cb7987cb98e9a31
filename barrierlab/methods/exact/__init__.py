"""The Exact Algorithm of Beskos and Roberts (2005), and the estimators built on it.

The rejection test is in `proposals.py`, and the bounds on phi that it needs are in `bounds.py`.
`driver.py` joins accepted segments, and `sampler.py` takes paths through the whole transformed
problem. `planning.py` and `choice.py` choose the variant, and `estimator.py` turns paths into
payoffs. `tracing.py` and `skeleton.py` record single paths for the pictures.
"""

from barrierlab.methods.exact.estimator import EXACT, EXACT_RB
from barrierlab.methods.exact.mode import EXACT_MODE

METHODS = (EXACT, EXACT_RB, EXACT_MODE)
