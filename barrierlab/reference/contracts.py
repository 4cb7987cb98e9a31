"""From a problem to its true value.

A contract is linear in five expectations of the path (see `outcome.py`), so its value is a weighted
sum of them. The weights are worked out here, independently of `methods/settlement.py`, so that each
checks the other. Two assets reduce to one, since given the monitored asset's end value the other is
lognormal.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.analysis.discounting import smooth_edges
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem, require_solvable
from barrierlab.problem.fields import Number
from barrierlab.problem.models import Diffusion, System, TwoAsset
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import Call, Digital, Lookback, Put, Survival, Terminal, Touch
from barrierlab.reference import two_asset
from barrierlab.reference.forward import valuation
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.reference.homogeneous import lookback
from barrierlab.reference.homogeneous.answers import answer
from barrierlab.reference.outcome import (
    AIM,
    ALIVE,
    LOOSEST,
    LOWER,
    PAID,
    PAID_IN,
    PARTS,
    UPPER,
    Function,
    Question,
    Reference,
    only,
)
from barrierlab.reference.plane import refinement
from barrierlab.stepping.narrow import naming_features

_TOLERANCE = Number("Tolerance", low=1e-12)
_MARGIN = 32  # between a tolerance and the aim, which the solvers' error estimates may exceed
_CLOSEST = 5e-10  # the least useful aim: below it, rounding is the larger error


def one_dimensional(problem: Problem) -> tuple[Diffusion, Function, Function]:
    """The monitored diffusion, the mean payoff given its end value, and a finder of its kinks."""
    if isinstance(problem.model, TwoAsset):
        return two_asset.reduce(problem, problem.model)
    if not isinstance(problem.model, Diffusion | System):
        raise NotApplicable(
            f"The model {problem.model.name} has no formula or solver. Compare methods instead."
        )
    return problem.diffusion, problem.payoff, problem.payoff.breaks


def monitored_asset(problem: Problem) -> Problem:
    """The problem with its model replaced by the one diffusion that the barrier applies to."""
    model = one_dimensional(problem)[0]
    return problem if model is problem.model else replace(problem, model=model)


def question_of(problem: Problem) -> Question:
    """The problem as the time-homogeneous solvers read it."""
    model, payoff, breaks = one_dimensional(problem)
    lower, upper = problem.levels
    return Question(model, problem.x0, problem.horizon, lower, upper, problem.dates, payoff, breaks)


@dataclass(frozen=True)
class HitValue:
    """The value today of a hit at each time: a payment's amount then, discounted."""

    problem: Problem
    part: Parametrised  # the barrier or the payoff
    name: str  # of its field that has the amount
    at_hit: bool

    def __call__(self, t: Array) -> Array:
        discount = np.exp(-self.problem.accrued(t)) if self.at_hit else self.problem.discount
        return np.asarray(self.part.value_at(self.name, t) * discount + 0 * t)

    @property
    def edges(self) -> Array:
        """Times between which it is smooth."""
        fields = ((self.part, self.name), (self.problem, "rate"))
        found = [
            smooth_edges(name, part.formula_of(name), self.problem.horizon)
            for part, name in fields
            if part.uses_time(name) and not self.problem.date_times
        ]
        return np.concatenate([np.empty(0), *found])


# How the time of a hit counts, by a constant rate or a function, and the parts' weights.
Claim = tuple[float | HitValue, tuple[float, ...]]


def claims(problem: Problem) -> list[Claim]:
    """The contract as weights on the five parts, grouped so that each group takes one solve."""
    barrier, payoff, discount = problem.barrier, problem.payoff, problem.discount
    at_end, at_hit, at_expiry, knocked_in = np.zeros((4, PARTS))
    found: list[tuple[float | HitValue, Array]] = []
    if barrier.knock == "in":
        at_end[ALIVE] = discount * barrier.rebate
        if isinstance(payoff, Survival):
            at_expiry[[LOWER, UPPER]] = discount * payoff.cash
        else:
            knocked_in[PAID_IN] = discount
    else:
        payments: list[tuple[list[int], Parametrised, str, str]] = []
        if barrier.rebate:
            payments.append(([LOWER, UPPER], barrier, "rebate", barrier.rebate_at))
        if isinstance(payoff, Touch):
            sides = {"lower": [LOWER], "upper": [UPPER], "either": [LOWER, UPPER]}[payoff.side]
            payments.append((sides, payoff, "cash", payoff.paid))
        elif isinstance(payoff, Survival):
            at_end[ALIVE] = discount * payoff.cash
        else:
            at_end[PAID] = discount
        for sides, part, name, when in payments:
            if part.uses_time(name) or (when == "hit" and problem.uses_time("rate")):
                weights = np.isin(np.arange(PARTS), sides).astype(float)
                found.append((HitValue(problem, part, name, when == "hit"), weights))
            elif when == "hit" and problem.rate:
                at_hit[sides] += getattr(part, name)
            else:
                at_expiry[sides] += discount * getattr(part, name)
    (found[0][1] if found else at_hit if at_hit.any() else at_expiry)[:] += at_end
    found += [(problem.rate, at_hit), (0.0, at_expiry), (0.0, knocked_in)]
    return [(rate, tuple(weights.tolist())) for rate, weights in found if weights.any()]


def hit_value_of(rate: float | HitValue) -> Function:
    """The factor that a claim applies to a hit at each time."""
    return rate if isinstance(rate, HitValue) else lambda t: np.exp(-rate * t)


def payments_of(problem: Problem, rate: float | HitValue) -> valuation.Payments:
    """What a claim pays, as the forward solver reads it."""
    marks = rate.edges if isinstance(rate, HitValue) else np.empty(0)
    return valuation.Payments(*one_dimensional(problem)[1:], hit_value_of(rate), marks)


def _lookback(problem: Problem, question: Question, payoff: Lookback) -> Reference:
    """A lookback's mean payoff, not discounted. A knock-in comes from in–out parity."""
    out = lookback.knock_out(question, payoff)
    if problem.barrier.knock == "out":
        return out
    free = lookback.knock_out(question.without_barrier(), payoff)
    source = f"{free.source if problem.hit_at_start else out.source}, by in–out parity"
    return Reference(free.value - out.value, free.error + out.error, source)


def _value_of(problem: Problem, claim: Claim, aim: float) -> list[Reference]:
    """The terms whose sum is the value of one claim, each from the solver that suits it."""
    rate, weights = claim
    payoff, found = problem.payoff, []
    if not problem.has_barrier and not weights[PAID]:
        return [Reference(weights[ALIVE], 0.0, "no barrier to hit")]
    knocked_out = problem.hit_at_start and not weights[PAID_IN]
    follows = payoff.uses_extremes and (weights[PAID] or weights[PAID_IN]) and not knocked_out
    if follows and not isinstance(payoff, Lookback):
        raise NotApplicable(
            "No solver follows a typed payoff of the maximum or minimum. Compare methods instead."
        )
    if needs_forward_solver(problem) or isinstance(rate, HitValue):
        if follows:
            raise NotApplicable(
                "No solver follows a lookback with t, a window, listed dates, a wall or dividends. "
                "Compare methods instead."
            )
        return _by_forward_solver(problem, claim, aim)
    question = replace(question_of(problem), rate=rate, weights=weights, aim=aim)
    if follows and isinstance(payoff, Lookback):
        paid, weight = _lookback(problem, replace(question, rate=0.0), payoff), problem.discount
        found.append(Reference(weight * paid.value, weight * paid.error, paid.source))
        rest = np.multiply(weights, only((LOWER, UPPER)))
        question = replace(question, weights=tuple(rest.tolist()))
    if any(question.weights):
        found.append(answer(question).total(question.weights))
    return found


def _by_forward_solver(problem: Problem, claim: Claim, aim: float) -> list[Reference]:
    """The terms of a claim on a time-dependent problem. A knock-in comes from in–out parity."""
    (rate, weights), found = claim, []
    if weights[PAID_IN]:
        whole = true_value(problem.without_barrier(), aim)
        found, weights = [whole], only(PAID, -weights[PAID_IN])
    payments = payments_of(problem, rate)
    out = valuation.solve(monitored_asset(problem), payments, weights, aim, not found).total(
        weights
    )
    return [*found, replace(out, source=f"{out.source}, by in–out parity") if found else out]


def _value_range(problem: Problem) -> tuple[float, float]:
    """Bounds on the value, so that rounding cannot make a probability or a price impossible."""
    payoff, rebate = problem.payoff, problem.barrier.rebate
    typed = problem.barrier.uses_time("rebate") or payoff.uses_time("cash")
    if problem.hit_value_varies or problem.amount_reads_state or typed:
        return -math.inf, math.inf
    if isinstance(payoff, Survival | Digital | Touch):
        cash = [0.0, payoff.cash, rebate, payoff.cash + rebate]
        at_hit = isinstance(payoff, Touch) or problem.barrier.pays_at_hit
        most = max(problem.discount, 1.0 if at_hit else 0.0)
        return most * min(cash), most * max(cash)
    positive = isinstance(payoff, Call | Put | Lookback)
    positive |= isinstance(payoff, Terminal) and problem.model.zero != "ordinary"
    return (0 if positive and rebate >= 0 else -math.inf), math.inf


@lru_cache(maxsize=256)
def true_value(problem: Problem, aim: float = AIM) -> Reference:
    """`reference`, to a relative error of about `aim`, and cached."""
    if problem.is_system:
        found = [refinement.value(problem, aim)]
    else:
        one_dimensional(problem)
        found = [part for claim in claims(problem) for part in _value_of(problem, claim, aim)]
    value = float(np.clip(sum(part.value for part in found), *_value_range(problem)))
    source = max((part.source for part in found), key=len, default="nothing is paid")
    return Reference(value + 0.0, float(sum(part.error for part in found)), source)


def read_tolerance(tolerance: object) -> float:
    """Zero, for the solvers' full accuracy, if none is given."""
    return 0.0 if tolerance is None else float(_TOLERANCE.read("tolerance", tolerance))


def reference(problem: Problem, tolerance: float | None = None) -> Reference:
    """Compute the true value of a problem, without Monte Carlo.

    The value is the expected discounted payoff, rebates included. It comes from a closed form where
    there is one, and otherwise from a finite-element solution of Kolmogorov's backward equation, or
    of the forward (Fokker–Planck) equation if the problem depends on time. A system of two
    variables is solved if its barrier leaves a rectangle.

    Parameters
    ----------
    problem : Problem
        The problem to value.
    tolerance : float, optional
        An absolute error that is good enough, for a coarser answer sooner. By default the answer
        has about seven digits, or five for a system. If the solver cannot meet it, the result's
        `error` says so.

    Returns
    -------
    Reference
        The `value`, an estimate of its absolute `error`, and the `source` that gave it.

    Raises
    ------
    NotApplicable
        If no formula or solver covers the problem (the LIBOR model, a typed payoff of the maximum
        or minimum, a time-dependent lookback, a system of three variables or with a curved
        barrier), or the solver does not converge.
    ProblemError
        If `problem` is not a `Problem`.

    See Also
    --------
    estimate : The same value by Monte Carlo.
    scheme_mean : The exact mean of a time-stepping scheme, bias included.

    Examples
    --------
    Standard Brownian motion stays below 1 until time 1 with probability 2Φ(1) − 1.

    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(mu=0, sigma=1), x0=0, horizon=1,
    ...     payoff=bl.Survival(), barrier=bl.Barrier(upper=1),
    ... )
    >>> round(bl.reference(problem).value, 6)
    0.682689
    """
    with naming_features(require_solvable(problem)):
        if allowed := read_tolerance(tolerance):
            # An aim is relative above 1, so a large value may need a second, closer try.
            aim = min(allowed, LOOSEST) / _MARGIN
            for _ in range(2):
                if (found := true_value(problem, aim)).error <= allowed:
                    return found
                aim = max(aim / max(abs(found.value), 2), _CLOSEST)
            return true_value(problem, min(aim, AIM))
        return true_value(problem)
