"""A time-stepping scheme: a rule for the step, and a treatment of the barrier."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.fields import Choice, tidy
from barrierlab.problem.payoffs import Touch
from barrierlab.problem.problem import Problem
from barrierlab.stepping import steps
from barrierlab.stepping.callbacks import name_of, require_arguments

TREATMENT = Choice("Barrier treatment", ("grid", "bridge", "shift"))
_REACH = 4  # standard deviations from the start
_RULES = {
    "euler": steps.EulerRule(),
    "milstein": steps.MilsteinRule(),
    "lamperti": steps.LampertiRule(),
    "platen": steps.PlatenRule(),
}
FORMULAS = {
    "euler": "x + mu*dt + sigma*dW",
    "milstein": "x + mu*dt + sigma*dW + sigma*sigma_x*(dW^2 - dt)/2",
}


def _rule_of(step: object) -> steps.StepRule:
    if callable(step):
        require_arguments(step, ("problem", "t", "x", "dt", "dW"))
        return steps.FunctionRule(step)
    if not isinstance(step, str) or not step.strip():
        raise ProblemError(
            f'step must be a formula, such as "{FORMULAS["euler"]}", or a function, not '
            f"{quote(step)}."
        )
    return _RULES.get(tidy(step)) or steps.TypedRule(step.strip())


@dataclass(frozen=True)
class Scheme:
    """A time-stepping scheme of your own, which goes wherever a method's name does.

    `scheme_mean` gives its bias without noise, and `strong_error` its pathwise error.

    Parameters
    ----------
    step : str or callable
        A formula for the next x. It may use ``x``, ``t``, ``dt``, the Brownian increment ``dW``,
        the problem's parameters, and the coefficients at the step's start: the drift ``mu``, the
        diffusion ``sigma``, and their derivatives ``mu_x``, ``sigma_x``, ``mu_xx`` and
        ``sigma_xx``. Those always mean the coefficients, so for Black–Scholes ``sigma`` is the
        volatility times x.

        Or a function ``step(problem, t, x, dt, dW)`` that returns the next x. Its `x` and `dW` are
        arrays with an entry for each path, and all of its noise must come from `dW`.

        On a `System` a formula is applied to each variable in turn, with that variable's own
        coefficients and noise. A function's `x` then has a row for each variable, and its `dW` one
        for each noise, already correlated.

        Or "euler", "milstein", "lamperti" or "platen", for the built-in rule.
    barrier : {"grid", "bridge", "shift"}, default "grid"
        Test the barrier at the grid points only; also between them, with the crossing probability
        of a Brownian bridge; or at the grid points, against a barrier moved inward by
        0.5826 sigma √dt.
    name : str, optional
        Its name in tables and figures.

    Raises
    ------
    ProblemError
        If the formula cannot be parsed, the function has other arguments, or `barrier` is unknown.

    Examples
    --------
    >>> import barrierlab as bl
    >>> mine = bl.Scheme("x*exp((mu/x - sigma_x^2/2)*dt + sigma_x*dW)", name="log step")
    >>> problem = bl.preset("gbm-up-out-put-sigma0.4")
    >>> bias = bl.scheme_mean(problem, mine, steps=52) - bl.reference(problem).value
    >>> round(bias, 2)
    0.44
    >>> bl.estimate(problem, mine, 1_000, seed=1, steps=52).method
    'log step'
    """

    step: str | Callable[..., Any]
    barrier: str = "grid"
    name: str | None = None
    rule: steps.StepRule = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", _rule_of(self.step))
        object.__setattr__(self, "barrier", TREATMENT.read("barrier", self.barrier))
        name = self.name
        if name is not None and not (
            isinstance(name, str) and 0 < len(name.strip()) <= limits.NAME_CHARACTERS
        ):
            raise ProblemError(
                f"name must be a text of up to {limits.NAME_CHARACTERS} letters, not {quote(name)}."
            )

    def __str__(self) -> str:
        if self.name or callable(self.step):
            return self.name or name_of(self.step)  # type: ignore[arg-type]
        stem = tidy(self.step) if self.rule.trusted else "scheme"
        return stem if self.barrier == "grid" else f"{stem}-{self.barrier}"


def _has_additive_noise(problem: Problem) -> bool:
    """Whether the diffusion is one constant, as far as the path is likely to go."""
    reach = _REACH * problem.typical_noise * problem.horizon**0.5
    x = np.clip(problem.x0 + reach * np.linspace(-1, 1, 65), *problem.domain)
    with np.errstate(all="ignore"):
        sizes = [
            piece.diffusion(np.linspace(piece.start, piece.end, 9)[:, None], x)
            for piece in problem.pieces
        ]
    return bool(np.ptp(sizes) == 0)


def weak_order(problem: Problem, treatment: str, step_order: int) -> float:
    """The order of a scheme's bias on this problem, given that of its step without a barrier."""
    barrier, payoff = problem.barrier, problem.payoff
    reads_path = problem.has_wall or payoff.uses_extremes
    if not (reads_path or (problem.has_barrier and not problem.date_times)):
        return step_order
    if treatment == "grid":
        return 0.5
    # The bridge holds the diffusion over the step, and pays for a hit only at the step's end.
    at_hit = barrier.pays_at_hit or (isinstance(payoff, Touch) and payoff.paid == "hit")
    pays_late = problem.hit_value_varies or (at_hit and problem.rate != 0)
    keeps_order = step_order > 1 and treatment == "bridge" and not (reads_path or pays_late)
    return step_order if keeps_order and _has_additive_noise(problem) else 1


def richardson_weights(order: float) -> tuple[float, float]:
    """The weights of the means on 2n and on n steps that cancel a bias of this order."""
    return 2**order / (2**order - 1), -1 / (2**order - 1)


_TREATED = [(step, barrier) for step in _RULES for barrier in ("grid", "bridge")]
_TREATED.insert(2, ("euler", "shift"))
BUILT_IN = {str(scheme): scheme for scheme in (Scheme(*pair) for pair in _TREATED)}
