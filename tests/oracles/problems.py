"""A problem's table as plain numbers and functions, read without barrierlab's parser."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

# The drift and the diffusion of each built-in model, as in docs/problems.md
MODELS = {
    "bm": ("mu", "sigma"),
    "gbm": ("mu*x", "sigma*x"),
    "sine": ("amplitude*sin(x)", "1"),
    "ou": ("kappa*(theta - x)", "sigma"),
    "cir": ("kappa*(theta - x)", "sigma*sqrt(x)"),
    "cev": ("mu*x", "sigma*level^(-beta)*x^(1 + beta)"),
    "logistic": ("growth*x*(1 - x/capacity)", "sigma*x"),
    "double-well": ("x - x^3", "sigma"),
}
PAYOFFS = {
    "survival": "1",
    "touch": "0",
    "terminal": "x",
    "call": "maximum(x - strike, 0)",
    "put": "maximum(strike - x, 0)",
    "digital-call": "x > strike",
}
FUNCTIONS = {name: getattr(np, name) for name in "exp log sqrt sin cos tanh maximum".split()}


@dataclass(frozen=True)
class Problem:
    """E[e^(-rate T) payoff(X_T); no hit] + E[e^(-rate tau) at_hit; tau <= T].

    X solves dX = drift(t, X) dt + diffusion(t, X) dW, and tau is its first hit of either level.
    """

    drift: Callable
    diffusion: Callable
    x0: float
    horizon: float
    rate: float
    payoff: Callable
    kinks: tuple  # where the payoff is not smooth
    lower: Callable | None  # of t
    upper: Callable | None
    at_hit: tuple  # paid at the lower level, and at the upper
    table: dict  # as it was read, for the terms that only some solvers follow

    def within(self, lower=None, upper=None):
        """With levels where it has none: so far out that they change no digit that is kept."""
        return replace(
            self, lower=self.lower or (lambda t: lower), upper=self.upper or (lambda t: upper)
        )

    def in_logs(self):
        """The same problem for log X, by Ito's formula."""

        def diffusion(t, y):
            return self.diffusion(t, np.exp(y)) / np.exp(y)

        return replace(
            self,
            drift=lambda t, y: self.drift(t, np.exp(y)) / np.exp(y) - diffusion(t, y) ** 2 / 2,
            diffusion=diffusion,
            x0=np.log(self.x0),
            payoff=lambda y: self.payoff(np.exp(y)),
            kinks=tuple(np.log(self.kinks)),
            lower=lambda t: np.log(self.lower(t)),
            upper=lambda t: np.log(self.upper(t)),
        )


def _function(text, names):
    """A function of t and x. The text is the tests' own, and is Python but for its ^."""
    code = compile(str(text).replace("^", "**"), "<formula>", "eval")
    known = FUNCTIONS | {"norm": norm} | names
    return lambda t, x=0.0: eval(code, known, {"t": t, "x": x}) + 0.0 * x


def read(table):
    model, payoff, barrier = table["model"], table["payoff"], table.get("barrier", {})
    names = {"T": table["horizon"]} | table.get("parameters", {})
    x0 = _function(table["x0"], names)(0)
    texts = MODELS.get(model["name"]) or (model["drift"], model["diffusion"])
    drift, diffusion = (
        _function(text, {"amplitude": 1, "level": x0} | model | names) for text in texts
    )
    # A lookback has no function of the end value.
    paid = _function(payoff.get("formula", PAYOFFS.get(payoff["name"])), payoff | names)
    sides = ("lower", "upper")
    lower, upper = (_function(barrier[side], names) if side in barrier else None for side in sides)
    touched = (payoff.get("side", "either"),) if payoff["name"] == "touch" else ()
    at_hit = tuple(
        barrier.get("rebate", 0) + bool({side, "either"} & set(touched)) if side in barrier else 0
        for side in sides
    )
    return Problem(
        drift=drift,
        diffusion=diffusion,
        x0=x0,
        horizon=table["horizon"],
        rate=table.get("rate", 0),
        payoff=lambda x: paid(0, x),
        kinks=(payoff["strike"],) if "strike" in payoff else (),
        lower=lower,
        upper=upper,
        at_hit=at_hit,
        table=table,
    )
