"""What is asked of a solver, and what it returns.

With τ the first-passage time, every contract is a weighted sum of five expectations, its "parts":
E[h(X_T); τ > T], P(τ > T), E[exp(-rate τ); τ ≤ T] for each side, and E[h(X_T); τ ≤ T]. A `Question`
holds the weights, and an `Outcome` the parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.problem.models import Diffusion

Function = Callable[[Array], Array]

# The parts of an outcome: E[payoff; no hit], P(no hit), E[exp(-rate tau); hit on that side] for
# the lower and the upper side, and E[payoff; hit].
PAID, ALIVE, LOWER, UPPER, PAID_IN = range(5)
PARTS = 5
AIM = 2e-8  # the error aimed at, relative above 1
RARE_AIM = 1e-6  # and at most this share of a small value
NEGLIGIBLE = 1e-12  # a chance that is not waited for, nor counted as a way to reach a point
SAFETY = 2.0  # the error that is reported, over the gap between two resolutions
MOST_ERROR = 1e-2  # relative above 1: an answer that is any worse is refused
LOOSEST = 5e-3  # a tolerance above which nothing more is saved
NO_CONVERGENCE = "The solver does not converge on this problem: make it less extreme."


@dataclass(frozen=True)
class Reference:
    """A value computed without Monte Carlo, with its numerical error and its method.

    `reference`, `derivative` and `mean_exit_time` return one.

    Attributes
    ----------
    value : float
        The computed value.
    error : float
        A cautious estimate of the absolute error. For a solver it comes from comparing two
        resolutions, with allowances for truncating the domain and for rounding.
    source : str
        The formula or solver that gave the value.

    Examples
    --------
    >>> import barrierlab as bl
    >>> truth = bl.reference(bl.preset("gbm-up-out-put-sigma0.4"))
    >>> isinstance(truth, bl.Reference), truth.error < 1e-6
    (True, True)
    """

    value: float
    error: float
    source: str


@dataclass(frozen=True)
class Question:
    """A time-homogeneous problem with constant levels. Its answer is `weights` times the parts."""

    model: Diffusion
    x0: float
    horizon: float
    lower: float
    upper: float
    dates: int | None
    payoff: Function
    breaks: Function
    weights: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 0.0)
    rate: float = 0.0  # only for the time of the hit
    boundaries: tuple[float, float] = (-np.inf, np.inf)  # continuous barriers besides the dates
    aim: float = AIM
    relative: bool = True  # whether a small answer needs digits of its own

    def wants(self, *parts: int) -> bool:
        """Whether any of these parts has a weight."""
        return any(self.weights[part] for part in parts)

    def paid(self, x: Array) -> Array:
        """The payoff wherever a wanted part reads it, and zero elsewhere."""
        if self.wants(PAID_IN):
            return paid_between(self.payoff, -np.inf, np.inf, x)
        return paid_between(self.payoff, self.lower, self.upper, x) if self.wants(PAID) else 0 * x

    def without_barrier(self) -> "Question":
        return replace(self, lower=-np.inf, upper=np.inf, dates=None)


@dataclass(frozen=True)
class Outcome:
    """The parts, with an error for each. One that was not wanted may be left at zero."""

    values: Array
    errors: Array
    source: str

    def total(self, weights: Sequence[float]) -> Reference:
        """The weighted sum of the parts, with its error."""
        wanted = np.flatnonzero(weights)
        used = np.take(weights, wanted)
        value, error = used @ self.values[wanted], np.abs(used) @ self.errors[wanted]
        return Reference(float(value) + 0.0, float(error), self.source)

    def shortfall(self, weights: Sequence[float]) -> float:
        """The error of the total: absolute for a value below 1, and relative for a larger one."""
        total = self.total(weights)
        return total.error / max(1, abs(total.value))


def paid_between(payoff: Function, lower: Real, upper: Real, x: Array) -> Array:
    """The payoff strictly between two levels, and zero outside, where it need not be defined."""
    paid, inside = np.zeros(x.shape), (lower < x) & (x < upper)
    if inside.any():
        paid[inside] = payoff(x[inside])
    return paid


def only(parts: int | tuple[int, ...], weight: float = 1.0) -> tuple[float, ...]:
    """Weights that ask for one part, or for some."""
    return tuple((weight * np.isin(np.arange(PARTS), parts)).tolist())
