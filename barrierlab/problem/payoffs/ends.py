"""Payoffs of the end value alone."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.formulas.tree import ZERO, Node, constant
from barrierlab.formulas.typeset import FACTOR
from barrierlab.problem.fields import real
from barrierlab.problem.payoffs.base import Payoff


@dataclass(frozen=True)
class Survival(Payoff):
    """Pays `cash` at the horizon, so that by default the value is the probability of no hit.

    Parameters
    ----------
    cash : float or str, default 1
        The amount paid.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.Survival(),
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.705
    """

    cash: float = real("Cash", 1.0)

    name = "survival"
    title = "Survival (fixed cash)"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.full(np.shape(x), self.cash)

    @property
    def tree(self) -> Node:
        return constant(self.cash)

    def latex(self) -> str:
        return self.latex_of("cash")


@dataclass(frozen=True)
class Terminal(Payoff):
    """Pays the terminal value X_T.

    Parameters
    ----------
    on : str, optional
        A formula of the state to take as X_T. The default is the first variable.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.Terminal(),
    ... )
    >>> round(bl.reference(problem).value, 3)
    76.405
    """

    name = "terminal"
    title = "End value"

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.array(x, dtype=float)

    @property
    def tree(self) -> Node:
        return Node("x")

    def latex(self) -> str:
        return "X_T"


@dataclass(frozen=True)
class StrikePayoff(Payoff):
    """A payoff that changes form at a strike, and pays on one `side` of it (1: above)."""

    strike: float = real("Strike")

    side: ClassVar[int]

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.maximum(x - self.strike if self.side > 0 else self.strike - x, 0.0)

    @property
    def tree(self) -> Node:
        return Node("max", (Node("-", (Node("x"), constant(self.strike))[:: self.side]), ZERO))

    def breaks(self, grid: Array) -> Array:
        return np.array([self.strike] if grid[0] <= self.strike <= grid[-1] else [])

    def latex(self) -> str:
        strike = self.latex_of("strike", FACTOR)
        return f"(X_T - {strike})^+" if self.side > 0 else f"({strike} - X_T)^+"


@dataclass(frozen=True)
class Call(StrikePayoff):
    """A call option, which pays max(X_T - strike, 0).

    Parameters
    ----------
    strike : float or str
        The strike price.
    on : str, optional
        A formula of the state to take as X_T. The default is the first variable.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.Call(strike=100),
    ... )
    >>> round(bl.reference(problem).value, 3)
    7.877
    """

    name = "call"
    title = "Call"
    side = 1


@dataclass(frozen=True)
class Put(StrikePayoff):
    """A put option, which pays max(strike - X_T, 0).

    Parameters
    ----------
    strike : float or str
        The strike price.
    on : str, optional
        A formula of the state to take as X_T. The default is the first variable.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.Put(strike=100),
    ... )
    >>> round(bl.reference(problem).value, 3)
    1.978
    """

    name = "put"
    title = "Put"
    side = -1


@dataclass(frozen=True)
class Digital(StrikePayoff):
    """Pays `cash` on one side of the strike."""

    cash: float = real("Cash", 1.0)

    def __call__(self, x: Array, high: Real = None, low: Real = None) -> Array:
        return np.where(x > self.strike if self.side > 0 else x <= self.strike, self.cash, 0.0)

    @property
    def tree(self) -> Node:
        test = Node(">" if self.side > 0 else "<=", (Node("x"), constant(self.strike)))
        return Node("*", (constant(self.cash), test))

    def latex(self) -> str:
        cash = "" if self.given("cash") == 1 else rf"{self.factor('cash')} \cdot "
        relation = ">" if self.side > 0 else r"\le"
        return rf"{cash}\mathbf{{1}}\{{X_T {relation} {self.latex_of('strike')}\}}"


@dataclass(frozen=True)
class DigitalCall(Digital):
    """Pays `cash` if X_T is above the strike.

    Parameters
    ----------
    strike : float or str
        The strike price.
    cash : float or str, default 1
        The amount paid.
    on : str, optional
        A formula of the state to take as X_T. The default is the first variable.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.DigitalCall(strike=100),
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.448
    """

    name = "digital-call"
    title = "Digital call"
    side = 1


@dataclass(frozen=True)
class DigitalPut(Digital):
    """Pays `cash` if X_T is at or below the strike.

    Parameters
    ----------
    strike : float or str
        The strike price.
    cash : float or str, default 1
        The amount paid.
    on : str, optional
        A formula of the state to take as X_T. The default is the first variable.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu=0, sigma=0.2), x0=100, horizon=1,
    ...     barrier=bl.Barrier(lower=80), payoff=bl.DigitalPut(strike=100),
    ... )
    >>> round(bl.reference(problem).value, 3)
    0.257
    """

    name = "digital-put"
    title = "Digital put"
    side = -1
