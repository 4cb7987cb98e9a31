"""A time-stepping scheme: a rule for the step, and a treatment of the barrier."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.fields import Choice, tidy
from barrierlab.stepping import steps
from barrierlab.stepping.callbacks import name_of, require_arguments

TREATMENT = Choice("Barrier treatment", ("grid", "bridge", "shift"))
_RULES = {
    "euler": steps.EulerRule(),
    "milstein": steps.MilsteinRule(),
    "lamperti": steps.LampertiRule(),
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
        diffusion ``sigma``, and their derivatives ``mu_x`` and ``sigma_x``. Those four always mean
        the coefficients, so for Black–Scholes ``sigma`` is the volatility times x.

        Or a function ``step(problem, t, x, dt, dW)`` that returns the next x. Its `x` and `dW` are
        arrays with an entry for each path, and all of its noise must come from `dW`.

        Or "euler", "milstein" or "lamperti", for the built-in rule.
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


_TREATED = [(step, barrier) for step in _RULES for barrier in ("grid", "bridge")]
_TREATED.insert(2, ("euler", "shift"))
BUILT_IN = {str(scheme): scheme for scheme in (Scheme(*pair) for pair in _TREATED)}
