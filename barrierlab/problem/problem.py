"""The problem: a model, a barrier and a payoff, whose discounted mean is wanted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from barrierlab import limits
from barrierlab.analysis.coefficients import Drops
from barrierlab.analysis.discounting import RateCurve
from barrierlab.analysis.domain import UnsoundError
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.formulas.algebra import substitute, unparse
from barrierlab.formulas.names import Scope
from barrierlab.formulas.tree import Node, state_kinds
from barrierlab.problem import display, tables
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.known import require_known
from barrierlab.problem.models import Diffusion, Model, Setting, System, TwoAsset
from barrierlab.problem.models.custom import Equivalent
from barrierlab.problem.notes import notes_on
from barrierlab.problem.parametrised import collect_missing
from barrierlab.problem.payoffs import CustomPayoff, Payoff, Survival, Touch
from barrierlab.problem.payoffs.paths import EquivalentPayoff
from barrierlab.problem.remedies import A_SYSTEM
from barrierlab.problem.tables import scope_of
from barrierlab.problem.terms import check_amounts, check_walls, stays_positive
from barrierlab.problem.time.checks import CoefficientError
from barrierlab.problem.vector import VectorForm

_PARTS = (
    ("model", Model, "GBM(mu=0.05, sigma=0.2)"),
    ("barrier", Barrier, "Barrier(upper=130)"),
    ("payoff", Payoff, "Call(strike=100)"),
    ("dividends", Dividends, "Dividends(times=[0.5], amounts=[2])"),
)


@dataclass(frozen=True, kw_only=True)
class Problem(ProblemDefinition):
    """A diffusion, its barriers and a payoff. Its value is the mean discounted payoff.

    For a knock-out that is E[exp(-rate × horizon) payoff; no hit]. A problem is frozen, hashable
    and picklable; `changed` makes a copy with one field altered. Any number in it may be given as a
    formula of its parameters.

    Parameters
    ----------
    model : Model
        Such as `GBM`, `OU`, `Custom` or `System`.
    x0 : float, str or mapping
        The value at time zero. A `System` takes one for each variable, by name, and each may be
        "normal(mean, sd)" or "uniform(low, high)".
    horizon : float or str
        The final time T.
    payoff : Payoff
        Such as `Call`, `Survival` or `Touch`.
    barrier : Barrier, optional
        By default there is none.
    rate : float or str, default 0
        The short rate, which may be a formula in t. It only discounts: the drift is the model's.
    dividends : Dividends, optional
        Cash dividends. By default there are none.
    parameters : mapping of str to float or str, optional
        Named numbers that the formulas may use.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.GBM(mu="r", sigma=0.2), x0=100, horizon=1, rate="r",
    ...     payoff=bl.Call(strike=100), parameters={"r": 0.05},
    ... )
    >>> round(bl.reference(problem).value, 4)  # the Black–Scholes price
    10.4506
    >>> problem.changed("parameters.r", 0.02).rate
    0.02
    """

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)
        if self.barrier is None:
            put("barrier", Barrier())
        if self.dividends is None:
            put("dividends", Dividends())
        if isinstance(self.model, Model):
            put("model", self.model.as_written)
        if isinstance(self.payoff, Payoff):
            put("payoff", self.payoff.as_written)
        for key, kind, sample in _PARTS:
            if not isinstance(part := getattr(self, key), kind):
                raise ProblemError(f"{key} must be built like {sample}, not {quote(part)}.")
        parameters, scope = scope_of(
            self.parameters, self.given("horizon"), self.given("x0"), self.variables
        )
        put("parameters", parameters)
        put("scope", scope)

        def bind(key: str) -> None:
            put(key, getattr(self, key).bind(scope))

        steps: list[Callable[[], None]] = [partial(bind, key) for key, _, _ in _PARTS]
        collect_missing([*steps, super().__post_init__])
        self._check_parts()
        scope = replace(scope, variables=())
        try:
            put("model", self._model_in_use(scope))
            put("payoff", self._payoff_in_use(scope))
            self._check_whole()
        except ProblemError as error:
            if isinstance(self.model.as_written, System) and "model.d" in str(error):
                # It speaks of the typed model that a single equation is.
                line, name = self.model.as_written.equations[0], self.variables[0]
                opening = f"In model.equations {quote(line)}, with x for {name}: "
                error.args = (opening + error.args[0], *error.args[1:])
            raise

    def _check_whole(self) -> None:
        if self.is_system:
            self.vector.check()
        if self.time_dependent:
            try:
                self.timeline.check()
            except CoefficientError as error:
                raise error.with_remedy("T" in self.implied_in_model) from None
        if self.has_wall:
            check_walls(self)
        check_amounts(self)
        self.model.check(self.setting, self.barrier, self.rate)

    def _model_in_use(self, scope: Scope) -> Model:
        """The model with its defaults and dividends, as typed formulas if a parameter uses t."""
        model = self.model.starting_at(self.x0)
        if isinstance(model, System) and self._is_scalar:
            model = model.as_diffusion().bind(scope)
        in_time = any(map(model.uses_time, model.rules()))
        if isinstance(model, Diffusion) and model.equivalent and in_time:
            drift, diffusion = model.formula_texts
            model = Equivalent(replace(model, drops=None), drift=drift, diffusion=diffusion).bind(
                scope
            )
        drops = None
        if self.dividends.times and any(self.dividends.amounts):
            floor = 0.0 if stays_positive(model, self.x0, self.horizon) else -math.inf
            wall = self.barrier.walls[0]
            times, amounts = self.dividends.times, self.dividends.amounts
            drops = Drops(times, amounts, max(floor, wall), at_wall=wall > floor)
        return model if model.drops == drops else replace(model, drops=drops)

    @property
    def _is_scalar(self) -> bool:
        """Whether it is a problem of one diffusion, or a single equation that amounts to one."""
        if not isinstance(self.model, System):
            return isinstance(self.model, Diffusion)
        single = isinstance(self.x0, float) and bool(self.model.noise[0])
        return single and not self.amount_reads_state and not _is_on_formula(self.barrier)

    def _payoff_in_use(self, scope: Scope) -> Payoff:
        """For one diffusion, a typed formula in x if the payoff has an `on` or another letter."""
        payoff, typed = self.payoff, isinstance(self.payoff, CustomPayoff)
        composed = _is_on_formula(payoff) and not isinstance(payoff, Survival | Touch)
        if self.is_system or not (composed or (typed and self.variables)):
            return payoff
        tree = substitute(payoff.tree, {"x": payoff.formula_of("on").tree} if composed else {})
        tree = substitute(tree, dict.fromkeys(state_kinds(1), Node("x")))
        return EquivalentPayoff(unparse(tree), origin=payoff).bind(scope)

    def _check_formulas_of_state(self) -> None:
        for part in (self.barrier, self.payoff):
            if part.on is None:
                continue
            key = f"{part.full_key('on')} {quote(part.on)}"
            if not part.uses_state("on"):
                names = ", ".join(self.variables) or "x"
                raise ProblemError(f"{key} reads no variable: write a formula of {names}.")
            served = part is self.payoff or not _is_on_formula(part)
            if not (self.variables or (served and isinstance(self.model, Diffusion))):
                raise ProblemError(f"{key} needs the model's equations: {A_SYSTEM}, or remove it.")
        if self.payoff.uses_extremes and _is_on_formula(self.payoff):
            raise ProblemError(
                "payoff.on cannot be a formula, since the payoff reads the maximum or minimum of "
                "the variable itself: remove it."
            )

    def _check_parts(self) -> None:
        self._check_formulas_of_state()
        """Raise a ProblemError if the parts, each valid alone, do not fit together."""
        if self.model.zero != "ordinary":
            for key, value in (("x0", self.x0), ("barrier.upper", self.barrier.upper)):
                if isinstance(value, float) and value < limits.SMALLEST_SCALE:
                    raise ProblemError(
                        f"{key} must be positive for the model {self.model.name}, not {value:g}."
                    )
        if abs(float(self.accrued(self.horizon))) > limits.EXPONENT:
            raise ProblemError(
                f"rate × horizon must be within ±{limits.EXPONENT:g}: give rate as a fraction "
                "(5% is 0.05), per unit of the horizon's time."
            )
        if self.payoff.uses_extremes and not self._is_scalar:
            raise ProblemError(
                f"payoff needs a maximum or minimum, which the model {self.model.name} does not "
                "follow: choose a payoff of the end value."
            )
        if not self._is_scalar and (self.has_wall or self.dividends.times):
            key = "barrier.reflect" if self.has_wall else "dividends"
            raise ProblemError(
                f"{key} needs a model with one variable and a fixed start, which the model "
                f"{self.model.name} is not here: remove it."
            )
        self.dividends.check(self.horizon)
        self.barrier.check(self.horizon)
        self.payoff.check(self.barrier)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Problem":
        """Read the file format. Case, stray spaces and numbers in quotes do not matter."""
        return cls.from_table(tables.read_parts(data))

    def to_dict(self) -> dict[str, Any]:
        """The file format, with formulas as they were typed."""
        require_known(self)  # or `changed` would drop the field in silence
        return tables.as_table(self)

    def changed(
        self, key: str, value: object, more: Mapping[str, object] | None = None
    ) -> "Problem":
        """A copy with one field of the file format set, as in `changed("model.sigma", 0.3)`."""
        return Problem.from_dict(tables.changed(self.to_dict(), key, value, more))

    def numbers(self) -> dict[str, str]:
        """The label of each number that can vary, by its key in `changed`."""
        return {key: label for key, (label, _) in tables.numbers_of(self).items()}

    def number(self, key: str) -> float:
        """The worked-out value of one of `numbers`."""
        return tables.number_of(self, key)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """A sentence on each key that has no effect, and each name that may be misread."""
        return notes_on(self)

    def arguments(self) -> dict[str, Any]:
        shown = (
            super().arguments() | {"model": self.model.as_written, "payoff": self.payoff.as_written}
        ).items()
        return {k: v for k, v in shown if k != "scope" and v not in ({}, Dividends())}

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_latex_(self) -> str:
        """A notebook shows the equations."""
        return f"$${display.as_latex(self)}$$"

    def without_barrier(self) -> "Problem":
        """The same payoff on the free path."""
        return self._with_barrier(self.barrier.walls_only())

    def past_barrier(self) -> "Problem":
        """A knock-in on the same levels, whose `unit` and `domain` hold beyond them."""
        rebate = 0.0 if self.barrier.uses_time("rebate") else self.barrier.rebate
        knock_in = partial(replace, self.barrier, knock="in", rebate=rebate)
        return self._with_barrier(knock_in()) if self.barrier.present else self

    def _with_barrier(self, barrier: Barrier) -> "Problem":
        """A copy with a barrier that lets paths go on; refused if the model fails out there."""
        require_known(self)  # an unknown term of the barrier might outlast it
        # A touch pays nothing at the horizon, which is all that is left of it here.
        payoff = Survival(0.0) if isinstance(self.payoff, Touch) else self.payoff
        try:
            return replace(self, barrier=barrier, payoff=payoff)
        except UnsoundError as error:  # a typed model may fail out there
            raise NotApplicable(
                f"This needs the path past the barrier, where {error.fault}."
            ) from None
        except ProblemError as error:
            raise NotApplicable(f"This needs the path past the barrier, where {error}") from None

    @cached_property
    def _rate_curve(self) -> RateCurve:
        """The integral of a rate that is a formula in t."""
        return RateCurve(self.rate, self.formula_of("rate"), self.horizon)

    def accrued(self, t: Real) -> Real:
        """The integral of the rate up to each time."""
        return self._rate_curve.integral(t) if self.uses_time("rate") else self.rate * t

    @cached_property
    def discount(self) -> float:
        """The discount factor of the horizon."""
        return math.exp(-self.accrued(self.horizon))

    @cached_property
    def vector(self) -> VectorForm:
        """A system, or the model two-asset, as functions of a state with a row a variable."""
        model = self.model
        if isinstance(model, TwoAsset):
            return VectorForm(self, model.as_system(), (self.x0, model.other_x0), paying=1)
        if not isinstance(model, System):
            raise NotApplicable(f"It does not serve the model {model.name}.", place="model")
        return VectorForm(self, model, tuple(self.starts.values()))

    @property
    def unit(self) -> Lamperti:
        """The model in the coordinate where its diffusion is 1."""
        return lamperti_of(self.diffusion, self.setting)

    @property
    def domain(self) -> tuple[float, float]:
        """The range of x on which a scheme may read the coefficients."""
        return self.diffusion.domain(self.setting)

    def coefficients(self, t: float, x: Real) -> tuple[Array, Array]:
        """The drift and the diffusion at the time t, each in the shape of x.

        It serves any one-dimensional model, with or without t. Where a coefficient jumps, it has
        the value that follows. Outside the `domain`, x is read at the nearer end, as the built-in
        schemes do. `levels_at(t)` gives the barriers.
        """
        piece = next((one for one in self.pieces if t < one.end), self.pieces[-1])
        inside = np.clip(x, *self.domain)
        return piece.drift(t, inside), piece.diffusion(t, inside)

    def pay(self, weight: Array, x: Array, high: Real = None, low: Real = None) -> Array:
        """weight × the discounted payoff, which is not evaluated where the weight is zero.

        `x` has an end value for each path, or a row of them for each variable of `vector`.
        """
        live = np.flatnonzero(weight)
        if x.ndim > weight.ndim:
            paid = np.zeros(weight.size)
            paid[live] = self.vector.paid(self.vector.truncated(x.take(live, axis=1)))
            return self.discount * weight * paid
        if live.size == weight.size:
            return self.discount * weight * self.payoff(x, high, low)
        parts = (None if part is None else part.take(live) for part in (high, low))
        values = np.zeros(weight.size)
        values[live] = self.discount * weight.take(live) * self.payoff(x.take(live), *parts)
        return values


def _is_on_formula(part: Barrier | Payoff) -> bool:
    """Whether its `on` is more than a variable alone."""
    return part.on is not None and bool(part.formula_of("on").tree.args)


def require_problem(problem: object) -> Problem:
    """The argument of a public function, if it is a Problem."""
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem must be a Problem, not {quote(problem)}: use Problem.from_dict, "
            "load_problem or preset."
        )
    return problem


def require_solvable(problem: object) -> Problem:
    """The argument of a solver, if it is a Problem with no field that the solver would ignore."""
    require_known(checked := require_problem(problem))
    return checked


@lru_cache(maxsize=32)
def lamperti_of(model: Diffusion, setting: Setting) -> Lamperti:
    """The model's Lamperti transform. It is cached, since a typed model's is a table."""
    return model.lamperti(setting)
