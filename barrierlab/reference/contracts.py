"""From a problem to its true value: pick a solver, then put the contract together.

A knock-in is the free payoff less the knock-out. A lookback is an integral of survival chances over
the level of a second barrier. Two assets reduce to one, since given the watched asset's end the
other is lognormal.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem
from barrierlab.problem.lamperti import Drifting
from barrierlab.problem.models import Custom, Diffusion, Setting, TwoAsset
from barrierlab.problem.payoffs import (
    Call,
    Digital,
    LookbackCall,
    LookbackPut,
    Put,
    Survival,
    Terminal,
)
from barrierlab.reference import formulas, mesh, small_noise, solver, two_asset
from barrierlab.reference.outcome import Outcome, Question, panels, within

_LOOKBACK_DATES = 12
_MANY_ELEMENTS = 250
_TOO_MANY_ELEMENTS = 1500


@dataclass(frozen=True)
class Reference:
    """A value found without Monte Carlo, a bound on its error, and how it was found."""

    value: float
    error: float
    source: str


def _closed_form(question: Question) -> Drifting | None:
    if question.dates or isinstance(question.model, Custom):
        return None
    unit = question.model.lamperti(Setting(question.x0, question.horizon))
    return unit if isinstance(unit, Drifting) else None


def answer(question: Question) -> Outcome:
    if not question.dates and not question.lower < question.x0 < question.upper:
        return Outcome(np.array([0.0, 0.0, 1.0]), np.zeros(3), "hit at the start")
    if unit := _closed_form(question):
        return formulas.solve(question, unit)
    grid = mesh.build(question)
    outcome = None
    if grid.edges.size > _MANY_ELEMENTS or grid.spread > _MANY_ELEMENTS:
        try:
            outcome = small_noise.solve(question, small_noise.follow(question))
        except NotApplicable:
            if grid.edges.size > _TOO_MANY_ELEMENTS:
                raise
        if outcome and (grid.edges.size > _TOO_MANY_ELEMENTS / 2 or _shortfall(outcome) < 1e-6):
            return outcome
    solved = solver.solve(question, grid)
    if outcome and not _shortfall(solved) < _shortfall(outcome):
        return outcome
    if not _shortfall(solved) < 1e-2:
        raise NotApplicable("The solver does not converge on this problem: make it less extreme.")
    return solved


def _shortfall(outcome: Outcome) -> float:
    return float(np.max(outcome.errors / np.maximum(1, np.abs(outcome.values))))


def _lookback(question: Question, side: int) -> Outcome:
    """E[side × (extreme - end); no hit], the maximum for side 1 and the minimum for -1."""
    x0 = question.x0
    # It takes some fifty solves, so each must be quick.
    if (question.dates or 0) > _LOOKBACK_DATES or (
        not _closed_form(question)
        and question.lower < x0 < question.upper
        and mesh.build(question).spread > 35
    ):
        raise NotApplicable(
            f"The solver follows a lookback with at most {_LOOKBACK_DATES} dates, and not "
            "with almost no "
            "volatility. Compare methods instead."
        )
    base = answer(replace(question, payoff=lambda x: side * (x0 - x)))
    if base.values[1] == 0:
        return base
    stop = side * math.inf if question.dates else question.upper if side > 0 else question.lower
    reach = mesh.reach_toward(question.model, x0, stop, question.horizon)
    weighty = reach.log_chance + np.log1p(np.abs(reach.levels - x0) / (abs(x0) + 1)) > math.log(
        1e-12
    )
    levels = reach.levels[: int(np.flatnonzero(weighty)[-1]) + 2]
    plain = replace(question, rate=0.0, payoff=np.ones_like)

    def capped(level: float) -> Question:
        if question.dates:
            return replace(plain, walls=(-math.inf, level) if side > 0 else (level, math.inf))
        return replace(plain, upper=level) if side > 0 else replace(plain, lower=level)

    def beyond(edges: Array, order: int) -> Array:
        """The integral of P(no hit, extreme beyond the level) over one panel, and its error."""
        total = np.zeros(2)
        for level, weight in zip(*(part[0] for part in panels(edges, order)), strict=True):
            inner = answer(capped(level))
            total += abs(weight) * np.array([base.values[1] - inner.values[1], inner.errors[1]])
        return total

    marks = levels[np.unique(np.linspace(0, levels.size - 1, 3).astype(int))]
    marks = within(marks.min(), marks.max(), marks, np.array([question.lower, question.upper]))
    open_, total = [marks[k : k + 2] for k in range(marks.size - 1)], np.zeros(2)
    tolerance = 2e-7 * max(1, abs(base.values[0]))
    for tried in range(10_000):
        if not open_:
            break
        edges = open_.pop(0)
        coarse, fine = beyond(edges, 8), beyond(edges, 11)
        gap = abs(fine[0] - coarse[0])
        if gap > max(tolerance, 2e-7 * fine[0], 2 * fine[1]) and tried < 14:
            middle = math.sqrt(edges.prod()) if edges.min() > 0 else edges.mean()
            open_ += [np.array([edges[0], middle]), np.array([middle, edges[1]])]
        else:
            total += fine + np.array([0, gap + base.errors[1] * abs(edges[1] - edges[0])])
    first = np.array([1.0, 0.0, 0.0])
    source = f"{base.source}, integrated over levels"
    return Outcome(base.values + total[0] * first, base.errors + total[1] * first, source)


def question_of(problem: Problem) -> Question:
    model: Diffusion
    if isinstance(problem.model, TwoAsset):
        model, payoff, breaks = two_asset.reduce(problem, problem.model)
    else:
        try:
            model, payoff, breaks = problem.diffusion, problem.payoff, problem.payoff.breaks
        except NotApplicable:
            raise NotApplicable(
                f"The model {problem.model.name} has no formula or solver. Compare methods instead."
            ) from None
    rate = problem.rate if problem.barrier.pays_at_hit else 0.0
    lower, upper = problem.levels
    return Question(
        model, problem.x0, problem.horizon, lower, upper, problem.dates, rate, payoff, breaks
    )


def settle(problem: Problem, out: Array, free: float, sign: float = -1.0) -> float:
    """The contract's value from an outcome's three parts; with sign 1, a sum of errors."""
    barrier, discount = problem.barrier, problem.discount
    rebate = barrier.rebate if sign < 0 else abs(barrier.rebate)
    if barrier.knock == "in":
        return float(discount * (free + sign * out[0] + rebate * out[1]))
    hit = out[2] if barrier.pays_at_hit else discount * ((sign < 0) + sign * out[1])
    return float(discount * out[0] + rebate * hit)


def _knock_out(problem: Problem) -> Outcome:
    question, payoff = question_of(problem), problem.payoff
    if isinstance(payoff, LookbackCall | LookbackPut):
        outcome = _lookback(question, 1 if payoff.uses_high else -1)
    elif payoff.uses_extremes and not problem.hit_at_start:
        raise NotApplicable(
            "No solver follows a typed payoff of the maximum or minimum. Compare methods instead."
        )
    elif isinstance(payoff, Survival) and not problem.has_barrier:
        outcome = Outcome(np.array([payoff.cash, 1.0, 0.0]), np.zeros(3), "no barrier to hit")
    else:
        outcome = answer(question)
    # Rounding must not carry a chance, or a payoff of one sign, out of its range.
    values = np.clip(outcome.values, [-np.inf, 0, 0], [np.inf, 1, np.inf])
    values[0] = np.clip(values[0], *_payoff_range(problem))
    return replace(outcome, values=values)


def _payoff_range(problem: Problem) -> tuple[float, float]:
    payoff = problem.payoff
    if isinstance(payoff, Survival | Digital):
        return min(payoff.cash, 0), max(payoff.cash, 0)
    positive = isinstance(payoff, Call | Put | LookbackCall | LookbackPut)
    positive |= isinstance(payoff, Terminal) and problem.model.zero != "ordinary"
    return (0 if positive else -math.inf), math.inf


@lru_cache(maxsize=2048)
def reference(problem: Problem) -> Reference:
    """The problem's true value, from a formula or a solver, or NotApplicable."""
    out = _knock_out(problem)
    free, free_error, source = 0.0, 0.0, out.source
    if problem.barrier.knock == "in":
        whole = _knock_out(problem.without_barrier())
        free = out.values[0] + np.clip(whole.values[0] - out.values[0], *_payoff_range(problem))
        free_error = whole.errors[0]
        source = f"{whole.source if problem.hit_at_start else source}, by in–out parity"
    value = settle(problem, out.values, free)
    return Reference(value, settle(problem, out.errors, free_error, sign=1.0), source)
