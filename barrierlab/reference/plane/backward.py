"""One solution of Kolmogorov's backward equation in two variables, at one resolution.

With every payment discounted to time zero, the value u(t, x) of a path that has not hit solves

    u_t + Σ_i b_i ∂_i u + ½ Σ_ij a_ij ∂_i ∂_j u = 0,

for the drift b and the noise's covariance a. On a level u is what a hit pays, but only where a path
can leave: by its noise, or by a drift that points outward. Where the range is cut off, the variable
stops moving outward. A level that moves stretches the mesh with it, which adds to the drift.

Space is spectral elements, and time is the L-stable SDIRK method of order 4 in Hairer and Wanner,
Solving Ordinary Differential Equations II, table IV.6.5. At a date, and wherever the rectangle
jumps, u is projected on the elements, so that its jumps cost no accuracy.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from barrierlab.arrays import Array, Mask, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.curves import SAME_TIME, curves_of, spans
from barrierlab.formulas.formula import Formula, parts_in_time, pole_tests
from barrierlab.problem import Problem
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Touch
from barrierlab.problem.pilot import pilot_of
from barrierlab.problem.starts import RandomStart
from barrierlab.problem.time.piece import SmoothPiece
from barrierlab.problem.vector import BLOWN_UP
from barrierlab.reference.plane import mesh
from barrierlab.reference.plane.elements import Axis
from barrierlab.reference.plane.region import OPEN, Rectangle, rectangle_at
from barrierlab.reference.quadrature import panels, subdivide, within
from barrierlab.work import checkpoint

_GAMMA = 1 / 4
_STAGES = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
_INSIDE = 1e-9  # of a span of time, or of a range: how far within it a jump's one side is read
_SETTLED = 1e-9  # of the largest value: a correction this small ends the iteration of a stage
_MOST_CORRECTIONS = 8  # with the factors of an earlier matrix, before the present one is factored
_OBLIQUE = (5, 6)  # panels of an element for a payoff whose kink crosses it; unequal, to avoid ties
_DAMPING = (
    0.3  # of an element's top mode, against the drift: more costs accuracy, and less leaves noise
)
_NOT_FINITE = (
    "The solver needs equations that are finite a little past where the paths go, and these are "
    "not. Compare methods instead."
)
_TAILS = 7.0  # deviations of a normal start that are integrated over


class Resolution(NamedTuple):
    """The elements' order, which also sets the time steps, and how often the range is widened."""

    order: int
    widenings: int = 0


Terms = dict[tuple[int, int], Array]  # coefficients, by the place of an operator on each axis
Values = Callable[[Array, Array], Array]  # on the grid of these points of each variable


def _finite(paid: Real) -> Real:
    if not np.all(np.abs(paid) < BLOWN_UP):
        raise NotApplicable(
            "The solver needs payments that are finite, and not too steep, a little past where the "
            "paths go. Compare methods instead."
        )
    return paid


@dataclass(frozen=True)
class Claim:
    """What is paid at the horizon to a path that has not hit, and for a hit."""

    problem: Problem
    at_end: Formula

    @cached_property
    def payments(self) -> list[tuple[Parametrised, str, bool, str]]:
        """For a hit: the part and the name of the amount, whether it is paid at once, the side."""
        barrier, payoff = self.problem.barrier, self.problem.payoff
        found: list[tuple[Parametrised, str, bool, str]] = []
        if barrier.rebate and barrier.knock == "out":
            found.append((barrier, "rebate", barrier.pays_at_hit, "either"))
        if isinstance(payoff, Touch):
            found.append((payoff, "cash", payoff.paid == "hit", payoff.side))
        return found

    @cached_property
    def amounts(self) -> list[Formula]:
        typed = ((part, name) for part, name, _, _ in self.payments)
        return [
            part.formula_of(name) for part, name in typed if isinstance(getattr(part, name), str)
        ]

    def state(self, x: Real, y: Real) -> list[Real]:
        """A system of one variable is solved beside a second that stands still."""
        form = self.problem.vector
        return list(form.truncated([x, y][: len(form.names)]))

    def final(self, x: Array, y: Array) -> Array:
        paid = _finite(self.at_end.of_state(self.state(x[:, None], y)))
        return np.asarray(self.problem.discount * paid + np.zeros((x.size, y.size)))

    def hit(self, t: float, x: Real, y: Real, upper: bool) -> Real:
        problem, total = self.problem, 0.0
        for part, name, at_once, side in self.payments:
            if side in ("either", "upper" if upper else "lower"):
                discount = math.exp(-problem.accrued(t)) if at_once else problem.discount
                amount = getattr(part, name)
                if isinstance(amount, str):
                    amount = _finite(
                        part.formula_of(name).of_state(self.state(x, y), np.float64(t))
                    )
                total = total + discount * amount
        return total

    def tested(self, values: Values, rectangle: Rectangle, t: float) -> Values:
        """The values just before the barrier is tested: outside the rectangle, a hit's."""

        def before(x: Array, y: Array) -> Array:
            found, grid = values(x, y), np.meshgrid(x, y, indexing="ij")
            for axis, end in np.argwhere(np.isfinite(rectangle.ends)):
                past = (2 * end - 1) * (grid[axis] - rectangle.ends[axis, end]) >= 0
                if past.any():
                    upper = rectangle.upper[axis, end]
                    found[past] = self.hit(t, grid[0][past], grid[1][past], upper)
            return found

        return before


@dataclass(frozen=True)
class _Span:
    """A time without a date, a jump or a narrow pulse, within one `piece` of the problem."""

    start: float
    end: float
    piece: SmoothPiece
    date: Rectangle | None  # that which is tested at its end


class Backward:
    """The backward equation of one claim, to be solved at any resolution."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.problem, self.form = claim, claim.problem, claim.problem.vector
        mesh.require_resolvable(self.form)
        tests = {test for one in self.form.model.formulas for test in pole_tests(one.tree)}
        self.poles = [Formula(test, test) for test in tests]
        self.spans = list(self._spans())
        rectangles = [
            self.rectangle(one.piece, t) for one in self.spans for t in (one.start, one.end)
        ]
        dated = [one.date for one in self.spans if one.date]
        payments = [claim.at_end, *claim.amounts]
        self.is_oblique = any(mesh.has_oblique_break(one, self.form) for one in payments)
        self.pilot = pilot_of(self.problem)
        self.layouts = [
            mesh.Layout.of(self.problem, self.pilot, i, _levels(rectangles + dated, i), payments)
            for i in range(len(self.form.names))
        ]
        self.dated = [_levels(dated, i) for i in range(2)]

    def _spans(self) -> Iterator[_Span]:
        problem, dates = self.problem, np.array(self.problem.date_times or ())
        formulas = [*self.form.model.parts_in_time, *self.claim.amounts, self.form.monitored]
        formulas += [
            part.formula_of(name) for part, name in [(problem, "rate")] if part.uses_time(name)
        ]
        parts = (part for one in formulas for part in parts_in_time(one))
        curves = [
            curve for part in parts for curve in curves_of("model", part, 0.0, problem.horizon)
        ]
        for piece in problem.timeline.pieces:
            cuts = list(dates)
            for curve in filter(None, [*curves, *[piece.lower, piece.upper] * (not dates.size)]):
                ends = np.array([curve.start, curve.end])
                cuts += [*ends, *curve.cells().required("t").knots(ends, 2, 0.25)]
            for start, end in spans(piece.start, piece.end, cuts):
                date = dates[np.abs(dates - end) <= 2 * SAME_TIME * end][:1]
                yield _Span(
                    start,
                    end,
                    piece,
                    next((rectangle_at(problem, problem.levels_at(t), t) for t in date), None),
                )

    def rectangle(self, piece: SmoothPiece, t: float) -> Rectangle:
        """That which is monitored continuously, just within the piece."""
        if self.problem.date_times:
            return Rectangle(OPEN, OPEN > 0)
        t = _within(piece, t)
        return rectangle_at(self.problem, piece.levels(t), t)

    def steps(self, span: _Span, resolution: Resolution) -> int:
        """More where the drift carries the solution far, and the noise does not smooth it."""
        pilot, horizon = self.pilot, self.problem.horizon
        with np.errstate(all="ignore"):
            peclet = pilot.speed * pilot.spread / pilot.variance
        travel = np.fmin(horizon * pilot.speed / pilot.spread, peclet).max()
        share = (span.end - span.start) / horizon
        return max(math.ceil(resolution.order * (2 + travel / 2) * share), resolution.order - 2)

    def work(self, resolution: Resolution) -> float:
        """In proportion to the time of a solve."""
        pairs = zip(self.spans, self.frames(resolution), strict=True)
        steps = sum(
            one.size * (self.steps(span, resolution) + 1) * (1 if one.is_constant else 4)
            for span, one in pairs
        )
        return float(steps * resolution.order)

    @cached_property
    def size(self) -> float:
        """That of a typical payment."""
        x, y = np.resize(self.pilot.states, (2, self.pilot.times.size))[
            :, :: self.pilot.times.size // 50
        ]
        hits = (self.claim.hit(self.problem.horizon, x, y, upper) for upper in (False, True))
        return float(max(np.abs(one).mean() for one in (self.claim.final(x, y), *hits)))

    def frames(self, resolution: Resolution) -> list["_Frame"]:
        """One for each span. Those of one piece share it."""
        own = {
            piece.start: _Frame(self, piece, resolution) for piece in self.problem.timeline.pieces
        }
        return [own[span.piece.start] for span in self.spans]

    def solve(self, resolution: Resolution) -> Array:
        """The value at the start and its derivatives in either variable, by their two orders."""
        claim, last = self.claim, None
        values: Values = claim.final
        cuts = np.empty((2, 0))
        if self.problem.meets_at is not None:  # every path that is left hits then
            end = self.spans[-1].end
            closed = rectangle_at(self.problem, self.problem.levels_at(end), end)
            values, cuts = (
                claim.tested(lambda x, y: np.zeros((x.size, y.size)), closed, end),
                closed.ends,
            )
        for span, frame in zip(self.spans[::-1], self.frames(resolution)[::-1], strict=True):
            if span.date:
                values = claim.tested(values, span.date, span.end)
                cuts = np.hstack([cuts, span.date.ends])
            if span.date or frame is not last:
                u = frame.project(values, span.end, cuts, self.is_oblique and not last)
            u, last = frame.integrate(u, span, self.steps(span, resolution)), frame
            rectangle = frame.rectangle(span.start)
            values = claim.tested(frame.interpolant(u, span.start), rectangle, span.start)
            cuts = rectangle.ends
        assert last
        (x, first), (y, second) = (self._start_rule(last, axis, cuts[axis]) for axis in range(2))
        found = np.zeros((3, 3))
        for orders in ((1, 0), (2, 0), (0, 1), (0, 2)):
            found[orders] = first @ last.interpolant(u, 0.0, orders)(x, y) @ second
        found[0, 0] = first @ values(x, y) @ second
        return found

    def _start_rule(self, frame: "_Frame", axis: int, cuts: Array) -> tuple[Array, Array]:
        """Points and weights for the mean over one variable's start."""
        start = (*self.form.starts, 0.0)[axis]
        if not isinstance(start, RandomStart) or start.from_normal(-1) == start.from_normal(1):
            return np.append(self.form.mean_start, 0.0)[[axis]], np.ones(1)
        normal = start.law == "normal"
        marks = (
            start.from_normal(np.linspace(-_TAILS, _TAILS, 15))
            if normal
            else np.array([start.first, start.second])
        )
        edges = within(
            marks[0], marks[-1], marks, cuts, frame.place(axis, frame.axes[axis].edges, 0.0)
        )
        x, weights = (part.ravel() for part in panels(edges, frame.axes[axis].order + 4))
        weights = weights * (
            np.exp(-(((x - start.first) / start.second) ** 2) / 2) if normal else 1
        )
        return x, weights / weights.sum()


def _within(span: _Span | SmoothPiece, t: float) -> float:
    margin = max(_INSIDE * (span.end - span.start), 8 * SAME_TIME * span.end)
    return min(max(t, span.start + margin), span.end - margin)


def _levels(rectangles: list[Rectangle], axis: int) -> Array:
    ends = np.array([one.ends[axis] for one in rectangles]).ravel()
    return np.unique(ends[np.isfinite(ends)])


class _Frame:
    """The elements and the discrete equation on one smooth piece of the problem."""

    def __init__(self, backward: Backward, piece: SmoothPiece, resolution: Resolution) -> None:
        self.backward, self.piece, layouts = backward, piece, backward.layouts
        self.extent = np.array(
            [*(one.extent(resolution.widenings) for one in layouts), (-1, 1)][:2]
        )
        self.velocity = np.array([*(one.velocity for one in layouts), 0.0][:2])
        form = backward.form
        still = piece.constant_levels and not form.monitored.uses("t")
        self.is_still = still or bool(backward.problem.date_times)
        self.is_constant = self.is_still and not form.model.time_dependent
        self._rectangle = backward.rectangle(piece, piece.end)
        # The mesh fits the rectangle at the piece's end, unless that is about to close.
        widths = [np.diff(self.ends(t)).prod() for t in (piece.start, piece.end)]
        self.fitted = piece.end if widths[1] > widths[0] / 4 else piece.start
        self.axes = [Axis(np.array([0.0, 1.0]), 2)] * 2
        for axis, layout in enumerate(layouts):
            own = backward.rectangle(piece, self.fitted).ends[axis]
            if np.isin(own, layout.natural)[np.isfinite(own)].any():
                raise NotApplicable(
                    f"The solver cannot take a level where the noise of {form.names[axis]} "
                    "vanishes: move it a little inward.",
                    place="barrier",
                )
            ends = self.extent[axis] if layout.velocity else self.ends(self.fitted)[axis]
            edges = layout.edges(ends, np.append(own, backward.dated[axis]), resolution.widenings)
            self.axes[axis] = Axis(edges, resolution.order)
        self.size = math.prod(axis.nodes.size for axis in self.axes)
        self._factored: tuple[float, Callable[[Array], Array]] | None = None

    def rectangle(self, t: float) -> Rectangle:
        return self._rectangle if self.is_still else self.backward.rectangle(self.piece, t)

    def ends(self, t: float) -> Array:
        """Of each variable's range. One that has closed keeps a sliver."""
        extent = self.extent - self.velocity[:, None] * (self.backward.problem.horizon - t)
        low, high = np.clip(self.rectangle(t).ends, extent[:, :1], extent[:, 1:]).T
        return np.array([low, np.maximum(high, low + _INSIDE**1.5 * np.diff(self.extent)[:, 0])]).T

    def place(self, axis: int, shares: Array, t: float) -> Array:
        low, high = self.ends(t)[axis]
        return np.asarray(low * (1 - shares) + high * shares)

    def interpolant(self, u: Array, t: float, orders: tuple[int, int] = (0, 0)) -> Values:
        def at(*points: Array) -> Array:
            first, second = (
                axis.basis((x - low) / (high - low), k) / (high - low) ** k
                for axis, x, (low, high), k in zip(
                    self.axes, points, self.ends(t), orders, strict=True
                )
            )
            return np.asarray(first @ u @ second.T)

        return at

    def _projection(self, axis: int, cuts: Array, parts: int = 1) -> tuple[Array, Array]:
        """Shares of the range, and the matrix from a function's values there to its projection."""
        own = self.axes[axis]
        edges = within(0, 1, subdivide(own.edges, parts), cuts)
        shares, weights = (part.ravel() for part in panels(edges, own.order + 2))
        return shares, own.basis(shares).T * weights / own.weights[:, None]

    def project(self, values: Values, t: float, cuts: Array, oblique: bool) -> Array:
        """`cuts` has a row of levels for each variable, at which the values may jump."""
        points, matrices = [], []
        for axis, (low, high) in enumerate(self.ends(t)):
            breaks = [one.breaks for one in self.backward.layouts[axis : axis + 1]]
            marks = (np.concatenate([cuts[axis], *breaks]) - low) / (high - low)
            shares, matrix = self._projection(axis, marks, _OBLIQUE[axis] if oblique else 1)
            points.append(self.place(axis, shares, t))
            matrices.append(matrix)
        return np.asarray(matrices[0] @ values(*points) @ matrices[1].T)

    def _coefficients(self, t: float) -> tuple[Array, Array]:
        """The drift and the covariance at the nodes, each the mean of its two sides."""
        backward, form = self.backward, self.backward.form
        shape = tuple(axis.nodes.size for axis in self.axes)
        drift, noise = np.zeros((2, *shape)), np.zeros((2, form.model.noise_count, *shape))
        nudges = (
            [(0, 0)] if not any(one.breaks.size for one in backward.layouts) else [(-1, -1), (1, 1)]
        )
        for nudge in nudges:
            x, y = (
                self.place(i, axis.nodes + _INSIDE * nudge[i] * axis.nodes * (1 - axis.nodes), t)
                for i, axis in enumerate(self.axes)
            )
            with np.errstate(all="ignore"):
                drifts, noises = form.coefficients(
                    _within(self.piece, t), backward.claim.state(x[:, None], y)
                )
            for i, row in enumerate(noises):
                drift[i] += drifts[i] / len(nudges)
                for k, size in row.items():
                    noise[i, k] += size / len(nudges)
        for pole in backward.poles:
            with np.errstate(all="ignore"):
                signs = np.sign(pole.of_state(backward.claim.state(x[:, None], y), np.float64(t)))
            if np.any(signs > 0) and np.any(signs < 0):
                raise NotApplicable(_NOT_FINITE, place="model.equations")
        loadings = np.einsum("ik...,km->im...", noise, form.factor)
        return drift, np.einsum("im...,jm...->ij...", loadings, loadings)

    def terms(self, t: float) -> tuple[Terms, Array]:
        """The generator, and which nodes of each edge of the rectangle are hits."""
        (drift, covariance), ends, piece = self._coefficients(t), self.ends(t), self.piece
        widths, hits = np.diff(ends)[:, 0], np.zeros((2, 2, *drift.shape[1:]), bool)
        if not self.is_still:
            gap = 1e-5 * (piece.end - piece.start)
            early, late = (_within(piece, t + side * gap) for side in (-1, 1))
            speeds = (self.ends(late) - self.ends(early)) / (late - early)
            drift[0] -= np.interp(self.axes[0].nodes, [0, 1], speeds[0])[:, None]
            drift[1] -= np.interp(self.axes[1].nodes, [0, 1], speeds[1])
        else:
            drift -= self.velocity[:, None, None]
        on_level = self.rectangle(t).ends == ends
        for axis, end in np.ndindex(2, 2):
            edge = (slice(None),) * axis + (-end,)
            natural = (
                axis < len(self.backward.layouts)
                and ends[axis, end] == self.backward.layouts[axis].natural[end]
            )
            if natural:  # as of x*log(x) at zero
                drift[axis][edge] = np.nan_to_num(drift[axis][edge], posinf=np.inf, neginf=-np.inf)
            outward = (2 * end - 1) * drift[axis][edge] > 0
            hits[axis, end][edge] = on_level[axis, end] & (
                outward | (covariance[axis, axis][edge] > 0)
            )
            drift[axis][edge][outward] = 0
            for pair in ((axis, axis), (0, 1)):
                covariance[pair][edge] = 0
        terms = {(1, 1): covariance[0, 1] / widths.prod()}
        for axis, own in enumerate(self.axes):
            b, a = drift[axis] / widths[axis], covariance[axis, axis] / widths[axis] ** 2 / 2
            # Where the drift outruns the noise from node to node, it would leave oscillations.
            damping = (
                np.maximum(np.abs(b) - 2 * a / np.expand_dims(own.spacing, 1 - axis), 0) * _DAMPING
            )
            terms |= {(0, k) if axis else (k, 0): c for k, c in enumerate((b, a, damping), 1)}
        free = ~hits.any(axis=(0, 1))
        terms = {key: np.where(free, one, 0) for key, one in terms.items() if one.any()}
        if not all(np.isfinite(one).all() for one in terms.values()):
            raise NotApplicable(_NOT_FINITE, place="model.equations")
        return terms, hits

    @cached_property
    def _constant_terms(self) -> tuple[Terms, Array]:
        return self.terms(self.piece.end)

    def operator(self, u: Array, key: tuple[int, int]) -> Array:
        u = self.axes[0].operators[key[0]] @ u if key[0] else u
        return np.asarray(u @ self.axes[1].operators[key[1]].T if key[1] else u)

    def _factor(self, terms: Terms, step: float) -> Callable[[Array], Array]:
        matrix = sparse.eye_array(self.size, format="csr")
        for key, coefficient in terms.items():
            pair = (
                sparse.csr_array(axis.operators[k]) for axis, k in zip(self.axes, key, strict=True)
            )
            matrix = matrix - sparse.diags_array(step * coefficient.ravel()) @ sparse.kron(
                *pair, format="csr"
            )
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        self._factored = step, lambda right: factors.solve(right.ravel()).reshape(right.shape)
        return self._factored[1]

    @cached_property
    def _along_edges(self) -> list[tuple[Array, Array]]:
        return [self._projection(axis, np.empty(0)) for axis in range(2)]

    def _with_hits(self, u: Array, hits: Mask, t: float) -> Array:
        """What a hit pays, at the nodes that are hits."""
        u, rectangle = u.copy(), self.rectangle(t)
        for axis, end in np.argwhere(hits.any(axis=(2, 3))):
            shares, matrix = self._along_edges[1 - axis]
            state = [rectangle.ends[axis, end], self.place(1 - axis, shares, t)][:: 1 - 2 * axis]
            paid = self.backward.claim.hit(t, state[0], state[1], rectangle.upper[axis, end])
            np.copyto(u, np.expand_dims(matrix @ (paid + 0 * shares), axis), where=hits[axis, end])
        return u

    def _implicit(self, known: Array, guess: Array, t: float, step: float, span: _Span) -> Array:
        """Solve (1 − step × generator) u = known."""
        terms, hits = self._constant_terms if self.is_constant else self.terms(t)
        known = self._with_hits(known, hits, _within(span, t))
        if self._factored and math.isclose(self._factored[0], step, rel_tol=1e-10):
            solve = self._factored[1]
            if self.is_constant:
                return solve(known)
            for _ in range(_MOST_CORRECTIONS):
                flow = sum(one * self.operator(guess, key) for key, one in terms.items())
                guess = guess + (correction := solve(known - guess + step * flow))
                if np.abs(correction).max() <= _SETTLED * np.abs(known).max():
                    return guess
        return self._factor(terms, step)(known)

    def integrate(self, u: Array, span: _Span, steps: int) -> Array:
        """From the span's end back to its start."""
        for late, early in pairwise(np.linspace(span.end, span.start, steps + 1)):
            gains: list[Array] = []
            first, step = u, (span.end - span.start) / steps
            for row in _STAGES:
                known = first + sum(weight * gain for weight, gain in zip(row, gains, strict=True))
                t = late + (sum(row) + _GAMMA) * (early - late)
                guess = known + _GAMMA * gains[-1] if gains else u
                u = self._implicit(known, guess, t, _GAMMA * step, span)
                gains.append((u - known) / _GAMMA)
            checkpoint()
        return u
