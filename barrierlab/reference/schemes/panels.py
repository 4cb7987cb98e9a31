"""The mesh of Gauss panels on which a scheme's density is held.

A panel spans about three standard deviations of a step. Panels are graded towards barriers and
towards points where the diffusion vanishes, and have edges at the coefficients' kinks.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.envelope import Snapshot
from barrierlab.arrays import Array
from barrierlab.problem.models import Custom, Diffusion
from barrierlab.reference.outcome import Function
from barrierlab.reference.quadrature import graded, subdivide, within
from barrierlab.reference.space.extent import MeshEnd
from barrierlab.reference.space.mesh import coefficient_breaks, feature_edges
from barrierlab.stepping.grid import Grid, GridStep, Levels

_MOST_PANELS = 1500
_FINEST = 1e-7  # of the start's distance from a point where the noise vanishes
_SHARE_PAST = 0.3  # of the distance past such a point: a panel that holds a normal tail


class TooFineError(Exception):
    """The range holds more steps' widths than a mesh can."""


@dataclass(frozen=True)
class SchemeOutcome:
    """E[payoff; no hit], P(no hit), and the chance of a hit on each side at each of `times`."""

    paid: float
    alive: float
    times: Array
    hits: Array


def surviving_payoff(grid: Grid, levels: Levels, payoff: Function | None, x: Array) -> Array:
    """The payoff between the levels, and zero outside them, where it may be undefined."""
    found, live = np.zeros(x.size), (levels[0] < x) & (x < levels[1])
    if payoff and live.any():
        found[live] = payoff(grid.observed(x[live]))
    return found


def coefficients_at(step: GridStep, x: float) -> tuple[float, float]:
    """The drift and the diffusion's size."""
    drift, diffusion = (np.asarray(part).item() for part in step.coefficients(np.array([x])))
    return drift, abs(diffusion)


@dataclass(frozen=True)
class Layout:
    """What places the panels' edges.

    `points` are the model's singular points. `surprisal` is minus the log probability of the paths
    that carry the payoff, or zero unless the payoff is steep.
    """

    model: Diffusion
    x0: float
    points: tuple[float, ...]
    surprisal: float
    fineness: int  # the number of parts into which each panel is cut

    @classmethod
    def of(
        cls,
        model: Diffusion,
        x0: float,
        ends: tuple[MeshEnd, MeshEnd],
        surprisal: float,
        fineness: int,
    ) -> "Layout":
        points = [end.point for end in ends if end.point is not None]
        return cls(
            model, x0, (0.0,) if model.zero != "ordinary" else tuple(points), surprisal, fineness
        )

    def at_levels(self, step: GridStep, levels: Levels) -> Array:
        """Edges graded towards each level, down to the width of the boundary layer there."""
        marks = [np.empty(0)]
        for level in filter(lambda level: abs(level) < 1e100, levels):
            drift, diffusion = coefficients_at(step, level)
            marks.append(np.array([level]))
            if local := diffusion * math.sqrt(step.dt):
                finest = local / (1 + abs(drift) * step.dt / local)
                widest = max(local, diffusion * math.sqrt(step.grid.dt))
                marks.append(graded(level, finest, widest))
        return np.concatenate(marks)

    def _widths(self, step: GridStep, x: Array, degenerate: list[float]) -> Array:
        """Panel widths: three standard deviations of a step, less where the coefficients vary."""
        root, grid = math.sqrt(step.dt), step.grid
        drift, diffusion = (part + 0 * x for part in step.coefficients(x))
        # A steep payoff changes by a large factor over three standard deviations.
        steep = 1.5 * math.sqrt(grid.problem.horizon / (2 * self.surprisal + 1e-9))
        width = np.abs(diffusion) * min(3 * root, steep)
        noisy = np.abs(diffusion) > 1e-2 * coefficients_at(step, self.x0)[1] * root
        for point in degenerate:
            ahead = (x - point) * math.copysign(1, self.x0 - point)
            # Where there is no diffusion (CIR below zero), a step is a plain shift.
            # The law there is the tail of longer steps, as smooth as it is far from the point.
            quiet = np.maximum(np.abs(drift) * step.dt, -_SHARE_PAST * ahead)
            past = np.where(noisy, width, np.maximum(width, quiet))
            width = np.where(ahead > 0, np.minimum(width, 1.2 * ahead), past)
        change = np.abs(np.gradient(drift, x)) * step.dt
        return np.asarray(np.where(width > 0, width, np.inf) / np.clip(change, 1, 8))

    def edges(self, step: GridStep, span: Array) -> Array:
        """The panels' edges across `span`, or TooFineError if they would be too many."""
        (low, high), x0, grid = span, self.x0, step.grid
        noise, positive = coefficients_at(step, x0)[1], self.model.zero != "ordinary"
        degenerate = [
            point
            for point in self.points
            if positive or coefficients_at(step, point)[1] < noise / 100
        ]
        passed = [point for point in degenerate if low <= point <= high]
        finest = [_FINEST * abs(x0 - point) for point in passed]
        smallest = 1e-3 * noise * math.sqrt(step.dt)
        around = [graded(at, max(smallest, 1e-12 * abs(at)), high - low, 1.05) for at in (x0, low)]
        around += [graded(*pair, high - low, 1.05) for pair in zip(passed, finest, strict=True)]
        x = within(low, high, np.linspace(low, high, 1001), *around)
        width = np.maximum(
            self._widths(step, (x[1:] + x[:-1]) / 2, degenerate), max(finest, default=0)
        )
        count = np.append(0, np.cumsum(np.diff(x) / width + 4 * np.diff(x) / (high - low)))
        count *= self.fineness
        if not count[-1] <= _MOST_PANELS:
            raise TooFineError
        edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, x)
        fixed = [np.array([*passed, *grid.domain, *grid.states])]
        if isinstance(self.model, Custom):
            snapshot = Snapshot.of(self.model, (step.start + step.end) / 2)
            fixed.append(coefficient_breaks(snapshot, subdivide(edges, 16)))
            fixed.append(feature_edges(snapshot, edges))
        for point in passed:  # past it, the shifts that lead back have kinks at their multiples
            inward = math.copysign(1, x0 - point)
            shift = inward * coefficients_at(step, point)[0] * step.dt
            room = point - low if inward > 0 else high - point
            if shift > 0 and room < _MOST_PANELS * shift:
                back = point - inward * shift * np.arange(1 + room / shift)
                edges = np.append(edges[inward * (edges - point) > 0], back)
        return within(low, high, edges, *fixed)
