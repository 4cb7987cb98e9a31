"""The panels on which a scheme's law is carried from step to step."""

import math

import numpy as np

from barrierlab.arrays import Array
from barrierlab.problem.stepping import Grid
from barrierlab.reference.extent import End
from barrierlab.reference.mesh import coefficient_breaks
from barrierlab.reference.outcome import Question, graded, subdivide, within

_MOST_PANELS = 1500
_FINEST = 1e-7  # of the start's distance from a point where the noise vanishes


class TooFineError(Exception):
    """The range holds more steps' widths than a mesh can."""


def singular_points(question: Question, ends: tuple[End, End]) -> list[float]:
    """Those that a scheme's steps may come near, or pass."""
    if question.model.zero != "ordinary":
        return [0.0]
    return [end.point for end in ends if end.point is not None]


def _fades(grid: Grid, question: Question, point: float) -> bool:
    near, far = (np.abs(grid.coefficients(np.array([x]))[1]) for x in (point, question.x0))
    return bool(question.model.zero != "ordinary" or near < 1e-2 * far)


def edges_of(
    grid: Grid, question: Question, span: Array, points: list[float], rarity: float
) -> Array:
    """Panels about three standard deviations of a step wide, and narrower where that changes."""
    (low, high), x0, root = span, question.x0, math.sqrt(grid.dt)
    fading = [point for point in points if _fades(grid, question, point)]
    passed = [point for point in fading if low <= point <= high]
    typical = abs(float(question.model.diffusion(x0))) * root
    around = [graded(point, 1e-3 * typical, high - low, 1.05) for point in (x0, low)]
    around += [graded(point, _FINEST * abs(x0 - point), high - low, 1.05) for point in passed]
    x = within(low, high, np.linspace(low, high, 1001), *around)
    middle = (x[1:] + x[:-1]) / 2
    drift, diffusion = (part + 0 * middle for part in grid.coefficients(middle))
    diffusion = np.abs(diffusion)
    # A steep payoff, whose paths have this rarity, changes by a large factor over such a panel.
    width = diffusion * min(3 * root, 1.5 * math.sqrt(question.horizon / (2 * rarity + 1e-9)))
    for point in fading:
        ahead = (middle - point) * math.copysign(1, x0 - point)
        # Where there is no diffusion (CIR below zero), a step is a plain shift.
        shift = np.where(diffusion > 1e-2 * typical, width, np.abs(drift) * grid.dt)
        width = np.where(ahead > 0, np.minimum(width, 1.2 * ahead), np.maximum(width, shift))
    width = np.where(width > 0, width, np.inf)
    change = np.abs(np.gradient(drift, middle)) * grid.dt
    finest = max((_FINEST * abs(x0 - point) for point in passed), default=0.0)
    width = np.maximum(width / np.clip(change, 1, 8), finest)
    count = np.concatenate([[0], np.cumsum(np.diff(x) / width + 4 * np.diff(x) / (high - low))])
    if count[-1] > _MOST_PANELS:
        raise TooFineError
    edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, x)
    fine = subdivide(edges, 16)
    fixed = [question.breaks(grid.seen(fine)), np.array([question.lower, question.upper, *passed])]
    for level in (question.lower, question.upper):
        if low <= level <= high and (local := float(np.interp(level, middle, diffusion)) * root):
            push = abs(float(np.interp(level, middle, drift))) * grid.dt / local
            fixed.append(graded(level, local / (1 + push), local))
    fixed += [coefficient_breaks(question.model, fine), np.array([*grid.domain, *grid.states])]
    for point in passed:  # past it, the shifts that lead back have kinks at their multiples
        inward = math.copysign(1, x0 - point)
        shift = inward * np.asarray(grid.coefficients(np.array([point]))[0]).item() * grid.dt
        room = point - low if inward > 0 else high - point
        if shift > 0 and room < _MOST_PANELS * shift:
            back = point - inward * shift * np.arange(1 + room / shift)
            edges = np.append(edges[inward * (edges - point) > 0], back)
    return within(low, high, edges, *fixed)
