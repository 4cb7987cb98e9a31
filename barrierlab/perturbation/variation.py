"""Varying one number of a problem, as its derivatives do, both true and estimated.

The step comes from how far the number moves the problem. The value has a kink or a jump wherever
two of the problem's times or levels pass each other, so no difference may span such a place.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.formulas.formula import switch_of
from barrierlab.formulas.tree import COMPARISONS
from barrierlab.perturbation.displacement import (
    Displacement,
    SystemDisplacement,
    contract_times,
    neighbours,
)
from barrierlab.perturbation.landmarks import ParsedFormulas, switches
from barrierlab.perturbation.time_shift import with_time_shift
from barrierlab.problem.fields import Number
from barrierlab.problem.known import require_known
from barrierlab.problem.payoffs import Lookback
from barrierlab.problem.problem import Problem

TIME = "t"  # the key of time passing, which is no field of a problem
ORDER = Number("Order", 1, 2, whole=True)
SIDE_NAMES = {0: "central", 1: "one-sided (from above)", -1: "one-sided (from below)"}
SMALL_BUMP = 0.01  # of the natural step: a central difference over it has four digits
_NOTICEABLE = 0.25  # the displacement that the natural step makes
_STRIDE = 16.0  # the most by which one trial step is shorter than the last
_MOST_TRIALS = 40  # at shortening the step; each takes a new problem
_LEAST_STEP = 1e-9  # of the number, so that a hundredth of the step still has five digits
_NUDGE = 2.0**-10  # of the step: enough to part two things that coincide
_ROUNDING = 4e-15  # of their size: two levels any closer coincide


def _signs(first: Array, second: Array, slack: float = 0.0) -> Array:
    """Of first - second, with zero for rounding alone and for what is undefined."""
    with np.errstate(invalid="ignore"):
        gaps = first - second
        size = np.nan_to_num(np.minimum(np.abs(first), np.abs(second)), posinf=0)
        return np.where(np.abs(gaps) > slack + _ROUNDING * size, np.sign(gaps), 0.0).ravel()


def _known_extremes(problem: Problem) -> Array:
    """What a lookback's extreme must pass to count, turned so that further is larger."""
    if not isinstance(payoff := problem.payoff, Lookback):
        return np.empty(0)
    seen = [level for level in (payoff.so_far, payoff.strike, problem.x0) if level is not None]
    return np.array(seen) * (1 if payoff.uses_high else -1)


def _discrete_state(problem: Problem) -> tuple[list[float], list[float]]:
    """What the side of a kink should keep: first what makes the value jump, then a live start."""
    trees, dates = ParsedFormulas(problem), np.array(problem.date_times or ())
    tests = switches(trees.every, "") + (switches(trees.of("barrier"), "t") if dates.size else [])
    jumps = (trees(node, dates).ravel() for node in tests if node.kind in ("sign", *COMPARISONS))
    lower, upper = map(float, problem.levels_at(0.0))
    live = (
        [] if dates.size else [lower <= problem.monitored_start, problem.monitored_start <= upper]
    )
    known = _known_extremes(problem)
    return [dates.size, *(v for values in jumps for v in values)], [
        *live,
        *(level >= known.max() for level in known[:-1]),
    ]


class Variation:
    """The problems that differ from one in a single number, named as in `Problem.changed`."""

    def __init__(self, problem: Problem, key: str) -> None:
        self.problem, self.key, self.centre = problem, key, problem.number(key)
        self._displacement = (SystemDisplacement if problem.is_system else Displacement)(problem)
        self._pairs = neighbours(self._times(ParsedFormulas(problem)))
        self._order = self._order_in(problem)
        self._moved = lru_cache(maxsize=128)(self._changed)

    def _changed(self, shift: float) -> Problem | None:
        """The problem with the number moved by `shift`; None if that is lost or invalid."""
        if shift and self.centre + shift == self.centre:  # lost in rounding
            return None
        return self._with(self.key, self.centre + shift) if shift else self.problem

    def _with(self, key: str, value: float) -> Problem | None:
        """The problem with one field set; None if it is invalid or has another count of times."""
        try:
            other = self.problem.changed(key, value)
        except ProblemError:
            return None
        return other if contract_times(other).size == contract_times(self.problem).size else None

    def _times(self, trees: ParsedFormulas) -> Array:
        """The contract's times, and those of the formulas' steps."""
        return np.append(contract_times(trees.problem), self._displacement.steps.moved_to(trees))

    def _order_in(self, problem: Problem) -> Array:
        """The sign of each gap at whose zero the value may have a kink."""
        trees, marks = ParsedFormulas(problem), self._displacement
        times, (first, last) = self._times(trees), self._pairs
        found = [_signs(times[last], times[first], 2 * SAME_TIME * problem.horizon)]
        for node in switches(trees.every, ""):
            sides = [trees(arg) for arg in switch_of(node).args] if node.args[1:] else []
            found.append(_signs(*sides or (trees(node.args[0]), np.zeros(1))))
        starts, ends = (np.array(problem.levels_at(t)) for t in (0.0, problem.horizon))
        x0, known = np.array([problem.monitored_start]), _known_extremes(problem)
        strike = getattr(problem.payoff, "strike", None)
        breaks = np.append(marks.payoff_breaks.moved_to(trees), [] if strike is None else strike)
        kinks = marks.model_breaks.moved_to(trees)
        found += [_signs(known[:, None], known), _signs(breaks[:, None], np.append(breaks, ends))]
        found.append(_signs(kinks[:, None], np.concatenate([kinks, x0, starts])))
        if not problem.date_times:
            found.append(_signs(x0, starts))
        return np.concatenate(found)

    def at(self, shift: float) -> Problem | None:
        """The problem with the number moved; None if that is unsound, or lies past a kink."""
        if (other := self._moved(shift)) is None:
            return None
        return other if np.all(self._order_in(other) * self._order >= self._order**2) else None

    def _distance(self, step: float) -> float:
        """The displacement on whichever side is sound; infinite if neither is."""
        other = self._moved(step) or self._moved(-step)
        return self._displacement(other) if other else math.inf

    @cached_property
    def step(self) -> float:
        """A change that moves the answer noticeably, but smoothly."""
        step = abs(self.centre) / 8
        if not step or not (distance := self._distance(step)):
            distance = self._distance(step := max(step, 1 / 16))
        if 0 < distance < _NOTICEABLE / 2:  # a small number, if the problem is linear in it
            for share in _NOTICEABLE / _STRIDE ** np.arange(3):
                longer = float(step * share / distance)
                if longer > step and share / 2 <= (far := self._distance(longer)) < math.inf:
                    step, distance = longer, far
                    break
        least = _LEAST_STEP * abs(self.centre)
        for _ in range(_MOST_TRIALS):
            if distance <= 1.5 * _NOTICEABLE or step <= least:
                break
            step = max(step * max(_NOTICEABLE / distance, 1 / _STRIDE), least)
            distance = self._distance(step)
        return step

    @cached_property
    def _nudged(self) -> dict[int, Problem]:
        """The problem moved a very little to each side, where that is valid."""
        found = {side: self._moved(side * _NUDGE * self.step) for side in (-1, 1)}
        return {side: other for side, other in found.items() if other}

    @cached_property
    def at_kink(self) -> bool:
        """Whether the number parts two things that coincide, so that its two sides may differ."""
        tied = self._order == 0
        return any(self._order_in(other)[tied].any() for other in self._nudged.values())

    @cached_property
    def sides(self) -> tuple[int, ...]:
        """Those that a difference may take, the best first: 0 is central, and 1 from above."""
        if not self.at_kink:
            return 0, 1, -1
        state = _discrete_state(self.problem)
        changes = {
            side: [new != old for new, old in zip(_discrete_state(other), state, strict=True)]
            for side, other in self._nudged.items()
        }
        return tuple(sorted(changes, key=changes.__getitem__))

    @property
    def starts_on_a_break(self) -> bool:
        """Whether a coefficient has a step or a kink at x0."""
        marks = self._displacement
        return bool(
            np.any(abs(marks.model_breaks.points - self.problem.x0) < _NUDGE * marks.length)
        )

    def jumps(self, side: int) -> bool:
        """Whether the least move to this side adds a date, or flips a comparison."""
        other = self._nudged.get(side) if self.at_kink else None
        return other is not None and _discrete_state(other)[0] != _discrete_state(self.problem)[0]


class TimeShift(Variation):
    """The problem as it stands a little earlier or later. The centre is t = 0."""

    def __init__(self, problem: Problem) -> None:
        shifted, self._parameter = with_time_shift(problem)
        super().__init__(shifted, self._parameter)
        self.key = TIME

    def _changed(self, shift: float) -> Problem | None:
        # A formula that steps on a date must read that very date at (date − s) + s. It does if s
        # is positive and a multiple of the horizon's last digit, and for most negative such s.
        digit, times = math.ulp(self.problem.horizon), contract_times(self.problem)
        exact = round(shift / digit) * digit
        if shift and not exact:
            return None
        steps = self._displacement.steps.points
        on_steps = times[(np.abs(times[:, None] - steps) <= SAME_TIME * times[1]).any(axis=1)]
        if self.problem.date_times and np.any((on_steps - exact) + exact != on_steps):
            return None
        return self._with(self._parameter, exact) if shift else self.problem

    @cached_property
    def sides(self) -> tuple[int, ...]:
        """Time only goes forward, so at a kink the past does not count."""
        return (1,) if self.at_kink else (0, 1, -1)


@lru_cache(maxsize=32)
def _variation(problem: Problem, key: str) -> Variation:
    """The cached variation of a valid key."""
    return TimeShift(problem) if key == TIME else Variation(problem, key)


def variation(problem: Problem, key: str) -> Variation:
    """How the problem varies with one of its numbers, or with `TIME`."""
    require_known(problem)
    if key != TIME:
        problem.number(key)  # it refuses a key that is none, before the cache meets it
        key = problem.start_key if key == "x0" else key
    return _variation(problem, key)
