"""How far the solver's range goes on each side, and what happens to a path at its end."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from barrierlab.analysis.domain import side_of
from barrierlab.analysis.effective_range import NEVER, EffectiveRange, singular_cutoff
from barrierlab.analysis.envelope import Snapshot, effective_range, envelope
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.problem.models import Custom, Diffusion
from barrierlab.reference.outcome import NEGLIGIBLE, Function

HomogeneousModel = Diffusion | Snapshot  # coefficients in x alone

STEEP = 6.0  # minus the log chance of the paths that pay, from which they need special care
_FARTHEST = 1e-150  # the chance out to which a steep payoff is followed
_LOG_CUTOFF = 27.0  # payoff × chance no longer matters this far below its peak, in logarithms
_MOST_POWER = 50  # a zero that repels more strongly is never neared


@dataclass(frozen=True)
class MeshEnd:
    """One end of the solver's range, and its boundary condition.

    `kind` is "kills" at a barrier. The flux is zero where it "reflects" at a wall, and where the
    range is "cut" because no path gets so far.
    At x = 0 a positive model "absorbs" or "repels" (reflects). `point` is a
    singular point on that side. If `at_point`, the mesh stops a small gap, the sliver, short of it.
    """

    kind: Literal["kills", "cut", "reflects", "absorbs", "repels"]
    range: EffectiveRange
    point: float | None = None
    at_point: bool = False

    @property
    def holds(self) -> bool:
        """Whether a path that gets here stays."""
        return self.kind in ("kills", "absorbs")

    @property
    def cut_chance(self) -> float:
        """A bound on the chance of reaching this end, if the range is truncated there."""
        return self.range.chance if self.kind == "cut" and not self.at_point else 0.0

    def until(self, count: int) -> "MeshEnd":
        """The same end, cut after this many levels."""
        if count >= self.range.levels.size:
            return self
        nearer = EffectiveRange(self.range.levels[:count], self.range.log_chance[:count], "never")
        return MeshEnd("cut", nearer, self.point)

    def widened(self, factor: float) -> "MeshEnd":
        """The same end with a wider sliver."""
        levels, chances = self.range.levels, self.range.log_chance
        if self.point is None or not self.at_point:
            return self
        kept = np.abs(levels - self.point) >= factor * abs(levels[-1] - self.point)
        kept[:2] = True
        return replace(self, range=EffectiveRange(levels[kept], chances[kept], "stop"))


def origin_power(model: HomogeneousModel) -> float:
    """p, where the scale density behaves like x^-p at zero: half the dimension for CIR."""
    x = 1e-30
    return float(2 * model.drift(0.0) * x / model.diffusion(x) ** 2) if model.drift(0.0) else 0.0


@lru_cache(maxsize=256)
def end_toward(
    model: Diffusion, x0: float, stop: float, horizon: float, never: float = NEVER
) -> MeshEnd:
    """The path's range on the side of `stop`, a level that kills or else infinity."""
    point, bounds, reachable = None, None, model.zero in ("absorbs", "reflects")
    if isinstance(model, Custom):
        side = side_of(model, x0, stop, horizon)
        if side.singular:
            point = side.singular.point
            in_time = point == stop or side.effective_range.ending == "stop"
            reachable = in_time and side.singular.reachable
        if never == NEVER or side.effective_range.ending == "stop":
            bounds = side.effective_range
    elif model.zero != "ordinary" and stop <= 0:
        point = 0.0
    if bounds is None:
        bound = envelope(model, horizon, stop - x0) if isinstance(model, Custom) else model
        last = stop
        if point is not None:
            last = singular_cutoff(bound.drift, bound.diffusion, x0, point, horizon)
        bounds = effective_range(model, x0, last, horizon, never)
    at_point = point is not None and bounds.ending == "stop"
    if bounds.ending == "unbounded" and bounds.chance > NEGLIGIBLE:
        raise NotApplicable("The path's range is too wide for the solver. Compare methods instead.")
    if bounds.ending == "stop" and (point is None or (point == stop and reachable)):
        return MeshEnd("kills", bounds, point, at_point)
    if point is not None and not isinstance(model, Custom):
        if model.zero == "absorbs" and bounds.ending == "stop":
            return MeshEnd("absorbs", bounds, point, at_point)
        # The weight x^power has no room for the mass that a dividend puts next to zero.
        most = 1 if model.drops else _MOST_POWER
        if model.drift(0.0) > 0 and bounds.edge < 1e-2 * x0 and origin_power(model) < most:
            return MeshEnd("repels", bounds, point, at_point)
    if bounds.ending == "stop" and reachable and bounds.chance > NEGLIGIBLE:
        raise NotApplicable(
            f"In this time the path can reach x = {point:.6g}, where the formulas fail, and the "
            "problem does not say what happens there. Ask for a shorter time."
        )
    return MeshEnd("cut", bounds, point, at_point)


def end_at_wall(model: Diffusion, x0: float, wall: float, horizon: float, never: float) -> MeshEnd:
    """The range on the side of a reflecting wall, on which the path may start."""
    if x0 == wall:
        return MeshEnd("reflects", EffectiveRange(np.array([wall, wall]), np.zeros(2), "stop"))
    end = end_toward(model, x0, wall, horizon, never)
    if end.kind == "kills" and end.at_point:
        raise NotApplicable(
            f"The formulas fail on the wall at x = {wall:.6g}: move it a little way inward."
        )
    return replace(end, kind="reflects") if end.kind == "kills" else end


def _log_integrand(bounds: EffectiveRange, payoff: Function, part: slice = slice(None)) -> Array:
    """The logarithm of |payoff| × the probability of reaching each level."""
    with np.errstate(divide="ignore"):
        return np.asarray(bounds.log_chance[part] + np.log(np.abs(payoff(bounds.levels[part]))))


def ends_for(
    model: Diffusion,
    x0: float,
    stops: tuple[float, float],
    horizon: float,
    payoff: Function,
    never: float = NEVER,
) -> tuple[tuple[MeshEnd, MeshEnd], float]:
    """Both ends, far enough out that payoff × probability is negligible there.

    Also returns the surprisal: minus the log probability of the level where that product peaks.
    """
    ends = [end_toward(model, x0, stop, horizon, never) for stop in stops]
    integrands = [_log_integrand(end.range, payoff) for end in ends]
    peak = max(integrand.max() for integrand in integrands)
    for side, end in enumerate(ends):
        if end.range.ending != "never" or not integrands[side][-1] > peak - _LOG_CUTOFF:
            continue
        far, integrand = end_toward(model, x0, stops[side], horizon, _FARTHEST), integrands[side]
        # Level by level, since the payoff may overflow soon after it has ceased to matter.
        while integrand.size < far.range.levels.size and integrand[-1] > peak - _LOG_CUTOFF:
            following = slice(integrand.size, integrand.size + 1)
            integrand = np.append(integrand, _log_integrand(far.range, payoff, following))
            peak = max(peak, integrand[-1])
        if far.kind == "cut" and not far.at_point and integrand[-1] > peak - _LOG_CUTOFF / 2:
            raise NotApplicable("The payoff grows too fast to have a mean: add a barrier or a cap.")
        ends[side], integrands[side] = far.until(integrand.size), integrand
    side = int(integrands[1].max() > integrands[0].max())
    log_chance = ends[side].range.log_chance[np.argmax(integrands[side])]
    return (ends[0], ends[1]), -float(log_chance) if peak > -math.inf else 0.0
