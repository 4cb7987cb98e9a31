"""The mistakes that simulation code commonly has, each as the problem that such code solves."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from barrierlab.problem import Problem
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.models import CEV, GBM, Diffusion
from barrierlab.problem.payoffs import Survival, Touch

VALUE, EXIT_TIME = "value", "mean-exit-time"
QUANTITIES = {VALUE: "Value", EXIT_TIME: "Mean exit time"}
_STATE = re.compile(r"(?<![A-Za-z_])[xX](?!\w)")
_NOISES = re.compile(r"(?<![A-Za-z_])dW")
_DIFFERENCE = 1e-4  # of the path's spread: the step of a derivative that has about four digits


@dataclass(frozen=True)
class Simulation:
    """What some code computes. `steps` divide the horizon, and are None in the limit of fine ones.

    `average` is over all paths, over the "selected" ones that survive (or hit, if a hit is what
    counts), or over exit times that are "censored" at the horizon.
    """

    problem: Problem
    quantity: str
    steps: int | None
    average: Literal["all", "selected", "censored"] = "all"
    log_step_only: bool = False  # whether only code that steps log x can make the mistake
    delay: float = 0.0  # added to each exit time

    def changed(self, changes: dict[str, object]) -> "Simulation":
        (key, value), *more = changes.items()
        return replace(self, problem=self.problem.changed(key, value, dict(more)))


Variants = Iterator[Simulation]


@dataclass(frozen=True)
class Mistake:
    """`variants` yields each way in which it is made, and nothing if it has no effect."""

    cause: str
    part: str  # of the code
    title: str
    explanation: str
    variants: Callable[[Simulation], Variants]
    quantities: tuple[str, ...] = (VALUE, EXIT_TIME)


def has_additive_noise(problem: Problem) -> bool:
    x = problem.x0 + abs(problem.x0) * np.array([0.0, 1e-3]) + np.array([0.0, 1e-9])
    with np.errstate(all="ignore"):
        return not problem.pieces[0].diffusion_slope(problem.pieces[0].end, x).any()


def _typed(run: Simulation, drift: str = "{drift}", diffusion: str = "{diffusion}") -> Simulation:
    """With other coefficients, which are written in terms of the problem's own."""
    own = dict(zip(("drift", "diffusion"), run.problem.diffusion.formula_texts, strict=True))
    own = {key: f"({text})" for key, text in own.items()}
    model = {"name": "custom", "drift": drift.format(**own), "diffusion": diffusion.format(**own)}
    problem, table = run.problem, run.problem.to_dict()
    if problem.variables:  # a single equation, whose letter gives way to x
        payoff = {"name": problem.payoff.name, **problem.payoff.to_table(), "on": None}
        table |= {"x0": problem.x0, "payoff": payoff}
        table.get("barrier", {}).pop("on", None)
    return replace(run, problem=Problem.from_dict(table | {"model": model}))


def _formula(run: Simulation, key: str) -> str:
    return f"({run.problem.to_dict()['model'][key]})"


def _log_drift_plus(run: Simulation, term: str) -> Simulation:
    """Black–Scholes code whose step of log x has this term added to its drift."""
    return replace(run.changed({"model.mu": f"{_formula(run, 'mu')} + {term}"}), log_step_only=True)


def _volatility(template: str, run: Simulation) -> Variants:
    """With `template` in place of the volatility, which it calls {}."""
    problem = run.problem
    if "sigma" in problem.model.as_written.rules():
        right = _formula(run, "sigma")
        yield (mistaken := run.changed({"model.sigma": (wrong := template.format(right))}))
        if isinstance(problem.model.as_written, GBM):  # Itô's term may have the right volatility
            yield _log_drift_plus(mistaken, f"(({wrong})^2 - {right}^2)/2")
    elif "parameters.sigma" in problem.numbers():
        right = repr(problem.number("parameters.sigma"))
        yield run.changed({"parameters.sigma": template.format(f"({right})")})
    elif isinstance(problem.model, Diffusion):
        yield _typed(run, diffusion=template.format("{diffusion}"))
    elif problem.is_system and "^" not in template and "abs" not in template:  # a factor alone
        scaled = rf"({template.format(1)})*\g<0>"
        lines = [_NOISES.sub(scaled, line) for line in problem.to_dict()["model"]["equations"]]
        yield run.changed({"model.equations": lines})


def _power_of_dt(power: float, run: Simulation) -> Variants:
    """With the noise multiplied by dt to this power, and not by its root."""
    if run.steps:
        yield from _volatility(f"{(run.problem.horizon / run.steps) ** (power - 0.5)!r}*{{}}", run)


def _no_dividend(run: Simulation) -> Variants:
    problem = run.problem
    if isinstance(problem.model, GBM | CEV) and problem.model.mu != problem.rate:
        yield run.changed({"model.mu": problem.to_dict().get("rate", 0)})
    elif problem.model.drops:
        yield replace(run, problem=replace(problem, dividends=Dividends()))


def _no_ito(run: Simulation) -> Variants:
    problem = run.problem
    if isinstance(problem.model.as_written, GBM):
        yield _log_drift_plus(run, f"{_formula(run, 'sigma')}^2/2")
    elif isinstance(problem.model, Diffusion) and problem.x0 > 0:
        with np.errstate(all="ignore"):
            stays_positive = problem.pieces[0].diffusion(0.0, np.zeros(1))[0] == 0
        if stays_positive:
            yield replace(_typed(run, drift="{drift} + {diffusion}^2/(2*x)"), log_step_only=True)


def _stratonovich(run: Simulation) -> Variants:
    """The Stratonovich equation is Itô's with σσ′/2 = (σ²)′/4 added to the drift."""
    model = run.problem.model
    if isinstance(model.as_written, GBM):
        yield replace(next(_no_ito(run)), log_step_only=False)
    elif run.problem.is_system:
        yield run.changed({"model.calculus": "stratonovich"})
    elif isinstance(model, Diffusion) and not has_additive_noise(run.problem):
        gap = _DIFFERENCE * abs(run.problem.typical_noise) * math.sqrt(run.problem.horizon)
        ahead = _STATE.sub(f"(x + {gap!r})", model.formula_texts[1])
        yield _typed(run, drift=f"{{drift}} + (({ahead})^2 - {{diffusion}}^2)/{4 * gap!r}")


def _miscounted(extra: int, run: Simulation) -> Variants:
    """With so many steps more than the horizon holds."""
    problem = run.problem
    if not run.steps or run.steps + extra < 1:
        return
    dt = problem.horizon / run.steps
    if run.quantity == EXIT_TIME:
        yield replace(run, delay=extra * dt)
        return
    horizon = problem.horizon + extra * dt
    changes: dict[str, object] = {"horizon": horizon}
    if dates := problem.date_times:
        kept = [date for date in dates if date <= horizon * (1 + 1e-9)]
        changes["barrier.dates"] = kept + [horizon] * (extra > 0 and len(dates) == run.steps)
        for side in filter(problem.barrier.by_date, SIDES):
            levels = getattr(problem.barrier, side)
            count = len(kept) + (extra > 0 and len(dates) == run.steps)
            changes[f"barrier.{side}"] = [*levels, levels[-1]][:count]
    if "T" not in problem.parameters:  # formulas keep the true horizon
        changes["parameters.T"] = problem.horizon
    if not problem.uses_time("rate"):  # its payoff is most likely discounted as before
        changes["rate"] = problem.rate * problem.horizon / horizon
    yield replace(run.changed(changes), steps=run.steps + extra)


def _no_discount(run: Simulation) -> Variants:
    if run.problem.rate or run.problem.uses_time("rate"):
        yield run.changed({"rate": 0})


def _end_only(run: Simulation) -> Variants:
    if (problem := run.problem).has_barrier:
        ends = zip(SIDES, map(float, problem.levels_at(problem.horizon)), strict=True)
        levels = {
            f"barrier.{side}": level if math.isfinite(level) else None
            for side, level in ends
            if not problem.barrier.reflects(side)
        }
        window = {"barrier.watch_from": None, "barrier.watch_to": None}
        yield run.changed({"barrier.dates": 1, **levels, **window})


def _no_barrier(run: Simulation) -> Variants:
    if run.problem.has_barrier:
        yield replace(run, problem=run.problem.without_barrier())


def _knock_swapped(run: Simulation) -> Variants:
    problem = run.problem
    if isinstance(problem.payoff, Touch):
        yield replace(run, problem=replace(problem, payoff=Survival(problem.payoff.cash)))
    elif problem.has_barrier:
        yield run.changed({"barrier.knock": "in" if problem.barrier.knock == "out" else "out"})


def _averaged(average: Literal["selected", "censored"], run: Simulation) -> Variants:
    if run.problem.has_barrier:
        yield replace(run, average=average)


_NOISE, _DRIFT, _STEPS = "the size of the noise", "the drift", "the count of steps"
_BARRIER, _AVERAGE = "the barrier test", "the average"
# Two mistakes at once are applied in this order, in which neither undoes the other.
MISTAKES = (
    Mistake(
        "no-dividend",
        _DRIFT,
        "No dividend yield",
        "The dividends are left out, so the drift is the interest rate alone.",
        _no_dividend,
    ),
    Mistake(
        "variance-for-volatility",
        _NOISE,
        "Variance for volatility",
        "The noise is multiplied by σ², where σ is meant.",
        partial(_volatility, "{}^2"),
    ),
    Mistake(
        "root-of-volatility",
        _NOISE,
        "Root of the volatility",
        "The noise is multiplied by √σ, as in √(σ dt), where σ √dt is meant.",
        partial(_volatility, "sqrt(abs({}))"),
    ),
    Mistake(
        "half-variance",
        _NOISE,
        "Half the variance",
        "The noise has half its variance, as when √(D dt) is written for √(2 D dt).",
        partial(_volatility, "{}/sqrt(2)"),
    ),
    Mistake(
        "double-variance",
        _NOISE,
        "Twice the variance",
        "The noise has twice its variance, as when σ √(2 dt) is written for σ √dt.",
        partial(_volatility, "{}*sqrt(2)"),
    ),
    Mistake(
        "dt-for-root",
        _NOISE,
        "dt for its root",
        "The noise is multiplied by dt, where √dt is meant. NumPy's normal takes a standard "
        "deviation, and not a variance.",
        partial(_power_of_dt, 1),
    ),
    Mistake(
        "no-root-dt",
        _NOISE,
        "No root of dt",
        "The noise is not multiplied by √dt, so each step has the variance of a unit of time.",
        partial(_power_of_dt, 0),
    ),
    Mistake(
        "no-ito",
        _DRIFT,
        "No Itô term",
        "The step of log x lacks Itô's term, −σ²/2 × dt.",
        _no_ito,
    ),
    Mistake(
        "stratonovich",
        _DRIFT,
        "Stratonovich for Itô",
        "The step averages the noise's size over its two ends, as Heun's and Runge–Kutta's do. "
        "That solves the Stratonovich equation, which has another drift.",
        _stratonovich,
    ),
    Mistake(
        "step-short",
        _STEPS,
        "A step too few",
        "The loop takes or counts one step too few. n steps need n + 1 points.",
        partial(_miscounted, -1),
    ),
    Mistake(
        "step-long",
        _STEPS,
        "A step too many",
        "The loop takes or counts one step too many. n + 1 points need only n steps.",
        partial(_miscounted, 1),
    ),
    Mistake(
        "no-discount",
        "the discounting",
        "No discounting",
        "The payoff is not multiplied by exp(−rate × time).",
        _no_discount,
        (VALUE,),
    ),
    Mistake(
        "end-only",
        _BARRIER,
        "Barrier tested at the end only",
        "The barrier is tested only against the last value of the path.",
        _end_only,
        (VALUE,),
    ),
    Mistake(
        "no-barrier",
        _BARRIER,
        "Barrier never tested",
        "The barrier has no effect.",
        _no_barrier,
        (VALUE,),
    ),
    Mistake(
        "knock-swapped",
        _BARRIER,
        "In for out",
        "The paths that hit and those that do not have changed places.",
        _knock_swapped,
        (VALUE,),
    ),
    Mistake(
        "survivors-only",
        _AVERAGE,
        "Some paths left out",
        "The mean is over the survivors alone or, if a hit is what counts, over the paths that hit "
        "by the horizon. Every path must count.",
        partial(_averaged, "selected"),
    ),
    Mistake(
        "censored",
        _AVERAGE,
        "Stopped at the horizon",
        "A path that has not hit by the horizon is given that time, and is not followed further.",
        partial(_averaged, "censored"),
        (EXIT_TIME,),
    ),
)


def mistakes_on(problem: Problem, quantity: str) -> list[Mistake]:
    """Those that bear on the quantity. With no interest, a drift is no sign of a dividend yield."""
    has_dividends = problem.rate or problem.model.drops
    return [
        mistake
        for mistake in MISTAKES
        if quantity in mistake.quantities and (mistake.cause != "no-dividend" or has_dividends)
    ]
