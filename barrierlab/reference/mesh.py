"""Where the solver's elements go: over the path's range, and finer where the solution varies."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Custom, Diffusion
from barrierlab.problem.reach import Reach, march
from barrierlab.reference.outcome import Question, graded, subdivide, within

# An end is a barrier that `kills`, a `cut` so far out that no path gets there, or zero.
End = Literal["kills", "cut", "zero-kills", "zero-absorbs", "zero-repels"]


@dataclass(frozen=True)
class Mesh:
    edges: Array
    ends: tuple[End, End]
    cut_chances: tuple[float, float]
    spread: float  # the range in standard deviations over the horizon


@lru_cache(maxsize=256)
def reach_toward(model: Diffusion, x0: float, stop: float, horizon: float) -> Reach:
    """The path's range on one side. Toward zero it stops where the rest no longer matters."""
    if stop <= 0 and model.zero in ("absorbs", "reflects", "unreachable"):
        stop = x0 * 1e-10
        while stop > 1e-90 * x0 and stop / model.diffusion(stop) > 1e-6 * math.sqrt(horizon):
            stop *= 1e-5
    reach = march(model.drift, model.diffusion, x0, stop, horizon)
    if reach.ending == "unbounded" and reach.chance > 1e-12:
        raise NotApplicable("The path's range is too wide for the solver: shorten horizon.")
    return reach


def _lower_end(question: Question, reach: Reach, stop: float) -> End:
    model = question.model
    if model.zero != "ordinary" and stop <= 0:
        repels = model.drift(0.0) > 0
        if reach.ending == "stop" and stop == 0:
            return "zero-kills"
        if repels and reach.edge < 1e-2 * question.x0 and origin_power(model) < 50:
            return "zero-repels"
        return "zero-absorbs" if reach.ending == "stop" and not repels else "cut"
    return "kills" if reach.ending == "stop" else "cut"


def origin_power(model: Diffusion) -> float:
    """p, where the scale density behaves like x^-p at zero: half the dimension for CIR."""
    x = 1e-30
    return float(2 * model.drift(0.0) * x / model.diffusion(x) ** 2) if model.drift(0.0) else 0.0


def build(question: Question) -> Mesh:
    model, x0, time = question.model, question.x0, question.horizon
    stops = question.walls if question.dates else (question.lower, question.upper)
    down, up = (reach_toward(model, x0, stop, time) for stop in stops)
    ends: tuple[End, End] = (
        _lower_end(question, down, stops[0]),
        "kills" if up.ending == "stop" else "cut",
    )
    x = subdivide(np.union1d(down.levels, up.levels), 2)
    sigma = np.abs(model.diffusion(x)) + 0 * x
    push = model.drift(x) / sigma
    lengths = np.diff(x) * 2 / (sigma[1:] + sigma[:-1])
    # How many elements each cell is worth: for diffusion, for the drift's bends, for sigma's.
    worth = np.maximum(lengths / math.sqrt(time), np.sqrt(np.abs(np.diff(push)) * lengths)) / 1.5
    if ends[0] == "zero-repels":
        worth = np.minimum(worth, lengths * 2 / math.sqrt(time) + lengths * math.sqrt(_rate(model)))
    else:
        worth = np.maximum(worth, np.abs(np.diff(np.log(sigma))) / 0.6)
        if model.zero != "ordinary":
            worth = np.maximum(worth, np.diff(np.log(x)) / 1.0)
    count = np.concatenate([[0], np.cumsum(worth)])
    y = np.concatenate([[0], np.cumsum(lengths)])
    spread = y[-1] / math.sqrt(time)
    edges = np.interp(np.linspace(0, count[-1], min(int(count[-1]) + 3, 10_000)), count, x)

    levels = (question.lower, question.upper, *question.walls)
    fixed = [level for level in levels if x[0] <= level <= x[-1]]
    layers = []
    for level in fixed:
        finest = 2 / (abs(np.interp(level, x, push)) + 1 / math.sqrt(time))
        finest = min(finest, math.sqrt(time / (question.dates or 1)))
        local = np.interp(level, x, sigma)
        layers.append(graded(level, finest * local, 1.5 * math.sqrt(time) * local))
    if isinstance(model, Custom):
        fixed += [point for formula in model.formulas for point in formula.breaks(subdivide(x, 4))]
    edges = _thinned(within(x[0], x[-1], edges, *layers), np.array([x[0], x[-1], *fixed]))
    if ends[0] == "zero-repels":
        edges[0] = 0.0
    chances = [reach.chance * (end == "cut") for reach, end in zip((down, up), ends, strict=True)]
    return Mesh(edges, ends, (chances[0], chances[1]), spread)


def _rate(model: Diffusion) -> float:
    return abs(float(model.drift(1.0) - model.drift(0.0)))


def _thinned(edges: Array, fixed: Array) -> Array:
    """The edges with `fixed` added, less any that would leave a sliver, which costs digits."""
    kept = np.union1d(edges, fixed)
    while kept.size > 3:
        gaps = np.diff(kept)
        beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
        free = ~np.isin(kept, fixed)
        thin = np.flatnonzero((gaps < 0.08 * beside) & (free[1:] | free[:-1]))
        if not thin.size:
            break
        thin = thin[np.diff(thin, prepend=-2) > 1]
        kept = np.delete(kept, np.where(free[thin + 1], thin + 1, thin))
    return kept
