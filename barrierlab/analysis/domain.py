"""Where a typed diffusion is sound.

Nothing is known of it in advance, so it is surveyed once: outward from the start to each barrier,
or on an open side as far as the path can get. A point where the diffusion vanishes or the drift
blows up ends the path's range. That is ordinary if the path cannot reach it, or if a barrier stops
the path there. Otherwise the problem does not say what happens next, and is refused.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from barrierlab.analysis.coefficients import Setting, TypedDiffusion
from barrierlab.analysis.effective_range import EffectiveRange, singular_cutoff
from barrierlab.analysis.envelope import effective_range, envelope, snapshots
from barrierlab.analysis.singular import SingularPoint, fault_at, nearest, search_grid
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable, ProblemError, quote

_NEGLIGIBLE = 1e-12  # the chance of reaching a point where the formulas fail
_TABLE_TRANSIT = (
    1e-30  # of the horizon: a table ends where the path passes on in less time than this
)


class UnsoundError(ProblemError):
    """The path can get to where the formulas fail. `fault` says so without the remedy."""

    def __init__(self, fault: str, remedy: str = "change the formulas") -> None:
        super().__init__(fault, remedy)
        self.fault = fault

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.args[1]}."


@dataclass(frozen=True)
class DomainEnd:
    """How far the path gets on one side, and the singular point there, if there is one."""

    effective_range: EffectiveRange
    singular: SingularPoint | None


def _describe(model: TypedDiffusion, key: str, fault: str, x: float) -> str:
    """A fault of one coefficient at x, as a message words it."""
    text = model.formula_texts[0 if key == "drift" else 1]
    return f"model.{key} {quote(text)} {fault} at x = {x + 0.0:.6g}"


def _subdivided(nodes: Array, parts: int) -> Array:
    """The nodes, with each gap cut into equal parts."""
    places = np.arange((nodes.size - 1) * parts + 1) / parts
    return np.asarray(np.interp(places, np.arange(nodes.size), nodes))


def _nearest_singular(model: TypedDiffusion, horizon: float, points: Array) -> SingularPoint | None:
    """The first singular point along `points`, at any of the sampled times."""
    found = {
        time: None
        if fault_at(*snapshot.formulas, points[0])
        else nearest(*snapshot.formulas, points)
        for time, snapshot in snapshots(model, horizon).items()
    }
    singular_at = {time: singular for time, singular in found.items() if singular}
    if not singular_at:
        return None
    time, first = min(singular_at.items(), key=lambda item: abs(item[1].point - points[0]))
    if {singular and singular.point for singular in found.values()} != {first.point}:
        return replace(first, time=time)
    return replace(first, models=tuple(one.models[0] for one in singular_at.values()))


@lru_cache(maxsize=256)
def singular_before(
    model: TypedDiffusion, x0: float, stop: float, horizon: float
) -> SingularPoint | None:
    """The nearest singular point from x0 to a finite stop, which counts too."""
    return None if stop == x0 else _nearest_singular(model, horizon, search_grid(x0, stop))


def _cutoff(model: TypedDiffusion, x0: float, point: float, horizon: float, **more: float) -> float:
    """`singular_cutoff` for the coefficients that bound the path's way toward the point."""
    bounding = envelope(model, horizon, point - x0)
    return singular_cutoff(bounding.drift, bounding.diffusion, x0, point, horizon, **more)


@lru_cache(maxsize=256)
def side_of(model: TypedDiffusion, x0: float, stop: float, horizon: float) -> DomainEnd:
    """How far the path gets from x0 toward `stop`, and the singular point that ends its way."""
    bounding = envelope(model, horizon, stop - x0)

    def toward(singular: SingularPoint | None) -> EffectiveRange:
        if singular is None:
            return effective_range(model, x0, stop, horizon)
        end = _cutoff(model, x0, singular.point, horizon)
        extent = effective_range(model, x0, end, horizon)
        # A formula such as 1 + cos(x) runs out of digits before the rim.
        arrived = extent.ending == "boundary" and abs(extent.edge - end) < 1e-4 * abs(x0 - end)
        return replace(extent, ending="stop") if arrived else extent

    # A march that runs into an unforeseen point takes long to give up, so look ahead first.
    ahead = 2 * abs(x0) + 10 * float(bounding.diffusion(x0)) * math.sqrt(horizon)
    far = stop if math.isfinite(stop) else x0 + math.copysign(ahead, stop)
    singular = singular_before(model, x0, far, horizon)
    extent = toward(singular)
    points = _subdivided(extent.levels, 8)
    if extent.ending == "boundary":
        points = np.append(points, extent.edge + 1e-6 * (extent.edge - x0))
    if points.size > 1 and (missed := _nearest_singular(model, horizon, points)):
        return DomainEnd(toward(missed), missed)
    return DomainEnd(extent, singular)


def _require_sound(side: DomainEnd, stop: float, has_level: bool) -> None:
    """Raise `UnsoundError` if the path can reach a fault on this side, or can explode."""
    extent, singular = side.effective_range, side.singular
    key = "barrier.upper" if stop > extent.levels[0] else "barrier.lower"
    if math.isfinite(stop):
        remedy = f"move {key} so that the path stops by then"
    elif not has_level:
        remedy = f"stop the path by then with {key}, as a continuously watched knock-out"
    else:
        remedy = f"make {key} a knock-out that is watched all the time, since it lets paths go on"
    if extent.ending == "never" or extent.chance < _NEGLIGIBLE:
        return
    if extent.ending == "unbounded":
        raise UnsoundError(
            "model.drift and model.diffusion let the path run away, or vary too fast to follow",
            f"shorten horizon or change the formulas, or {remedy}",
        )
    if extent.ending == "boundary":
        fault = f"model.drift or model.diffusion is not finite at x = {extent.edge + 0.0:.6g}"
    elif singular and singular.reachable and singular.point != stop:
        fault = f"model.{singular.key} {singular.fault} at x = {singular.point + 0.0:.6g}"
        if singular.time is not None:
            fault += f" and t = {round(singular.time, 6):.6g}"
        elif singular.point == 0:
            remedy += ". The models cir and cev know what happens at zero"
    else:
        return
    raise UnsoundError(f"{fault}, which the path can reach", f"change the formula, or {remedy}")


def sides(
    model: TypedDiffusion, setting: Setting, has_level: tuple[bool, bool] = (False, False)
) -> tuple[DomainEnd, DomainEnd]:
    """The lower and the upper side, or an UnsoundError.

    `has_level` says on which sides the problem has a barrier, and only words the remedy.
    """
    x0, stops = setting.x0, (setting.lower, setting.upper)
    first = next(iter(snapshots(model, setting.horizon).values()))
    if fault := fault_at(*first.formulas, x0):
        raise UnsoundError(
            f"{_describe(model, *fault, x0)}, where the path starts",
            "change the formula, or move x0",
        )
    below, above = (side_of(model, x0, stop, setting.horizon) for stop in stops)
    for side, stop, given in zip((below, above), stops, has_level, strict=True):
        _require_sound(side, stop, given)
    return below, above


@lru_cache(maxsize=64)
def checked_nodes(model: TypedDiffusion, setting: Setting) -> Array:
    """Sorted points that span the path's range, on which both formulas are sound."""
    return np.unique(
        _subdivided(np.union1d(*(side.effective_range.levels for side in sides(model, setting))), 4)
    )


@lru_cache(maxsize=256)
def reachable_levels(model: TypedDiffusion, setting: Setting) -> tuple[float, float]:
    """The setting's levels, less any at or past a point that the path cannot reach."""
    levels = []
    for level, outward in ((setting.lower, -1), (setting.upper, 1)):
        beyond = 0 < outward * (level - setting.x0) < math.inf
        singular = singular_before(model, setting.x0, level, setting.horizon) if beyond else None
        by_dividend = model.can_be_emptied and level == 0
        unreachable = singular and not singular.reachable and not by_dividend
        levels.append(outward * math.inf if unreachable else level)
    return levels[0], levels[1]


@lru_cache(maxsize=64)
def state_space(model: TypedDiffusion, setting: Setting) -> tuple[float, float]:
    """The singular points that a scheme's step can overshoot, however short it is."""
    ends = []
    for side, outward in zip(sides(model, setting), (-1, 1), strict=True):
        end = outward * math.inf
        if side.singular:
            point = side.singular.point
            cutoff = _cutoff(model, setting.x0, point, setting.horizon)
            x = np.array([cutoff, point + 10 * (cutoff - point)])
            # Noise in proportion to the distance, as in gbm, is left to the textbook scheme.
            near, far = envelope(model, setting.horizon, outward).diffusion(x)
            end = cutoff if near > 0.101 * far else end
        ends.append(end)
    return ends[0], ends[1]


@lru_cache(maxsize=256)
def step_domain(model: TypedDiffusion, setting: Setting, time: float) -> tuple[float, float]:
    """Where a step of this length takes its coefficients from.

    Next to a pole a step would throw the path far out. So a coefficient that blows up is held from
    the distance at which one step moves the path by that distance.
    """
    nodes, ends = checked_nodes(model, setting), []
    for side, x in zip(sides(model, setting), (nodes, nodes[::-1]), strict=True):
        end = float(x[0])
        if side.singular:
            gaps = np.abs(x - side.singular.point)
            moves = [
                (np.abs(snapshot.drift(x)) * time, snapshot.diffusion(x) * math.sqrt(time))
                for snapshot in snapshots(model, setting.horizon).values()
            ]
            for move in np.max(moves, axis=0):
                resolved = np.flatnonzero(move <= gaps)
                blows_up = move[0] > 1.5 * np.interp(10 * gaps[0], gaps, move)
                if resolved.size and resolved[0] and blows_up:
                    pair = [resolved[0], resolved[0] - 1]
                    held = float(np.interp(0, np.log(move[pair] / gaps[pair] + 1e-300), x[pair]))
                    end = max(end, held, key=lambda place: abs(place - x[0]))
        ends.append(end)
    return (ends[0], ends[1]) if ends[0] < ends[1] else (sum(ends) / 2, sum(ends) / 2)


def table_nodes(model: TypedDiffusion, setting: Setting) -> Array:
    """Points for a table of the unit coordinate, which must end before phi blows up."""
    x0, horizon, found = setting.x0, setting.horizon, []
    for side in sides(model, setting):
        extent, singular = side.effective_range, side.singular
        if singular and extent.ending == "stop" and not singular.reachable:
            end = _cutoff(model, x0, singular.point, horizon, transit=_TABLE_TRANSIT)
            extent = effective_range(model, x0, end, horizon)
        if singular and extent.chance > _NEGLIGIBLE:
            raise NotApplicable(
                f"It needs phi wherever the path goes, and "
                f"{_describe(model, singular.key, singular.fault, singular.point)}, which the path "
                f"{'can reach' if singular.reachable else 'comes too near'}.",
                place=f"model.{singular.key}",
            )
        found.append(extent.levels)
    return np.unique(_subdivided(np.union1d(*found), 4))
