"""Keys that have no effect. Such a problem is sound, but it is seldom the one that was meant."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from barrierlab.errors import quote
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.payoffs import Lookback

if TYPE_CHECKING:
    from barrierlab.problem.problem import Problem


def _without_level(problem: Problem) -> Iterator[str]:
    for key in ("dates", "watch_from", "watch_to"):
        if getattr(problem.barrier, key) is not None:
            yield f"barrier.{key} has no effect, as there is no barrier.lower or barrier.upper."


def _levels(problem: Problem) -> Iterator[str]:
    barrier, timeline = problem.barrier, problem.timeline
    stretches = timeline.stretches if problem.moving else ()
    for place, side in enumerate(SIDES):
        if (given := barrier.given(side)) is None:
            continue
        touched = any(getattr(part, side) for part in stretches) or problem.meets_at is not None
        if not (touched if problem.moving else math.isfinite(problem.levels[place])):
            yield f"barrier.{side} = {quote(given)} has no effect: the path can never touch it."
        elif barrier.moves(side) and not timeline.dates and problem.meets_at is None:
            end = timeline.window[1]
            typed, taken = barrier.formula_of(side)(0.0, t=end), timeline.levels_at(end)[place]
            if np.isfinite([typed, taken]).all() and typed != taken:
                yield (
                    f"The step of barrier.{side} at t = {end:g} has no effect, because the watch "
                    "ends there: make it earlier."
                )


def _times(problem: Problem) -> Iterator[str]:
    barrier, times = problem.barrier, problem.date_times
    if barrier.watch_to and barrier.watch_to > problem.horizon:
        yield f"barrier.watch_to has no effect: the horizon ({problem.horizon:g}) comes first."
    if barrier.listed and times and len(times) < len(barrier.dates):
        yield (
            f"{len(barrier.dates) - len(times)} of the times in barrier.dates have no effect, "
            "because they are outside barrier.watch_from to barrier.watch_to."
        )


def _rebate(problem: Problem) -> Iterator[str]:
    barrier = problem.barrier
    if not barrier.rebate_at_given:
        return
    if barrier.knock == "in" and barrier.rebate_at == "hit":
        yield (
            'barrier.rebate_at = "hit" has no effect: a knock-in pays its rebate at expiry, if it '
            "was never hit."
        )
    elif not barrier.rebate:
        yield "barrier.rebate_at has no effect, because there is no barrier.rebate."


def _lookback(problem: Problem) -> Iterator[str]:
    payoff = problem.payoff
    if payoff.uses_extremes and problem.barrier.dates is not None and not problem.has_barrier:
        yield "The payoff reads the extremes of the whole path: barrier.dates sets no fixings."
    if isinstance(payoff, Lookback) and payoff.so_far is not None:
        extreme, outward = ("maximum", 1) if payoff.uses_high else ("minimum", -1)
        if outward * (payoff.so_far - problem.x0) < 0:
            yield (
                f"payoff.so_far has no effect: this payoff reads the {extreme}, and x0 "
                f"({problem.x0:g}) is already past {payoff.so_far:g}."
            )


def _names(problem: Problem) -> Iterator[str]:
    for name in problem.unused_parameters:
        yield f"parameters.{name} has no effect, because no formula uses it."
    # A drift of -s beside a diffusion in x: the s is the state, and may have been meant otherwise.
    texts = [text for text in problem.model.to_table().values() if isinstance(text, str)]
    words = {word for text in texts for word in re.findall(r"[^\W\d]\w*", text)}
    if {"x", "s"} <= words and "s" not in problem.parameters:
        yield "In the model, s is the state, as x is. If it is a parameter, give it a value."


def notes_on(problem: Problem) -> tuple[str, ...]:
    barrier = problem.barrier
    watch = [*_levels(problem), *_times(problem)] if barrier.present else _without_level(problem)
    idle = (
        f"model.{key} has no effect, because {reason}."
        for key, reason in problem.model.idle(problem.x0, barrier).items()
    )
    return (*watch, *_rebate(problem), *_lookback(problem), *idle, *_names(problem))
