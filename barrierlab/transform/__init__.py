"""A one-dimensional problem, rewritten as unit-noise diffusions between fixed boundaries.

`transform` returns a `TransformedProblem`: a start and a sequence of `TimeInterval`s. On each
interval the path solves dY = alpha(s, Y) ds + dW between two `Boundaries` that do not move. An
`Event` says what happens at a monitoring date, at a dividend or at the interval's end. The exact
and the Poisson estimators read the dynamics and the boundaries from it; they take the payoff from
the problem itself.

A time-homogeneous problem is a single interval in the model's own Lamperti coordinate. Any other is
cut into intervals by `build.py`. On each, `corridor.py` finds the two curves to be fixed,
`time_change.py` has the equations that fix them, `table.py` stores the result, and `audit.py`
checks it during a run.

A new kind of boundary needs a `Kind` in `boundary.py`, and a `Need` in `methods/needs.py`, which is
what makes every estimator refuse it. The weighted estimators then learn it in
`methods/poisson/girsanov.py` and in their proposals, and exact simulation in `methods/monitors.py`.
"""

from barrierlab.transform.boundary import UNBOUNDED, Boundaries, Kind
from barrierlab.transform.build import (
    homogeneous_interval,
    needs_no_time_change,
    smooth_unit,
    transform,
    transform_homogeneous,
)
from barrierlab.transform.interval import Event, TimeInterval
from barrierlab.transform.transformed import TransformedProblem

__all__ = [
    "UNBOUNDED",
    "Boundaries",
    "Event",
    "Kind",
    "TimeInterval",
    "TransformedProblem",
    "homogeneous_interval",
    "needs_no_time_change",
    "smooth_unit",
    "transform",
    "transform_homogeneous",
]
