"""The plan of a time-stepping scheme: a linear combination of payoffs on one Brownian path.

With P_n the payoff on n steps, and P' that on the negated Brownian motion, a path's value is

    plain          P_n
    extrapolated   (2^p P_2n - P_n) / (2^p - 1), for the weak order p (Talay and Tubaro, 1990)
    correction     P_2n - P_n, on a level of multilevel Monte Carlo
    antithetic     the mean of any of those and its twin with P'
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.methods import settlement
from barrierlab.methods.contract import UnweightedPlan
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.loop import (
    Discretisation,
    Noise,
    SteppedPaths,
    require_stable,
    simulate,
)
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import GridStep
from barrierlab.stepping.scheme import richardson_weights

OPTIONS = ("steps", "extrapolate", "antithetic", "control", "common")


@dataclass(frozen=True)
class SchemeTrace:
    """Whole paths as the scheme drew them: a row for each time, and a column a path."""

    times: Array
    states: Array  # for a system, with an axis for the variables between those two
    values: Array  # of what the barrier monitors
    scales: Array  # a row for each step: its standard deviation
    hit_time: Array  # infinite for a path in which the scheme saw no hit


class Timestepping(UnweightedPlan):
    """A scheme on one problem. `price` is the cost of a step in plain Euler steps.

    `weights`, if given, are those of the payoffs on the scheme's grid with each step halved, and on
    that grid itself.
    """

    unbiased = False
    independent = True

    def __init__(
        self,
        scheme: Discretisation,
        options: Options,
        price: float = 1.0,
        weights: tuple[float, float] | None = None,
    ) -> None:
        self.grid, self.problem, self.options = scheme.grid, scheme.grid.problem, options
        whole = settlement.needs_path_after_hit(self.problem) or options.control
        # A system has no smooth unbiased estimator, so its derivatives rely on the weights.
        several = not isinstance(self.problem.model, Diffusion)
        smoothed = options.common and scheme.bridged and several
        self.scheme = scheme = replace(scheme, whole=whole, weighted=scheme.weighted or smoothed)
        self.notes, self.terms = self.grid.notes(options.steps), [(1.0, scheme)]
        if options.extrapolate:
            weights, steps = richardson_weights(scheme.order), self.grid.steps
            self.notes += (
                f"It is extrapolated from {steps:,} and {2 * steps:,} steps, for a bias of order "
                f"{scheme.order:g}.",
            )
        if weights:
            coarse = replace(scheme, weighted=scheme.bridged)
            self.terms = [(weights[0], coarse.refined(1)), (weights[1], coarse)]
        if options.antithetic:
            self.notes += ("Each of its paths is the mean of an antithetic pair.",)
            self.terms = [
                (weight / 2, replace(one, antithetic=twin))
                for weight, one in self.terms
                for twin in (False, True)
            ]
        if several:  # its formulas' temporaries must share the cache
            self.largest_batch //= 2
        self.cost, self.price = sum(one.cost for _, one in self.terms), price

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"steps": self.grid.steps, "steps_per_path": tally.work / tally.paths.count}

    def _start(self, scheme: Discretisation, origin: Noise) -> SteppedPaths:
        """Paths that record what the contract needs."""
        problem, paths = self.problem, scheme.start(origin)
        paths.high = paths.x.copy() if problem.payoff.uses_high else None
        paths.low = paths.x.copy() if problem.payoff.uses_low else None
        if settlement.needs_hit_time(problem) or settlement.needs_side(problem):
            paths.hit_value = np.zeros(paths.alive.size)
        return paths

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        schemes, whole = [scheme for _, scheme in self.terms], self.scheme.whole
        origin = self.scheme.origin(rng, size)
        batches = [self._start(scheme, origin) for scheme in schemes]
        work = simulate(schemes, batches, rng, drop=not (whole or self.options.common))
        values, free = [], []
        for (weight, scheme), paths in zip(self.terms, batches, strict=True):
            require_stable(paths.x if whole else paths.x[..., paths.alive != 0], scheme.grid.steps)
            alive, pay = paths.alive.astype(float), scheme.pay(paths)
            outcomes = settlement.PathOutcomes(alive, pay, hit_value=paths.hit_value, state=paths.x)
            values.append(weight * settlement.settle(self.problem, outcomes))
            free += [pay(np.full(size, weight))] if self.options.control else []
        counts = settlement.outcome_counts(batches[0].alive) | {"paying": values[0] != 0}
        return Sample(np.sum(values, axis=0), work, counts, np.sum(free, axis=0) if free else None)

    def for_draws(self, quantity: str, size: int) -> Self:
        for key in ("extrapolate", "antithetic"):
            if getattr(self.options, key):
                raise ProblemError(f"{key} improves a mean, and gives no draws: remove it.")
        return self

    def draw(self, quantity: str, rng: np.random.Generator, size: int) -> Array:
        exits = quantity == "exit"
        scheme = replace(self.scheme, whole=not exits)
        paths = scheme.start(scheme.origin(rng, size))
        if exits:
            paths.hit_time, paths.on_top = np.full(size, np.inf), np.zeros(size, bool)
        first = scheme.monitored(0.0, paths.x).copy()
        paths.high = first if quantity == "maximum" else None
        paths.low = first if quantity == "minimum" else None
        simulate([scheme], [paths], rng, drop=exits)
        require_stable(paths.x[..., paths.alive] if exits else paths.x, self.grid.steps)
        if exits:
            return np.array([paths.hit_time, paths.on_top])
        if quantity == "terminal":
            return scheme.monitored(self.problem.horizon, paths.x)
        return self.grid.observed(np.asarray(paths.high if quantity == "maximum" else paths.low))

    def states_at(self, times: Array, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """The paths' states, along a first axis for these increasing times, and their hit times.

        Each time ends a step. A path goes on past its hit, where it may blow up.
        """
        grid = self.grid.through(times)
        scheme = replace(self.scheme, grid=grid)
        paths = scheme.start(scheme.origin(rng, size))
        paths.hit_time = np.full(size, np.inf)
        states = np.full((times.size, *paths.x.shape), np.nan)
        nearest = grid.times[1:][grid.schedule.step_ending_at(times)] * (times > 0)
        states[nearest == 0] = paths.x

        def record(step: GridStep, moving: Sequence[SteppedPaths]) -> None:
            states[nearest == step.end] = moving[0].x

        simulate([scheme], [paths], rng, observe=record)
        return np.array([scheme.observed(state) for state in states]), paths.hit_time

    @np.errstate(all="ignore")
    def draw_paths(self, times: tuple[float, ...], rng: np.random.Generator, size: int) -> Array:
        problem, at = self.problem, np.array(times)
        states, hit_time = self.states_at(at, rng, size)
        if problem.is_system and problem.payoff.given("on"):  # `draw_paths` has put its `on` there
            values = problem.vector.underlying.of_state(states.swapaxes(0, 1), at[:, None])
        else:
            values = np.array(
                [self.scheme.monitored(*pair) for pair in zip(at, states, strict=True)]
            )
        unhit = at[:, None] < hit_time - SAME_TIME * problem.horizon
        require_stable(np.moveaxis(states, -1, 1)[unhit], self.grid.steps)
        return np.where(unhit, values, np.nan)

    @np.errstate(all="ignore")
    def trace(self, rng: np.random.Generator, count: int) -> SchemeTrace:
        times, scheme = self.grid.times, self.scheme
        states, hit_time = self.states_at(times, rng, count)
        values = [scheme.monitored(t, x) for t, x in zip(times, states, strict=True)]
        steps = zip(self.grid.each_step(), states, strict=False)
        scales = [scheme.spread(step, x) + np.zeros(count) for step, x in steps]
        return SchemeTrace(times, states, np.array(values), np.array(scales), hit_time)
