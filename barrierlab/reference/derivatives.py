"""Derivatives of the true value, by differences with Richardson's extrapolation.

The step is halved again and again. Each entry of the table has two errors: its gap to the entries
that it was made from, and the true values' own errors as the differences magnify them. The entry
with the least sum is the answer, unless shorter steps contradict it.

A central difference converges at a kink too, to the mean of the two sides. So the same values are
also extrapolated to the jump between the sides, which must vanish.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.perturbation.variation import (
    ORDER,
    SIDE_NAMES,
    SMALL_BUMP,
    TIME,
    Variation,
    variation,
)
from barrierlab.problem import Problem, require_solvable
from barrierlab.reference.contracts import true_value
from barrierlab.reference.outcome import AIM, Reference
from barrierlab.reference.plane import refinement
from barrierlab.reference.starts import at_starts

_AIMS = {1: 2e-9, 2: 5e-10}  # of each true value, by the order
_GOAL = 2e-6  # the error, as a share of the derivative, at which the search ends
_SLOPE_GOAL = 2e-5  # the same for a solution's own slope, whose error estimate is far more cautious
_QUICK_GOAL = 1e-3
_SYSTEM_BUMP = 0.03  # of the natural step: its solver's five digits then leave three
_WIDE_BUMP = 0.5  # of the natural step, for a second difference, which magnifies noise far more
_FINER = 1e3  # by which a second try at that slope divides its aims
_MOST_HALVINGS = 14
_MOST_WIDENINGS = 8  # of the step, each by four
_NEXT_TO = 8  # a limit within a step this many times shorter than the natural one is near
# Beside a kink the error may fall like the root of the step, and is then this many gaps.
_SLOWEST = 1 / (1 - 2**-0.5)

# Multiples of the step and their weights, by the order.
_Stencils = dict[int, dict[float, float]]
_CENTRAL: _Stencils = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED: _Stencils = {1: {0: -1.0, 1: 1.0}, 2: {0: 4.0, 0.5: -8.0, 1: 4.0}}
# The derivative from above, less that from below.
_JUMP: _Stencils = {1: _CENTRAL[2], 2: {-1: -4.0, -0.5: 8.0, 0.5: -8.0, 1: 4.0}}


@dataclass(frozen=True)
class _Limit:
    value: float
    gap: float
    noise: float
    step: float = 0.0  # the longest
    side: int = 0
    rows: int = 0

    @property
    def error(self) -> float:
        return self.gap + self.noise

    def contradicts(self, other: "_Limit") -> bool:
        return abs(self.value - other.value) > self.error + other.error


def _diverges(differences: list[Array]) -> bool:
    """Whether the last changes keep their sign and do not shrink, as at an infinite slope."""
    values, noises = np.array(differences[-5:]).T
    changes = np.diff(values) * np.sign(values[-1] - values[0])
    plain = changes.size == 4 and np.all(changes > 2 * (noises[1:] + noises[:-1]))
    return bool(plain and np.all(changes[1:] > 0.9 * changes[:-1]))


def _limit(
    differences: Iterable[Array], first: float, spacing: float, caution: float = 1.0
) -> tuple[_Limit | None, int]:
    """The Richardson limit of differences whose error has the powers first, first + spacing, ...

    Each difference comes with its rounding noise. Also returns how many were used. `caution`
    multiplies each estimate of the truncation error.
    """
    best: _Limit | None = None
    seen: list[Array] = []
    above: list[Array] = []  # the table's last row: a difference and its noise, ever more refined
    for difference in differences:
        seen.append(difference)
        row, entries = [difference], []
        for column, earlier in enumerate(above):
            gain = 1 / (2.0 ** (first + spacing * column) - 1)
            row.append(row[-1] * (1 + gain) + earlier * [-gain, gain])
            if len(above) > 1:  # two differences can agree by chance
                others = (row[-2], above[min(column + 1, len(above) - 1)])
                gap = caution * max(abs(row[-1][0] - other[0]) for other in others)
                entries.append(_Limit(float(row[-1][0]), float(gap), float(row[-1][1])))
        if entries:
            entry = min(entries, key=lambda entry: entry.error)
            if best is None or entry.error < best.error or entry.contradicts(best):
                best = entry
            if best.error <= _GOAL * abs(best.value) or difference[1] >= best.error:
                break
        above = row
    return None if seen and _diverges(seen) else best, len(seen)


class _Extrapolation:
    """The search for one derivative: chooses the side and the step, and caches the true values."""

    def __init__(self, varied: Variation, order: int) -> None:
        self.varied, self.order = varied, order
        self.sources = [true_value(varied.problem, _AIMS[order]).source]
        self.refusal: NotApplicable | None = None
        self._values: dict[float, Reference | None] = {}

    def _value(self, shift: float) -> Reference | None:
        if shift not in self._values:
            self._values[shift] = None
            if other := self.varied.at(shift):
                try:
                    self._values[shift] = found = true_value(other, _AIMS[self.order])
                    self.sources.append(found.source)
                except NotApplicable as refusal:
                    self.refusal = refusal
        return self._values[shift]

    def _halving(self, stencil: Mapping[float, float], step: float) -> Iterator[Array]:
        weights, centre = np.array(list(stencil.values())), self.varied.centre
        for h in (step / 2**halving for halving in range(_MOST_HALVINGS)):
            found = [value for multiple in stencil if (value := self._value(multiple * h))]
            if len(found) < weights.size:
                return
            values, errors = np.array([[one.value, one.error] for one in found]).T
            # The number itself is rounded, wherever it is used.
            errors = errors + np.ptp(values) * np.spacing(abs(centre)) / abs(h)
            noise = np.abs(weights) @ errors / abs(h) ** self.order
            yield np.array([weights @ values / h**self.order, noise])

    def _room(self, step: float, side: int) -> float:
        """The longest of a few ever shorter steps that is allowed on one side, or else zero."""
        steps, at = (step / 4**shortening for shortening in range(16)), self.varied.at
        return next((h for h in steps if at(side * h) and at(side * h / 2)), 0.0)

    def _on(self, side: int, step: float) -> _Limit | None:
        """`side` is 0 for central differences."""
        if not step:
            return None
        if not side:
            tables = [_limit(self._halving(_CENTRAL[self.order], step), 2, 2)]
        else:
            # A diffusion spreads like the root of time, so a kink can bring half powers.
            stencil = _ONE_SIDED[self.order]
            tables = [_limit(self._halving(stencil, side * step), 1, 1, _SLOWEST)]
            whole = tables[0][0]
            if self.varied.at_kink and whole and whole.gap > whole.noise + _GOAL * abs(whole.value):
                tables.append(_limit(self._halving(stencil, side * step), 0.5, 0.5, _SLOWEST))
        found = [_Limit(one.value, one.gap, one.noise, step, side, n) for one, n in tables if one]
        return min(found, key=lambda one: one.error, default=None)

    def _search(self, step: float, side: int | None) -> _Limit | None:
        if side is not None:
            return self._on(side, self._room(step, side))
        below, above = (self._room(step, side) for side in (-1, 1))
        if min(below, above) * _NEXT_TO >= max(below, above):
            return self._on(0, min(below, above))
        sided = self._on(1 if above > below else -1, max(below, above))
        if sided and sided.gap <= 4 * sided.noise + _GOAL * abs(sided.value):
            return sided
        # The limit nearby may be a singular one, which only steps that stop short of it resolve.
        central = self._on(0, min(below, above))
        if central and sided:
            return central if central.error < sided.error or central.contradicts(sided) else sided
        return central if central and central.error < abs(central.value) else sided

    def best(self, side: int | None = None) -> _Limit | None:
        """On one side, or on any. The natural step is cautious, so noise may call for longer."""
        step = 2.0 ** round(math.log2(self.varied.step))  # so that every shift is exact
        best = self._search(step, side)
        for _ in range(_MOST_WIDENINGS):
            if not best or best.error <= 4 * _GOAL * abs(best.value) or best.noise < best.gap / 4:
                break
            longer = self._search(step := 4 * step, side)
            if not longer or not longer.error < 0.7 * best.error or longer.contradicts(best):
                break
            best = longer
        return best

    def sides_differ(self, central: _Limit) -> bool:
        """Whether the one-sided derivatives differ, judged from the values already computed."""
        jumps = islice(
            self._halving(_JUMP[self.order], central.step), max(central.rows - self.order + 1, 3)
        )
        jump = _limit(jumps, 1, 2)[0]
        return jump is None or abs(jump.value) > 2 * jump.error + central.error


def _in_the_start(varied: Variation, order: int, goal: float) -> Reference | None:
    """The slope of the backward equation's own solution, if that is good to this share."""
    problem = varied.problem
    if problem.is_system and not varied.at_kink:
        own = refinement.slope(problem, varied.key, order)
        return own if own and own.error <= _QUICK_GOAL * abs(own.value) else None
    if varied.key != problem.start_key or varied.at_kink:
        return None
    for finer in (1.0, _FINER):
        if not (found := at_starts(problem, (problem.x0,), finer)):
            break
        value, error = found.values[order, 0], found.errors[order, 0]
        if error <= goal * abs(value):
            return Reference(float(value), float(error), "central slope of the spectral solution")
    return None


def _in_time(problem: Problem, varied: Variation, order: int, goal: float) -> Reference | None:
    """Theta by the backward equation, V_t = r V − mu V_x − sigma² V_xx / 2, if that is good to this
    share. It takes one solve, and keeps equally spaced dates so, which the solver is quickest with.
    """
    if (
        varied.key != TIME
        or order != 1
        or varied.at_kink
        or problem.is_system
        or varied.starts_on_a_break
    ):
        return None
    for finer in (1.0, _FINER):
        if not (found := at_starts(problem, (problem.x0,), finer)):
            break
        first, x0 = problem.pieces[0], np.float64(problem.x0)
        with np.errstate(all="ignore"):
            drift, noise = first.drift(0.0, x0), first.diffusion(0.0, x0)
            weights = np.array([problem.value_at("rate", 0.0), -drift, -(noise**2) / 2], float)
            value, error = weights @ found.values[:, 0], np.abs(weights) @ found.errors[:, 0]
        if error <= goal * abs(value) < math.inf:
            return Reference(float(value), float(error), "backward equation, spectral solution")
    return None


def _central(varied: Variation, share: float, aim: float) -> tuple[Array, Array] | None:
    """The first and second central differences over a share of the step, and their noise."""
    h = (varied.centre + varied.step * share) - varied.centre
    if not h or varied.at_kink or not (low := varied.at(-h)) or not (high := varied.at(h)):
        return None
    found = true_value(low, aim), true_value(varied.problem), true_value(high, aim)
    weights = np.array([[-0.5 / h, 0, 0.5 / h], [1 / h**2, -2 / h**2, 1 / h**2]])
    return weights @ [one.value for one in found], abs(weights) @ [one.error for one in found]


def _quick_tries(varied: Variation, order: int) -> Iterator[tuple[float, float]]:
    """Values and errors. A slope's truncation error is bounded by its change over the step."""
    for aim in (AIM, _AIMS[1]):
        if order == 1 and (found := _central(varied, SMALL_BUMP, aim)):
            (slope, bend), noise = found
            yield slope, SMALL_BUMP**2 * (abs(slope) + abs(bend) * varied.step) + noise[0]
        elif order == 2:
            wide, narrow = (_central(varied, _WIDE_BUMP / parts, aim) for parts in (1, 2))
            if wide and narrow:
                gain = (narrow[0][1] - wide[0][1]) / 3
                yield narrow[0][1] + gain, abs(gain) + narrow[1][1]


def quick_derivative(problem: Problem, field: str, order: int = 1) -> Reference:
    """`derivative` to the three digits that a page shows, mostly from two or four more solves."""
    varied = variation(problem, field)
    if found := _in_the_start(varied, order, _QUICK_GOAL):
        return found
    if found := _in_time(problem, varied, order, _QUICK_GOAL):
        return found
    if problem.is_system and order == 1 and (pair := _central(varied, _SYSTEM_BUMP, AIM)):
        (slope, bend), noise = pair  # more digits would take many slow solves
        error = _SYSTEM_BUMP**2 * (abs(slope) + abs(bend) * varied.step) + noise[0]
        return Reference(float(slope), float(error), "central differences")
    for value, error in _quick_tries(varied, order):
        if error <= _QUICK_GOAL * abs(value):
            return Reference(float(value), float(error), "central differences")
    return derivative(problem, field, order)


def derivative(problem: Problem, field: str, order: int = 1) -> Reference:
    """Compute the first or second derivative of the true value, without Monte Carlo.

    Finite differences of `reference` are refined by Richardson extrapolation. They are central
    where possible, and one-sided next to a barrier, at a kink or at the limit of the field. In
    the start and in time, the derivative is read from the solution of the backward equation where
    that can be.

    Parameters
    ----------
    problem : Problem
        The problem whose value is differentiated.
    field : str
        The number to differentiate in, named as in `Problem.changed`: "x0", "model.sigma",
        "barrier.upper" and so on. ``problem.numbers()`` lists them. "t" is time passing, which
        gives theta: the horizon, the dates, the window and the dividends come nearer, every
        formula in t moves on, and the path stays at its start.
    order : {1, 2}, default 1
        The order of the derivative.

    Returns
    -------
    Reference
        The derivative and its error. `source` says whether it is one-sided, and at a kink also
        gives the derivative from the other side.

    Raises
    ------
    NotApplicable
        If the problem has no true value, the derivative is not finite, or the number cannot move
        while the rest of the problem stays as it is.
    ProblemError
        If `field` or `order` is invalid.

    See Also
    --------
    estimate_derivative : The same derivative by Monte Carlo.

    Examples
    --------
    The probability that Brownian motion stays below b is 2Φ(b) − 1, with slope 2Φ′(b).

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(upper=1),
    ... )
    >>> round(bl.derivative(problem, "barrier.upper").value, 4)
    0.4839
    """
    require_solvable(problem)
    order, varied = int(ORDER.read("order", order)), variation(problem, field)
    if own_slope := _in_the_start(varied, order, _SLOPE_GOAL):
        return own_slope
    if theta := _in_time(problem, varied, order, _SLOPE_GOAL):
        return theta
    differences, remark = _Extrapolation(varied, order), ""
    best = None if varied.at_kink else differences.best()
    if not best or (not best.side and differences.sides_differ(best)):
        sides = [side for side in varied.sides if side] if varied.at_kink else [-1, 1]
        found = [differences.best(side) for side in ([1] if field == TIME else sides)]
        best, other = (*filter(None, found), None, None)[:2]
        if best and other and best.contradicts(other):
            remark = f", at a kink: on the other side it is {other.value + 0.0:.6g}"
        elif best and not other and field != TIME and varied.at(-best.side * varied.step / 1024):
            remark = ", at a kink: on the other side the value jumps, or its slope is infinite"
    if best is None:
        if differences.refusal:
            raise differences.refusal
        if len(differences.sources) > 4:
            raise NotApplicable(
                f"The value has no finite {'second ' * (order == 2)}derivative in {field} at "
                f"{varied.centre:g}, where it jumps or is infinitely steep: move {field} a little."
            )
        raise NotApplicable(
            f"{field} cannot move from {varied.centre:g} while the rest of the problem stays as it "
            "is: choose another number."
        )
    source = max(differences.sources, key=len)  # the start may be a hit, or have a closed form
    how = f"{SIDE_NAMES[best.side]} differences ({source}){remark}"
    return Reference(best.value + 0.0, best.error, how)
