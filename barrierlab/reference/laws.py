"""Distribution functions of the barrier-free path: its end value, maximum and minimum."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import interpolate, special

from barrierlab.arrays import Array
from barrierlab.brownian.drifting import drifted_survival
from barrierlab.errors import NotApplicable
from barrierlab.problem import Problem, require_solvable
from barrierlab.problem.fields import Choice
from barrierlab.problem.payoffs import Survival
from barrierlab.reference.contracts import question_of
from barrierlab.reference.forward import valuation
from barrierlab.reference.forward.solver import ForwardProblem
from barrierlab.reference.forward.valuation import needs_forward_solver
from barrierlab.reference.homogeneous.answers import answer
from barrierlab.reference.homogeneous.closed_forms import unit_of
from barrierlab.reference.outcome import ALIVE, MOST_ERROR, NO_CONVERGENCE, only
from barrierlab.reference.space.extent import end_toward

_QUANTITY = Choice("Quantity", ("terminal", "maximum", "minimum"))
_AIM = 1e-4  # these are drawn, and each level of an extreme takes a solve
_MOST_LEVELS = 65


def _terminal(forward: ForwardProblem, x: Array) -> Array:
    """P(X_T ≤ x), from ever finer forward solves."""
    found, gap = np.full(x.size, np.nan), math.inf
    for solved in valuation.solves(forward):
        finer = solved.law.cdf(x)
        found, gap = finer, np.abs(finer - found).max(initial=0)
        if gap < _AIM:
            break
    if not gap < MOST_ERROR:
        raise NotApplicable(NO_CONVERGENCE)
    return found


def _unreached(problem: Problem, side: str, x: Array) -> Array:
    """The probability of not reaching each level on one side of the start.

    Each level would take a solve, so the curve is interpolated through Chebyshev points.
    """
    outward = 1 if side == "upper" else -1
    wall = problem.barrier.walls[outward > 0]
    if math.isfinite(wall) or (problem.model.drops and outward < 0):
        raise NotApplicable(
            "No solver gives the law of an extreme toward a wall, or of a minimum with dividends."
        )
    end = end_toward(problem.diffusion, problem.x0, outward * math.inf, problem.horizon)
    edge = end.range.level(_AIM)
    farthest = outward * min(np.max(outward * x), outward * edge)
    # In the logarithm for a positive model, whose maximum can spread over many decades.
    logs = problem.model.zero != "ordinary" and side == "upper"
    to_scale, from_scale = (np.log, np.exp) if logs else (np.asarray, np.asarray)
    first, last = to_scale(problem.x0), to_scale(farthest)
    known = {0.0: 0.0}

    def chance(share: float) -> float:
        if share not in known:
            level = float(from_scale(first + share * (last - first)))
            known[share] = _survival_to(problem, side, level)
        return known[share]

    wanted = np.minimum((to_scale(x) - first) / (last - first), 1)
    found, count = np.full(x.size, np.nan), 9
    while count <= _MOST_LEVELS:
        shares = np.round((1 - np.cos(np.linspace(0, np.pi, count))) / 2, 14)
        finer = interpolate.barycentric_interpolate(shares, [chance(s) for s in shares], wanted)
        found, gap, count = finer, np.abs(finer - found).max(), 2 * count - 1
        if gap < math.sqrt(_AIM):  # twice the levels square the error
            break
    limit = end.point if end.at_point and end.point is not None else outward * math.inf
    return np.where(outward * (x - limit) > 0, 1.0, found)


def _survival_to(problem: Problem, side: str, level: float) -> float:
    """The chance of not reaching one level."""
    weights = only(ALIVE)
    if needs_forward_solver(problem):
        stopped, payoff = problem.changed(f"barrier.{side}", level), problem.payoff
        payments = valuation.Payments(payoff, payoff.breaks, np.ones_like, np.empty(0))
        outcome = valuation.solve(stopped, payments, weights, _AIM / valuation.LOOSER, False)
    else:
        question = replace(question_of(problem), weights=weights, aim=_AIM, relative=False)
        levels = {"lower": -math.inf, "upper": math.inf, side: level}
        outcome = answer(replace(question, lower=levels["lower"], upper=levels["upper"]))
    return float(outcome.values[ALIVE])


def free_law(problem: Problem, quantity: str, x: Iterable[float]) -> Array:
    """P(quantity ≤ x) at the horizon, with the barrier left out, to about 1e-4."""
    quantity, levels = _QUANTITY.read("quantity", quantity), np.array(list(x), dtype=float)
    free = require_solvable(problem).without_barrier()
    free, model = replace(free, payoff=Survival(), rate=0.0), free.diffusion
    side, outward = ("lower", -1) if quantity == "minimum" else ("upper", 1)
    if not needs_forward_solver(free) and (unit := unit_of(model, free.x0, free.horizon)):
        with np.errstate(divide="ignore"):
            y = unit.to_unit(np.maximum(levels, 0) if unit.logarithmic else levels)
        if quantity == "terminal":
            z = (y - unit.drift * free.horizon) / math.sqrt(free.horizon)
            return np.asarray(special.ndtr(z))
        found = drifted_survival(
            -math.inf, np.clip(outward * y, 0, 1e100), outward * unit.drift, free.horizon
        )
    elif quantity == "terminal":
        return np.clip(_terminal(ForwardProblem.of(free), levels), 0, 1)
    else:
        found, beyond = np.zeros(levels.size), outward * (levels - free.x0) > 0
        if beyond.any():
            found[beyond] = _unreached(free, side, levels[beyond])
    return np.clip(found if quantity == "maximum" else 1 - found, 0, 1)
