"""The rules by which a scheme moves a path over one time step, given the Brownian increment dW.

    Euler      x + mu dt + sigma dW
    Milstein   x + mu dt + sigma dW + sigma sigma_x (dW² - dt) / 2
    Lamperti   F⁻¹(F(x) + alpha dt + dW),  with F' = 1/sigma and alpha = mu/sigma - sigma_x/2
    Platen     x + (mu + mu(y)) dt/2 + (sigma₊ + 2 sigma + sigma₋) dW/4
                 + (sigma₊ - sigma₋) (dW² - dt) / (4 √dt)

The coefficients are those of the step's start (Kloeden and Platen, 1992, chapter 10). Platen's step
of weak order 2 (their equation 15.1.1) also reads them at the time of its end: at Euler's end y,
and sigma± at x + mu dt ± sigma √dt. A user may also type a rule, or give it as a function. The
simulation and its exact mean both use these rules.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NoReturn, Protocol

import numpy as np

from barrierlab.arrays import TINY, Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.formula import fold, require_values
from barrierlab.formulas.jets import value_of
from barrierlab.formulas.names import canonical
from barrierlab.formulas.parser import parse
from barrierlab.formulas.tokens import Source
from barrierlab.formulas.tree import Node
from barrierlab.problem.problem import Problem
from barrierlab.stepping.callbacks import called
from barrierlab.stepping.grid import Grid, GridStep

STEP_NAMES = ("dt", "dW", "mu", "sigma", "mu_x", "sigma_x", "mu_xx", "sigma_xx")
TINY_STEP = 1e-6  # of a step: so short that only the terms in dW and dt are left
_ALIKE = 1e-3  # relative: well above what such a step neglects
_HOLDS_X = (
    "In a step, {name} already holds x: mu and sigma are the whole drift and diffusion, such as "
    "the volatility times x for Black–Scholes. Write mu*dt and sigma*dW with no further x, and "
    "sigma/x for the volatility itself."
)


class Coordinate(Protocol):
    """A change of the state variable, in which a step's path is taken to be a Brownian bridge."""

    def to_unit(self, x: Real) -> Real: ...

    def from_unit(self, y: Real) -> Real: ...

    def level(self, x: float) -> float: ...


class _Identity:
    def to_unit(self, x: Real) -> Real:
        return x

    from_unit = level = to_unit


IDENTITY: Coordinate = _Identity()


@dataclass(frozen=True)
class StepRule(ABC):
    price = 1.0  # the time of a step, in Euler steps
    order = 1  # the weak order without a barrier; for a user's rule, the least to expect
    trusted = True  # whether it is the library's own, and so needs no checks

    @abstractmethod
    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        """The next states for dW = z √dt, and the step's standard deviation in its `coordinate`.

        `z` may be overwritten.
        """

    def coordinate(self, step: GridStep) -> Coordinate:
        return IDENTITY

    def check(self, grid: Grid) -> None:  # noqa: B027 (most rules suit any)
        """Raise a ProblemError if the rule cannot be used on this grid's problem."""

    def uses_time(self, grid: Grid) -> bool:
        """Whether the rule itself reads t, apart from any t in the coefficients."""
        return False


@dataclass(frozen=True)
class EulerRule(StepRule):
    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        drift, diffusion = step.coefficients(x)
        scale = diffusion * step.dt**0.5
        z *= scale
        z += x
        z += drift * step.dt
        return z, scale


@dataclass(frozen=True)
class MilsteinRule(StepRule):
    """Next to a vanishing diffusion its term can outgrow the step itself, unless it is `tamed`."""

    tamed: bool = False
    price = 1.5

    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        (drift, diffusion), root = step.coefficients(x), math.sqrt(step.dt)
        slope = step.diffusion_slope(x)
        slope = np.clip(slope, -0.5 / root, 0.5 / root) if self.tamed else _finite(slope)
        scale = diffusion * root
        return x + drift * step.dt + scale * (z + slope * root / 2 * (z * z - 1)), scale


def _finite(derivative: Real) -> Real:
    """It is taken as zero where it is infinite, as that of √x is at zero."""
    return np.where(np.isfinite(derivative), derivative, 0.0) if np.ndim(derivative) else derivative


@dataclass(frozen=True)
class PlatenRule(StepRule):
    price = 3.0
    order = 2

    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        (drift, diffusion), root = step.coefficients(x), math.sqrt(step.dt)
        at_end = replace(step, start=step.end) if step.piece else step
        centre, scale = x + drift * step.dt, diffusion * root
        later_drift, later_diffusion = at_end.coefficients(centre + scale * z)
        above = below = later_diffusion
        if np.ndim(later_diffusion):
            above, below = (at_end.coefficients(centre + side * scale)[1] for side in (1, -1))
        noise = (above + below + 2 * diffusion) * z + (above - below) * (z * z - 1)
        return x + (drift + later_drift) * (step.dt / 2) + noise * (root / 4), scale


@dataclass(frozen=True)
class _AffineNoise:
    """The Lamperti transform for sigma(x) = `size` + `slope` (x - `origin`)."""

    origin: float
    size: float
    slope: float

    def to_unit(self, x: Real) -> Real:
        y = (x - self.origin) / self.size
        if not self.slope:
            return y
        return np.log(np.maximum(1 + self.slope * y, TINY)) / self.slope

    def from_unit(self, y: Real) -> Real:
        return self.origin + self.size * (
            np.expm1(self.slope * y) / self.slope if self.slope else y
        )

    def level(self, x: float) -> float:
        return x if math.isinf(x) else float(self.to_unit(x))


@dataclass(frozen=True)
class LampertiRule(StepRule):
    price = 2.5

    def check(self, grid: Grid) -> None:
        pieces = grid.problem.pieces
        if any(part.coefficients and part.coefficients[1].formula.degree > 1 for part in pieces):
            raise NotApplicable(
                "With t in the model it needs a diffusion that is linear in x.", place="model"
            )
        self.coordinate(next(grid.each_step()))

    def coordinate(self, step: GridStep) -> Coordinate:
        if not step.piece:
            return step.grid.unit
        x0 = step.grid.problem.x0
        size, slope = (
            float(part(step.time, x0))
            for part in (step.piece.diffusion, step.piece.diffusion_slope)
        )
        return _AffineNoise(x0, size, slope) if size else IDENTITY

    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        root, grid = math.sqrt(step.dt), step.grid
        if grid.problem.model.can_be_emptied and grid.problem.model.zero != "reflects":
            # alpha is unbounded at zero, which an emptied path leaves by its drift alone.
            x = np.maximum(x, step.drift_at_zero * step.dt)
        if step.piece:
            return self._with_frozen_time(step, x, z)
        unit = grid.unit
        y = unit.to_unit(x if grid.problem.model.zero == "ordinary" else np.maximum(x, TINY))
        if math.isinf(unit.lower):
            return unit.from_unit(y + unit.alpha(y) * step.dt + root * z), root
        # alpha has a pole at zero, so it is held from one standard deviation away.
        end = y + unit.alpha(np.maximum(y, root)) * step.dt + root * z
        stops = grid.absorbs or grid.setting.lower >= 0
        return unit.from_unit(end if stops else np.abs(end)), root

    def _with_frozen_time(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        unit, root = self.coordinate(step), math.sqrt(step.dt)
        if not isinstance(unit, _AffineNoise):  # no noise at this instant
            return EulerRule().advance(step, x, z)
        drift, diffusion = step.coefficients(x)
        alpha = drift / np.maximum(diffusion, TINY) - unit.slope / 2
        return unit.from_unit(unit.to_unit(x) + alpha * step.dt + root * z), root


class _StepSource(Source):
    def refuse_missing(self, missing: list[str], uses_state: bool) -> NoReturn:
        self.refuse(
            f"uses {', '.join(missing)}, with no value. A step may use x, t, "
            f"{', '.join(STEP_NAMES)} and the problem's parameters. Write dt for the step's "
            "length, and dW/sqrt(dt) for a standard normal number"
        )


def _as_variables(node: Node) -> Node:
    if node.kind == "parameter" and canonical(node.name) in STEP_NAMES:
        return Node(canonical(node.name))
    return Node(node.kind, tuple(map(_as_variables, node.args))) if node.args else node


@lru_cache(maxsize=64)
def _tree_of(text: str, problem: Problem) -> Node:
    values = {"T": problem.horizon} | ({} if problem.is_system else {"x0": problem.x0})
    values |= {canonical(name): value for name, value in problem.parameters.items()}
    source = _StepSource("The step", text, ("x", "t"), frozenset({*values, *STEP_NAMES}))
    require_values(source, typed := parse(source))
    return fold(_as_variables(typed), values)


@dataclass(frozen=True)
class TypedRule(StepRule):
    """A formula for the next x. Its syntax is checked at once, and its names on each problem."""

    text: str
    price = 3.0
    trusted = False

    def __post_init__(self) -> None:
        source = _StepSource("The step", self.text, ("x", "t"), frozenset(STEP_NAMES), True)
        if "=" in self.text.replace("<=", "").replace(">=", ""):
            source.refuse("has an equals sign: give only the next x, as in x + mu*dt + sigma*dW")
        parse(source)

    def tree_on(self, problem: Problem) -> Node:
        """The formula with the problem's parameters filled in."""
        return _tree_of(self.text, problem)

    def check(self, grid: Grid) -> None:
        self.check_from(next(grid.each_step()), grid.problem.x0)

    def check_from(self, step: GridStep, x0: float) -> None:
        """Refuse the textbook's sigma*x*dW, which applies the model's dependence on x twice.

        Over a tiny step, the mean move and the response to dW are then not mu and sigma, but vary
        with x as their squares do.
        """
        x = np.repeat(x0 + np.array([0.0, 0.1, 0.2]) * (abs(x0) or 1), 2)
        with np.errstate(all="ignore"):
            mu, sigma = (part + 0 * x for part in step.coefficients(x))
            dt = TINY_STEP * min(step.dt, 1 / np.max(sigma**2))
            up, down = (
                self.advance(replace(step, dt=dt), x, np.tile([1.0, -1.0], 3))[0].reshape(3, 2).T
            )
            responses = {
                "sigma": (sigma[::2], (up - down) / (2 * math.sqrt(dt))),
                "mu": (mu[::2], ((up + down) / 2 - x[::2]) / dt),
            }
            for name, (coefficient, response) in responses.items():
                growth = coefficient / coefficient[0]
                twice = np.allclose(response / response[0], growth**2, _ALIKE, 0)
                if twice and np.ptp(growth) > 10 * _ALIKE:
                    raise NotApplicable(_HOLDS_X.format(name=name), place="model", alternatives=())

    def uses_time(self, grid: Grid) -> bool:
        return "t" in self.tree_on(grid.problem).leaves

    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        tree, root = self.tree_on(step.grid.problem), math.sqrt(step.dt)
        mu, sigma = step.coefficients(x)
        values = {"x": x, "t": step.start, "dt": step.dt, "dW": root * z, "mu": mu, "sigma": sigma}
        derivatives = {
            "mu_x": step.drift_slope,
            "sigma_x": step.diffusion_slope,
            "mu_xx": step.drift_curvature,
            "sigma_xx": step.diffusion_curvature,
        }
        values |= {name: _finite(derivatives[name](x)) for name in tree.leaves & {*derivatives}}
        arrays = {name: np.asarray(value, float) for name, value in values.items()}
        return value_of(tree, arrays) + np.zeros(x.shape), sigma * root


@dataclass(frozen=True)
class FunctionRule(StepRule):
    """A Python function step(problem, t, x, dt, dW), which returns the next x."""

    function: Callable[..., Any]
    price = 3.0
    trusted = False

    def advance(self, step: GridStep, x: Array, z: Array) -> tuple[Array, Real]:
        root = math.sqrt(step.dt)
        given = (step.grid.problem, step.start, x.copy(), step.dt, root * z)
        end = called(self.function, given, x.shape, "the next x of each path")
        return end, step.coefficients(x)[1] * root

    def uses_time(self, grid: Grid) -> bool:
        """The same few steps are tried at every time of the grid."""
        z, steps = np.array([-2.0, -0.5, 1.0]), list(grid.each_step())
        x = self.advance(steps[0], np.full(z.size, grid.problem.x0), z)[0]
        first, again, *later = (self.advance(step, x, z)[0] for step in (steps[0], *steps))
        if not np.array_equal(first, again, equal_nan=True):
            raise NotApplicable(
                "The step gives different results for the same dW, so its mean cannot be "
                "computed: take all of its noise from dW."
            )
        return any(not np.array_equal(first, other, equal_nan=True) for other in later)
