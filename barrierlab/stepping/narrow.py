"""The narrow features of a problem's formulas: where they are, for messages and for safeguards.

A feature is a run of a formula's cells (`resolution`) that are short against the horizon, or in x
against the distance that the noise covers in that time.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.resolution import Cells
from barrierlab.problem.models import Custom, Diffusion, System
from barrierlab.problem.problem import Problem

_NARROW = 1 / 50  # of those scales: a pilot run or a default number of steps starts to miss it
_SHORT = 1 / 10  # of them: such cells beside a narrow one belong to the same feature
_ACROSS = 10  # steps or samples in a run of cells, which holds a pulse with both of its tails


@dataclass(frozen=True, eq=False)
class Feature:
    """`steps` equal time steps over the horizon would resolve it."""

    key: str
    variable: str
    cells: Cells
    steps: float
    values: Callable[[Array], Array]  # of the formula, along the variable

    @property
    def span(self) -> tuple[float, float]:
        return float(self.cells.left.min()), float(self.cells.right.max())

    def __str__(self) -> str:
        # The centre of the formula's variation, to the digits that its spread warrants.
        points = self.cells.refine(np.array(self.span), _ACROSS)
        middles = (points[1:] + points[:-1]) / 2
        changes = np.nan_to_num(np.abs(np.diff(self.values(points))), posinf=0) + 1e-300
        centre = float(np.average(middles, weights=changes))
        spread = float(np.average(np.abs(middles - centre) + np.diff(points), weights=changes))
        place = round(centre, -math.floor(math.log10(spread))) + 0.0
        return f"{self.key} has a narrow feature near {self.variable} = {place:.12g}"


def _runs(cells: Cells, scale: Real) -> Iterator[Cells]:
    """Each cluster of short cells that holds a narrow one. `scale` may differ from cell to cell."""
    shares = cells.widths / scale
    order = np.argsort(cells.left)
    order = order[shares[order] < _SHORT]
    left, right = cells.left[order], cells.right[order]
    apart = left[1:] - np.maximum.accumulate(right)[:-1] > _ACROSS * (right - left)[1:]
    for run in np.split(order, np.flatnonzero(apart) + 1):
        if np.any(shares[run] < _NARROW):
            yield Cells(cells.left[run], cells.right[run], np.empty(0))


def _in_time(key: str, formula: Formula, cells: Cells, problem: Problem) -> Iterator[Feature]:
    x0 = 0.0 if problem.is_system else problem.x0  # a system's are formulas in t alone
    for run in _runs(cells, problem.horizon):
        width = min((run.right.max() - run.left.min()) / _ACROSS, np.median(run.widths))
        steps = problem.horizon / float(width)
        yield Feature(key, "t", run, steps, lambda t: formula(x0, t=t))


def _in_x(key: str, formula: Formula, cells: Cells, problem: Problem) -> Iterator[Feature]:
    def spread(x: Array) -> Array:
        noises = [
            part.diffusion((part.start + part.end) / 2, np.clip(x, *problem.domain))
            for part in problem.pieces
        ]
        return np.asarray(np.fmax(np.max(noises, axis=0), 1e-300) * math.sqrt(problem.horizon))

    if cells.left.size:
        for run in _runs(cells, spread((cells.left + cells.right) / 2)):
            steps = float(np.median(spread((run.left + run.right) / 2) / run.widths)) ** 2
            yield Feature(key, "x", run, steps, lambda x: formula(x, t=problem.horizon / 2))


@lru_cache(maxsize=64)
def narrow_features(problem: Problem) -> tuple[Feature, ...]:
    """Those of the model and of continuously monitored levels, within the path's range."""
    model, horizon, found = problem.model, problem.horizon, list[Feature]()
    if problem.hit_at_start or not (isinstance(model, Diffusion) or problem.is_system):
        return ()
    for part in model.parts_in_time if isinstance(model, System) else ():
        found += [*_in_time("model.equations", part, part.t_cells((0.0, horizon)), problem)]
    if isinstance(model, Custom):
        x, t = problem.domain, (0.0, horizon)
        for key, formula in zip(("model.drift", "model.diffusion"), model.formulas, strict=True):
            found += [*_in_time(key, formula, formula.t_cells(t, x), problem)]
            found += [*_in_x(key, formula, formula.x_cells(x, t), problem)]
    for side in ("lower", "upper"):
        if problem.barrier.moves(side) and not problem.date_times:
            level = problem.barrier.formula_of(side)
            cells = level.t_cells(problem.timeline.window)
            found += [*_in_time(f"barrier.{side}", level, cells, problem)]
    return tuple(found)


@contextmanager
def naming_features(problem: Problem) -> Iterator[None]:
    """A refusal within it also says where the narrowest feature is, as that is the likely cause."""
    try:
        yield
    except NotApplicable as refusal:
        if features := narrow_features(problem):
            narrowest = max(features, key=lambda feature: feature.steps)
            reason = f"{refusal.reason} Note that {narrowest}."
            raise refusal.replace(reason=reason, place=refusal.place or narrowest.key) from None
        raise


def notes_on_steps(problem: Problem, steps: int | None) -> tuple[str, ...]:
    """For a scheme, unless it has enough steps for every feature."""
    narrowest = max(narrow_features(problem), key=lambda feature: feature.steps, default=None)
    if narrowest is None or (steps or 0) >= narrowest.steps:
        return ()
    return (
        f"The formula {narrowest}. With fewer than about {float(f'{narrowest.steps:.1g}'):,.0f} "
        "steps a scheme passes over it or overrates it, and its bias need not fall as steps are "
        "added.",
    )
