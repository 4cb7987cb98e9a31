"""Checks shared by the estimators that weight their paths by a Poisson product."""

import math
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods.contract import Result
from barrierlab.methods.settlement import values_by_end
from barrierlab.methods.tally import Tally
from barrierlab.problem import Problem
from barrierlab.stepping.narrow import Feature, narrow_features
from barrierlab.transform import TransformedProblem, transform

_TALLEST_SPIKE = 10  # phi × horizon: up to it, a point in a spike changes a weight by a few times
_LOST_FOR_UNRESOLVED = 8  # the most share of the value seen lost, over that of unresolved paths
_POINTS_PER_CELL = 8  # at which phi is evaluated, in each cell of a narrow feature


def transform_for_weights(
    problem: Problem, like: TransformedProblem | None = None
) -> TransformedProblem:
    """The transformed problem with its floor. It is refused if phi has a narrow spike in x."""
    transformed = transform(problem, floored=True, like=like)
    for feature in narrow_features(problem):
        if feature.variable == "x":
            _require_no_spike(transformed, feature, problem.horizon)
    return transformed


def _require_no_spike(transformed: TransformedProblem, feature: Feature, horizon: float) -> None:
    """A spike that Poisson points seldom land in gives large weights too rare for a pilot run."""
    x = feature.cells.refine(np.array(feature.span), _POINTS_PER_CELL)
    for interval in transformed.intervals:
        count = 2 * interval.least_steps + 1 if interval.unit.time_dependent else 1
        for clock in np.linspace(0, interval.length, count):
            unit = interval.unit.at(clock)
            phi = unit.phi(np.clip(unit.to_unit(x), *transformed.support(interval).extent))
            spike = np.abs(phi - np.clip(phi, *np.sort(phi[[0, -1]]))).max()
            if not spike * horizon <= _TALLEST_SPIKE:
                raise NotApplicable(
                    "phi has a spike that Poisson points would seldom land in, so the weights "
                    "would be far wilder than a run could show."
                )


def floor_warnings(
    problem: Problem, transformed: TransformedProblem, result: Result
) -> tuple[str, ...]:
    """A warning, if the paths discarded at the floor might be worth more than a standard error."""
    if not transformed.floor or transformed.unbiased or problem.payoff.uses_extremes:
        return ()
    try:
        payoffs = values_by_end(problem, np.array([transformed.floor.x]))
        most = transformed.floor.chance * max(abs(result.value), float(np.abs(payoffs).max()))
    except ProblemError:  # a typed payoff that blows up there
        most = math.inf
    if most <= result.std_error:
        return ()
    return (
        "The paths left out below the floor may be worth more than a standard error, and the "
        "interval does not allow for them.",
    )


def unresolved_warnings(share: float, result: Result) -> tuple[str, ...]:
    """A warning, if this share of the paths takes a step too long for its drift and could show."""
    if _LOST_FOR_UNRESOLVED * share * abs(result.value) <= 2 * result.std_error:
        return ()
    return (
        f"About 1 path in {1 / share:,.0f} meets a drift too steep for the weights to follow, "
        "which may matter at this precision. Check it with another method.",
    )


def weight_diagnostics(
    tally: Tally, intensity: float, transformed: TransformedProblem
) -> dict[str, Any]:
    """The diagnostics that all Poisson methods give."""
    return {
        "intensity": intensity,
        "points_per_path": tally.work / tally.paths.count,
        "effective_sample_size": tally.effective_paths,
        "negative_weights": tally.counts["negative"] / tally.paths.count,
    } | transformed.diagnostics()
