"""The mistakes that simulation code commonly has, each as the problem that such code solves."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from barrierlab.problem import Barrier, Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.models import CEV, GBM, Diffusion
from barrierlab.problem.payoffs import Survival, Touch

# A mistaken problem, and whether only code with the log step would solve it.
Variants = Iterator[tuple[Problem, bool]]


@dataclass(frozen=True)
class Mistake:
    """`variants` yields nothing if the mistake cannot be made on the problem, with those steps."""

    cause: str
    title: str
    explanation: str
    variants: Callable[[Problem, int | None], Variants]


def _typed(problem: Problem, drift: str = "{drift}", diffusion: str = "{diffusion}") -> Problem:
    """The problem with other coefficients, which are written in terms of its own."""
    own = dict(zip(("drift", "diffusion"), problem.diffusion.formula_texts, strict=True))
    own = {key: f"({text})" for key, text in own.items()}
    model = {"name": "custom", "drift": drift.format(**own), "diffusion": diffusion.format(**own)}
    return Problem.from_dict(problem.to_dict() | {"model": model})


def _with_volatility(problem: Problem, key: str, volatility: float) -> Variants:
    yield problem.changed(key, volatility), False
    if isinstance(model := problem.model, GBM):  # the Itô term may still have the right volatility
        drift = model.mu + (volatility**2 - model.sigma**2) / 2
        yield problem.changed(key, volatility, {"model.mu": drift}), True


def _end_only(problem: Problem, steps: int | None) -> Variants:
    if problem.has_barrier:
        ends = (float(level) for level in problem.levels_at(problem.horizon))
        lower, upper = (level if math.isfinite(level) else None for level in ends)
        changes = {"lower": lower, "upper": upper, "watch_from": None, "watch_to": None}
        more = {
            f"barrier.{k}": v
            for k, v in changes.items()
            if not (k in SIDES and problem.barrier.reflects(k))
        }
        yield problem.changed("barrier.dates", 1, more), False


def _no_barrier(problem: Problem, steps: int | None) -> Variants:
    if problem.has_barrier:
        yield problem.without_barrier(), False


def _knock_swapped(problem: Problem, steps: int | None) -> Variants:
    if isinstance(payoff := problem.payoff, Touch):
        yield replace(problem, payoff=Survival(payoff.cash)), False
    elif problem.has_barrier:
        barrier: Barrier = problem.barrier
        yield problem.changed("barrier.knock", "in" if barrier.knock == "out" else "out"), False


def _no_discount(problem: Problem, steps: int | None) -> Variants:
    if problem.rate:
        yield problem.changed("rate", 0), False


def _no_ito(problem: Problem, steps: int | None) -> Variants:
    if isinstance(model := problem.model, GBM):
        yield problem.changed("model.mu", model.mu + model.sigma**2 / 2), True
    elif isinstance(model, Diffusion) and problem.x0 > 0:
        with np.errstate(all="ignore"):
            stays_positive = problem.pieces[0].diffusion(0.0, np.zeros(1))[0] == 0
        if stays_positive:
            yield _typed(problem, drift="{drift} + {diffusion}^2/(2*x)"), True


def _variance(problem: Problem, steps: int | None) -> Variants:
    keys = [key for key in ("model.sigma", "parameters.sigma") if key in problem.numbers()]
    if keys:
        yield from _with_volatility(problem, keys[0], problem.number(keys[0]) ** 2)
    elif isinstance(problem.model, Diffusion):
        yield _typed(problem, diffusion="{diffusion}^2"), False


def _dt_for_root(problem: Problem, steps: int | None) -> Variants:
    if not steps:
        return
    root = math.sqrt(problem.horizon / steps)
    if "model.sigma" in problem.numbers():
        yield from _with_volatility(problem, "model.sigma", problem.number("model.sigma") * root)
    elif isinstance(problem.model, Diffusion):
        yield _typed(problem, diffusion=f"{root!r}*{{diffusion}}"), False


def _step_short(problem: Problem, steps: int | None) -> Variants:
    if not steps or steps < 2:
        return
    horizon = problem.horizon * (steps - 1) / steps
    more: dict[str, object] = {}
    if dates := problem.date_times:
        more["barrier.dates"] = [date for date in dates if date <= horizon * (1 + 1e-9)]
    if "T" not in problem.parameters:  # formulas keep the true horizon
        more["parameters.T"] = problem.horizon
    if not problem.uses_time("rate"):  # its payoff is most likely discounted as before
        more["rate"] = problem.rate * problem.horizon / horizon
    yield problem.changed("horizon", horizon, more), False


def _no_dividend(problem: Problem, steps: int | None) -> Variants:
    if isinstance(problem.model, GBM | CEV) and problem.rate and problem.model.mu != problem.rate:
        yield problem.changed("model.mu", problem.rate), False
    elif problem.model.drops:
        yield replace(problem, dividends=Dividends()), False


# From the most innocent to the least.
MISTAKES = (
    Mistake(
        "step-short",
        "A step too few",
        "The loop takes one step too few, so the path stops short of the horizon. n steps need "
        "n + 1 points.",
        _step_short,
    ),
    Mistake(
        "no-discount",
        "No discounting",
        "The payoff is not multiplied by exp(−rate × time).",
        _no_discount,
    ),
    Mistake(
        "no-dividend",
        "No dividend yield",
        "The dividends are left out, so the drift is the interest rate alone.",
        _no_dividend,
    ),
    Mistake(
        "no-ito",
        "No Itô term",
        "The step of log x lacks Itô's term, −σ²/2 × dt.",
        _no_ito,
    ),
    Mistake(
        "end-only",
        "Barrier tested at the end only",
        "The barrier is tested only against the last value of the path.",
        _end_only,
    ),
    Mistake("no-barrier", "Barrier never tested", "The barrier has no effect.", _no_barrier),
    Mistake(
        "knock-swapped",
        "In for out",
        "The paths that hit and those that do not have changed places.",
        _knock_swapped,
    ),
    Mistake(
        "variance-for-volatility",
        "Variance for volatility",
        "The noise is multiplied by σ², where σ is meant.",
        _variance,
    ),
    Mistake(
        "dt-for-root",
        "dt for its root",
        "The noise is multiplied by dt, where √dt is meant. NumPy's normal takes a standard "
        "deviation, and not a variance.",
        _dt_for_root,
    ),
)
