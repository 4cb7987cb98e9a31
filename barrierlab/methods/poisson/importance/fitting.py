"""Fitting a guide to a problem: how far its tables must reach, and how many links it needs.

A rough guide is tried first. Its own paths then show whether those that count press against an
open end of its range, as they do under a steep payoff or for a rare event, and how fast phi varies
along them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import settlement
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.poisson.importance.density import Crossed, ImportanceDensity
from barrierlab.methods.poisson.importance.hits import HitGuide, OnDate
from barrierlab.methods.poisson.importance.lattice import NoImportanceDensityError, Spans
from barrierlab.methods.poisson.importance.transitions import Link, links_of
from barrierlab.problem import Problem
from barrierlab.problem.domain.effective_range import UNSEEN, hitting_bounds
from barrierlab.problem.lamperti.forms import Truncated
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.problem.time.grid import OPEN, Levels
from barrierlab.transform import TimeInterval, TransformedProblem

MOST_LINKS = 96
_DEVIATIONS = 9.5  # of a Gaussian end value: its chance beyond is 1e-21
_FARTHEST = 37.0  # standard deviations, past which a chance underflows
_FARTHEST_CHANCE = 1e-290
_NEGLIGIBLE = 45.0  # in logs: a share of the value below the last digit
_RIM = 0.03  # of the range, at each end
_LAST_RIM = 0.003  # where the range cannot grow: the whole of a steep well may lie in the wider one
_RIM_WORTH = 1e-13  # the share of the value that may lie in an open rim, so that none lies beyond
_WIDENING, _MOST_WIDENINGS = 0.4, 8  # of the range at a time: 15-fold in all
_SCOUTS = 256  # paths of the rough guide
_ROUGH_LINKS = 6  # at least, so that the scouts sample phi along the way
_ROUGH_BEND = 1.0  # alpha's slope × a rough link's length, which keeps the rough law near the true
# The Poisson product's variance is about roughness × dt² for each unit of time, and each link adds
# some of its own. The two balance at dt⁻³ near this × roughness.
_LINK_BALANCE = 450
_MANY_LINKS = 24  # past this the links' variances compound, and up to twice as many are repaid
_FEWER_LINKS = 0.7  # of the last try: its tables are half as large
_FEWEST_LINKS = 0.37  # of the balance: with fewer the weights grow wild
# Shares of the paths that start a link too long for their drift. Links are added down to the first,
# about the least relative error of a long run. Past the second an ordinary run would show the loss.
_AIMED_UNRESOLVED, _MOST_UNRESOLVED = 1e-6, 1e-4
_LINKS_A_CROSSING = 2  # in the time that noise takes to cross a corridor, for the side of a hit
_PAST_A_DATE = 4.0  # standard deviations of the whole horizon that a path goes past a dated level
# A typed model's table ends where paths are unseen. A hit that may lie past must be far likelier.
_RAREST_PAST_A_TABLE = 1e3 * UNSEEN
_OUT_OF_RANGE = (
    "The payoff draws its value from so far out that no table reaches there, so the estimate would "
    "be too low. Ask reference for the true value."
)

AnyGuide = TypeVar("AnyGuide", ImportanceDensity, HitGuide)


class UnresolvedError(NoImportanceDensityError):
    """Some of the paths meet a drift too steep for links of a fixed length."""


def _log_worth(problem: Problem, interval: TimeInterval, y: Array) -> Array:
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


def _reach(
    transformed: TransformedProblem, side: int, never: float | None = None
) -> tuple[Array, Array]:
    """Levels outward on one side of a still problem, and the log chance of each."""
    interval, boundary = transformed.intervals[0], _support(transformed)[side > 0]
    if (drift := interval.unit.constant) is not None:
        z = np.arange(0, _FARTHEST if never else _DEVIATIONS + 0.01, 0.25)
        travel = drift * interval.length
        # With one link only the end matters, and not the way there.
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
    marks = [_reach(transformed, side)[0][-1] for side in sides]
    if isinstance(problem.payoff, CustomPayoff):
        reaches = [_reach(transformed, side, _FARTHEST_CHANCE) for side in sides]
        y = np.concatenate([levels for levels, _ in reaches])
        worth = np.concatenate(
            [chance + _log_worth(problem, interval, way) for way, chance in reaches]
        )
        marks += list(y[worth > worth.max() - _NEGLIGIBLE])
    if settlement.needs_path_after_hit(problem) and interval.has_date_levels:
        gaps = interval.levels_by_date[np.isfinite(interval.levels_by_date)] - transformed.start
        nearest, root = gaps[np.abs(gaps).argmin()], math.sqrt(interval.length)
        marks += [transformed.start + nearest + math.copysign(root, nearest)] * int(
            abs(nearest) < _FARTHEST * root
        )
    return float(min(marks)), float(max(marks))


def _limits(transformed: TransformedProblem) -> Levels:
    """How far a still problem's span may grow: to its walls, or a typed model's table's end."""
    unit, support = transformed.unit, _support(transformed)
    known = np.array((unit.low, unit.high) if isinstance(unit, Truncated) else OPEN)
    # A table that ends on a wall may miss it in the last digit.
    known = np.where(np.isclose(known, support, rtol=1e-12, atol=1e-12), support, known)
    return max(support[0], known[0]), min(support[1], known[1])


def reached_span(problem: Problem, transformed: TransformedProblem) -> Levels:
    """All that the path of a time-homogeneous problem reaches."""
    low, high = np.clip(_first_span(problem, transformed), *_limits(transformed))
    return float(low), float(high)


def _scouts(guide: ImportanceDensity | HitGuide) -> list[Crossed]:
    return guide.scouts(pilot_generator(4).random((len(guide.links), _SCOUTS)).clip(1e-9))


def _worth_in_rims(guide: ImportanceDensity, span: Levels, share: float) -> Array:
    """For each end of the span: whether this share of it holds any of the value."""
    rim = share * (span[1] - span[0])
    low, high = guide.edges[1:] < span[0] + rim, guide.edges[:-1] > span[1] - rim
    return np.array([guide.worth[low].sum(), guide.worth[high].sum()]) > _RIM_WORTH


def _pressed(guide: ImportanceDensity, span: Levels) -> tuple[Array, Array]:
    """For each end of the span: whether the value presses against it, and whether paths do."""
    rim, by_value = _RIM * (span[1] - span[0]), _worth_in_rims(guide, span, _RIM)
    ends = np.concatenate([crossed.end for crossed in _scouts(guide)])
    by_paths = np.array([np.mean(ends < span[0] + rim), np.mean(ends > span[1] - rim)])
    return by_value, (by_paths > 1 / _SCOUTS) | (not guide.worth.any())


def _rough_lengths(transformed: TransformedProblem) -> list[float]:
    lengths = []
    for interval in transformed.intervals:
        if interval.unit.constant is not None:
            lengths.append(interval.length)
            continue
        near = transformed.start + min(math.sqrt(interval.length), 1) * np.linspace(-1, 1, 9)
        bend = float(
            np.median(
                np.abs(
                    interval.unit.at(0.0).slope(
                        np.clip(near, *transformed.support(interval).levels)
                    )
                )
            )
        )
        lengths.append(interval.length / max(_ROUGH_LINKS, interval.length * bend / _ROUGH_BEND))
    return lengths


def _links(transformed: TransformedProblem, lengths: list[float]) -> list[Link]:
    wanted = sum(
        interval.length / length
        for interval, length in zip(transformed.intervals, lengths, strict=True)
    )
    stops = sum(interval.stops.size for interval in transformed.intervals)
    if not wanted <= 2 * MOST_LINKS or stops > MOST_LINKS:  # half as many links as wanted will do
        raise NoImportanceDensityError
    return links_of(transformed, [length * max(wanted / MOST_LINKS, 1) for length in lengths])


def _guide(
    problem: Problem, transformed: TransformedProblem, spans: Spans, lengths: list[float]
) -> ImportanceDensity:
    return ImportanceDensity(problem, _links(transformed, lengths), spans, transformed.start)


def _rough_guide(
    problem: Problem, transformed: TransformedProblem
) -> tuple[ImportanceDensity, Spans]:
    lengths = _rough_lengths(transformed)
    if transformed.unit.time_dependent:  # its tables already span all that the path can reach
        spans = {interval: interval.unit.span for interval in transformed.intervals}
        guide = _guide(problem, transformed, spans, lengths)
        last = transformed.intervals[-1]
        if np.any(_worth_in_rims(guide, spans[last], _LAST_RIM) & np.isinf(guide.links[-1].unhit)):
            raise NotApplicable(_OUT_OF_RANGE)
        return guide, spans
    limits, boundaries = np.array(_limits(transformed)), np.array(_support(transformed))
    span = np.array(reached_span(problem, transformed))
    for _ in range(_MOST_WIDENINGS):
        spans = {transformed.intervals[0]: (float(span[0]), float(span[1]))}
        guide = _guide(problem, transformed, spans, lengths)
        by_value, by_paths = _pressed(guide, spans[transformed.intervals[0]])
        cut_off = _worth_in_rims(guide, spans[transformed.intervals[0]], _LAST_RIM)
        if np.any(cut_off & (span == limits) & (span != boundaries)):
            raise NotApplicable(_OUT_OF_RANGE)
        grows = (by_value | by_paths) & (span != limits)
        if not grows.any():
            return guide, spans
        span = np.clip(span + grows * np.array([-1, 1]) * _WIDENING * np.ptp(span), *limits)
    raise NoImportanceDensityError


def _refined(
    transformed: TransformedProblem, rough: AnyGuide, build: Callable[[list[float]], AnyGuide]
) -> AnyGuide:
    """With as many links as phi's variation along the rough guide's paths calls for."""
    if transformed.unit.constant is not None:
        return rough
    variation = dict.fromkeys(transformed.intervals, 0.0)
    for crossed in _scouts(rough):
        link = crossed.link
        change = link.phi(crossed.end, 1) - link.phi(crossed.start, 0)
        variation[link.interval] += float(change @ change) / _SCOUTS
    # The variation over a leg is the mean of phi'² × its length.
    wanted = np.cbrt(
        [
            _LINK_BALANCE * variation[interval] * interval.length**2
            for interval in transformed.intervals
        ]
    )
    if not wanted.sum() * _FEWEST_LINKS <= MOST_LINKS:
        raise NoImportanceDensityError

    def built(share: float) -> AnyGuide:
        counts = np.maximum(share * wanted, 2)
        return build(
            [interval.length / n for interval, n in zip(transformed.intervals, counts, strict=True)]
        )

    most = MOST_LINKS / max(wanted.sum(), 1)
    share, guide = min(float(np.clip((wanted.sum() / _MANY_LINKS) ** 2, 1, 2)), most), None
    while guide is None and share >= _FEWEST_LINKS:
        try:
            guide = built(share)
        except NoImportanceDensityError:  # its tables would be too large
            share = most = share * _FEWER_LINKS
    if guide is None:
        raise NoImportanceDensityError
    with suppress(NoImportanceDensityError):
        while guide.unresolved > _AIMED_UNRESOLVED and share < most:
            guide = built(share := min(2 * share, most))
    if guide.unresolved > _MOST_UNRESOLVED:
        raise UnresolvedError
    return guide


def fitted_guide(problem: Problem, transformed: TransformedProblem) -> ImportanceDensity:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        rough, spans = _rough_guide(problem, transformed)
        return _refined(
            transformed, rough, lambda lengths: _guide(problem, transformed, spans, lengths)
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
        farthest = side * _reach(transformed, side, _FARTHEST_CHANCE)[0][-1]
        if settlement.hit_payment_on(problem, side > 0) and levels.min() <= farthest:
            past = _PAST_A_DATE * math.sqrt(interval.length) * interval.has_date_levels
            marks.append(side * min(levels[levels <= farthest].max() + past, farthest))
    low, high = np.clip([min(marks), max(marks)], *_limits(transformed))
    return {interval: (float(low), float(high))}


def fitted_hit_guide(
    problem: Problem, transformed: TransformedProblem, commonest: float
) -> HitGuide:
    """NoGuideError if the chance of a paid hit is over `commonest`."""

    def build(lengths: list[float]) -> HitGuide:
        lengths = [
            min(length, interval.length / 2, interval.boundaries.width**2 / _LINKS_A_CROSSING)
            for interval, length in zip(transformed.intervals, lengths, strict=True)
        ]
        return HitGuide(problem, transformed, _links(transformed, lengths), spans)

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        spans = _hit_spans(problem, transformed)
        if (rough := build(_rough_lengths(transformed))).chance > commonest:
            raise NoImportanceDensityError
        if transformed.unit.numerical and rough.chance < _RAREST_PAST_A_TABLE:
            for hit in rough.hits:
                low, high = spans[hit.link.interval]
                if isinstance(hit, OnDate) or not low - 1e-9 <= hit.level <= high + 1e-9:
                    raise NoImportanceDensityError
        return _refined(transformed, rough, build)
