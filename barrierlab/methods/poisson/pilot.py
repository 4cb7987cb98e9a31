"""Tuning the Poisson kernel on a pilot run.

Given a path, the estimator's second moment is the squared likelihood times exp(∫(phi - c)²/Λ). So
one set of rough paths prices every centre c and intensity Λ at once. Half of them follow the
diffusion and half the proposal: either half alone would miss the places where the other goes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from barrierlab.arrays import Array
from barrierlab.brownian.crossing import survival
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.poisson.region import Region
from barrierlab.problem import Problem

MOST_POINTS = 2000  # intensity × horizon
_PATHS = 1024
_STEPS = 64
_FIXED_COST = 3.0  # of a path with no points, in points
_DRIFTLESS_LIMIT = 20.0


@dataclass(frozen=True)
class Tuning:
    """`inflation` is how many times the weights multiply the payoff's second moment."""

    tilt: float  # the proposal's constant drift
    centre: float
    intensity: float
    inflation: float
    least_inflation: float  # at the pilot's own intensity
    roughness: float  # the mean of phi'² along paths that count


@dataclass(frozen=True)
class _Paths:
    log_ratio: Array  # diffusion against proposal
    log_size: Array  # of the payoff
    phi: Array  # one row a time
    travel: float


def _simulate(problem: Problem, region: Region, tilt: float) -> _Paths:
    rng, unit, dt = pilot_generator(2), region.unit, problem.horizon / _STEPS
    y, follows = np.full(_PATHS, region.start), np.arange(_PATHS) < _PATHS // 2
    log_ratio, alive, high, low, rows = np.zeros(_PATHS), np.ones(_PATHS), y, y, [unit.phi(y)]
    for _ in range(_STEPS):
        # The diffusion's steps are damped where it is stiff, to keep them stable.
        extra = unit.alpha(y) / (1 + dt * np.maximum(-unit.slope(y), 0) / 2) - tilt
        noise = extra * follows * dt + math.sqrt(dt) * rng.standard_normal(_PATHS)
        log_ratio += extra * (noise - extra * dt / 2)
        end = y + tilt * dt + noise
        # Paths go on from a wall at a small weight, so that a rare survival still leaves a guide.
        alive *= np.maximum(survival(y, end, dt, *region.walls), 1e-4)
        y = np.clip(end, *region.walls)
        high, low = np.maximum(high, y), np.minimum(low, y)
        rows.append(unit.phi(y))
    size = np.abs(
        problem.pay(1.0 * (alive > 1e-4), *(unit.from_unit(part) for part in (y, high, low)))
    )
    size += abs(problem.barrier.rebate) + 0.05 * size[follows].mean() + 1e-100
    travel = float(np.average(y[follows], weights=alive[follows] + 1e-300)) - region.start
    return _Paths(log_ratio, np.log(size) + np.log(alive + 1e-300) / 2, np.array(rows), travel)


def _tune(paths: _Paths, horizon: float, tilt: float, intensity: float | None) -> Tuning:
    # Log terms of the payoff's second moment under the diffusion, by the balance heuristic.
    plain = 2 * paths.log_size + paths.log_ratio - np.logaddexp(0, paths.log_ratio)
    plain -= logsumexp(plain)
    ideal = plain + paths.log_ratio
    weights = np.exp(ideal - logsumexp(ideal))
    centre = float(weights @ paths.phi.mean(axis=0))
    spread = ((paths.phi - centre) ** 2).mean(axis=0) * horizon
    ladder = (
        np.array([intensity]) if intensity else np.geomspace(0.25, MOST_POINTS / 4, 45) / horizon
    )
    # A path or two that stray far out would set the intensity, though a run never meets their like.
    spread = np.minimum(spread, 30 * float(np.exp(plain) @ spread) + 1e-300)
    inflation = np.exp(np.minimum(logsumexp(ideal + spread / ladder[:, None], axis=1), 300))
    mean = np.exp(2 * logsumexp(plain - paths.log_size) - logsumexp(plain - 2 * paths.log_size))
    product = (np.maximum(inflation, 1) - 0.9 * mean) * (_FIXED_COST + ladder * horizon)
    # The optimum is flat, and a higher intensity has the lighter tails.
    best = int(np.flatnonzero(product <= 1.08 * product.min())[-1])
    roughness = float(np.exp(plain) @ (np.diff(paths.phi, axis=0) ** 2).sum(axis=0)) / horizon
    return Tuning(
        tilt, centre, float(ladder[best]), float(inflation[best]), float(inflation[best]), roughness
    )


def tune(problem: Problem, region: Region, intensity: float | None) -> Tuning:
    """Chen and Huang's driftless proposal, or one with a constant drift where that fails."""
    horizon, constant = problem.horizon, region.unit.constant
    if intensity and intensity * horizon > MOST_POINTS:
        raise NotApplicable(f"intensity × horizon must be at most {MOST_POINTS}: lower intensity.")
    if constant is not None:  # no points are needed, and the weights are lognormal
        spread = constant * constant * horizon
        tilt = constant if spread > 1 else 0.0
        inflation = 1.0 if tilt else math.exp(spread)
        return Tuning(tilt, constant * constant / 2, 0.0, inflation, inflation, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        paths = _simulate(problem, region, 0.0)
        best = _tune(paths, horizon, 0.0, None)
        if not best.inflation < _DRIFTLESS_LIMIT:
            tilt = paths.travel / horizon
            other = _simulate(problem, region, tilt)
            if (tilted := _tune(other, horizon, tilt, None)).inflation < best.inflation:
                paths, best = other, tilted
        if not intensity:
            return best
        return replace(_tune(paths, horizon, best.tilt, intensity), least_inflation=best.inflation)
