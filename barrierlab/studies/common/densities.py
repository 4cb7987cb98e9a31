"""The true density of a path's end, from its drift alone, and samples to set against it."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.methods.exact.skeleton import picture_x
from barrierlab.problem import Problem
from barrierlab.reference.forward.solver import ForwardProblem
from barrierlab.reference.forward.valuation import solves
from barrierlab.reference.space import chain
from barrierlab.stepping.grid import OPEN, Levels
from barrierlab.transform import TimeInterval

_NODES = 240  # gives three digits, which is finer than a picture shows
_MARGIN_DEVIATIONS = 3  # standard deviations of grid beyond the range asked for
_MOST_PECLET = 0.3  # drift × a cell: past it the chain spreads 3% more than the diffusion
_SLICES = 8  # of a segment whose drift changes with time, each held at its middle
_BINS = 24  # wide enough to take shape early in an animation


@dataclass(frozen=True)
class TerminalLaw:
    """A distribution function on a grid of the user's x: `below` is P(X_T < x) at each node."""

    x: Array
    below: Array

    @classmethod
    def of(cls, interval: TimeInterval, clock: float, y: Array, density: Array) -> "TerminalLaw":
        """From a density on a grid of the unit coordinate, by the trapezoidal rule."""
        masses = (density[1:] + density[:-1]) / 2 * np.diff(y)
        x, below = picture_x(interval, clock, y), np.append(0, masses.cumsum())
        distinct = np.append(np.diff(x) > 0, True)  # every y past a boundary is the same x
        return cls(x[distinct], below[distinct])

    def curve(self) -> tuple[Array, Array]:
        """The density, at the middles of the cells."""
        return (self.x[1:] + self.x[:-1]) / 2, np.diff(self.below) / np.diff(self.x)

    def distance(self, sample: Array, weights: Array | None = None) -> float:
        """The widest gap between the sample's distribution function and this one."""
        order = np.argsort(sample)[: np.isfinite(sample).sum()]
        shares = np.cumsum((np.ones(sample.size) if weights is None else weights)[order])
        return float(
            np.abs(shares / sample.size - np.interp(sample[order], self.x, self.below)).max()
        )


def _grid(unit: Lamperti, seen: Array, time: float, boundaries: Levels = OPEN) -> Array:
    """Points of the unit coordinate that reach beyond those `seen`, within the boundaries."""
    room = _MARGIN_DEVIATIONS * math.sqrt(time)
    low, high = max(seen.min() - room, boundaries[0]), min(seen.max() + room, boundaries[1])
    if low <= unit.lower:  # the drift is infinite on the boundary itself
        low = unit.lower + (high - unit.lower) / _NODES**2
    return np.linspace(low, high, _NODES)


def proposal_law(
    interval: TimeInterval, start: float, clock: float, ends: Array, tilt: bool = True
) -> TerminalLaw:
    """The law of Brownian motion's end, times exp(A) if `tilt`, over the range of `ends`."""
    y = _grid(interval.unit, ends, clock)
    power = tilt * interval.unit.at(clock).potential(y) - (y - start) ** 2 / (2 * clock)
    tilted = np.exp(power - power.max())
    return TerminalLaw.of(interval, clock, y, tilted / np.trapezoid(tilted, y))


def end_law(
    interval: TimeInterval, start: float, clock: float, ends: Array, boundaries: Levels = OPEN
) -> TerminalLaw | None:
    """The terminal law of the paths with no hit; None if the drift is too steep for the grid.

    A birth–death chain with the diffusion's drift solves the Fokker–Planck equation. It makes no
    use of phi, so it is an independent check of the methods that do.
    """
    unit = interval.unit
    if unit.constant is not None:
        y = _grid(unit, ends, clock, boundaries)
        gaussian = np.exp(-((y - start - unit.constant * clock) ** 2) / (2 * clock))
        clear = survival(start, y, clock, *boundaries)
        return TerminalLaw.of(interval, clock, y, gaussian / math.sqrt(2 * math.pi * clock) * clear)
    y = _grid(unit, np.append(ends, start), clock, boundaries)
    gap, slices = y[1] - y[0], _SLICES if unit.time_dependent else 1
    if gap * np.abs(unit.alpha(np.array([start, np.median(ends)]))).max() > _MOST_PECLET:
        return None
    chances = np.maximum(1 - np.abs(y[1:-1] - start) / gap, 0)
    for middle in (np.arange(slices) + 0.5) / slices * clock:
        chances = chain.advance(chances, y, unit.at(middle).potential(y), clock / slices)
    return TerminalLaw.of(interval, clock, y, np.pad(chances, 1) / gap)


def survivors_law(problem: Problem, ends: Array) -> TerminalLaw:
    """The terminal law of the paths with no hit, by the forward solver, over the range of
    `ends`.
    """
    room = np.ptp(ends) / _BINS
    x = np.linspace(ends.min() - room, ends.max() + room, _NODES)
    _, solved = islice(solves(ForwardProblem.of(problem)), 2)  # the first pass has too few digits
    return TerminalLaw(x, solved.law.cdf(x))


def bin_edges(sample: Array, bins: int = _BINS, tail: float = 0.002) -> Array:
    """Equal bins that leave out the share `tail` of the sample on each side."""
    low, high = np.quantile(sample, [tail, 1 - tail])
    return np.linspace(low, max(high, low + 1e-9 * (abs(low) + 1e-9)), bins + 1)
