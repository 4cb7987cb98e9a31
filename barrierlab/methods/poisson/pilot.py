"""Tuning the Poisson kernel on a pilot run.

Given a path, the estimator's second moment is the squared likelihood times exp(∫(phi - c)²/Λ). So
one set of rough paths prices every centre c and intensity Λ at once. Half of them follow the
diffusion and half the proposal: either half alone would miss the places where the other goes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from barrierlab.arrays import TINY, Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.settlement import largest_hit_payment
from barrierlab.problem import Problem
from barrierlab.transform import TransformedProblem
from barrierlab.work import checkpoint

MOST_POINTS = 2000  # intensity × horizon
PATH_COST = 3.0  # of a path with no points, in points
_PATHS, _STEPS = 1024, 64  # enough to place a flat optimum, in a hundredth of a second
_POINTS_TRIED = np.geomspace(0.25, MOST_POINTS / 4, 45)  # a path: each a fifth above the last
_BOUNDARY_WEIGHT = 1e-4  # paths go on from a barrier at this weight, so a rare survival leaves some
_LEAST_SIZE = 0.05  # of the mean payoff: what a path that paid nothing counts for
_STRAY = 30  # times the mean spread of phi: a path beyond it is too rare for a run to meet
_MEAN_SHARE = 0.9  # of the squared mean taken off the second moment; all of it would leave noise
_FLAT = 1.08  # within this factor of the least cost, the higher intensity has the lighter tails
_DRIFTLESS_LIMIT = 20.0  # the inflation above which a proposal with a drift is tried
_LOG_OVERFLOW = 300


@dataclass(frozen=True)
class KernelTuning:
    """The kernel's constants. `inflation` is the second moment with weights over that without."""

    tilt: float  # the proposal's constant drift
    centre: float
    intensity: float
    inflation: float
    least_inflation: float  # at the pilot's own intensity


@dataclass(frozen=True)
class _PilotPaths:
    """Rough paths, with what the second moment of their weights depends on."""

    log_ratio: Array  # diffusion against proposal
    log_size: Array  # of the payoff
    phi: Array  # one row a step
    dt: Array  # of each step
    travel: float  # the mean move of the diffusion's survivors


def _simulate(problem: Problem, transformed: TransformedProblem, tilt: float) -> _PilotPaths:
    """Euler paths: half of the diffusion, and half of Brownian motion with the drift `tilt`."""
    rng, y = pilot_generator(2), np.full(_PATHS, transformed.start)
    is_diffusion = np.arange(_PATHS) < _PATHS // 2
    log_ratio, alive, travel = np.zeros(_PATHS), np.ones(_PATHS), np.zeros(_PATHS)
    high, low, rows, lengths = y, y, [], []
    for interval in transformed.intervals:
        steps = max(math.ceil(_STEPS * interval.length / transformed.length), interval.least_steps)
        dt, support = interval.length / steps, transformed.support(interval)
        for step in range(steps):
            unit = interval.unit.at(step * dt)
            rows.append(unit.phi(y))
            lengths.append(dt)
            # The diffusion's steps are damped where it is stiff, to keep them stable.
            extra = unit.alpha(y) / (1 + dt * np.maximum(-unit.slope(y), 0) / 2) - tilt
            noise = extra * is_diffusion * dt + math.sqrt(dt) * rng.standard_normal(_PATHS)
            log_ratio += extra * (noise - extra * dt / 2)
            end = y + tilt * dt + noise
            alive *= np.maximum(support.survival(y, end, dt), _BOUNDARY_WEIGHT)
            end = np.clip(end, *support.levels)
            y, travel = end, travel + end - y
            high, low = np.maximum(high, y), np.minimum(low, y)
            checkpoint()
        y = interval.end.carry(y)
    ends = (interval.position(interval.length, part) for part in (y, high, low))
    size = np.abs(problem.pay(1.0 * (alive > _BOUNDARY_WEIGHT), *ends))
    size += largest_hit_payment(problem) + _LEAST_SIZE * size[is_diffusion].mean() + 1e-100
    mean_travel = np.average(travel[is_diffusion], weights=alive[is_diffusion] + TINY)
    log_size = np.log(size) + np.log(alive + TINY) / 2
    return _PilotPaths(log_ratio, log_size, np.array(rows), np.array(lengths), float(mean_travel))


def _tune(paths: _PilotPaths, tilt: float, intensity: float | None) -> KernelTuning:
    """The centre, and unless it is given the intensity, with the least variance × work."""
    length = paths.dt.sum()
    # Each path's log share of the payoff's second moment under the diffusion, by the balance
    # heuristic; then its share under the proposal, were the Poisson product free of noise.
    unweighted = 2 * paths.log_size + paths.log_ratio - np.logaddexp(0, paths.log_ratio)
    unweighted -= logsumexp(unweighted)
    weighted = unweighted + paths.log_ratio
    centre = float(paths.dt @ paths.phi @ np.exp(weighted - logsumexp(weighted))) / length
    spread = paths.dt @ (paths.phi - centre) ** 2
    spread = np.minimum(spread, _STRAY * float(np.exp(unweighted) @ spread) + TINY)
    rates = np.array([intensity]) if intensity else _POINTS_TRIED / length
    log_inflation = logsumexp(weighted + spread / rates[:, None], axis=1)
    inflation = np.exp(np.minimum(log_inflation, _LOG_OVERFLOW))
    squared_mean = np.exp(
        2 * logsumexp(unweighted - paths.log_size) - logsumexp(unweighted - 2 * paths.log_size)
    )
    variance = np.maximum(inflation, 1) - _MEAN_SHARE * squared_mean
    cost = variance * (PATH_COST + rates * length)
    if not np.isfinite(cost).all():
        return KernelTuning(tilt, 0.0, float(rates[0]), math.inf, math.inf)
    best = int(np.flatnonzero(cost <= _FLAT * cost.min())[-1])
    return KernelTuning(
        tilt, centre, float(rates[best]), float(inflation[best]), float(inflation[best])
    )


def require_few_points(transformed: TransformedProblem, intensity: float | None) -> None:
    """Refuses an intensity that would make each path take thousands of points."""
    if intensity and intensity * transformed.length > MOST_POINTS:
        raise NotApplicable(f"intensity × horizon must be at most {MOST_POINTS}: lower intensity.")


def tune(
    problem: Problem, transformed: TransformedProblem, intensity: float | None
) -> KernelTuning:
    """Chen and Huang's driftless proposal, or one with a constant drift where that fails."""
    require_few_points(transformed, intensity)
    length, constant = transformed.length, transformed.unit.constant
    if constant is not None:  # no points are needed, and the weights are lognormal
        log_inflation = constant * constant * length
        tilt = constant if log_inflation > 1 else 0.0
        inflation = 1.0 if tilt else math.exp(log_inflation)
        return KernelTuning(tilt, constant * constant / 2, 0.0, inflation, inflation)
    with np.errstate(over="ignore", invalid="ignore"):
        paths = _simulate(problem, transformed, 0.0)
        best = _tune(paths, 0.0, None)
        if not best.inflation < _DRIFTLESS_LIMIT:
            tilt = paths.travel / length
            other = _simulate(problem, transformed, tilt)
            if (tilted := _tune(other, tilt, None)).inflation < best.inflation:
                paths, best = other, tilted
        if not intensity:
            return best
        return replace(_tune(paths, best.tilt, intensity), least_inflation=best.inflation)
