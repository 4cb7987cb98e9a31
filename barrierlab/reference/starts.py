"""The value, delta and gamma at many starts, from one solve of the backward equation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.reference.contracts import Claim, HitValue, claims, payments_of, question_of
from barrierlab.reference.forward import adjoint, valuation
from barrierlab.reference.forward.dates import has_many_dates
from barrierlab.reference.homogeneous import solver
from barrierlab.reference.homogeneous.answers import MANY_ELEMENTS, closed_form
from barrierlab.reference.outcome import ALIVE, LOWER, PAID, PAID_IN, UPPER, only
from barrierlab.reference.space import mesh
from barrierlab.reference.space.elements import Solution
from barrierlab.reference.space.extent import end_toward

# The gaps between two resolutions that end the search, against the largest value, delta and gamma.
# The finer resolution is some hundred times better than that.
_AIMS = np.array([[1e-6], [1e-4], [1e-2]])
_PROBES = np.linspace(0.02, 0.98, 5)[:, None]  # across a start's element: one gap may be chance
_NUDGE = 1e-6  # of the noise: a move of the start that shows whether anything follows it
_ROUNDING = 1e-9  # of the largest value


@dataclass(frozen=True)
class AtStarts:
    """Rows of the value and its first two derivatives in the start, and rows of their errors."""

    values: Array
    errors: Array


def _solutions(problem: Problem, claim: Claim, starts: Array) -> Iterator[Solution]:
    """Of a claim that ends at the first hit, at ever finer resolutions."""
    (rate, weights), payoff = claim, problem.payoff
    if not (valuation.needs_forward_solver(problem) or isinstance(rate, HitValue)):
        question = replace(question_of(problem), rate=rate, weights=weights, relative=False)
        grid = mesh.build(question, starts=(starts[0], starts[-1]))
        if grid.edges.size < MANY_ELEMENTS and not any(end.at_point for end in grid.ends):
            yield from solver.solutions(question, grid)
        return
    payments = payments_of(problem, rate)
    forward = replace(valuation.forward_for(problem, payments, weights), starts=starts)
    if has_many_dates(forward):  # a solve on one mesh for each start is then the quicker
        return
    if any(forward.path_range(forward.horizon).end(side, np.ones(1)).at_point for side in (0, 1)):
        return

    def paid(x: Array) -> Array:
        return weights[ALIVE] + (weights[PAID] * payoff(x) if weights[PAID] else 0 * x)

    def hit(t: Array) -> Array:
        return np.asarray(payments.hit_value(t)[..., None] * [weights[LOWER], weights[UPPER]])

    for solved in valuation.solves(forward):
        with np.errstate(all="ignore"):
            yield adjoint.solution_of(solved, paid, payoff.breaks, hit)


def _converged(solutions: Iterator[Solution], starts: Array, aims: Array) -> AtStarts:
    """The first solution that agrees with the one before it, or a refusal."""
    coarser = None
    for solution in solutions:
        values = np.array([solution.at(starts, order) for order in range(3)])
        if coarser:
            edges = solution.space.mesh.edges
            element = np.searchsorted(edges[1:-1], starts)
            x, width = edges[element] + _PROBES * np.diff(edges)[element], np.diff(edges)[element]
            gaps = np.array([solution.at(x, k) - coarser.at(x, k) for k in range(3)])
            rounding = _ROUNDING * np.abs(values[0]).max() / width ** np.arange(3)[:, None]
            gaps = np.abs(gaps).max(axis=1)
            if np.all(gaps <= aims * np.abs(values).max(axis=1, keepdims=True) + rounding):
                return AtStarts(values, gaps + rounding)
        coarser = solution
    raise NotApplicable("One solve does not serve all of these starts.")


def _in_reach(problem: Problem, start: float) -> bool:
    """Whether the path can get there from x0, and so no singular point lies between."""
    end = end_toward(problem.diffusion, problem.x0, start, problem.horizon)
    return end.kind == "kills" and not end.at_point


def _only_the_start_moves(problem: Problem, start: float) -> bool:
    """Whether nothing else in the problem follows x0 to this start."""
    other = problem.changed("x0", start)
    parts = ("model", "barrier", "payoff", "rate", "horizon", "dividends")
    same = all(getattr(other, part) == getattr(problem, part) for part in parts)
    return start != problem.x0 and same and other.scope == problem.scope and not other.hit_at_start


@lru_cache(maxsize=32)
def at_starts(problem: Problem, starts: tuple[float, ...], finer: float = 1.0) -> AtStarts | None:
    """For rising starts that are not hits. `finer` divides the errors that it aims at.

    It is None if each start needs a solve of its own, or has a closed form: that is so for a
    lookback, a problem that uses x0 elsewhere, and a path that gets near a singular point.
    """
    if not isinstance(problem.model, Diffusion) or problem.payoff.uses_extremes:
        return None
    x, total = np.array(starts), np.zeros((2, 3, len(starts)))
    try:
        plain = not (valuation.needs_forward_solver(problem) or problem.hit_value_varies)
        if problem.hit_at_start or (plain and closed_form(question_of(problem))):
            return None
        others = {x[0], x[-1]} - {problem.x0}
        if not all(_in_reach(problem, start) for start in others):
            return None
        others = others or {problem.x0 + _NUDGE * problem.typical_noise}
        if not all(_only_the_start_moves(problem, start) for start in others):
            return None
        for rate, weights in claims(problem):
            parts = [(problem, weights)]
            if weight := weights[PAID_IN]:  # by in–out parity
                free = problem.without_barrier()
                parts = [(free, only(PAID, weight)), (problem, only(PAID, -weight))]
            for part, own in parts:
                found = _converged(_solutions(part, (rate, own), x), x, _AIMS / finer)
                total += [found.values, found.errors]
    except ProblemError:
        return None
    return AtStarts(*total)
