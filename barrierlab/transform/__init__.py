"""A one-dimensional problem, rewritten as unit-noise diffusions between fixed boundaries.

`transform` returns a `TransformedProblem`, from which the exact, Poisson and smooth
estimators take the dynamics and the boundaries. It is a start and a sequence of `TimeInterval`s. On
each interval the path solves dY = alpha(s, Y) ds + dW between two `Boundaries` that do not move,
and each `Event` says what happens at a monitoring date or at the interval's end.

Where a moving barrier becomes a fixed one
    In `time_change.py`, which has the equations. `build.py` cuts the horizon into intervals,
    `corridor.py` finds the two curves to be fixed on each, `table.py` stores the result, and
    `audit.py` checks it during a run. A time-homogeneous problem skips all of this: it is a single
    interval in the model's own Lamperti coordinate.

What must change for a new kind of boundary
    1. Add the `Kind` in `boundary.py`, and give it to the intervals in `build.py`. Every estimator
       now refuses it, because `Boundaries.levels`, their only source of levels, raises
       `NotApplicable` for a kind that does not kill the path.
    2. To serve it, teach `Boundaries` the law of a Brownian bridge beside it, and teach one
       estimator's proposal to respect it: `methods/exact/proposals.py` with `methods/monitors.py`,
       `methods/poisson/kernel.py`, or the kernels of `methods/smooth/`. Reflection is served in
       `methods/poisson/sequential.py`, which reads each boundary's kind itself.

A dividend ends an interval, and is that `Event`'s `drop`.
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
