"""Proposals for the first segment of a path, with the test that judged each."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.planning import SamplerPlan
from barrierlab.methods.exact.proposals import Proposals, propose
from barrierlab.methods.exact.skeleton import picture_x, proposal_of
from barrierlab.problem import Problem
from barrierlab.runner import generator
from barrierlab.studies.common.plans import exact_plan

SHOWN = 6000  # proposals: enough for the test's effect on their ends to stand out from the noise
_TRIES = 6  # at an endpoint, for each proposal wanted: enough for the loosest envelope
_FINE = 240  # points on a filled-in proposal
NO_AREA = 1e-4  # an area so small is the rounding of a table, and no picture could show it


@dataclass(frozen=True)
class Trial:
    """One proposal in the user's units. `curve` is filled in for the eye: the test never saw it.

    Areas are measured along the `clock`, which is the time itself unless `time_dependent`.
    """

    curve: pd.DataFrame  # time, clock, x, phi
    points: pd.DataFrame  # number, time, clock, x, phi, height, under
    extreme: tuple[str, float, float] | None  # which, its time and its value
    phi_min: float
    phi_max: float
    uniform: float | None
    accepted: bool
    time_dependent: bool

    @property
    def end(self) -> float:
        """The time at which its segment ends."""
        return float(self.curve.time.iloc[-1])

    @property
    def length(self) -> float:
        """The segment's length on the clock."""
        return float(self.curve.clock.iloc[-1])

    @property
    def area(self) -> float:
        """Between the floor and the filled-in φ-path."""
        return float(np.trapezoid(self.curve.phi - self.phi_min, self.curve.clock))

    @property
    def stages(self) -> int:
        """The steps to its verdict. Finding that there is no point at all takes one."""
        return max(len(self.points), 1)


def _round(plan: SamplerPlan, count: int, rng: np.random.Generator) -> Proposals:
    """One proposal from the start for each of `count` paths, with the test's points recorded."""
    drops = [event.clock for event in plan.interval.events if event.dividend]
    y, left = np.full(count, plan.start), np.full(count, min([*drops, plan.interval.length]))
    return propose(plan.algorithm, y, left, rng, trace=True)


@lru_cache(maxsize=2)  # a page asks for the same round several times, and each is some megabytes
def first_round(problem: Problem, test: str, seed: int) -> Proposals:
    """The proposals that the page numbers and shows."""
    proposals = _round(exact_plan(problem, test=test), _TRIES * SHOWN, generator(seed, 0))
    if not proposals.index.size:
        raise NotApplicable("No endpoint could be proposed: change the seed.")
    return proposals


def _columns(plan: SamplerPlan, clock: Array, y: Array) -> pd.DataFrame:
    """Points of a path in the unit coordinate, as a table in the user's units with phi."""
    unit = plan.algorithm.unit
    x, phi = picture_x(plan.interval, clock, y), unit.at(clock).phi(y)
    return pd.DataFrame({"time": unit.time(clock), "clock": clock, "x": x, "phi": phi})


def trial(problem: Problem, test: str, number: int, seed: int) -> Trial:
    """The proposal of that number, counted from 1 as in `acceptance`."""
    plan = exact_plan(problem, test=test)
    proposals, unit = first_round(problem, test, seed), plan.algorithm.unit
    one = proposal_of(proposals, (number - 1) % proposals.index.size)
    known, length = one.skeleton, one.skeleton.times[-1]
    path = known.fill(np.linspace(0, length, _FINE), generator(seed, 1, number))
    defined = path.values > unit.lower
    curve = _columns(plan, path.times[defined], path.values[defined])
    points = _columns(plan, one.point_times, one.point_values).assign(height=one.point_heights)
    points = points.assign(number=points.index + 1, under=points.height < points.phi)
    extreme = None
    if known.side:
        place = int(np.argmin(known.side * known.values))
        value = float(unit.from_unit(known.values[place]))
        extreme = ("minimum" if known.side > 0 else "maximum", float(known.times[place]), value)
    phi_max = one.phi_max
    if test == "series" and unit.constant is None:
        phi_max = one.phi_min + 1 / length  # its rectangle has area 1, however little φ varies
    elif points.empty and (phi_max - one.phi_min) * length < NO_AREA:
        phi_max, curve = one.phi_min, curve.assign(phi=one.phi_min)
    return Trial(
        curve, points, extreme, one.phi_min, phi_max, one.uniform, one.accepted, unit.time_dependent
    )


def _true_acceptance(plan: SamplerPlan, length: float) -> float:
    """exp(floor × t) / E[exp(A(W_t) - A(W_0))], because the diffusion's density integrates to 1."""
    unit, start = plan.algorithm.unit, np.array([plan.start])
    if unit.constant is not None:
        return 1.0
    bounds = plan.algorithm.at(start)
    z = np.linspace(-12, 12, 24001) + float(unit.alpha(start)[0]) * math.sqrt(length)
    y = plan.start + math.sqrt(length) * z
    inside = (y > np.maximum(bounds.low, unit.lower)) & (y < bounds.high)
    powers = unit.at(length).potential(y[inside]) - unit.potential(start) - z[inside] ** 2 / 2
    total = logsumexp(powers) + math.log((z[1] - z[0]) / math.sqrt(2 * math.pi))
    chance = math.exp(float(np.ravel(bounds.phi_min)[0]) * length - total)
    return chance if chance < 1 - NO_AREA else 1.0


def _verdicts(proposals: Proposals) -> pd.DataFrame:
    """Whether each proposal was accepted, and how many points its test looked at."""
    examined: Array = np.zeros(proposals.index.size)
    for points in proposals.points:
        np.add.at(examined, points.proposal, 1)
    return pd.DataFrame({"accepted": proposals.accepted, "points": examined.astype(int)})


def acceptance(problem: Problem, test: str, seed: int, count: int = SHOWN) -> pd.DataFrame:
    """One row a proposal: its verdict, its points, the running rate, and the `true_rate`."""
    plan = exact_plan(problem, test=test)
    shown = first_round(problem, test, seed)
    frames = [_verdicts(shown)]
    while sum(map(len, frames)) < count:
        frames.append(_verdicts(_round(plan, _TRIES * SHOWN, generator(seed, 2, len(frames)))))
    table = pd.concat(frames, ignore_index=True).head(count)
    table.insert(0, "proposal", np.arange(1, len(table) + 1))
    rate = table.accepted.cumsum() / table.proposal
    return table.assign(running_rate=rate, true_rate=_true_acceptance(plan, shown.length[0]))


def unit_curves(problem: Problem) -> pd.DataFrame:
    """alpha and phi against x, over the range where the path spends its time."""
    unit = problem.unit
    start, width = unit.level(problem.x0), 3 * math.sqrt(problem.horizon)
    low = max(
        start - width,
        unit.lower + 0.1 * (start - unit.lower) if math.isfinite(unit.lower) else -math.inf,
    )
    y = np.linspace(low, start + width, 201)
    table = pd.DataFrame({"x": unit.from_unit(y), "alpha": unit.alpha(y), "phi": unit.phi(y)})
    setting = problem.setting
    return table[
        table.x.between(
            max(setting.lower, problem.domain[0]), min(setting.upper, problem.domain[1])
        )
    ]
