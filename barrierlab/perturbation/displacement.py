"""How far one problem is from another, in units over which the value may change by its own size.

Levels count in standard deviations of the path, and a drift by the distance that it adds, in the
same unit. A diffusion, a payment and the time between two events count relative to themselves.
None of this depends on the units or the origin of the number that was changed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierlab.analysis.effective_range import hitting_bounds
from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.perturbation.landmarks import (
    Landmarks,
    ParsedFormulas,
    nonlinear_parts,
    variable_of,
)
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.models import GBM, Custom, Diffusion, Libor, TwoAsset
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.problem.pilot import pilot_of, spread_of
from barrierlab.problem.problem import Problem

_RARE = 1e-3  # levels that are reached with less chance do not set the scale
_POINTS = 65  # of an even grid, to which a ladder is added around each landmark
_LADDER = np.outer([-1, 1], 3.0 ** -np.arange(2, 22)).ravel()  # shares of the range, to 1e-10
_MOST_LADDERS = 12  # more landmarks than this are a periodic formula's, and alike
_LEAST_GAP = 1e-6  # of their time: two events any closer are kept apart by the side, not the step
_THINNING = 16  # one in so many of a pilot run's states is enough to compare formulas on
_RELATIVE = 2.0  # a time or a diffusion that changes by half moves the value by its own size


@dataclass(frozen=True)
class _Variable:
    """One state variable. Its coefficients take t and x."""

    start: float
    drift: Callable[[Real, Real], Array]
    diffusion: Callable[[Real, Real], Array]


def _variable(model: Diffusion, start: float) -> _Variable:
    """A one-dimensional model as a state variable."""
    if isinstance(model, Custom):
        drift, diffusion = model.formulas
        return _Variable(start, lambda t, x: drift(x, t=t), lambda t, x: np.abs(diffusion(x, t=t)))
    return _Variable(
        start,
        lambda t, x: np.asarray(model.drift(x) + 0 * (t + x)),
        lambda t, x: np.abs(model.diffusion(x) + 0 * (t + x)),
    )


def _variables(problem: Problem) -> list[_Variable]:
    """The barrier watches the first, and the payoff reads the last."""
    model = problem.model
    if isinstance(model, TwoAsset):
        paying = _variable(GBM(model.other_mu, model.other_sigma), model.other_x0)
        return [_variable(GBM(model.mu, model.sigma), problem.x0), paying]
    first = GBM(0.0, model.sigma) if isinstance(model, Libor) else problem.diffusion
    return [_variable(first, problem.x0)]


def _midpoint_rule(low: float, high: float, landmarks: Array) -> tuple[Array, Array]:
    """A midpoint rule for a mean over the range, which closes in on each landmark."""
    ladders = np.unique(landmarks)[:_MOST_LADDERS, None] + (high - low) * _LADDER
    edges = np.union1d(np.linspace(low, high, _POINTS), ladders.clip(low, high))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / (high - low)


def _finite(values: Real) -> Array:
    """The values, with zero for any that is not finite."""
    return np.asarray(np.where(np.isfinite(values), values, 0.0))


def _largest_ratio(changes: Real, units: Real) -> float:
    """The largest of |change| / unit, among those that are finite."""
    return float(_finite(np.abs(changes) / units).max(initial=0))


def contract_times(problem: Problem) -> Array:
    """Zero, the horizon, the window's ends, the dividends' times, and every date."""
    barrier, horizon = problem.barrier, problem.horizon
    paid = problem.dividends.times or ()
    if not barrier.present:
        return np.array([0.0, horizon, *paid])
    count = barrier.dates or 0
    dates = barrier.dates if barrier.listed else horizon * np.arange(1, count + 1) / max(count, 1)
    ends = [end for end in (barrier.watch_from, barrier.watch_to) if end is not None]
    return np.array([0.0, horizon, *ends, *dates, *paid])


def neighbours(times: Array) -> tuple[Array, Array]:
    """The places of each pair of successive times, up to the horizon, which is `times[1]`.

    Any later time is paired with the horizon.
    """
    order = np.argsort(times, kind="stable")
    late = times[order] > times[1] * (1 + SAME_TIME)
    inside, beyond = order[~late], order[late]
    return np.append(inside[:-1], np.ones_like(beyond)), np.append(inside[1:], beyond)


class _Displacement:
    """What concerns time alone, and so is the same for any number of variables."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.trees = problem, ParsedFormulas(problem)
        trees, horizon = self.trees, problem.horizon
        self.steps = Landmarks.breaks(trees, trees.every, "t", -horizon / 4, 2 * horizon)
        self._pulses = Landmarks.centres(trees, "t", -horizon / 4, 2 * horizon)
        self._t, self._dt = _midpoint_rule(
            0, horizon, np.append(self._pulses.points, self.steps.points)
        )

    def _in_times(self, moved: ParsedFormulas, speed: Real) -> Iterator[float]:
        """The changes in the contract's times and its discount. `speed` is drift over noise."""
        problem = self.problem
        old, new = (
            np.concatenate(
                [contract_times(one.problem), self.steps.moved_to(one), self._pulses.moved_to(one)]
            )
            for one in (self.trees, moved)
        )
        first, last = neighbours(old)
        gaps = old[last] - old[first]
        units = np.maximum(gaps, _LEAST_GAP * np.abs(old[last]))
        apart = gaps > SAME_TIME * problem.horizon
        yield _RELATIVE * _largest_ratio((new[last] - new[first] - gaps)[apart], units[apart])
        rate = max(_RELATIVE / problem.horizon, _largest_ratio(speed, math.sqrt(problem.horizon)))
        yield rate * _largest_ratio((new - old)[old <= problem.horizon * (1 + SAME_TIME)], 1)
        yield abs(math.log(moved.problem.discount / problem.discount))


class Displacement(_Displacement):
    """Called with a nearby problem, it gives the largest of the changes from this one."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        trees, self._variables = self.trees, _variables(problem)
        with np.errstate(all="ignore"):
            self._ranges = [self._range(variable) for variable in self._variables]
        low, high = self._ranges[-1]
        wider = 2 * low - high, 2 * high - low
        self.payoff_breaks = Landmarks.breaks(trees, trees.of("payoff"), "x", *wider)
        self.model_breaks = Landmarks.breaks(trees, trees.of("model"), "x", *wider)
        self._landmarks = (
            self.payoff_breaks,
            self.model_breaks,
            Landmarks.centres(trees, "x", *wider),
        )
        marks = np.concatenate([marks.points for marks in self._landmarks])
        self._rules = [_midpoint_rule(*ends, marks) for ends in self._ranges]

    def _rms_diffusion(self, variable: _Variable, x: Real, until: float = math.inf) -> Array:
        """The root mean square of the diffusion over time."""
        weights = self._dt * (self._t <= max(until, self._t[0]))
        squares = variable.diffusion(self._t[:, None], np.atleast_1d(x)) ** 2
        return np.asarray(np.sqrt(weights @ squares / weights.sum()))

    def _mean_drift(self, variable: _Variable, x: Real) -> Array:
        """The mean of the drift over time."""
        return np.asarray(self._dt @ variable.drift(self._t[:, None], np.atleast_1d(x)))

    def _range(self, variable: _Variable) -> tuple[float, float]:
        """Where the paths are likely to go."""
        problem, stops = self.problem, (-math.inf, math.inf)
        if variable is self._variables[0] and not problem.hit_at_start:
            stops = problem.setting.lower, problem.setting.upper
        coefficients = (
            lambda x: self._mean_drift(variable, x).reshape(np.shape(x)),
            lambda x: self._rms_diffusion(variable, x).reshape(np.shape(x)),
        )
        low, high = (
            hitting_bounds(*coefficients, variable.start, stop, problem.horizon, _RARE).edge
            for stop in stops
        )
        least = 1e-9 * abs(variable.start) or 1e-9  # where the model fails at the start itself
        return low, max(high, low + least)

    def _spread(self, variable: _Variable, time: float) -> float:
        """The standard deviation after this time, or once the drift's slope holds it."""
        x, noise = variable.start, float(self._rms_diffusion(variable, variable.start, time)[0])
        step = noise * math.sqrt(time) / 100
        slope = _largest_ratio(
            np.diff(self._mean_drift(variable, np.array([x - step, x + step]))), 2 * step
        )
        spread = noise * math.sqrt(time / max(1, slope * time))
        return min(spread, abs(x)) if self.problem.model.zero != "ordinary" else spread

    @cached_property
    def length(self) -> float:
        """The unit of a change in a barrier. A drift makes a boundary layer sigma²/|mu| thick."""
        problem, variable = self.problem, self._variables[0]
        length = self._spread(variable, problem.horizon)
        lower, upper = map(float, problem.levels_at(0.0))
        if not problem.date_times:
            layer = self._rms_diffusion(variable, variable.start) ** 2 / np.abs(
                self._mean_drift(variable, variable.start)
            )
            nearest = min(abs(variable.start - lower), abs(upper - variable.start))
            length = min(length, max(nearest, float(layer[0])))
        return min(length, upper - lower)

    def _in_model(self, other: Problem) -> Iterator[float]:
        """The changes in the start, the drift, the diffusion and the correlation."""
        problem, t = self.problem, self._t[:, None]
        first = (problem.date_times or [problem.horizon])[0]
        yield _largest_ratio(
            other.x0 - problem.x0, min(self.length, self._spread(self._variables[0], first))
        )
        for old, new, (x, dx) in zip(self._variables, _variables(other), self._rules, strict=True):
            noise, drift, change = (
                self._dt @ _finite(np.abs(values)) @ dx
                for values in (
                    old.diffusion(t, x),
                    new.drift(t, x) - old.drift(t, x),
                    new.diffusion(t, x) - old.diffusion(t, x),
                )
            )
            yield _largest_ratio(new.start - old.start, self._spread(old, problem.horizon))
            yield _largest_ratio(drift * math.sqrt(problem.horizon), noise)
            yield _largest_ratio(_RELATIVE * change, noise)
        if isinstance(problem.model, TwoAsset) and isinstance(other.model, TwoAsset):
            yield _RELATIVE * abs(other.model.correlation - problem.model.correlation)

    def _in_levels(self, moved: ParsedFormulas) -> Iterator[float]:
        """The changes in the barriers, the strike and the formulas' breaks in x."""
        problem, other, (low, high) = self.problem, moved.problem, self._ranges[0]
        for side in (side for side in SIDES if getattr(problem.barrier, side) is not None):
            old, new = (
                one.barrier.formula_of(side)(0.0, t=self._t)
                if one.barrier.moves(side)
                else np.resize(getattr(one.barrier, side), self._t.shape)
                for one in (problem, other)
            )
            unit = np.maximum(self.length, np.maximum(low - old, old - high))
            if problem.model.zero != "ordinary":
                unit = np.where(old > 0, np.minimum(unit, old), unit)
            changes = _finite(np.abs(new - old) / unit)
            # A step that is moved changes the level by all of its height, but only for a moment.
            yield float(self._dt @ changes if self.steps.points.size else changes.max())
        spread = self._spread(self._variables[-1], problem.horizon)
        for marks in self._landmarks[:2]:
            yield _largest_ratio(marks.moved_to(moved) - marks.points, spread)
        for name in ("strike", "so_far"):
            if (level := getattr(problem.payoff, name, None)) is not None:
                positive = problem.model.zero != "ordinary" and level > 0
                change = getattr(other.payoff, name) - level
                yield _largest_ratio(change, min(spread, level) if positive else spread)

    def _in_events(self, moved: ParsedFormulas) -> Iterator[float]:
        """The changes in the contract's times, the discount factor and the dividends."""
        problem, variable = self.problem, self._variables[0]
        speed = np.abs(self._mean_drift(variable, variable.start)) / self._rms_diffusion(
            variable, variable.start
        )
        yield from self._in_times(moved, speed)
        paid = [np.array(one.dividends.amounts or 0.0) for one in (problem, moved.problem)]
        spread = self._rms_diffusion(variable, variable.start) * math.sqrt(problem.horizon)
        yield _largest_ratio(np.abs(paid[1] - paid[0]).sum(keepdims=True), spread)

    def _in_payments(self, moved: ParsedFormulas) -> Iterator[float]:
        """The relative change in the amounts paid."""
        x, dx = self._rules[-1]

        def paid(one: Problem) -> Array:
            payoff = one.payoff
            typed = payoff.parsed(x, x, x) if isinstance(payoff, CustomPayoff) else 0 * x
            cash = payoff.value_at("cash", self._t) if hasattr(payoff, "cash") else 0.0
            amounts = (np.ravel(part) for part in (cash, one.barrier.value_at("rebate", self._t)))
            return np.concatenate([_finite(typed) * dx, *map(_finite, amounts)])

        old, new = paid(self.problem), paid(moved.problem)
        yield _largest_ratio(np.abs(new - old).sum(), np.abs(old).sum())

    def _in_shapes(self, moved: ParsedFormulas) -> Iterator[float]:
        """Node by node, so that a small pulse counts once it has moved by its own width."""
        x = self._rules[-1][0]
        old_t, new_t = (
            np.append(self._t, contract_times(one)[1:4])[:, None]
            for one in (self.problem, moved.problem)
        )
        for node in dict.fromkeys(nonlinear_parts(self.trees.every)):
            power = float(self.trees(node.args[1]).min()) if node.kind == "^" else math.nan
            if power >= 0 and power % 1 == 0:  # a polynomial has no scale of its own
                continue
            old, new = self.trees(node, old_t, x), moved(node, new_t, x)
            size = _largest_ratio(old, 1)
            scaled = node.kind in ("^", "sqrt", "cbrt") or (
                node.kind == "exp" and not variable_of(node)
            )
            yield _largest_ratio(new - old, size if scaled else max(size, 1))

    def __call__(self, other: Problem) -> float:
        moved = ParsedFormulas(other)
        if contract_times(other).size != contract_times(self.problem).size:
            return math.inf
        parts = (self._in_levels, self._in_events, self._in_payments, self._in_shapes)
        with np.errstate(all="ignore"):
            return max(*self._in_model(other), *(size for part in parts for size in part(moved)))


class SystemDisplacement(_Displacement):
    """The same for a system, whose formulas are compared on the states of a pilot run."""

    payoff_breaks = model_breaks = Landmarks((), 1.0)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._pilot = pilot_of(problem)
        self._times, self._states = (
            self._pilot.times[::_THINNING],
            self._pilot.states[:, ::_THINNING],
        )
        self._old = self._read(problem)
        self.length = spread_of(_finite(self._old["monitored"]))

    def _read(self, problem: Problem) -> dict[str, Array]:
        """What the problem's formulas come to on the pilot's states."""
        form, t, x = problem.vector, self._times, self._states
        with np.errstate(all="ignore"):
            drift, noise = form.coefficients(t, x)
            rows = [
                [row.get(k, 0.0) + 0 * t for k in range(max(len(form.factor), 1))] for row in noise
            ]
            levels = np.array(problem.levels_at(t))
            paid = [form.payoff.of_state(x)]
            for part, name in ((problem.barrier, "rebate"), (problem.payoff, "cash")):
                typed = isinstance(amount := getattr(part, name, 0.0), str)
                paid.append(part.formula_of(name).of_state(x, t) if typed else amount)
            return {
                "start": form.start(np.tile([-1.0, 1.0], (len(form.random), 1))),
                "drift": np.array([one + 0 * t for one in drift]),
                "noise": np.array(rows),
                "correlation": form.model.correlation_matrix,
                "monitored": form.monitored.of_state(x, t) + 0 * t,
                "levels": levels,
                "underlying": form.underlying.of_state(x) - getattr(problem.payoff, "strike", 0.0),
                "paid": np.array([one + 0 * t for one in paid]),
            }

    def __call__(self, other: Problem) -> float:
        if contract_times(other).size != contract_times(self.problem).size:
            return math.inf
        old, new, spread = self._old, self._read(other), self._pilot.spread
        with np.errstate(all="ignore"):
            change = {key: _finite(np.abs(new[key] - old[key])) for key in old}
            noise = np.abs(_finite(old["noise"])).sum(axis=1).mean(axis=1)
            return max(
                _largest_ratio(change["start"], spread[:, None]),
                _largest_ratio(change["drift"].mean(axis=1) * self.problem.horizon, spread),
                _largest_ratio(_RELATIVE * change["noise"].sum(axis=1).mean(axis=1), noise),
                _largest_ratio(_RELATIVE * change["correlation"], 1),
                _largest_ratio((change["monitored"] + change["levels"]).mean(axis=1), self.length),
                _largest_ratio(change["underlying"].mean(), spread_of(_finite(old["underlying"]))),
                _largest_ratio(change["paid"].sum(), np.abs(_finite(old["paid"])).sum()),
                *self._in_times(ParsedFormulas(other), 0.0),
            )
