"""The small-noise expansion, for paths with so little volatility that no mesh can resolve them.

To first order X_t is normal, with mean m' = mu(m) and variance v' = 2 mu'(m) v + sigma(m)² (the
linear noise approximation). That holds while the mean path keeps clear of the barriers or crosses
one transversally. The stated error is the effect of shifting the mean by the neglected terms.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, interpolate, special

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Diffusion
from barrierlab.reference.outcome import PAID, Outcome, Question
from barrierlab.reference.quadrature import panels, subdivide, within

_UNRESOLVED = "The drift is too strong against the noise for the solver. Compare methods instead."


@dataclass(frozen=True)
class MeanPath:
    """The mean and standard deviation at each monitoring time after the start."""

    times: Array
    means: Array
    spreads: Array
    continuous: bool


def slope_of(model: Diffusion, x: float) -> float:
    """The slope of the drift at x, by a central difference."""
    step = 1e-6 * (abs(x) or 1)
    return float(model.drift(x + step) - model.drift(x - step)) / (2 * step)


def mean_path_of(question: Question) -> MeanPath:
    """Integrates the equations of the mean and the variance."""
    model, time = question.model, question.horizon
    unit = float(model.diffusion(question.x0)) ** 2 * time

    def rates(_: float, state: Array) -> list[float]:
        x = float(
            np.clip(state[0], *((0, np.inf) if model.zero != "ordinary" else (-np.inf, np.inf)))
        )
        growth = 2 * slope_of(model, x) * state[1] if x or model.zero == "ordinary" else 0.0
        return [float(model.drift(x)), growth + float(model.diffusion(x)) ** 2 / unit]

    def past(_: float, state: Array) -> float:
        """Stops the integration once it is surely out, as the formulas may fail farther on."""
        margin = min(state[0] - question.lower, question.upper - state[0], 1e300)
        return 1.0 if question.dates else float(margin + 12 * math.sqrt(abs(state[1]) * unit))

    past.terminal = True  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        found = integrate.solve_ivp(
            rates,
            (0, time),
            [question.x0, 0.0],
            "LSODA",
            dense_output=True,
            events=past,
            rtol=1e-12,
            atol=[1e-13 * abs(question.x0) + 1e-6 * math.sqrt(unit), 1e-12],
        )
    if not found.success or not np.isfinite(found.y).all():
        raise NotApplicable(_UNRESOLVED)
    times = np.linspace(0, found.t[-1], (question.dates or 20_000) + 1)[1:]
    means, variances = found.sol(times)
    return MeanPath(times, means, np.sqrt(np.abs(variances) * unit) + 1e-300, not question.dates)


def _hit_chances(question: Question, path: MeanPath, shift: Real) -> tuple[Array, Array, Array]:
    """The levels as z-scores, and the chance of a hit below and above at each monitoring time."""
    means, spreads = path.means + shift, path.spreads
    with np.errstate(over="ignore"):
        low, high = (question.lower - means) / spreads, (question.upper - means) / spreads
    if path.continuous:
        # Leaving a barrier behind is counted apart, as an escape.
        heading = np.diff(path.means, prepend=question.x0)
        low, high = np.where(heading > 0, -np.inf, low), np.where(heading < 0, np.inf, high)
    alive = np.minimum.accumulate(special.ndtr(high) - special.ndtr(low))
    above = question.upper - means < means - question.lower
    return low, high, -np.diff(alive, prepend=1.0) * np.array([~above, above])


def _early_hits(question: Question, path: MeanPath) -> Array:
    """The chance of an early hit on each side, against the drift."""
    model, x0 = question.model, question.x0
    decay = 2 * float(model.drift(x0) / model.diffusion(x0) ** 2)
    if not path.continuous or not decay:
        return np.zeros(2)
    gap = x0 - question.lower if decay > 0 else question.upper - x0
    return math.exp(-abs(decay) * gap) * np.array([decay > 0, decay < 0])


def exit_chances(question: Question, path: MeanPath) -> Array:
    """The probability of a hit below and above by each of `path.times`."""
    early = _early_hits(question, path)
    hits = np.cumsum(_hit_chances(question, path, 0.0)[2], axis=1)
    return np.asarray(early[:, None] + (1 - early.sum()) * hits)


def _parts(question: Question, path: MeanPath, shift: Array) -> Array:
    """The five parts, with the mean path moved by `shift`."""
    means, spreads = path.means + shift, path.spreads
    low, high, hits = _hit_chances(question, path, shift)
    alive = max(1 - hits.sum(), 0.0)
    edges = np.concatenate([[0], path.times])
    when = (edges[1:] + edges[:-1]) / 2 if path.continuous else path.times
    hit = hits @ np.exp(-question.rate * when)
    paid, first, last = 0.0, max(low[-1], -9), min(high[-1], 9)
    if alive > 1e-13 and first < last and question.wants(PAID):
        grid = np.linspace(first, last, 19)
        kinks = (
            question.breaks(means[-1] + spreads[-1] * subdivide(grid, 16)) - means[-1]
        ) / spreads[-1]
        z, weights = (part.ravel() for part in panels(within(first, last, grid, kinks), 12))
        weights = weights * np.exp(-z * z / 2)
        paid = alive * weights @ question.payoff(means[-1] + spreads[-1] * z) / weights.sum()
    return np.array([paid, alive, *hit, 0.0])


def solve(question: Question, path: MeanPath) -> Outcome:
    """The parts by the expansion, or a refusal if the neglected terms are not small."""
    model, x, spreads = question.model, path.means, path.spreads
    with np.errstate(all="ignore"):
        mu, sigma = model.drift(x) + 0 * x, np.abs(model.diffusion(x)) + 0 * x
        # What the Gaussian leaves out, as a share of its own spread.
        curvature = np.abs(model.drift(x + spreads) - 2 * mu + model.drift(x - spreads)) / spreads
        relaxation_time = (spreads / sigma) ** 2
        noise_change = np.abs(np.abs(model.diffusion(x + spreads)) / sigma - 1)
        skew = np.max(curvature * relaxation_time + noise_change)
        overshoot = sigma * sigma / np.abs(mu)
        margins = np.clip(np.minimum(x - question.lower, question.upper - x) / spreads, -1e9, 1e9)
    near_level = (np.abs(margins) < 8) & (np.minimum.accumulate(margins) > -8)
    if path.continuous:
        near_level &= np.diff(margins, prepend=np.inf if margins[0] > 8 else -np.inf) < 0
    elif near_level.sum() == 1 and near_level[-1]:
        near_level[:] = False
    drifts_on = np.all(overshoot[near_level] < 0.05 * spreads[near_level])
    if not (skew < 0.02 and drifts_on) or np.isfinite(question.boundaries).any():
        raise NotApplicable(_UNRESOLVED)
    shift = 3 * skew * spreads + 3e-11 * np.abs(x) + overshoot[near_level].max(initial=0)
    values = _parts(question, path, 0 * shift)
    errors = sum(np.abs(_parts(question, path, sign * shift) - values) for sign in (-1, 1))
    chances = np.array([0, 1, 1, 1, 0])
    errors = errors + 1e-11 * np.maximum(np.abs(values), chances)
    if path.continuous:
        errors[2:4] += abs(question.rate) * path.times[0] * values[2:4] * (near_level.sum() < 8)
        early = _early_hits(question, path)
        values = (1 - early.sum()) * values + [0, 0, *early, 0]
        errors += early.sum() * 1e-3 * np.maximum(np.abs(values), chances)
    return Outcome(values, errors, "small-noise expansion")


def exit_law(question: Question, path: MeanPath, times: Array) -> tuple[Array, float]:
    """Both chances and both densities at these times, and the error of the chances."""
    early, found, error = _early_hits(question, path), np.zeros((times.size, 4)), 0.0
    spreads = np.interp(times, path.times, path.spreads)
    means = interpolate.CubicSpline(path.times, path.means)(np.minimum(times, path.times[-1]))
    speeds = question.model.drift(means) + 0 * means
    for side, (level, outward) in enumerate(((question.lower, -1), (question.upper, 1))):
        with np.errstate(over="ignore"):
            z = np.where(outward * speeds > 0, outward * (means - level) / spreads, -np.inf)
        z = np.clip(z, -40, 40)
        bell = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * (1 - early.sum())
        found[:, side] = early[side] + (1 - early.sum()) * special.ndtr(z)
        found[:, side + 2] = bell * np.abs(speeds) / spreads * (times <= path.times[-1])
        # A path hits before it is past for good, by about sigma²/mu.
        lead = question.model.diffusion(means) ** 2 / (np.abs(speeds) * spreads + 1e-300)
        error = max(error, float(np.max(3 * bell * np.minimum(lead, 1))))
    return found, error
