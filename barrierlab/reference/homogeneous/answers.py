"""Chooses between the closed form, the backward solver and the small-noise expansion."""

import math
from dataclasses import replace

import numpy as np

from barrierlab.analysis.lamperti.forms import ConstantDrift
from barrierlab.errors import NotApplicable
from barrierlab.reference.homogeneous import closed_forms, small_noise, solver
from barrierlab.reference.outcome import (
    ALIVE,
    LOWER,
    MOST_ERROR,
    NEGLIGIBLE,
    NO_CONVERGENCE,
    PAID,
    PAID_IN,
    PARTS,
    RARE_AIM,
    SAFETY,
    UPPER,
    Outcome,
    Question,
    only,
)
from barrierlab.reference.quadrature import subdivide
from barrierlab.reference.space import mesh

MANY_ELEMENTS = 250  # past which a solve takes seconds, and the expansion is tried first
_TOO_MANY_ELEMENTS = 1500  # and past which no solve is tried
_RAREST = 1e-24  # the least chance that a mesh is made for
_WIDER = 100.0  # how much a sliver is widened, to see what it hides


def closed_form(question: Question) -> ConstantDrift | None:
    """The model as a Brownian motion with drift, if a closed form answers the question."""
    if question.dates:
        return None
    return closed_forms.unit_of(question.model, question.x0, question.horizon)


def answer(question: Question) -> Outcome:
    """The parts that the question asks for, by the most accurate method that is affordable."""
    hit = not question.dates and not question.lower < question.x0 < question.upper
    if hit and not question.wants(PAID_IN):
        side = LOWER if question.x0 <= question.lower else UPPER
        return Outcome(np.array(only(side)), np.zeros(PARTS), "hit at the start")
    if hit:
        return _by_parity(question)
    if unit := closed_form(question):
        return closed_forms.solve(question, unit)
    grid = mesh.build(question)
    if question.wants(PAID_IN) and not question.dates and _needs_two_runs(question, grid):
        return _by_parity(question)
    outcome, weights = None, question.weights
    # The expansion reads the coefficients along one path, and would pass over a narrow feature.
    plain = not mesh.feature_edges(question.model, subdivide(grid.edges[[0, -1]], 64)).size
    if not plain and grid.edges.size > _TOO_MANY_ELEMENTS:
        raise NotApplicable(NO_CONVERGENCE)
    if plain and (grid.edges.size > MANY_ELEMENTS or grid.spread > MANY_ELEMENTS):
        if question.wants(PAID_IN):
            return _by_parity(question)
        try:
            outcome = small_noise.solve(question, small_noise.mean_path_of(question))
        except NotApplicable:
            if grid.edges.size > _TOO_MANY_ELEMENTS:
                raise
        too_many = grid.edges.size > _TOO_MANY_ELEMENTS / 2
        if outcome and (too_many or outcome.shortfall(weights) < 1e-6):
            return outcome
    solved = _solved(question, grid)
    if outcome and not solved.shortfall(weights) < outcome.shortfall(weights):
        return outcome
    if not solved.shortfall(weights) < MOST_ERROR:
        raise NotApplicable(NO_CONVERGENCE)
    return solved


def _needs_two_runs(question: Question, grid: mesh.Mesh) -> bool:
    """Whether the barrier is at a zero that reflects the free path: no one mesh serves both."""
    return grid.ends[0].kind == "repels" and 0 <= question.lower <= grid.ends[0].range.edge


def _by_parity(question: Question) -> Outcome:
    """A knock-in, as the barrier-free value less the knock-out."""
    stopped = replace(question, weights=only(PAID, question.weights[PAID_IN]), relative=False)
    out, free = answer(stopped), answer(stopped.without_barrier())
    values, errors = np.zeros(PARTS), np.zeros(PARTS)
    values[PAID_IN] = free.values[PAID] - out.values[PAID]
    errors[PAID_IN] = free.errors[PAID] + out.errors[PAID]
    return Outcome(values, errors, f"{free.source}, by in–out parity")


def _solved(question: Question, grid: mesh.Mesh) -> Outcome:
    """The solver's outcome. A rare event is solved for again on a wider, finer mesh."""
    weights = np.abs(question.weights)
    outcome, sizes = solver.solve(replace(question, relative=False), grid)
    error, size = outcome.total(question.weights).error, weights @ sizes
    if question.relative and error > SAFETY * RARE_AIM * size:
        chance = max(min(size / weights.sum(), 1), _RAREST) if error < size else _RAREST
        # Few survivors of a narrow corridor are a matter of time, and need no finer mesh.
        in_tails = _comes_from_tails(question, grid)
        deeper = mesh.build(question, -math.log(chance)) if in_tails else grid
        if deeper.edges.size < MANY_ELEMENTS:
            finer = solver.solve(question, deeper)[0]
            if finer.total(question.weights).error < error:
                outcome, grid = finer, deeper
    if any(_lingers_in_sliver(question, end) for end in grid.ends):
        wider = solver.solve(question, mesh.build(question, grid.surprisal, _WIDER))[0]
        hidden = SAFETY * np.abs(wider.values - outcome.values)
        outcome = replace(outcome, errors=outcome.errors + hidden)
    return outcome


def _comes_from_tails(question: Question, grid: mesh.Mesh) -> bool:
    """Whether a small answer comes from the range's tails, which a wider mesh would resolve."""
    enclosed = all(end.kind == "kills" for end in grid.ends) and grid.spread < 4
    return not (enclosed and question.wants(PAID, ALIVE))


def _lingers_in_sliver(question: Question, end: mesh.MeshEnd) -> bool:
    """Whether the path spends a noticeable time between the mesh and a singular point."""
    has_sliver = end.at_point and end.kind != "repels"
    if end.point is None or not has_sliver or end.range.chance < NEGLIGIBLE:
        return False
    model, edge = question.model, np.float64(end.range.edge)
    gap = abs(edge - end.point)
    rate = (model.diffusion(edge) / gap) ** 2 + abs(model.drift(edge)) / gap
    return bool(rate * question.horizon < 1e10)
