"""Choosing the range of an importance density's lattice, and its number of time steps.

A coarse density is built first. Its own paths then show whether the payoff has mass at an open edge
of the range, as it does under a steep payoff or for a rare event, and how fast phi varies along
them. The range is widened and the steps are refined to suit.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from barrierlab.analysis.effective_range import UNSEEN, hitting_bounds
from barrierlab.analysis.lamperti.forms import Truncated
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.poisson.girsanov import (
    STEPS_A_CROSSING,
    GirsanovStep,
    equal_shares,
    steps_of,
    stretches_of,
)
from barrierlab.methods.poisson.importance.density import ImportanceDensity, SampledStep
from barrierlab.methods.poisson.importance.hits import HitDensity, HitOnDate
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError, Spans
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.stepping.grid import OPEN, Levels
from barrierlab.transform import TimeInterval, TransformedProblem

MOST_STEPS = 96
_DEVIATIONS = 9.5  # of a Gaussian end value: its chance beyond is 1e-21
_FARTHEST = 37.0  # standard deviations, past which a chance underflows
_FARTHEST_CHANCE = 1e-290
_NEGLIGIBLE = 45.0  # in logs: a share of the value below the last digit
_RIM = 0.03  # of the range, at each end
_LAST_RIM = 0.003  # where the range cannot grow: the whole of a steep well may lie in the wider one
_RIM_SHARE = 1e-13  # the share of the value that may lie in an open rim, so that none lies beyond
_WIDENING, _MOST_WIDENINGS = 0.4, 8  # of the range at a time: 15-fold in all
_PILOT_PATHS = 256  # paths of the rough density
_ROUGH_STEPS = 6  # at least, so that the pilot paths sample phi along the way
_ROUGH_GROWTH = (
    1.0  # alpha's slope × a rough step's length, which keeps the rough law near the true
)
# The Poisson product's variance is about roughness × dt² for each unit of time, and each step adds
# some of its own. The two balance at dt⁻³ near this × roughness.
_STEP_BALANCE = 450
_MANY_STEPS = 24  # past this the steps' variances compound, and up to twice as many are repaid
_FEWER_STEPS = 0.7  # of the last try: its tables are half as large
_FEWEST_STEPS = 0.37  # of the balance: with fewer the weights are heavy-tailed
# Shares of the paths that start a step too long for their drift. Steps are added down to the first,
# about the least relative error of a long run. Past the second an ordinary run would show the loss.
_AIMED_UNRESOLVED, _MOST_UNRESOLVED = 1e-6, 1e-4
_PAST_A_DATE = 4.0  # standard deviations of the whole horizon that a path goes past a dated level
# A typed model's table ends where paths are unseen. A hit that may lie past must be far likelier.
_RAREST_PAST_A_TABLE = 1e3 * UNSEEN
_OUT_OF_RANGE = (
    "Part of the value may lie so far out that no table reaches it, and the estimate would then "
    "be too low. Ask reference for the true value."
)

AnyDensity = TypeVar("AnyDensity", ImportanceDensity, HitDensity)


def _log_payoff(problem: Problem, interval: TimeInterval, y: Array) -> Array:
    """The log size of the payoff along a line outward, as far as its formula is sound."""
    found = np.full(y.size, -np.inf)
    with np.errstate(all="ignore"):
        for part in np.array_split(np.arange(y.size), max(y.size // 16, 1)):
            try:
                found[part] = np.log(np.abs(problem.payoff(interval.position(0.0, y[part]))))
            except ProblemError:
                break
    return found


def _support(transformed: TransformedProblem) -> Levels:
    """The levels beyond which a proposal has zero weight, in a time-homogeneous problem."""
    return transformed.support(transformed.intervals[0]).levels


def _range_on_side(
    transformed: TransformedProblem, side: int, never: float | None = None
) -> tuple[Array, Array]:
    """Levels outward on one side of the start, and a bound on the log chance of each."""
    interval, boundary = transformed.intervals[0], _support(transformed)[side > 0]
    if (drift := interval.unit.constant) is not None:
        z = np.arange(0, _FARTHEST if never else _DEVIATIONS + 0.01, 0.25)
        travel = drift * interval.length
        # With one step only the end matters, and not the way there.
        travel = travel if interval.stops.size == 1 else side * max(side * travel, 0)
        return transformed.start + travel + side * z * math.sqrt(interval.length), -z * z / 2
    rarest = {"never": never} if never else {}
    reach = hitting_bounds(
        interval.unit.alpha, np.ones_like, transformed.start, boundary, interval.length, **rarest
    )
    if reach.ending not in ("never", "stop") and not never:
        raise NoImportanceDensityError
    return reach.levels, reach.log_chance


def _first_span(problem: Problem, transformed: TransformedProblem) -> Levels:
    """The path's own range, with any far places where a typed payoff pays or a barrier lies."""
    interval, sides = transformed.intervals[0], (-1, 1)
    marks = [_range_on_side(transformed, side)[0][-1] for side in sides]
    if isinstance(problem.payoff, CustomPayoff):
        reaches = [_range_on_side(transformed, side, _FARTHEST_CHANCE) for side in sides]
        y = np.concatenate([levels for levels, _ in reaches])
        log_value = np.concatenate(
            [chance + _log_payoff(problem, interval, way) for way, chance in reaches]
        )
        marks += list(y[log_value > log_value.max() - _NEGLIGIBLE])
    if settlement.needs_path_after_hit(problem) and interval.has_date_levels:
        gaps = interval.levels_by_date[np.isfinite(interval.levels_by_date)] - transformed.start
        nearest, root = gaps[np.abs(gaps).argmin()], math.sqrt(interval.length)
        marks += [transformed.start + nearest + math.copysign(root, nearest)] * int(
            abs(nearest) < _FARTHEST * root
        )
    return float(min(marks)), float(max(marks))


def _limits(transformed: TransformedProblem) -> Levels:
    """How far the span may grow: to the barriers, or to the end of a typed model's table."""
    unit, support = transformed.unit, _support(transformed)
    known = np.array((unit.low, unit.high) if isinstance(unit, Truncated) else OPEN)
    # A table that ends on a barrier may miss it in the last digit.
    known = np.where(np.isclose(known, support, rtol=1e-12, atol=1e-12), support, known)
    return max(support[0], known[0]), min(support[1], known[1])


def _pilot_steps(density: ImportanceDensity | HitDensity) -> list[SampledStep]:
    """The steps of a few paths from the density, on fixed random numbers."""
    return density.pilot_steps(
        pilot_generator(4).random((len(density.steps), _PILOT_PATHS)).clip(1e-9)
    )


def _value_at_edges(density: ImportanceDensity, span: Levels, share: float) -> Array:
    """For each end of the span: whether this share of it holds any of the value."""
    rim = share * (span[1] - span[0])
    low, high = density.edges[1:] < span[0] + rim, density.edges[:-1] > span[1] - rim
    return (
        np.array([density.value_shares[low].sum(), density.value_shares[high].sum()]) > _RIM_SHARE
    )


def _mass_at_edges(density: ImportanceDensity, span: Levels) -> tuple[Array, Array]:
    """For each edge of the span: whether part of the value lies there, and whether paths end
    there.
    """
    rim, by_value = _RIM * (span[1] - span[0]), _value_at_edges(density, span, _RIM)
    ends = np.concatenate([drawn.end for drawn in _pilot_steps(density)])
    by_paths = np.array([np.mean(ends < span[0] + rim), np.mean(ends > span[1] - rim)])
    return by_value, (by_paths > 1 / _PILOT_PATHS) | (not density.value_shares.any())


def _rough_lengths(transformed: TransformedProblem) -> list[float]:
    """For each time interval, a step short against the drift's time scale near the start."""
    lengths = []
    for interval in transformed.intervals:
        if interval.unit.constant is not None:
            lengths.append(interval.length)
            continue
        near = transformed.start + min(math.sqrt(interval.length), 1) * np.linspace(-1, 1, 9)
        near = np.clip(near, *transformed.support(interval).levels)
        stiffness = float(np.median(np.abs(interval.unit.at(0.0).slope(near))))
        lengths.append(
            interval.length / max(_ROUGH_STEPS, interval.length * stiffness / _ROUGH_GROWTH)
        )
    return lengths


def _steps(transformed: TransformedProblem, lengths: list[float]) -> list[GirsanovStep]:
    """Steps of about these lengths, or up to twice as long if they would be too many."""
    wanted = sum(
        interval.length / length
        for interval, length in zip(transformed.intervals, lengths, strict=True)
    )
    stops = sum(interval.stops.size for interval in transformed.intervals)
    if not wanted <= 2 * MOST_STEPS or stops > MOST_STEPS:  # half as many steps as wanted will do
        raise NoImportanceDensityError
    longest = dict(zip(transformed.intervals, lengths, strict=True))
    stretches, longer = stretches_of(transformed), max(wanted / MOST_STEPS, 1)
    return steps_of(stretches, [equal_shares(s, longest[s.interval] * longer) for s in stretches])


def _density(
    problem: Problem, transformed: TransformedProblem, spans: Spans, lengths: list[float]
) -> ImportanceDensity:
    return ImportanceDensity(problem, _steps(transformed, lengths), spans, transformed.start)


def _rough_density(
    problem: Problem, transformed: TransformedProblem
) -> tuple[ImportanceDensity, Spans]:
    """A density on rough steps, over a range widened until no mass lies at an open edge."""
    lengths = _rough_lengths(transformed)
    if transformed.unit.time_dependent:  # its tables already span all that the path can reach
        spans = {interval: interval.unit.span for interval in transformed.intervals}
        density = _density(problem, transformed, spans, lengths)
        last = transformed.intervals[-1]
        if np.any(
            _value_at_edges(density, spans[last], _LAST_RIM) & np.isinf(density.steps[-1].unhit)
        ):
            raise NotApplicable(_OUT_OF_RANGE)
        return density, spans
    limits, boundaries = np.array(_limits(transformed)), np.array(_support(transformed))
    span = np.clip(_first_span(problem, transformed), *limits)
    for _ in range(_MOST_WIDENINGS):
        spans = {transformed.intervals[0]: (float(span[0]), float(span[1]))}
        density = _density(problem, transformed, spans, lengths)
        by_value, by_paths = _mass_at_edges(density, spans[transformed.intervals[0]])
        cut_off = _value_at_edges(density, spans[transformed.intervals[0]], _LAST_RIM)
        if np.any(cut_off & (span == limits) & (span != boundaries)):
            raise NotApplicable(_OUT_OF_RANGE)
        grows = (by_value | by_paths) & (span != limits)
        if not grows.any():
            return density, spans
        span = np.clip(span + grows * np.array([-1, 1]) * _WIDENING * np.ptp(span), *limits)
    raise NoImportanceDensityError


def _refined(
    transformed: TransformedProblem, rough: AnyDensity, build: Callable[[list[float]], AnyDensity]
) -> AnyDensity:
    """With as many steps as phi's variation along the rough density's paths calls for."""
    if transformed.unit.constant is not None:
        return rough
    variation = dict.fromkeys(transformed.intervals, 0.0)
    for drawn in _pilot_steps(rough):
        step = drawn.step
        change = step.phi(drawn.end, 1) - step.phi(drawn.start, 0)
        variation[step.interval] += float(change @ change) / _PILOT_PATHS
    # The variation over an interval is the mean of phi'² × its length.
    wanted = np.cbrt([_STEP_BALANCE * total * part.length**2 for part, total in variation.items()])
    if not wanted.sum() * _FEWEST_STEPS <= MOST_STEPS:
        raise NoImportanceDensityError

    def built(share: float) -> AnyDensity:
        counts = np.maximum(share * wanted, 2)
        return build(
            [interval.length / n for interval, n in zip(transformed.intervals, counts, strict=True)]
        )

    most = MOST_STEPS / max(wanted.sum(), 1)
    share, density = min(float(np.clip((wanted.sum() / _MANY_STEPS) ** 2, 1, 2)), most), None
    while density is None and share >= _FEWEST_STEPS:
        try:
            density = built(share)
        except NoImportanceDensityError:  # its tables would be too large
            share = most = share * _FEWER_STEPS
    if density is None:
        raise NoImportanceDensityError
    with suppress(NoImportanceDensityError):
        while density.unresolved > _AIMED_UNRESOLVED and share < most:
            density = built(share := min(2 * share, most))
    if density.unresolved > _MOST_UNRESOLVED:
        raise NoImportanceDensityError
    return density


def fit_end_density(problem: Problem, transformed: TransformedProblem) -> ImportanceDensity:
    """The importance density for a payoff at the horizon."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        rough, spans = _rough_density(problem, transformed)
        return _refined(
            transformed, rough, lambda lengths: _density(problem, transformed, spans, lengths)
        )


def _hit_spans(problem: Problem, transformed: TransformedProblem) -> Spans:
    """The path's own range, and out to each level that pays, if a chance there is a number."""
    if transformed.unit.time_dependent:
        return {interval: interval.unit.span for interval in transformed.intervals}
    interval, marks = transformed.intervals[0], list(_first_span(problem, transformed))
    for column, side in enumerate((-1, 1)):
        levels = side * np.append(
            interval.levels_by_date[:, column], interval.boundaries.levels[column]
        )
        farthest = side * _range_on_side(transformed, side, _FARTHEST_CHANCE)[0][-1]
        if settlement.hit_payment_on(problem, side > 0) and levels.min() <= farthest:
            past = _PAST_A_DATE * math.sqrt(interval.length) * interval.has_date_levels
            marks.append(side * min(levels[levels <= farthest].max() + past, farthest))
    low, high = np.clip([min(marks), max(marks)], *_limits(transformed))
    return {interval: (float(low), float(high))}


def fit_hit_density(
    problem: Problem, transformed: TransformedProblem, commonest: float
) -> HitDensity:
    """The density of the first hit. It is refused if a paid hit is likelier than `commonest`."""

    def build(lengths: list[float]) -> HitDensity:
        lengths = [
            min(length, interval.length / 2, interval.boundaries.width**2 / STEPS_A_CROSSING)
            for interval, length in zip(transformed.intervals, lengths, strict=True)
        ]
        return HitDensity(problem, transformed, _steps(transformed, lengths), spans)

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        spans = _hit_spans(problem, transformed)
        if (rough := build(_rough_lengths(transformed))).chance > commonest:
            raise NoImportanceDensityError
        if transformed.unit.numerical and rough.chance < _RAREST_PAST_A_TABLE:
            for hit in rough.hits:
                low, high = spans[hit.step.interval]
                if isinstance(hit, HitOnDate) or not low - 1e-9 <= hit.level <= high + 1e-9:
                    raise NoImportanceDensityError
        return _refined(transformed, rough, build)
