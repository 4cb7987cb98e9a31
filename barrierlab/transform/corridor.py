"""The two curves between which a piece is flattened, and the noise that fits between them.

Each is a barrier, a wall or, on an open side, a level so far out that no path gets there.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from barrierlab.analysis.effective_range import NEVER, UNSEEN, EffectiveRange
from barrierlab.analysis.envelope import effective_range
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.curves import NARROWEST, Curve
from barrierlab.formulas.resolution import Cells, Span
from barrierlab.problem import Problem
from barrierlab.problem.models import Custom
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.stepping.schedule import Levels

_SAMPLES = 16  # times on each piece, at which the quadrature of its width is tested
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_WIDTH_TOLERANCE = 1e-14  # the width is differentiated twice, so it must be good to rounding
_MOST_PANELS = 300
_A_CELL = 4  # panels in each of the diffusion's own cells, which takes its integral to rounding
_LAST_SHARE = 1e-9  # of a piece: the nearest that its end is approached where barriers meet
ROUGH = (
    "It needs barriers and coefficients with bounded slopes and no jump in x, and these change too "
    "fast to tabulate{where}."
)


def _range_of(curve: Curve | None, piece: SmoothPiece, absent: float) -> Levels:
    """The least and the greatest of a level on the piece."""
    values = curve.sample(piece.start, piece.end)[1] if curve else np.array(absent)
    return float(values.min()), float(values.max())


def range_on_side(problem: Problem, side: int) -> EffectiveRange:
    """Outward on one side, under the strongest drift and noise of any time."""
    pieces, continuous, own = problem.pieces, not problem.date_times, int(side > 0)
    levels = side * np.hstack(
        [[_range_of(p.lower, p, -math.inf), _range_of(p.upper, p, math.inf)] for p in pieces]
    )
    stop = float(levels[own].max()) if continuous else math.inf
    # The other barrier may sweep past the start, and this edge must stay beyond it.
    start = max(side * problem.x0, float(levels[1 - own].max()) if continuous else -math.inf)
    if side < 0 and problem.model.zero != "ordinary":
        stop = min(stop, 0.0)
    stop = min(stop, side * problem.barrier.walls[own])
    if start >= stop and math.isfinite(problem.barrier.walls[own]):
        return EffectiveRange(np.array([side * stop]), np.zeros(1), "stop")
    return effective_range(problem.diffusion, side * start, side * stop, pieces[-1].end)


def _edge(problem: Problem, side: int) -> float:
    """A wall, or a level that no path passes by the horizon; infinite if barriers stop it first."""
    reach = range_on_side(problem, side)
    if reach.ending == "stop" and reach.chance > NEVER:
        return problem.barrier.walls[side > 0]
    if reach.chance > UNSEEN:
        raise NotApplicable(
            f"The path can get to x = {round(reach.edge, 9) + 0.0:.6g}, where the diffusion "
            "vanishes or the drift blows up, and no unbiased method covers that on a problem "
            "that changes with time."
        )
    return reach.edge


def edges_of(problem: Problem, floor: float | None = None) -> Levels:
    """The lower and the upper curve for a side that has no barrier."""
    return _edge(problem, -1) if floor is None else floor, _edge(problem, 1)


@dataclass(frozen=True)
class Corridor:
    """A smooth piece between its two curves. `edges` stand in where there is no barrier."""

    piece: SmoothPiece
    edges: Levels
    absorbing: tuple[bool, bool]  # whether each curve is a barrier
    span: Span  # of x, between the curves at their widest

    @classmethod
    def of(cls, piece: SmoothPiece, edges: Levels, continuous: bool) -> "Corridor":
        lower = _range_of(piece.lower if continuous else None, piece, -math.inf)
        upper = _range_of(piece.upper if continuous else None, piece, math.inf)
        absorbing = lower[1] > edges[0], upper[0] < edges[1]
        span = lower[0] if absorbing[0] else edges[0], upper[1] if absorbing[1] else edges[1]
        return cls(piece, edges, absorbing, span)

    @cached_property
    def t_cells(self) -> Cells:
        cells = self.piece.t_cells(self.span, any(self.absorbing))
        return cells.required("t", NARROWEST * self.piece.end)

    @cached_property
    def x_cells(self) -> Cells:
        return self.piece.x_cells(self.span).required("x")

    def curves(self, t: Array) -> tuple[Array, Array]:
        """The lower and the upper curve at these times."""
        levels = self.piece.levels(t)
        low, high = (
            level if absorbing else np.full(t.shape, edge)
            for level, absorbing, edge in zip(levels, self.absorbing, self.edges, strict=True)
        )
        return low, high

    def _widths(self, t: Array, left: Array, right: Array) -> Array:
        """∫dx/sigma over panels that are given as shares of the way up; a column for each.

        Each panel is cut further at the `_knots` that it holds at that time.
        """
        low, high = (curve[..., None, None] for curve in self.curves(t))
        first, last = (low + share[:, None] * (high - low) for share in (left, right))
        cuts = np.concatenate([first, np.clip(self._knots, first, last), last], axis=-1)
        half = np.diff(cuts)[..., None] / 2
        x = cuts[..., :-1, None] + half * (1 + _NODES)
        parts = (half / self.piece.diffusion(t[..., None, None, None], x)) @ _WEIGHTS
        return np.asarray(parts.sum(axis=-1))

    @cached_property
    def _knots(self) -> Array:
        """Around the narrow features of the diffusion, which stay put while the curves move."""
        piece = self.piece
        if piece.coefficients:
            cells = piece.coefficients[1].formula.x_cells(self.span, (piece.start, piece.end))
        elif isinstance(piece.model, Custom):
            cells = piece.model.formulas[1].x_cells(self.span)
        else:
            return np.empty(0)
        knots = cells.knots(np.array(self.span), _A_CELL, seen=1 / _SAMPLES)
        if knots.size > _MOST_PANELS:
            raise NotApplicable(ROUGH.format(where=""))
        return knots

    @cached_property
    def _panels(self) -> Array:
        """Shares of the way up, between which Gauss's rule gives the width to rounding."""
        t = np.linspace(self.piece.start, self.piece.end, _SAMPLES, endpoint=False)
        t, cuts = self.t_cells.refine(t, 2), np.array([0.0, 1.0])
        while cuts.size < _MOST_PANELS:
            left, right = cuts[:-1], cuts[1:]
            middle, whole = (left + right) / 2, self._widths(t, left, right)
            halves = self._widths(t, left, middle) + self._widths(t, middle, right)
            rough = ~(np.abs(whole - halves) <= _WIDTH_TOLERANCE * halves.sum(1)[:, None]).all(0)
            finer = np.union1d(cuts, middle[rough])
            if not rough.any():
                return np.union1d(cuts, middle)
            if finer.size == cuts.size:
                break
            cuts = finer
        raise NotApplicable(ROUGH.format(where=""))

    def width(self, t: Array) -> Array:
        """In the coordinate where the noise is 1."""
        return np.asarray(self._widths(t, self._panels[:-1], self._panels[1:]).sum(axis=-1))

    def last_needed(self) -> float:
        """For barriers that close in until they meet: a time that no path outlasts.

        Between barriers one unit apart, with a drift of at most g, survivors decay at a rate of at
        least exp(-g) pi²/2.
        """
        piece = self.piece
        t = piece.end - (piece.end - piece.start) * np.geomspace(1, _LAST_SHARE, 600)
        (low, high), width = self.curves(t), self.width(t)
        x = low + np.linspace(0, 1, 9)[:, None] * (high - low)
        noise, closing = piece.diffusion(t, x), np.abs(piece.level_slopes(t)).max(axis=0)
        push = (np.abs(piece.drift(t, x)) + closing) / noise + np.abs(piece.diffusion_slope(t, x))
        rate = np.nan_to_num(np.exp(-width * push.max(axis=0)) * (math.pi / width) ** 2 / 2)
        gone = np.flatnonzero(cumulative_trapezoid(rate, t, initial=0) > 3 - math.log(NEVER))
        if not gone.size:
            raise NotApplicable(ROUGH.format(where=f" near t = {piece.end:.6g}"))
        return float(t[gone[0]])
