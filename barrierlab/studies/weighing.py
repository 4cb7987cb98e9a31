"""The Poisson kernel's weighted paths, and what evenly spread random numbers add."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.poisson.sobol import scrambled_nets
from barrierlab.methods.poisson.trace import Trace
from barrierlab.problem import Problem, preset
from barrierlab.runner import Progress, generator
from barrierlab.studies.comparison import compare, effort_of, parts_of
from barrierlab.studies.densities import Law, end_law

KERNELS = ("poisson", "poisson-stratified", "poisson-qmc")
SHOWN = 200  # paths that can be looked at one by one
_COUNT = 16_000  # in the pile: weights make it noisier than rejection's
_LINES, _LINE_STRIDE = 10, 4  # paths that are drawn as they arrive, and every which point of them
_SQUARE_BITS = 8  # 256 points: few enough to see each, and they fill a 16 × 16 grid
_SIZES = (256, 1024, 4096, 16_384)


def _kernel(problem: Problem, method: str = "poisson") -> Poisson:
    if problem.hit_at_start:
        raise NotApplicable("The start is on or past the barrier, so no path is weighed: move x0.")
    if not isinstance(plan := plan_for(problem, method), Poisson):
        raise NotApplicable(
            "This knock-in is found from its knock-out, whose paths are the ones weighed. Set the "
            "barrier to knock out to see them."
        )
    return plan


@lru_cache(maxsize=4)  # a page asks for the same paths several times
def _trace(problem: Problem, seed: int) -> Trace:
    with np.errstate(all="ignore"):
        kernel = _kernel(problem)
        return kernel.trace(generator(seed), min(_COUNT, kernel.batch))


@dataclass(frozen=True)
class Weighed:
    """One path. `curve` is filled in for the eye: the estimator never saw it."""

    curve: pd.DataFrame  # time, x, phi
    points: pd.DataFrame  # time, x, phi, rate, factor
    centre: float
    intensity: float
    end_factor: float
    product: float
    stay: float
    weight: float


def weighed(problem: Problem, number: int, seed: int) -> Weighed:
    """The path of that number, from 1, among the heavier half of those that are likely clear."""
    trace = _trace(problem, seed)
    likely = np.flatnonzero(trace.stay >= min(trace.stay.max() / 2, 0.5))
    sizes = np.abs(trace.weight[likely])
    likely = likely[sizes >= np.median(sizes)]
    own = int(likely[(number - 1) % likely.size])
    path = trace.path(own, generator(seed, 1, number))
    parts = (trace.end_factor, trace.product, trace.stay, trace.weight)
    return Weighed(
        pd.DataFrame(path.curve),
        pd.DataFrame(path.points),
        trace.centre,
        trace.intensity,
        *(float(part[own]) for part in parts),
    )


@dataclass(frozen=True)
class WeighedPile:
    """`clear` says that the weights and the `true` law leave out the paths that hit."""

    ends: Array
    weights: Array
    lines: list[tuple[Array, Array]]  # the first few paths
    heaviest: tuple[Array, Array]
    true: Law | None
    clear: bool


def _true_law(problem: Problem, ends: Array, clear: bool) -> Law | None:
    unit = problem.unit
    start = unit.level(problem.x0)
    walls = [unit.level(level) for level in problem.levels] if clear else [-math.inf, math.inf]
    with np.errstate(all="ignore"):
        seen = np.asarray(unit.to_unit(ends))
    return end_law(unit, start, problem.horizon, seen[np.isfinite(seen)], (walls[0], walls[1]))


def weighed_pile(problem: Problem, seed: int) -> WeighedPile:
    trace, rng = _trace(problem, seed), generator(seed, 2)
    # The density of those that clear a barrier on dates has no simple equation.
    clear = problem.has_barrier and (problem.moving or not problem.date_times)
    weights = trace.weight if clear else trace.end_factor * trace.product
    drawn = [*range(_LINES), int(np.abs(weights).argmax())]
    curves = [trace.path(number, rng).curve for number in drawn]
    lines = [
        (np.append(times[::_LINE_STRIDE], times[-1]), np.append(x[::_LINE_STRIDE], x[-1]))
        for times, x in ((curve["time"], curve["x"]) for curve in curves)
    ]
    counted = trace.end[weights != 0]
    if not counted.size:
        raise NotApplicable("Every Brownian path hit a barrier: widen them, or shorten horizon.")
    true = None if problem.moving else _true_law(problem, counted, clear)
    return WeighedPile(trace.end, weights, lines[:-1], lines[-1], true, clear)


def squares(seed: int) -> pd.DataFrame:
    """Two of the random numbers behind each of a few hundred paths, as each kernel draws them."""
    rng, size, example = generator(seed, 3), 2**_SQUARE_BITS, preset("chen-huang-5")
    numbers = [_kernel(example, name).uniforms(rng, size) for name in KERNELS[:2]]
    numbers.append(scrambled_nets(2, _SQUARE_BITS, 1, rng))
    frames = [
        pd.DataFrame({"method": name, "first": u[0], "second": u[1]})
        for name, u in zip(KERNELS, numbers, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def box_counts(square: pd.DataFrame, side: int) -> Array:
    return np.histogram2d(square["first"], square["second"], side, [(0, 1), (0, 1)])[0]


def by_paths(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """The three kernels at growing numbers of paths, one row a run."""
    efforts = [sum(effort_of(problem, name, size, {}) for name in KERNELS) for size in _SIZES]
    frames = [
        compare(problem, KERNELS, size, seed, progress=step)
        for size, step in zip(_SIZES, parts_of(progress, efforts), strict=True)
    ]
    return pd.concat(frames, ignore_index=True)
