"""A span of time on which the levels and the coefficients are smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.curves import Curve
from barrierlab.formulas.growth import growth_at_zero
from barrierlab.formulas.resolution import Cells, Span
from barrierlab.problem.models import Diffusion, Model


@dataclass(frozen=True)
class SmoothPiece:
    """Its functions broadcast, and hold on all of [start, end]: at a step, on this side of it.

    `lower` and `upper` are None where there is no level that the path could touch. `coefficients`
    has the drift and the signed diffusion of a model that uses t.
    """

    start: float
    end: float
    monitored: bool
    lower: Curve | None
    upper: Curve | None
    model: Model
    coefficients: tuple[Curve, Curve] | None = None
    drop: float = 0.0  # the dividend at its end

    @property
    def constant_levels(self) -> bool:
        """Whether neither level moves on this piece."""
        return all(curve.is_constant for curve in (self.lower, self.upper) if curve)

    @property
    def constant_model(self) -> bool:
        """Whether neither coefficient changes with t on this piece."""
        return all(curve.is_constant for curve in self.coefficients or ())

    @property
    def growth(self) -> float:
        """The power at which its coefficients blow up at t = 0; zero if they do not."""
        if self.start or not self.coefficients:
            return 0.0
        return growth_at_zero((self.coefficients[0].formula, self.coefficients[1].formula))

    @cached_property
    def holds_zero(self) -> bool:
        """Whether a path at zero stays there: zero absorbs, or a dividend has emptied the path.

        A drift that is positive at zero lifts it again. One that is undefined there, as x*log(x)
        is, counts as none.
        """
        if not self.model.can_be_emptied:
            return self.model.zero == "absorbs" and not self.model.drops
        with np.errstate(all="ignore"):
            drift = self.drift(np.linspace(self.start, self.end, 9)[1:-1], np.float64(0))
        return not np.any((drift > 0) & np.isfinite(drift))

    def singular_start(self, x0: float) -> bool:
        """Whether at t = 0 the noise vanishes, or a coefficient is infinite."""
        if self.start or not self.coefficients:
            return False
        return self.growth > 0 or not self.diffusion(0.0, x0) > 0

    def t_cells(self, x: Span, with_levels: bool) -> Cells:
        """The scales in time of its coefficients, for x in this range, and of its levels."""
        curves = [*(self.coefficients or ()), *[self.lower, self.upper] * with_levels]
        return Cells.of(curve.cells(x) for curve in curves if curve).within(self.start, self.end)

    def x_cells(self, x: Span) -> Cells:
        """The scales of its coefficients in x."""
        if not self.coefficients:
            return self._homogeneous.x_cells(x)
        time = (self.start, self.end)
        return Cells.of(curve.formula.x_cells(x, time) for curve in self.coefficients)

    def levels(self, t: Real) -> tuple[Array, Array]:
        """The lower and the upper level; infinite where there is none."""
        lower = self.lower(t) if self.lower else np.full(np.shape(t), -np.inf)
        return lower, self.upper(t) if self.upper else np.full(np.shape(t), np.inf)

    def level_slopes(self, t: Real, order: int = 1) -> tuple[Array, Array]:
        """Their first or second derivatives; zero where there is no level."""
        lower, upper = (
            curve.slope(t, order=order) if curve else np.zeros(np.shape(t))
            for curve in (self.lower, self.upper)
        )
        return lower, upper

    def drift(self, t: Real, x: Real) -> Array:
        """The coefficient of dt."""
        if self.coefficients:
            return self.coefficients[0](t, x)
        return _broadcast(self._homogeneous.drift(x), t, x)

    def diffusion(self, t: Real, x: Real) -> Array:
        """Its size."""
        if self.coefficients:
            return np.abs(self.coefficients[1](t, x))
        return np.abs(_broadcast(self._homogeneous.diffusion(x), t, x))

    def diffusion_slope(self, t: Real, x: Real) -> Array:
        """The derivative of its size in x."""
        if self.coefficients:
            signed = self.coefficients[1]
            return np.asarray(np.sign(signed(t, x)) * signed.slope(t, x, "x"))
        return _broadcast(self._homogeneous.diffusion_slope(x), t, x)

    @property
    def _homogeneous(self) -> Diffusion:
        """The model, where it does not use t."""
        assert isinstance(self.model, Diffusion)  # a problem gives out no other model's pieces
        return self.model


def _broadcast(values: Real, t: Real, x: Real) -> Array:
    """The values, in the shape to which t and x broadcast."""
    return np.asarray(values + np.zeros(np.broadcast(t, x).shape))
