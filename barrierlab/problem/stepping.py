"""The time grid and frozen coefficients that define the stepping schemes.

The schemes and their exact means (`scheme_mean`) both read them here, so they cannot drift apart.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from barrierlab import limits
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.problem.fields import Number
from barrierlab.problem.problem import Problem

STEPS = Number("Time steps", 1, limits.STEPS, whole=True)
SHIFT = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi): Broadie, Glasserman and Kou's correction
_DEFAULT_STEPS = 128

Levels = tuple[float, float]
OPEN: Levels = (-math.inf, math.inf)


def stiffness(problem: Problem) -> float:
    """The rate at which the drift changes near the start; a step must be short against it."""
    model = problem.diffusion
    low, high = model.step_domain(problem.setting, problem.horizon / _DEFAULT_STEPS)
    spread = min(abs(float(model.diffusion(np.float64(problem.x0)))), 1e6)
    spread = max(spread * math.sqrt(min(problem.horizon, 1.0)), 1e-6 * abs(problem.x0))
    x = np.unique(np.clip(problem.x0 + spread * np.linspace(-1, 1, 17), low, high))
    return float(np.abs(np.diff(model.drift(x) + 0 * x) / np.diff(x)).max(initial=0))


def count_steps(problem: Problem, steps: object = None) -> int:
    """The steps asked for, or a sound default, rounded up so that each date ends a step."""
    if steps is None:
        steps = min(
            max(_DEFAULT_STEPS, math.ceil(8 * stiffness(problem) * problem.horizon)), 16_384
        )
    dates = problem.dates or 1
    return math.ceil(STEPS.read("steps", steps) / dates) * dates


@dataclass(frozen=True)
class Step:
    """One step of a grid, and the barriers as that step meets them."""

    grid: "Grid"
    end: float
    dt: float
    closing: Levels  # those watched between its ends
    gate: Levels  # those that its end is checked against

    @property
    def watched(self) -> bool:
        """Whether a barrier counts between its ends."""
        return self.closing != OPEN

    @property
    def mean_levels(self) -> Levels:
        return self.closing

    def coefficients(self, x: Array) -> tuple[Real, Real]:
        return self.grid.coefficients(x)

    def diffusion_slope(self, x: Array) -> Real:
        return self.grid.problem.diffusion.diffusion_slope(self.grid.held(x))

    def flatten(self, start: Array, end: Array, spread: Real) -> tuple[Array, Array, Real, Levels]:
        return start, end, spread, self.closing


@dataclass(frozen=True)
class Grid:
    """Equal steps to the horizon. A step holds the drift and diffusion of its start."""

    problem: Problem
    steps: int
    domain: tuple[float, float]
    states: tuple[float, float]  # the values that the true path can take
    absorbs: bool  # whether a step whose bridge touches zero ends there, which keeps the mean

    @classmethod
    def of(cls, problem: Problem, steps: object = None, whole_path: bool = False) -> "Grid":
        """`whole_path` if a knock-out's path is followed past its hit all the same."""
        followed = problem.past_barrier() if whole_path else problem
        shielded = followed.stops_at_hit and followed.levels[0] >= 0
        absorbs = problem.model.zero == "absorbs" and not shielded
        model, setting, count = problem.diffusion, followed.setting, count_steps(problem, steps)
        domain = model.step_domain(setting, problem.horizon / count)
        return cls(problem, count, domain, model.state_space(setting), absorbs)

    @property
    def dt(self) -> float:
        return self.problem.horizon / self.steps

    @property
    def times(self) -> Array:
        return np.linspace(0, self.problem.horizon, self.steps + 1)

    def refined(self, halvings: int) -> "Grid":
        """The grid with each step halved so many times, or with -1 its steps joined in pairs."""
        return replace(self, steps=int(self.steps * 2.0**halvings))

    def each_step(self, shifted: bool = False) -> Iterator[Step]:
        levels = self.shifted_levels() if shifted else self.problem.levels
        between = OPEN if self.problem.dates else self.problem.levels
        for number in range(1, self.steps + 1):
            gate = levels if self.watched(number) else OPEN
            yield Step(self, number * self.dt, self.dt, between, gate)

    def notes(self, asked: int | None) -> tuple[str, ...]:
        if asked in (None, self.steps):
            return ()
        return (f"steps was raised to {self.steps}, so that each date ends a step.",)

    def shifted_levels(self) -> tuple[float, float]:
        """The barriers, each moved inward by SHIFT standard deviations of a step from it."""
        moved = []
        for level, inward in zip(self.problem.levels, (1, -1), strict=True):
            if abs(level) < 1e100:
                sigma = np.abs(self.coefficients(np.array([level]))[1]).item()
                level += inward * SHIFT * sigma * math.sqrt(self.dt)
            moved.append(level)
        return moved[0], moved[1]

    def require_continuous(self) -> None:
        if self.problem.dates:
            raise NotApplicable(
                "It corrects for hits between steps, but a barrier watched on dates has none. "
                "Use euler, standard or exact."
            )

    def watched(self, step: int) -> bool:
        """Whether the barrier counts at the end of this step, the first being 1."""
        dates = self.problem.dates
        return self.problem.has_barrier and (dates is None or step % (self.steps // dates) == 0)

    def held(self, x: Array) -> Array:
        low, high = self.domain
        return x if math.isinf(low) and math.isinf(high) else np.clip(x, low, high)

    def seen(self, x: Array) -> Array:
        """The value that a payoff reads: not past zero, or another end of the states."""
        low, high = self.states
        return x if math.isinf(low) and math.isinf(high) else np.clip(x, low, high)

    def coefficients(self, x: Array) -> tuple[Real, Real]:
        """Drift and signed diffusion for a step from x. Either may be a float."""
        return self.problem.diffusion.frozen(self.held(x), self.dt)
