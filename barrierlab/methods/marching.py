"""The loop that the Euler and exponential schemes share: step, test the barrier, drop the dead."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Plan
from barrierlab.methods.options import Options
from barrierlab.methods.settlement import needs_hit_time, outcomes, settle
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.stepping import Grid


class Stepper(Protocol):
    """One kind of step. `scale` is whatever its other two methods need to know of that step."""

    def advance(self, grid: Grid, x: Array, rng: np.random.Generator) -> tuple[Array, Real]: ...

    def crossed(
        self,
        start: Array,
        end: Array,
        scale: Real,
        lower: float,
        upper: float,
        rng: np.random.Generator,
    ) -> Mask: ...

    def overshoot(self, start: Array, end: Array, scale: Real, rng: np.random.Generator) -> Real:
        """How far the step's extreme is taken to lie beyond its ends."""


@dataclass
class Marched:
    """Where the paths ended. One that was dropped keeps the values it had then."""

    columns: dict[str, Array]  # end, alive, and those asked for of high, low, lived
    work: int = 0
    history: list[Array] = field(default_factory=list)


class Marching(Plan):
    unbiased = False
    independent = True

    def __init__(
        self,
        problem: Problem,
        options: Options,
        stepper: Stepper,
        tested: bool = False,
        shifted: bool = False,
    ) -> None:
        self.problem, self.options = problem, options
        self.grid = Grid.of(problem, options.steps, options.control)
        self.stepper, self.tested, self.shifted = stepper, tested, shifted
        if tested or shifted:
            self.grid.require_continuous()
        self.levels = self.grid.shifted_levels() if shifted else problem.levels
        self.cost = float(self.grid.steps)
        if options.steps and options.steps != self.grid.steps:
            self.notes = (f"steps was raised to {self.grid.steps}, so that each date ends a step.",)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"steps": self.grid.steps}

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        problem, payoff = self.problem, self.problem.payoff
        wanted = {
            "high": payoff.uses_high,
            "low": payoff.uses_low,
            "lived": needs_hit_time(problem),
        }
        drop = problem.barrier.knock == "out" and not (self.options.control or self.options.common)
        marched = self.march(rng, size, [key for key in wanted if wanted[key]], drop)
        found = marched.columns
        alive, end = found["alive"].astype(float), self.grid.seen(found["end"])
        extremes = [self.grid.seen(found[key]) if key in found else None for key in ("high", "low")]
        whole = problem.barrier.knock == "in" or self.options.control
        self.require_stable(end if whole else end[alive > 0])
        hit_discount = None
        if "lived" in found:  # a rebate is paid at the end of the step that shows the hit
            hit_discount = (1 - alive) * np.exp(-problem.rate * self.grid.dt * (found["lived"] + 1))
        free = problem.pay(np.ones(size), end, *extremes) if self.options.control else None
        values = settle(problem, alive, end, extremes[0], extremes[1], hit_discount)
        return Sample(values, marched.work, outcomes(alive), free)

    def require_stable(self, values: Array) -> None:
        if not np.all(np.abs(values) < 1e60):
            raise NotApplicable(f"The scheme is unstable at {self.grid.steps} steps: raise steps.")

    def march(
        self,
        rng: np.random.Generator,
        size: int,
        wanted: list[str],
        drop: bool,
        record: bool = False,
    ) -> Marched:
        start = np.full(size, self.problem.x0)
        now: dict[str, Any] = {"end": start, "alive": np.full(size, not self.problem.hit_at_start)}
        now |= {key: np.zeros(size) if key == "lived" else start.copy() for key in wanted}
        marched = Marched(
            {key: column.copy() for key, column in now.items()}, history=[start] * record
        )
        index = np.arange(size)
        with np.errstate(all="ignore"):  # an unstable scheme is caught at the end
            for step in range(1, self.grid.steps + 1):
                marched.work += index.size
                self._step(now, self.grid.watched(step), rng)
                marched.history += [now["end"]] * record
                # Dropping costs a pass over every array, so the dead are carried for a while.
                if drop and np.count_nonzero(now["alive"]) < 0.95 * index.size:
                    dead, kept = np.flatnonzero(~now["alive"]), np.flatnonzero(now["alive"])
                    for key, column in now.items():
                        marched.columns[key][index.take(dead)] = column.take(dead)
                        now[key] = column.take(kept)
                    index = index.take(kept)
                    if not index.size:
                        break
        for key, column in now.items():
            marched.columns[key][index] = column
        return marched

    def _step(self, now: dict[str, Any], watched: bool, rng: np.random.Generator) -> None:
        stepper, start, (lower, upper) = self.stepper, now["end"], self.levels
        end, scale = stepper.advance(self.grid, start, rng)
        if self.grid.absorbs:
            end[(start <= 0) | stepper.crossed(start, end, scale, 0.0, math.inf, rng)] = 0.0
        top = bottom = now["end"] = end
        follows = "high" in now or "low" in now
        if follows and (self.tested or self.shifted):
            top = np.maximum(start, end) + stepper.overshoot(start, end, scale, rng)
            bottom = np.minimum(start, end) - stepper.overshoot(start, end, scale, rng)
        if "high" in now:
            np.maximum(now["high"], top, out=now["high"])
        if "low" in now:
            np.minimum(now["low"], bottom, out=now["low"])
        if watched and self.tested and not follows:
            now["alive"] &= ~stepper.crossed(start, end, scale, lower, upper, rng)
        elif watched:
            if math.isfinite(upper):
                now["alive"] &= ~((top if self.tested else end) >= upper)
            if math.isfinite(lower):
                now["alive"] &= ~((bottom if self.tested else end) <= lower)
        if "lived" in now:
            now["lived"] += now["alive"]
