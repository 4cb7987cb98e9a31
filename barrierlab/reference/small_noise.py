"""Paths with almost no volatility, which no mesh can resolve.

Such a path is its noise-free course plus a small Gaussian error. The answer holds while the course
keeps clear of the barriers or crosses one briskly; what the expansion leaves out is the error.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Diffusion
from barrierlab.reference.outcome import Outcome, Question, panels, subdivide, within

_UNRESOLVED = "The drift is too strong against the noise for the solver here: raise the volatility."


@dataclass(frozen=True)
class Course:
    """The mean and standard deviation at each watched time after the start."""

    times: Array
    means: Array
    spreads: Array
    continuous: bool


def slope_of(model: Diffusion, x: float) -> float:
    step = 1e-6 * (abs(x) or 1)
    return float(model.drift(x + step) - model.drift(x - step)) / (2 * step)


def follow(question: Question) -> Course:
    model, time = question.model, question.horizon
    unit = float(model.diffusion(question.x0)) ** 2 * time

    def rates(_: float, state: Array) -> list[float]:
        x = float(
            np.clip(state[0], *((0, np.inf) if model.zero != "ordinary" else (-np.inf, np.inf)))
        )
        growth = 2 * slope_of(model, x) * state[1] if x or model.zero == "ordinary" else 0.0
        return [float(model.drift(x)), growth + float(model.diffusion(x)) ** 2 / unit]

    def past(_: float, state: Array) -> float:
        """Stops the course once it is surely out, as the formulas may fail farther on."""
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
    return Course(times, means, np.sqrt(np.abs(variances) * unit) + 1e-300, not question.dates)


def _answer(question: Question, course: Course, shift: Array) -> Array:
    means, spreads = course.means + shift, course.spreads
    with np.errstate(over="ignore"):
        low, high = (question.lower - means) / spreads, (question.upper - means) / spreads
    if course.continuous:
        # Leaving a barrier behind is counted apart, as an escape.
        heading = np.diff(course.means, prepend=question.x0)
        low, high = np.where(heading > 0, -np.inf, low), np.where(heading < 0, np.inf, high)
    alive = np.minimum.accumulate(special.ndtr(high) - special.ndtr(low))
    edges = np.concatenate([[0], course.times])
    when = (edges[1:] + edges[:-1]) / 2 if course.continuous else course.times
    hit = -np.diff(alive, prepend=1.0) @ np.exp(-question.rate * when)
    paid, first, last = 0.0, max(low[-1], -9), min(high[-1], 9)
    if alive[-1] > 1e-15 and first < last:
        grid = np.linspace(first, last, 19)
        kinks = (
            question.breaks(means[-1] + spreads[-1] * subdivide(grid, 16)) - means[-1]
        ) / spreads[-1]
        z, weights = (part.ravel() for part in panels(within(first, last, grid, kinks), 12))
        weights = weights * np.exp(-z * z / 2)
        paid = alive[-1] * weights @ question.payoff(means[-1] + spreads[-1] * z) / weights.sum()
    return np.array([paid, alive[-1], hit])


def solve(question: Question, course: Course) -> Outcome:
    model, x, spreads = question.model, course.means, course.spreads
    with np.errstate(all="ignore"):
        mu, sigma = model.drift(x) + 0 * x, np.abs(model.diffusion(x)) + 0 * x
        # What the Gaussian leaves out, as a share of its own spread.
        bend = np.abs(model.drift(x + spreads) - 2 * mu + model.drift(x - spreads)) / spreads
        memory = (spreads / sigma) ** 2
        skew = np.max(bend * memory + np.abs(np.abs(model.diffusion(x + spreads)) / sigma - 1))
        overshoot = sigma * sigma / np.abs(mu)
        margins = np.clip(np.minimum(x - question.lower, question.upper - x) / spreads, -1e9, 1e9)
    doubt = (np.abs(margins) < 8) & (np.minimum.accumulate(margins) > -8)
    if course.continuous:
        doubt &= np.diff(margins, prepend=np.inf if margins[0] > 8 else -np.inf) < 0
    elif doubt.sum() == 1 and doubt[-1]:
        doubt[:] = False
    drifts_on = np.all(overshoot[doubt] < 0.05 * spreads[doubt])
    if not (skew < 0.02 and drifts_on) or np.isfinite(question.walls).any():
        raise NotApplicable(_UNRESOLVED)
    shift = 3 * skew * spreads + 3e-11 * np.abs(x) + (overshoot[doubt].max() if doubt.any() else 0)
    values = _answer(question, course, 0 * shift)
    errors = sum(np.abs(_answer(question, course, sign * shift) - values) for sign in (-1, 1))
    errors = errors + 1e-11 * np.maximum(np.abs(values), [0, 1, 1])
    if course.continuous:
        errors[2] += abs(question.rate) * course.times[0] * values[2] * (doubt.sum() < 8)
        push = 2 * float(model.drift(question.x0) / model.diffusion(question.x0) ** 2)
        gap = question.x0 - question.lower if push > 0 else question.upper - question.x0
        caught = math.exp(-abs(push) * gap) if push else 0.0
        values = (1 - caught) * values + [0, 0, caught]
        errors += caught * 1e-3 * np.maximum(np.abs(values), [0, 1, 1])
    return Outcome(values, errors, "small-noise expansion")
