"""Beyond the papers: exact simulation with a control variate for long horizons.

Let psi be the principal eigenfunction of the killed generator, L psi = -rate × psi. Then 1{no hit
by t} psi(Y_t) exp(rate × t) is a martingale. Over a long horizon it is closely correlated with the
payoff, so subtracting it removes most of the variance.

psi is only approximate. By Itô's formula any smooth psi that vanishes on the barriers gives a
control of mean zero, once the integral of its defect L psi + rate × psi along the path is taken
off. One random time estimates that integral, so the result is unbiased however poor psi is.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from barrierlab.analysis.effective_range import hitting_bounds
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array
from barrierlab.errors import NotApplicable
from barrierlab.methods import settlement
from barrierlab.methods.contract import COSTLY_PATH, Method, pilot_generator
from barrierlab.methods.exact.estimator import Exact
from barrierlab.methods.needs import CONTRACTS, Need
from barrierlab.methods.options import Options
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.reference.space.chain import slowest_mode
from barrierlab.stepping.schedule import Levels

_POINTS = 400  # of the approximation: its defect then adds far less variance than the payoff leaves
_SELDOM = 1e-6  # on an open side the approximation ends where a path gets with this chance
_PILOT_PATHS, _PILOT_WORK = 512, 1e6  # a coefficient within 5% costs under 1% of the variance
_MOST_COEFFICIENT = 2  # times the payoff's range: psi is at most 1, and mostly above a half
_NO_DECAY = "No path reaches a barrier, so none dies off."


def _edge(unit: Lamperti, start: float, boundary: float, horizon: float) -> tuple[float, bool]:
    """The end of the grid on one side, and whether it is a barrier."""
    stop = max(boundary, unit.lower + _SELDOM * abs(start))
    bounds = hitting_bounds(unit.alpha, np.ones_like, start, stop, horizon)
    if unit.lower < boundary < math.inf and bounds.ending != "never":
        return boundary, True
    return bounds.level(_SELDOM), False


@dataclass(frozen=True)
class Eigenfunction:
    """A spline for psi. At an end that is no barrier it has zero slope, and is constant beyond."""

    unit: Lamperti
    shape: CubicSpline
    rate: float

    @classmethod
    def of(
        cls, unit: Lamperti, start: float, boundaries: Levels, horizon: float
    ) -> "Eigenfunction":
        (low, below), (high, above) = (_edge(unit, start, level, horizon) for level in boundaries)
        y, absorbing = np.linspace(low, high, _POINTS), (below, above)
        if not any(absorbing):
            raise NotApplicable(_NO_DECAY)
        psi, rate = slowest_mode(y, unit.potential(y), absorbing, horizon)
        ends = tuple("not-a-knot" if boundary else "clamped" for boundary in absorbing)
        return cls(unit, CubicSpline(y, psi, bc_type=ends), rate)

    def __call__(self, y: Array) -> Array:
        return np.asarray(self.shape(np.clip(y, self.shape.x[0], self.shape.x[-1])))

    def defect(self, y: Array) -> Array:
        """L psi + rate × psi, which would be zero for the true eigenfunction."""
        inside = np.clip(y, self.shape.x[0], self.shape.x[-1])
        change = self.shape(inside, 2) / 2 + self.unit.alpha(inside) * self.shape(inside, 1)
        return np.asarray(change * (inside == y) + self.rate * self.shape(inside))


class EigenfunctionControl(Exact):
    """`exact-rb`, less `coefficient` times the martingale of the principal eigenfunction."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not problem.has_barrier:
            raise NotApplicable(_NO_DECAY)
        super().__init__(problem, options, weighted=True)
        (interval,) = self.sampler.transformed.intervals
        if self.sampler.zero:
            raise NotApplicable("Its mode is not smooth at zero, which paths reach.")
        start, levels = self.sampler.transformed.start, interval.boundaries.levels
        self.mode = Eigenfunction.of(interval.unit, start, levels, problem.horizon)
        self.cost += 2  # the probe cuts a segment in two
        long = self.cost > COSTLY_PATH and not problem.payoff.uses_extremes
        covariance, variance, spread = self._limiting_moments() if long else self._pilot_moments()
        # Where hits or survivors are rare the control hardly varies in a sample, and its mean is
        # made up by paths that are not seen. A huge coefficient would turn that into a huge error.
        most = _MOST_COEFFICIENT * spread
        self.coefficient = float(np.clip(covariance / variance if variance > 0 else 0, -most, most))

    def _pilot_moments(self) -> tuple[float, float, float]:
        """The control's covariance with the payoff, its variance, and the payoff's range."""
        size = int(max(min(_PILOT_PATHS, _PILOT_WORK / self.cost), _PILOT_PATHS / 8))
        pilot, control = self._with_control(pilot_generator(1), size)
        Tally.of(pilot)  # refuses values that overflow
        moments = np.cov(pilot.values, control)
        return moments[0, 1], moments[1, 1], np.ptp(pilot.values)

    def _limiting_moments(self) -> tuple[float, float, float]:
        """The same with no pilot run, if survivors end in the quasi-stationary law psi exp(2A)."""
        mode, y = self.mode, self.mode.shape.x[1:-1]
        psi, log_speed = mode(y), 2 * mode.unit.potential(y)
        law = psi * np.exp(log_speed - log_speed.max())
        law /= law.sum()
        unhit, hit = settlement.values_by_end(self.problem, mode.unit.from_unit(y))
        gain, mean = unhit - hit, law @ psi
        start = mode(np.array(self.sampler.transformed.start))
        survival = min(math.exp(-mode.rate * self.problem.horizon) * start / mean, 1)
        covariance = law @ (gain * psi) - survival * (law @ gain) * mean
        return covariance, law @ psi**2 - survival * mean**2, np.abs(gain).max()

    def _with_control(self, rng: np.random.Generator, size: int) -> tuple[Sample, Array]:
        """A plain sample, and each path's control, whose mean is exactly zero."""
        problem, mode, u = self.problem, self.mode, rng.random(size)
        horizon = problem.horizon
        probe, span = u * horizon, np.full(size, horizon)
        if self.probes_for_a_hit:  # reuse the rebate's random time, weighted by 1 / its density
            probe = settlement.probe_times(problem, u)
            span = (1 - problem.discount) / problem.rate * np.exp(problem.rate * probe)
        paths = self.follow(size, probe, rng)
        defect = paths.alive_at_probe * mode.defect(paths.y_at_probe)
        control = (
            paths.alive * mode(paths.y_at_end)
            - math.exp(-mode.rate * horizon) * mode(np.array(self.sampler.transformed.start))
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
    EigenfunctionControl,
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
