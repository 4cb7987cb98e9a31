"""Transition kernels: one time step, conditioned to end inside a window of values.

The end is drawn by inversion from the truncated law, and the probability of the window becomes a
weight. Everything that the estimator needs is such a step: surviving a date, being stopped by it,
and ending on either side of a jump in the payoff.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import elementwise
from scipy.special import exprel

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.analysis.lamperti.transitions import GaussianStep, RadialStep
from barrierlab.arrays import Array, Real, pick
from barrierlab.methods.smooth.maxima import maximum
from barrierlab.methods.smooth.noise import POINTS, Noise, normal_between
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import Levels
from barrierlab.transform import Boundaries, TimeInterval
from barrierlab.work import checkpoint

# Of alpha's slope × the step. A proposal that followed a steeper one would be so narrow that its
# weights had no variance.
_MOST_BEND = 0.3
_CLOSE_ENOUGH = {"fatol": 1e-15, "xrtol": 1e-14}  # as close as the law's own series
_OVERFLOW = 300.0  # an exponent; the pilot run refuses weights that come anywhere near it


@dataclass(frozen=True)
class StepResult:
    """The mean of `weight` × f(y) is that of f over true steps that end in the window unhit.

    `ratio` is the part of the weight that corrects the proposal. `maximum` is the step's extreme.
    """

    y: Array
    weight: Array
    ratio: Real = 1.0
    maximum: Array | None = None
    phi: Real = None  # at y, with the potential, if the step needed them
    potential: Real = None


@dataclass(frozen=True)
class StepStart:
    """The paths before a step. The coefficients there are evaluated once, for all windows."""

    unit: Lamperti
    clock: float
    y: Array
    last: StepResult | None = None  # that brought them here, in the same coordinate

    @cached_property
    def drift(self) -> tuple[Array, Array]:
        """alpha and its slope."""
        now = self.unit.at(self.clock)
        return now.alpha(self.y), now.slope(self.y)

    @cached_property
    def girsanov(self) -> tuple[Array, Array]:
        """phi and the potential."""
        if self.last:
            return self.last.phi, self.last.potential
        now = self.unit.at(self.clock)
        return now.phi(self.y), now.potential(self.y)


@dataclass(frozen=True)
class Kernel(ABC):
    """`side` is 1 to follow the maximum too, -1 the minimum, and 0 neither."""

    interval: TimeInterval
    boundaries: Boundaries
    side: int = 0

    @property
    def exact(self) -> bool:
        """Whether it needs no Poisson points."""
        return True

    @abstractmethod
    def step_into(self, start: StepStart, dt: Real, window: Levels, noise: Noise) -> StepResult: ...

    def _gaussian(
        self, mean: Array, spread: Real, window: Levels, u: Array
    ) -> tuple[Array, Array, Array]:
        """The end, the normal number that it came from, and the chance of the window."""
        lower, upper = self.boundaries.levels
        low, high = max(window[0], lower), min(window[1], upper)
        z, chance = normal_between((low - mean) / spread, (high - mean) / spread, u)
        return np.clip(np.clip(mean + spread * z, low, high), lower, upper), z, chance

    def _bridge(self, start: Array, end: Array, time: Real, u: Array | None) -> tuple[Array, Array]:
        """A weight for keeping clear of the barriers, and the extreme, signed to be a maximum."""
        if u is None:
            return self.boundaries.survival(start, end, time), end
        lower, upper = sorted(self.side * level for level in self.boundaries.levels)
        top, weight = maximum(self.side * start, self.side * end, time, (lower, upper), u)
        return weight, top


class GaussianKernel(Kernel):
    """A constant drift: the step is Gaussian, and between its ends the path is a bridge."""

    def step_into(self, start: StepStart, dt: Real, window: Levels, noise: Noise) -> StepResult:
        y = start.y
        end, _, chance = self._gaussian(
            y + self.interval.unit.constant * dt, np.sqrt(dt), window, noise.end
        )
        clear, top = self._bridge(y, end, dt, noise.maximum)
        return StepResult(end, chance * clear, maximum=top)


@dataclass(frozen=True, kw_only=True)
class ExactKernel(Kernel):
    """The model's own transition law, where nothing between the step's ends matters."""

    model: Diffusion

    def step_into(self, start: StepStart, dt: Real, window: Levels, noise: Noise) -> StepResult:
        y = start.y
        law = self.model.transition(self.interval.unit, dt)
        if isinstance(law, GaussianStep):
            end, _, chance = self._gaussian(
                law.decay * y + law.shift, law.spread, window, noise.end
            )
            return StepResult(end, chance)
        assert law is not None
        return _radial(law, y, window, noise.end)


def _radial(law: RadialStep, y: Array, window: Levels, u: Array) -> StepResult:
    def above(level: float) -> Array:
        if level < 0 or math.isinf(level):
            return np.full(y.size, float(level < 0))
        return law.above(y, np.full(y.size, level))

    beyond = above(window[1])
    chance = np.maximum(above(window[0]) - beyond, 0.0)
    low = np.full(y.size, max(window[0], 0.0))
    high = np.minimum(max(window[1], 0.0), law.ceiling(np.maximum(y, low)))

    def excess(level: Array, y: Array, target: Array) -> Array:
        checkpoint()
        return law.above(y, level) - target

    found = elementwise.find_root(
        excess, (low, high), args=(y, beyond + (1 - u) * chance), tolerances=_CLOSE_ENOUGH
    )
    return StepResult(np.where(np.isfinite(found.x), found.x, low), chance)  # no root: absorbed


class GirsanovKernel(Kernel):
    """A Gaussian step that follows the drift, weighed by Girsanov's formula.

    The integral of phi is that of its chord, and a Poisson product for what is left. The points
    fall at fixed shares of the step, at a fixed rate for each step.
    """

    @property
    def exact(self) -> bool:
        return False

    def step_into(self, start: StepStart, dt: Real, window: Levels, noise: Noise) -> StepResult:
        y, after, (alpha, slope) = start.y, self.interval.unit.at(start.clock + dt), start.drift
        bend = _MOST_BEND * np.tanh(slope * dt / _MOST_BEND)
        mean, narrowing = y + alpha * dt * exprel(bend), exprel(2 * bend)
        end, z, chance = self._gaussian(mean, np.sqrt(dt * narrowing), window, noise.end)
        (first, began), last, potential = start.girsanov, after.phi(end), after.potential(end)
        exponent = potential - began - (first + last) * dt / 2
        exponent += (z * z + np.log(narrowing) - (end - y) ** 2 / dt) / 2
        ratio = np.exp(np.minimum(exponent, _OVERFLOW))
        points, clear, top = self._fill(y, end, dt, noise)
        if points:
            paths = np.concatenate([each.paths for each in noise.rounds])
            shares, span = np.concatenate([each.share for each in noise.rounds]), pick(dt, paths)
            phi = self.interval.unit.at(start.clock + span * shares).phi(np.concatenate(points))
            chord = first[paths] + (last - first)[paths] * shares
            np.multiply.at(ratio, paths, 1 - (phi - chord) * span / POINTS)
        chance *= clear
        ratio[chance == 0] = 0.0
        return StepResult(end, chance * ratio, ratio, top, last, potential)

    def _fill(
        self, y: Array, end: Array, dt: Real, noise: Noise
    ) -> tuple[list[Array], Array, Array]:
        """The bridge at each round of points, its weight for keeping clear, and its extreme."""
        here, gone, top = y.copy(), np.zeros(y.size), self.side * y
        points, weight = [], np.ones(y.size)
        for paths, share, normal, u in noise.rounds:
            last, gap, left = here[paths], share - gone[paths], 1 - gone[paths]
            time = pick(dt, paths) * gap
            point = last + (end[paths] - last) * gap / left
            point += normal * np.sqrt(time * (1 - share) / left)
            points.append(point := np.clip(point, *self.boundaries.levels))  # its weight there is 0
            clear, highest = self._bridge(last, point, time, u)
            weight[paths] *= clear
            here[paths], gone[paths], top[paths] = point, share, np.maximum(top[paths], highest)
        clear, highest = self._bridge(here, end, dt * (1 - gone), noise.maximum)
        return points, weight * clear, np.maximum(top, highest)
