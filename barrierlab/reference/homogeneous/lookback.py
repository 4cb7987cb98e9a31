"""A lookback, as an integral of survival probabilities over the level of a further barrier.

With M the path's maximum and m the highest of the start, the maximum so far and a fixed strike,
E[(M - m)⁺; no hit] = ∫ P(M > b, no hit) db from m upward. The payoff is that, plus what it would be
if the path set no new record. A minimum is the mirror image.
"""

import math
from dataclasses import replace

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem.payoffs import Lookback
from barrierlab.reference.homogeneous.answers import answer, closed_form
from barrierlab.reference.outcome import ALIVE, NEGLIGIBLE, PAID, Question, Reference, only
from barrierlab.reference.quadrature import panels, within
from barrierlab.reference.space import mesh
from barrierlab.reference.space.extent import end_toward

_MOST_DATES = 12  # each of the solves below takes longer with every date
_MOST_SPREAD = 35  # standard deviations: it takes some fifty solves, so each must be quick
_MOST_SPLITS = 14  # of the range of levels; each costs 38 solves


def knock_out(question: Question, payoff: Lookback) -> Reference:
    """E[payoff; no hit], not discounted."""
    x0, side = question.x0, 1 if payoff.uses_high else -1
    start = np.array(x0)
    question = replace(
        question,
        payoff=lambda x: payoff(x, start, start) + np.zeros(x.shape),
        breaks=lambda x: np.empty(0),
        weights=only(PAID),
        relative=False,
    )
    running = question.dates or question.lower < x0 < question.upper
    if (question.dates or 0) > _MOST_DATES or (
        running and not closed_form(question) and mesh.build(question).spread > _MOST_SPREAD
    ):
        raise NotApplicable(
            f"The solver follows a lookback with at most {_MOST_DATES} dates, and not with almost "
            "no volatility. Compare methods instead."
        )
    base = answer(question).total(question.weights)
    if not running:
        return base
    known = (x0, payoff.so_far, payoff.strike)
    record = side * max(side * level for level in known if level is not None)
    value, error = _past_record(replace(question, weights=only(ALIVE)), side, record, base.value)
    return Reference(
        base.value + value, base.error + error, f"{base.source}, integrated over levels"
    )


def _past_record(question: Question, side: int, record: float, scale: float) -> Array:
    """The integral of P(no hit, extreme beyond the level) from the record on, and its error."""
    x0, alive = question.x0, answer(question).total(question.weights)
    stop = side * math.inf if question.dates else question.upper if side > 0 else question.lower
    end = end_toward(question.model, x0, stop, question.horizon)
    levels = end.range.levels
    log_terms = end.range.log_chance + np.log1p(np.abs(levels - x0) / (abs(x0) + 1))
    levels = levels[: int(np.flatnonzero(log_terms > math.log(NEGLIGIBLE))[-1]) + 2]
    total = np.array([0, NEGLIGIBLE * (abs(x0) + 1)])
    levels = np.append(record, levels[side * (levels - record) > 0])
    if levels.size < 2 or not alive.value:
        return total

    def capped(level: float) -> Question:
        if question.dates:
            return replace(
                question, boundaries=(-math.inf, level) if side > 0 else (level, math.inf)
            )
        return replace(question, upper=level) if side > 0 else replace(question, lower=level)

    def beyond(edges: Array, order: int) -> Array:
        found = np.zeros(2)
        for level, weight in zip(*(part[0] for part in panels(edges, order)), strict=True):
            inner = answer(capped(level)).total(question.weights)
            found += weight * np.array([alive.value - inner.value, alive.error + inner.error])
        return found

    marks = levels[np.unique(np.linspace(0, levels.size - 1, 3).astype(int))]
    marks = within(marks.min(), marks.max(), marks, np.array([question.lower, question.upper]))
    open_, tried = [marks[k : k + 2] for k in range(marks.size - 1)], 0
    while open_:
        edges, tried = open_.pop(0), tried + 1
        coarse, fine = beyond(edges, 8), beyond(edges, 11)
        gap = abs(fine[0] - coarse[0])
        tolerance = max(10 * question.aim * max(1, abs(scale), fine[0]), fine[1])
        if gap > tolerance and tried <= _MOST_SPLITS:
            middle = math.sqrt(edges.prod()) if edges.min() > 0 else edges.mean()
            open_ += [np.array([edges[0], middle]), np.array([middle, edges[1]])]
        else:
            total += fine + np.array([0, gap])
    return total
