"""The Poisson kernel's weighted paths, and what evenly spread random numbers add."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from barrierlab.arrays import Array, Index
from barrierlab.errors import NotApplicable
from barrierlab.methods import plan_for
from barrierlab.methods.exact.skeleton import picture_x
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.poisson.trace import IntervalTrace, PoissonTrace
from barrierlab.methods.sobol import scrambled_nets
from barrierlab.problem import Problem, preset
from barrierlab.runner import Progress, generator
from barrierlab.studies.common.densities import TerminalLaw, end_law, survivors_law
from barrierlab.studies.common.names import speaking_of
from barrierlab.studies.common.plans import knocked_out
from barrierlab.studies.comparison import compare, effort_of, parts_of
from barrierlab.studies.rejection.proposals import NO_AREA
from barrierlab.transform import TimeInterval

KERNELS = ("poisson", "poisson-stratified", "poisson-qmc")
SHOWN = 200  # paths that can be looked at one by one
_PLAIN_COUNT = 5  # points on the first of them
_COUNT = 16_000  # in the histogram: weights make it noisier than rejection's
_LINES, _LINE_STRIDE = 10, 4  # paths that are drawn as they arrive, and every which point of them
_SQUARE_BITS = 8  # 256 points: few enough to see each, and they fill a 16 × 16 grid
_SIZES = (256, 1024, 4096, 16_384)


def _kernel(problem: Problem, method: str = "poisson") -> Poisson:
    """The plan of a Poisson kernel that simulates the problem's own paths."""
    if problem.hit_at_start:
        raise NotApplicable("The start is on or past the barrier, so no path is weighed: move x0.")
    with speaking_of(method):
        plan = plan_for(problem, method)
        if not isinstance(plan, Poisson):  # a knock-in that is found from its knock-out
            plan = plan_for(knocked_out(problem), method)
    assert isinstance(plan, Poisson)
    return plan


@lru_cache(maxsize=4)  # a page asks for the same paths several times
def _trace(problem: Problem, seed: int) -> PoissonTrace:
    """What the kernel records of one batch of paths."""
    with np.errstate(all="ignore"):
        kernel = _kernel(problem)
        return kernel.trace(generator(seed), min(_COUNT, kernel.batch))


@dataclass(frozen=True)
class WeightFactors:
    """One path. `curve` is filled in for the eye: the estimator never saw it."""

    curve: pd.DataFrame  # time, x, phi
    points: pd.DataFrame  # time, x, phi, rate, factor
    extreme: tuple[float, float]  # its time and value, on the first time interval
    length: float  # on the kernel's clock
    centre: float
    intensity: float
    end_factor: float
    product: float
    stay: float
    weight: float


def _plainest_first(trace: PoissonTrace, paths: Index) -> Index:
    """Reorder the paths to begin with one that has a few factors, all but one between 0 and 1."""
    counts, odd = np.zeros((2, trace.weight.size))
    for part in trace.parts:
        for points in part.product.points:
            np.add.at(counts, part.paths[points.path], np.isfinite(points.rate))
            np.add.at(odd, part.paths[points.path], np.abs(points.factor - 0.5) > 0.5)
    if (with_points := paths[counts[paths] > 0]).size:
        paths = with_points
    clutter = (np.abs(odd - 1) + np.abs(counts - _PLAIN_COUNT) / 2) / (counts + _PLAIN_COUNT)
    return np.roll(paths, -clutter[paths].argmin())


def _extreme(part: IntervalTrace, own: int) -> tuple[float, float]:
    """The time and value of one path's extreme on this interval, in the user's units."""
    clock, y = part.meanders.when[own], part.meanders.extreme[own : own + 1]
    return float(part.interval.unit.time(clock)), float(picture_x(part.interval, clock, y)[0])


def weight_factors(problem: Problem, number: int, seed: int) -> WeightFactors:
    """The factors of the weight of one path, counted from 1 among those that probably survive."""
    trace = _trace(problem, seed)
    likely = _plainest_first(trace, np.flatnonzero(trace.stay >= min(trace.stay.max() / 2, 0.5)))
    own = int(likely[(number - 1) % likely.size])
    path = trace.path(own, generator(seed, 1, number))
    varies = bool(np.abs(trace.product[likely] - 1).max() > NO_AREA)
    parts = (trace.end_factor, trace.product, trace.stay, trace.weight)
    return WeightFactors(
        pd.DataFrame(path.curve),
        pd.DataFrame(path.points),
        _extreme(trace.parts[0], own),
        sum(part.interval.length for part in trace.parts),
        trace.centre,
        trace.intensity * varies,
        *(float(part[own]) for part in parts),
    )


@dataclass(frozen=True)
class WeightedSample:
    """`clear` says that the weights and the `true` law leave out the paths that hit."""

    ends: Array
    weights: Array
    lines: list[tuple[Array, Array]]  # the first few paths
    heaviest: tuple[Array, Array]
    true: TerminalLaw | None
    clear: bool


def _true_law(problem: Problem, interval: TimeInterval, ends: Array) -> TerminalLaw | None:
    """The law of the end value on no hit, or None if it cannot be computed."""
    if problem.time_dependent or problem.date_times:
        try:
            return survivors_law(problem, ends)
        except NotApplicable:
            return None
    with np.errstate(all="ignore"):
        seen = np.asarray(interval.unit.to_unit(ends))
    start = interval.unit.level(problem.x0)
    return end_law(
        interval, start, problem.horizon, seen[np.isfinite(seen)], interval.boundaries.levels
    )


def _ends(trace: PoissonTrace) -> Array:
    """NaN for a path that was dropped before the last time interval."""
    last, ends = trace.parts[-1], np.full(trace.weight.size, np.nan)
    ends[last.paths] = picture_x(last.interval, last.interval.length, last.end)
    return ends


def weighted_sample(problem: Problem, seed: int) -> WeightedSample:
    """The kernel's end values and weights, some whole paths, and the law that they estimate."""
    trace, rng = _trace(problem, seed), generator(seed, 2)
    ends, weights = _ends(trace), trace.weight
    if not weights.any():
        raise NotApplicable("Every Brownian path hit a barrier, so none has a weight to show.")
    shown = [*range(_LINES), int(np.abs(weights).argmax())]
    curves = [trace.path(number, rng).curve for number in shown]
    lines = [
        (np.append(times[::_LINE_STRIDE], times[-1]), np.append(x[::_LINE_STRIDE], x[-1]))
        for times, x in ((curve["time"], curve["x"]) for curve in curves)
    ]
    true = _true_law(problem, trace.parts[0].interval, ends[weights != 0])
    return WeightedSample(ends, weights, lines[:-1], lines[-1], true, problem.has_barrier)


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
    """The number of points in each box of a `side` × `side` grid on the unit square."""
    return np.histogram2d(square["first"], square["second"], side, [(0, 1), (0, 1)])[0]


def by_paths(problem: Problem, seed: int, progress: Progress | None = None) -> pd.DataFrame:
    """The three kernels at growing numbers of paths, one row a run."""
    efforts = [sum(effort_of(problem, name, size, {}) for name in KERNELS) for size in _SIZES]
    frames = [
        compare(problem, KERNELS, size, seed, progress=step)
        for size, step in zip(_SIZES, parts_of(progress, efforts), strict=True)
    ]
    return pd.concat(frames, ignore_index=True)
