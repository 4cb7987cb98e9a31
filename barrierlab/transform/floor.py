"""The floor: where estimators that weight Brownian paths truncate the state space.

At a singular point below the start, such as zero for a square-root diffusion, phi is unbounded and
so are the weights. Chen and Huang (section 4.2) discard the paths that fall below a level just
above that point, which is a bias. `_deepest` is the rule for that level. It is given the levels on
the way down with a bound on the probability of reaching each, and the size of phi there: exactly
for a time-homogeneous problem, and otherwise roughly, since the time change is yet to be tabulated.
"""

import math
from typing import NamedTuple

import numpy as np

from barrierlab.analysis.coefficients import NEAR_ZERO
from barrierlab.analysis.effective_range import NEVER, UNSEEN, EffectiveRange, hitting_bounds
from barrierlab.analysis.envelope import effective_range
from barrierlab.analysis.lamperti.forms import Lamperti, Truncated
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.transform.corridor import range_on_side
from barrierlab.transform.dividends import is_geometric_at_zero

_MOST_LEFT_OUT = 1e-6  # the probability of reaching the floor; Chen and Huang's is about this
_TAME = 100  # phi × horizon above the start's, up to which a deeper floor costs no variance
_MOST_GROWTH = (
    10  # of phi between those two levels: 2.6 if it is a parabola, and far more at a pole
)
_NEAREST = 1e-9  # of the start's distance from the singular point: the deepest floor that is tried
_BLOWN_UP = 1e4  # phi × horizon at a table's end, which marks a singular point just beyond it
_VANISHING = 0.05  # of the start's diffusion: less, with a large phi, marks a singular point
_REACHES_ZERO = "The path can reach zero, where its law has no density against Brownian motion."


class Floor(NamedTuple):
    """A level under which paths are discarded."""

    x: float  # in the user's units
    level: float  # in the unit-noise coordinate of every interval
    chance: float  # a bound on the probability that the true path gets there


def _deepest(way_down: EffectiveRange, phi: Array, horizon: float) -> tuple[float, float] | None:
    """The floor and its probability, or None if no level is reached rarely enough.

    It is the first level that is rare enough, lowered further for as long as phi stays moderate.
    If the singular point is so far that phi has hardly grown where no path is seen, it is there.
    """
    rare = np.flatnonzero(way_down.log_chance <= math.log(_MOST_LEFT_OUT))
    if not rare.size:
        return None
    tame = (phi[rare] - phi[0]) * horizon < _TAME
    deepest = rare[max(np.cumprod(tame).sum() - 1, 0)]
    unseen = np.flatnonzero(way_down.log_chance <= math.log(UNSEEN))
    if unseen.size and phi[unseen[0]] < _MOST_GROWTH * phi[rare[0]]:
        deepest = max(deepest, unseen[0])
    return float(way_down.levels[deepest]), math.exp(way_down.log_chance[deepest])


def homogeneous_floor(unit: Lamperti, start: float, barrier: float, horizon: float) -> Floor | None:
    """The floor in the model's own coordinate, unless a lower `barrier` stops the path sooner."""
    edge = unit.lower + _NEAREST * abs(start)
    if isinstance(unit, Truncated) and unit.phi(np.array([unit.low]))[0] * horizon > _BLOWN_UP:
        edge = unit.low
    if math.isinf(edge) or barrier >= start:
        return None
    way_down = hitting_bounds(unit.alpha, np.ones_like, start, max(edge, barrier), horizon)
    found = _deepest(way_down, np.abs(unit.phi(way_down.levels)), horizon)
    if not found and barrier < edge:
        raise NotApplicable(_REACHES_ZERO)
    return Floor(float(unit.from_unit(found[0])), *found) if found and found[0] > barrier else None


def time_dependent_floor(problem: Problem) -> Floor | None:
    """The floor, if paths come near a singular point. The tables start there, so its level is 0."""
    way_down, piece = range_on_side(problem, -1), problem.pieces[0]
    x = way_down.levels
    with np.errstate(all="ignore"):
        sigma = piece.diffusion(0.0, x)
        phi = (np.abs(piece.drift(0.0, x) / sigma) + np.abs(piece.diffusion_slope(0.0, x))) ** 2 / 2
        tame = np.all((phi - phi[0]) * problem.horizon < _TAME)
    blows_up = sigma[-1] < _VANISHING * sigma[0] and not tame
    if way_down.ending == "stop" or not (blows_up or way_down.ending == "boundary"):
        return None
    found = _deepest(way_down, phi, problem.horizon)
    return Floor(found[0], 0.0, found[1]) if found else None


def floor_under_dividends(problem: Problem) -> Floor | None:
    """The floor where zero is singular and x has drops. Its `level` is left for the caller.

    The range is followed from each drop to the next, and is left with a small probability on each
    of those stretches.
    """
    drops = problem.model.drops
    if not (drops and problem.model.can_be_emptied) or is_geometric_at_zero(problem):
        return None
    if problem.stops_at_hit and problem.timeline.outermost[0] > 0:
        return None
    stretches = len(drops.times) + 1
    for chance in (NEVER, _MOST_LEFT_OUT / stretches):
        way_down = effective_range(problem.diffusion, problem.x0, 0.0, problem.horizon, chance)
        if way_down.ending == "never" and way_down.edge > NEAR_ZERO * problem.x0:
            return Floor(way_down.edge, 0.0, chance * stretches)
    raise NotApplicable(_REACHES_ZERO, place="dividends")
