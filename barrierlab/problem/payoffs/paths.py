"""Payoffs that can depend on the way that the path took: its extremes, or its first hit."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.resolution import cells_of
from barrierlab.formulas.tree import ZERO, Node
from barrierlab.formulas.typeset import FACTOR, typeset
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.fields import Amount, Choice, Text, declare, real
from barrierlab.problem.payoffs.base import Payoff

_POINTS_PER_PANEL = 32  # of a search for breaks: about one panel of the quadrature that asks


@dataclass(frozen=True)
class Lookback(Payoff):
    """A payoff of one extreme. `so_far` is that extreme as already seen, before the start."""

    strike: float | None = real("Fixed strike", None)
    so_far: float | None = real("Extreme so far", None)

    side: ClassVar[int]  # 1 for a call, -1 for a put

    @property
    def uses_high(self) -> bool:
        return (self.side > 0) == (self.strike is not None)

    @property
    def uses_low(self) -> bool:
        return not self.uses_high

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        extreme, further = (high, np.maximum) if self.uses_high else (low, np.minimum)
        if self.so_far is not None:
            extreme = further(extreme, self.so_far)
        if self.strike is None:
            return np.asarray(x - extreme if self.side > 0 else extreme - x)
        return np.asarray(np.maximum(self.side * (extreme - self.strike), 0.0))

    def latex(self) -> str:
        further = r"\max" if self.uses_high else r"\min"
        extreme = f"{further} X"
        if self.so_far is not None:
            extreme = f"{further}({self.latex_of('so_far')}, {extreme})"
        if self.strike is None:
            return f"X_T - {extreme}" if self.side > 0 else f"{extreme} - X_T"
        strike = self.latex_of("strike", FACTOR)
        return f"({extreme} - {strike})^+" if self.side > 0 else f"({strike} - {extreme})^+"


@dataclass(frozen=True)
class LookbackCall(Lookback):
    """Pays X_T less the path's minimum; with a `strike`, max(maximum - strike, 0).

    Parameters
    ----------
    strike : float or str, optional
        A fixed strike. By default the strike floats.
    so_far : float or str, optional
        The extreme that the payoff reads, as already seen before the start.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.LookbackCall(),
    ... )
    >>> round(bl.reference(problem).value, 3)
    12.712
    """

    name = "lookback-call"
    title = "Lookback call"
    side = 1


@dataclass(frozen=True)
class LookbackPut(Lookback):
    """Pays the path's maximum less X_T; with a `strike`, max(strike - minimum, 0).

    Parameters
    ----------
    strike : float or str, optional
        A fixed strike. By default the strike floats.
    so_far : float or str, optional
        The extreme that the payoff reads, as already seen before the start.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.LookbackPut(),
    ... )
    >>> round(bl.reference(problem).value, 3)
    9.413
    """

    name = "lookback-put"
    title = "Lookback put"
    side = -1


@dataclass(frozen=True)
class Touch(Payoff):
    """A one-touch: pays `cash` if there is a hit by the horizon. A rebate adds to it.

    Parameters
    ----------
    side : {"either", "lower", "upper"}, default "either"
        The barrier that must be hit first.
    cash : float or str, default 1
        The amount paid. In a formula, t is the time of the hit, and a `System`'s variables are
        read there.
    paid : {"hit", "expiry"}, default "hit"
        When it is paid, and so how it is discounted.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.Touch("lower"),
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.295
    """

    side: str = declare(Choice("Side", ("lower", "upper", "either")), "either")
    cash: Any = declare(Amount("Cash"), 1.0)  # noqa: RUF009
    paid: str = declare(Choice("Paid at", ("hit", "expiry")), "hit")

    name = "touch"
    title = "Touch (cash for a hit)"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        """A path that lasts to the horizon has touched nothing."""
        return np.zeros(np.shape(x))

    @property
    def tree(self) -> Node:
        return ZERO

    def check(self, barrier: Barrier) -> None:
        sides = ("lower", "upper") if self.side == "either" else (self.side,)
        if not any(map(barrier.absorbs, sides)):
            keys = " or ".join(f"barrier.{side}" for side in sides)
            other = ", or change payoff.side" if barrier.present else ""
            other += ". A reflecting wall is never hit" * any(map(barrier.reflects, sides))
            raise ProblemError(f"The payoff touch needs a level to touch: add {keys}{other}.")
        if barrier.knock == "in":
            raise ProblemError(
                'The payoff touch ends at the first hit, so barrier.knock = "in" has no meaning '
                'for it: set it to "out".'
            )

    def latex(self) -> str:
        event = "a barrier is hit" if self.side == "either" else f"the {self.side} is hit first"
        when = "at the hit" if self.paid == "hit" else "at expiry"
        return rf"{self.latex_of('cash')} \text{{ {when}, if {event}}}"


@dataclass(frozen=True)
class CustomPayoff(Payoff):
    """Pays a typed formula at the horizon.

    Parameters
    ----------
    formula : str
        A formula in the terminal value `x`, the path's maximum `high`, its minimum `low`, and the
        problem's parameters. Under a `System` it may read any variable at the horizon.
    on : str, optional
        A formula of the state to take as `x`. The default is the first variable.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.CustomPayoff("sqrt(x)"),
    ... )
    >>> round(bl.reference(problem).value, 3)
    7.318
    """

    formula: str = declare(Text("Formula in x, high, low", ("x", "high", "low")))

    name = "custom"
    title = "Your own formula"

    @property
    def parsed(self) -> Formula:
        """Its formula, with the parameters filled in."""
        return self.formula_of("formula")

    @property
    def tree(self) -> Node:
        return self.parsed.tree

    @property
    def uses_high(self) -> bool:
        return self.parsed.uses("high")

    @property
    def uses_low(self) -> bool:
        return self.parsed.uses("low")

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        values = self.parsed(x, high, low)
        if not np.all(sound := np.abs(values) < 1e70):
            raise ProblemError(
                f"payoff.formula {quote(self.formula)} is undefined or too large at "
                f"x = {np.asarray(x)[~sound].flat[0]:.6g}: say what it pays there, as in "
                "where(x > 0, log(x), 0)."
            )
        return values

    def breaks(self, grid: Array) -> Array:
        if self.uses_extremes or grid.size < 2:
            return np.empty(0)
        # Quadrature must be cut around a narrow peak or step, as it is at a kink.
        cells = cells_of(self.parsed.tree, "x", x=(float(grid[0]), float(grid[-1])))
        return np.union1d(self.parsed.breaks(grid), cells.knots(grid, 2, _POINTS_PER_PANEL))

    def latex(self) -> str:
        return typeset(self.parsed.typed, "X_T")


@dataclass(frozen=True)
class EquivalentPayoff(CustomPayoff):
    """A payoff of one variable that has an `on`, or its own letter, as a typed formula in x."""

    origin: Payoff = field(kw_only=True, repr=False)

    @property
    def as_written(self) -> Payoff:
        return self.origin
