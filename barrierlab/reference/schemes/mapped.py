"""The law of a step that is any function g(x, z) of its start and a standard normal number.

The range of z is cut at the turning points of g, such as that of Milstein's parabola, and then
wherever g crosses a panel's edge. On each piece the integrand of `kernels.py` is smooth in z, even
where the density of the step's end is infinite.
"""

import numpy as np
from scipy.optimize import elementwise

from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.brownian import crossing
from barrierlab.errors import NotApplicable
from barrierlab.reference.quadrature import subdivide
from barrierlab.reference.schemes.kernels import SchemeKernel, StepLaw, split
from barrierlab.stepping.grid import GridStep, Levels

_PROBES = 6  # in each quadrature interval, at which turning points are sought: half a deviation
_OWN_INTERVALS = 3  # times as many for a step that may have a kink in z: Platen's, or a user's
_ROOT = {"xatol": 1e-11}
_MOST_UNDEFINED = 1e-9  # the probability of NaN that is passed over: a run would not meet it


class MappedStepLaw(StepLaw):
    def __init__(self, scheme: SchemeKernel, step: GridStep, x: Array, tail: float = 1.0) -> None:
        super().__init__(scheme, step, x, tail)
        assert scheme.rule
        self.rule, self.unit = scheme.rule, scheme.rule.coordinate(step)
        self.probes = subdivide(self.marks, _PROBES)
        if not self.rule.trusted or self.rule.order > 1:
            self.marks = subdivide(self.marks, _OWN_INTERVALS)
        starts, z = (part.ravel() for part in np.broadcast_arrays(x[:, None], self.probes))
        ends = self.rule.advance(step, starts, z.copy())[0].reshape(x.size, -1)
        chances = np.gradient(self.probes) * self.density(np.zeros(1, int), self.probes)
        self.undefined = ~np.isfinite(ends) @ chances
        self.ends = np.where(np.isfinite(ends), ends, x[:, None])
        self.scale = np.abs(self.rule.advance(step, x, np.zeros(x.size))[1]) + 1e-150

    def end(self, z: Array, x: Array) -> Array:
        """g(x, z). Where it is undefined the path stays, and `undefined` has counted it."""
        x, z = np.broadcast_arrays(x, z)
        end = self.rule.advance(self.step, x.ravel(), z.flatten())[0].reshape(x.shape)
        return np.where(np.isfinite(end), end, x)

    def extent(self, deviations: Array) -> tuple[Array, Array]:
        near = np.abs(self.probes) <= deviations[:, None] + np.diff(self.probes).max()
        ends = self.ends
        return ends.min(1, where=near, initial=np.inf), ends.max(1, where=near, initial=-np.inf)

    def _in_unit(self, row: Index, end: Array) -> tuple[Array, Array, Real]:
        # A node outside the model's state space has no coordinate, and no mass either.
        start, end = (np.nan_to_num(self.unit.to_unit(x), neginf=-1e9) for x in (self.x, end))
        return start[row], end, pick(self.scale, row)

    def bridge(self, row: Index, end: Array) -> tuple[Array, Array, Real, Levels]:
        start, end, scale = self._in_unit(row, end)
        inner = self.step.with_levels_in(self.unit.level)
        return inner.to_constant_levels(start, end, scale + np.zeros(end.size))

    def survival(self, row: Index, end: Array, lower: float, upper: float) -> Real:
        start, end, scale = self._in_unit(row, end)
        return crossing.survival(start, end, scale**2, *map(self.unit.level, (lower, upper)))

    def upper_first(self, row: Index, end: Array, lower: float, upper: float) -> Array:
        start, end, scale = self._in_unit(row, end)
        return crossing.upper_first(start, end, scale**2, *map(self.unit.level, (lower, upper)))

    def _monotone(self) -> tuple[Index, Array, Array]:
        """Intervals of z on which g is monotone: their rows and their limits."""
        rises = np.sign(np.diff(self.ends))
        turning, place = np.nonzero(rises[:, :-1] * rises[:, 1:] < 0)
        turns = np.empty(0)
        if turning.size:
            turns = elementwise.find_minimum(
                lambda z, x, sign: sign * self.end(z, x),
                tuple(self.probes[place + k] for k in range(3)),
                args=(self.x[turning], rises[turning, place + 1]),
            ).x
        row = np.append(np.repeat(np.arange(self.x.size), self.marks.size), turning)
        z = np.append(np.tile(self.marks, self.x.size), np.nan_to_num(turns))
        order = np.lexsort((z, row))
        row, z = row[order], z[order]
        same = row[:-1] == row[1:]
        return row[1:][same], z[:-1][same], z[1:][same]

    def pieces(self, edges: Array) -> tuple[Index, Index, Array, Array]:
        row, low, high = self._monotone()
        first, last = (
            np.searchsorted(edges, self.end(z, self.x[row]), "right") - 1 for z in (low, high)
        )
        piece, number = split(np.abs(last - first) + 1)
        rising, row = (last >= first)[piece], row[piece]
        panel = first[piece] + np.where(rising, number, -number)
        left, right, later = low[piece], high[piece], np.flatnonzero(number)
        if later.size:
            roots = elementwise.find_root(
                lambda z, x, edge: self.end(z, x) - edge,
                (left[later], right[later]),
                args=(self.x[row[later]], edges[(panel + ~rising)[later]]),
                tolerances=_ROOT,
            ).x
            left[later] = right[later - 1] = np.where(np.isnan(roots), left[later], roots)
        z, mass = self.quadrature(row, left, right)
        bounds = np.concatenate([[-np.inf], edges, [np.inf]])
        place = self.end(z, self.x[row, None])
        return row, panel, np.clip(place, bounds[panel + 1, None], bounds[panel + 2, None]), mass


def law_of(scheme: SchemeKernel, step: GridStep, x: Array, tail: float = 1.0) -> StepLaw:
    """The law of the scheme's step from each x."""
    explicit = scheme.exponential or scheme.gaussian
    return (StepLaw if explicit else MappedStepLaw)(scheme, step, x, tail)


def require_defined(probability: float) -> None:
    if probability > _MOST_UNDEFINED:
        raise NotApplicable(
            f"The step gives NaN or infinity on about {min(probability, 1):.1g} of the paths: "
            "check that it is defined wherever they go, or raise steps."
        )
