"""The true value of a system, by solving at ever finer resolutions until they agree.

The range is first widened until that changes nothing; each widening adds elements and moves none,
so the change is the error of cutting the range off. The order is then raised. The error that is
reported rests on the last three values, since two can agree by chance.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.tree import Node, constant
from barrierlab.problem import Problem
from barrierlab.reference.outcome import AIM, NO_CONVERGENCE, Reference
from barrierlab.reference.plane.backward import Backward, Claim, Resolution
from barrierlab.reference.plane.mesh import has_oblique_break

SOURCE = "backward equation in two variables, spectral elements"
_ORDERS = (3, 4, 6, 8, 11, 15)  # each at least 4/3 of the last, so that a gap bounds the error
_WIDENED_AT = 4  # the order at which the range is chosen
_MOST_WIDENINGS = 8
_GOAL = 5e-6  # the error that is aimed at by default, as a share of the value
_LOOSER = 12  # a tolerance's aim is a 25th of it, and this solver's error needs no such margin
_WORK = 1.2e7  # the most of `Backward.work` for a solve that is not needed: a second or two
_MOST_WORK = 1.5e8  # and for one of the first three
_MOST_DATES = 1000  # more would be past that work on any mesh
_WORST = 2e-2  # of the value: a result that is any worse is refused
_NEGLIGIBLE = 1e-7  # of what is paid: an error that is accepted however small the value
_GAPS = 3.0  # the error, over the last gap, if it falls only as the first power of the nodes


def _error(values: list[Array], erratic: bool) -> Array:
    """`erratic` if a kink or jump crosses the elements, so that a small gap may be chance."""
    earlier, last = np.abs(np.diff(values[-3:], axis=0))
    slow = erratic | (last > earlier / 2)
    return np.asarray(
        np.where(slow, _GAPS * (last + earlier), np.maximum(_GAPS * last, earlier / _GAPS))
    )


@lru_cache(maxsize=64)
def _solved(claim: Claim, allowed: float) -> tuple[Array, Array]:
    """What `Backward.solve` gives, and its errors. `allowed` is an absolute error, or zero."""
    backward = Backward(claim) if len(claim.problem.date_times or ()) <= _MOST_DATES else None
    if not backward or backward.work(Resolution(_ORDERS[2])) > _MOST_WORK:
        raise NotApplicable(
            "The solver would take too long for two variables with so many dates, or so fast a "
            "drift. Compare methods instead."
        )
    narrow = backward.solve(Resolution(_WIDENED_AT))
    floor = _NEGLIGIBLE * backward.size
    goal = max(allowed, _GOAL * abs(narrow[0, 0]), floor / 10)
    for widenings in range(_MOST_WIDENINGS):
        wide = backward.solve(Resolution(_WIDENED_AT, widenings + 1))
        if (cut_off := 2 * np.abs(wide - narrow))[0, 0] <= goal / 4:
            break
        narrow = wide
    else:
        raise NotApplicable(NO_CONVERGENCE)
    values: list[Array] = []
    erratic = any(has_oblique_break(one, backward.form) for one in backward.form.model.formulas)
    erratic |= backward.is_oblique
    for order in _ORDERS:
        resolution = Resolution(order, widenings)
        if len(values) >= 3 and (
            _error(values, erratic)[0, 0] <= goal or backward.work(resolution) > _WORK
        ):
            break
        values.append(narrow if order == _WIDENED_AT else backward.solve(resolution))
    errors = _error(values, erratic) + cut_off + floor * _NEGLIGIBLE**0.5
    if not errors[0, 0] <= max(_WORST * abs(values[-1][0, 0]), floor, min(allowed, 1e3 * floor)):
        raise NotApplicable(NO_CONVERGENCE)
    return values[-1], errors


def _knock_out(problem: Problem, at_end: Formula, allowed: float) -> tuple[Array, Array]:
    if not problem.hit_at_start:
        return _solved(Claim(problem, at_end), allowed)
    if problem.amount_reads_state and problem.vector.random:
        raise NotApplicable("The solver does not average a payment at time zero over the starts.")
    x, y = np.append(problem.vector.mean_start, 0.0)[:2]
    upper = problem.monitored_start >= problem.levels_at(0.0)[1]
    values = np.zeros((3, 3))
    values[0, 0] = Claim(problem, at_end).hit(0.0, x, y, bool(upper))
    return values, np.zeros((3, 3))


def _solution(problem: Problem, aim: float) -> tuple[Array, Array]:
    """A knock-in is the free payoff, less a knock-out of that payoff less the rebate."""
    form, barrier = problem.vector, problem.barrier
    if len(form.names) > 2:
        raise NotApplicable(
            "No solver takes more than two variables. Compare methods instead.", place="model"
        )
    allowed = _LOOSER * aim * (aim > AIM)
    with np.errstate(all="ignore"):
        if barrier.knock == "out":
            return _knock_out(problem, form.payoff, allowed)
        typed = isinstance(barrier.rebate, str)
        rebate = barrier.formula_of("rebate").tree if typed else constant(barrier.rebate)
        less = Node("-", (form.payoff.tree, rebate))
        free = _knock_out(problem.without_barrier(), form.payoff, allowed / 2)
        stopped = replace(problem, barrier=replace(barrier, knock="out", rebate=0.0))
        out = _knock_out(stopped, Formula(less, less), allowed / 2)
    return free[0] - out[0], free[1] + out[1]


def value(problem: Problem, aim: float = AIM) -> Reference:
    """To an absolute error of about `aim`, or by default to five or six digits."""
    values, errors = _solution(problem, aim)
    source = SOURCE + ", by in–out parity" * (problem.barrier.knock == "in")
    return Reference(float(values[0, 0]), float(errors[0, 0]), source)


def slope(problem: Problem, key: str, order: int) -> Reference | None:
    """The solution's own derivative in a start, if `key` is one and moves nothing else."""
    form = problem.vector
    keys = [f"x0.{name}" for name in form.names]
    if key not in keys or len(keys) == 1 or form.random or problem.hit_at_start:
        return None
    place = (0, order) if keys.index(key) else (order, 0)
    values, errors = _solution(problem, AIM)
    return Reference(float(values[place]), float(errors[place]), "central slope of the solution")
