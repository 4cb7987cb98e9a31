"""Beyond the papers: exact simulation with a control variate for long horizons.

Over a long time the paths that are still alive forget their start, and die off at a steady rate.
The slowest mode psi of the killed diffusion, with L psi = -rate × psi, makes a martingale of
alive × psi(Y) × exp(rate × t). It moves with the payoff of almost every path, so subtracting it
takes out most of the variance.

The mode is only sketched, and is never trusted. By Itô's formula any smooth psi that vanishes on
the barriers gives a control of mean zero, once the integral of its defect L psi + rate × psi along
the path is taken off. One random time estimates that integral, so the result is unbiased whatever
the sketch's quality.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import Method, pilot_generator
from barrierlab.methods.exact.estimator import Exact
from barrierlab.methods.needs import CONTRACTS, Need
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.domain.effective_range import hitting_bounds
from barrierlab.problem.lamperti.forms import Lamperti
from barrierlab.problem.time.schedule import Levels
from barrierlab.reference.space.chain import slowest_mode

_POINTS = 400  # of the sketch: its defect then adds far less variance than the payoff leaves
_SELDOM = 1e-6  # on an open side the sketch ends where a path gets with this chance
_PILOT_PATHS, _PILOT_WORK = 512, 1e6  # a coefficient within 5% costs under 1% of the variance
_MOST_COEFFICIENT = 2  # times the payoff's range: psi is at most 1, and mostly above a half
_NO_DECAY = "No path reaches a barrier, so none dies off. Use exact-rb."


def _edge(unit: Lamperti, start: float, boundary: float, horizon: float) -> tuple[float, bool]:
    """Where the sketch ends on this wall's side, and whether that is the wall."""
    stop = max(boundary, unit.lower + _SELDOM * abs(start))
    reach = hitting_bounds(unit.alpha, np.ones_like, start, stop, horizon)
    if unit.lower < boundary < math.inf and reach.ending != "never":
        return boundary, True
    return reach.level(_SELDOM), False


@dataclass(frozen=True)
class Mode:
    """Level beyond its ends, where its slope is zero unless a barrier is there."""

    unit: Lamperti
    shape: CubicSpline
    rate: float

    @classmethod
    def of(cls, unit: Lamperti, start: float, boundaries: Levels, horizon: float) -> "Mode":
        (low, lower_boundary), (high, upper_boundary) = (
            _edge(unit, start, w, horizon) for w in boundaries
        )
        y, absorbing = np.linspace(low, high, _POINTS), (lower_boundary, upper_boundary)
        if not any(absorbing):
            raise NotApplicable(_NO_DECAY)
        psi, rate = slowest_mode(y, unit.potential(y), absorbing, horizon)
        ends = tuple("not-a-knot" if boundary else "clamped" for boundary in absorbing)
        return cls(unit, CubicSpline(y, psi, bc_type=ends), rate)

    def __call__(self, y: Array) -> Array:
        return np.asarray(self.shape(np.clip(y, self.shape.x[0], self.shape.x[-1])))

    def defect(self, y: Array) -> Array:
        held = np.clip(y, self.shape.x[0], self.shape.x[-1])
        change = self.shape(held, 2) / 2 + self.unit.alpha(held) * self.shape(held, 1)
        return np.asarray(change * (held == y) + self.rate * self.shape(held))


class ModeControlled(Exact):
    def __init__(self, problem: Problem, options: Options) -> None:
        if not problem.has_barrier:
            raise NotApplicable(_NO_DECAY)
        super().__init__(problem, options, weighted=True)
        (interval,) = self.route.transformed.intervals
        if self.route.zero:
            raise NotApplicable("Its mode is not smooth at zero, which paths reach. Use exact-rb.")
        self.mode = Mode.of(
            interval.unit, self.route.transformed.start, interval.boundaries.levels, problem.horizon
        )
        self.cost += 2  # the probe cuts a segment in two
        size = int(max(min(_PILOT_PATHS, _PILOT_WORK / self.cost), _PILOT_PATHS / 8))
        pilot, control = self._with_control(pilot_generator(1), size)
        Tally.of(pilot)  # refuses values that overflow
        moments = np.cov(pilot.values, control)
        best = moments[0, 1] / moments[1, 1] if moments[1, 1] > 0 else 0.0
        # Where hits or survivors are rare the control hardly varies in a sample, and its mean is
        # made up by paths that are not seen. A huge coefficient would turn that into a huge error.
        most = _MOST_COEFFICIENT * np.ptp(pilot.values)
        self.coefficient = float(np.clip(best, -most, most))

    def _with_control(self, rng: np.random.Generator, size: int) -> tuple[Sample, Array]:
        problem, mode, u = self.problem, self.mode, rng.random(size)
        horizon = problem.horizon
        probe, span = u * horizon, np.full(size, horizon)
        if self.probes_for_a_hit:  # its probe serves, but is not uniform
            probe = settlement.probe_times(problem, u)
            span = (1 - problem.discount) / problem.rate * np.exp(problem.rate * probe)
        paths = self.follow(size, probe, rng)
        defect = paths.alive_at_probe * mode.defect(paths.y_at_probe)
        control = (
            paths.alive * mode(paths.y_at_end)
            - math.exp(-mode.rate * horizon) * mode(np.array(self.route.transformed.start))
            - span * np.exp(-mode.rate * (horizon - probe)) * defect
        )
        return self.settled(paths), control

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        plain, control = self._with_control(rng, size)
        counts = {**plain.counts, "paying": plain.values != 0}
        return replace(plain, values=plain.values - self.coefficient * control, counts=counts)

    def describe(self, tally: Tally) -> dict[str, Any]:
        own = {"coefficient": self.coefficient, "decay_rate": self.mode.rate}
        return super().describe(tally) | own


EXACT_MODE = Method(
    "exact-mode",
    "Exact, with a decay control",
    ModeControlled,
    ("algorithm", "test", "segment"),
    order=None,
    idea=(
        "Over a long horizon the surviving paths die off at a steady rate. From that rate, build a "
        "quantity whose mean is zero and which rises and falls with each exact path's payoff, and "
        "subtract it."
    ),
    formula=(
        r"S_T\,h - c\,\Big(S_T\,\psi(Y_T) - e^{-\lambda T}\psi(Y_0) - "
        r"\int_0^T e^{-\lambda (T - t)} S_t\,(L\psi + \lambda\psi)(Y_t)\,dt\Big)"
    ),
    bias="None.",
    cost="As exact simulation. The longer the horizon, the less variance is left.",
    paper="Beyond the papers; it builds on Casella and Roberts (2008)",
    serves=CONTRACTS,
    reasons={
        Need.DATES: "Its control needs a barrier that is watched all the time.",
        Need.MOVING_BARRIER: "Paths die off at a steady rate only if the barriers stand still.",
        Need.TIME_DEPENDENT_MODEL: "Paths die off at a steady rate only if the model stands still.",
    },
)
