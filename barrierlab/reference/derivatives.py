"""Derivatives of the true value, by differences with Richardson's extrapolation.

The step is halved again and again. Each entry of the table has two errors: its gap to the entries
that it was made from, and the true values' own errors as the differences magnify them. The entry
with the least sum is the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.variation import ORDER, natural_step, varied
from barrierlab.reference.contracts import true_value
from barrierlab.reference.outcome import Reference

_AIMS = {1: 2e-9, 2: 5e-10}  # of each true value, by the order
_GOAL = 2e-6  # the error, as a share of the derivative, at which the search ends
_MOST_HALVINGS = 12
_NEXT_TO = 8  # a limit within a step this many times shorter than the natural one is near

Probe = Callable[[float], Reference | None]


@dataclass(frozen=True)
class _Found:
    value: float
    gap: float
    noise: float

    @property
    def error(self) -> float:
        return self.gap + self.noise


def _extrapolated(probe: Probe, step: float, order: int, side: int) -> _Found | None:
    """`side` is 0 for central differences."""
    shifts = np.array([-1, 0, 1] if not side else [0, side, 2 * side], float)
    weights = np.array([1, -2, 1.0]) if order == 2 else np.array([-0.5, 0, 0.5])
    if side and order == 1:
        weights = np.array([-side, side, 0.0])
    best: _Found | None = None
    above: list[Array] = []  # the table's last row: a difference and its noise, ever more refined
    for halving in range(_MOST_HALVINGS):
        h, used = step / 2**halving, np.flatnonzero(weights)
        found = [value for place in used if (value := probe(shifts[place] * h))]
        if len(found) < used.size:
            return best
        values, errors = np.array([[one.value, one.error] for one in found]).T
        row = [np.array([weights[used] @ values, np.abs(weights[used]) @ errors]) / h**order]
        for power, earlier in enumerate(above, 1):
            gain = 1 / (2.0 ** (power * (1 if side else 2)) - 1)
            row.append(row[-1] * (1 + gain) + earlier * [-gain, gain])
            if power > 1 or len(above) > 1:  # two differences can agree by chance
                gap = max(
                    abs(row[-1][0] - other[0])
                    for other in (row[-2], above[min(power, len(above) - 1)])
                )
                entry = _Found(float(row[-1][0]), float(gap), float(row[-1][1]))
                best = entry if best is None or entry.error < best.error else best
        if best and (best.error <= _GOAL * abs(best.value) or row[0][1] >= best.error):
            break
        above = row
    return best


def _room(allowed: Callable[[float], bool], step: float, side: int) -> float:
    """The longest of a few ever shorter steps that is allowed on one side, or else zero."""
    steps = (step / 4**shortening for shortening in range(16))
    return next((h for h in steps if allowed(side * h) and allowed(side * h / 2)), 0.0)


def _search(
    probe: Probe, allowed: Callable[[float], bool], step: float, order: int
) -> tuple[_Found | None, int]:
    below, above = (_room(allowed, step, side) for side in (-1, 1))
    if min(below, above) * _NEXT_TO >= max(below, above):
        return (_extrapolated(probe, min(below, above), order, 0) if below else None), 0
    side = 1 if above > below else -1
    return _extrapolated(probe, max(below, above) / order, order, side), side


def _widening(
    probe: Probe, allowed: Callable[[float], bool], step: float, order: int, centre: float
) -> tuple[_Found | None, int]:
    """A number near zero says nothing of its own scale, so rounding may call for longer steps."""
    best, side = _search(probe, allowed, step, order)
    while best and best.error > 4 * _GOAL * abs(best.value) and best.noise >= best.gap / 4:
        step = max(4 * step, min(1e3 * step, 1e-3))
        if step > 4 * max(abs(centre), 1):
            break
        longer, its_side = _search(probe, allowed, step, order)
        if not longer or not longer.error < 0.7 * best.error:
            break
        if abs(longer.value - best.value) > longer.error + best.error:
            break
        best, side = longer, its_side
    return best, side


def derivative(problem: Problem, field: str, order: int = 1) -> Reference:
    """The first or second derivative of the true value in one number, named as in `changed`.

    Next to a barrier, a kink or the limit of a field it is one-sided, and `source` says so.
    """
    require_problem(problem)
    order, centre = int(ORDER.read("order", order)), problem.number(field)
    sources = [true_value(problem, _AIMS[order]).source]

    @cache
    def moved(shift: float) -> Problem | None:
        return varied(problem, field, centre + shift)

    def probe(shift: float) -> Reference | None:
        if not (other := moved(shift) if shift else problem):
            return None
        try:
            found = true_value(other, _AIMS[order])
        except NotApplicable:
            return None
        sources.append(found.source)
        return found

    def allowed(shift: float) -> bool:
        return moved(shift) is not None

    best, side = _widening(probe, allowed, natural_step(problem, field, centre), order, centre)
    if best is None:
        raise NotApplicable(
            f"{field} cannot move from {centre:g} while the rest of the problem stays as it is: "
            "choose another number."
        )
    how = {0: "central", 1: "one-sided (from above)", -1: "one-sided (from below)"}[side]
    source = max(sources, key=len)  # the start itself may be a hit, or have a closed form
    return Reference(best.value + 0.0, best.error, f"{how} differences ({source})")
