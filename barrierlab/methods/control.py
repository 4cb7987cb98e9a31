"""The barrier-free payoff as a control variate (Alzubaidi, section 2.2).

The estimate is X - c (Y - E[Y]) with c = Cov(X, Y) / Var(Y). E[Y] comes from `reference`: taking it
from the same paths would cancel the control. c comes from a pilot run, so it adds no bias.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Plan, Result, pilot_generator
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.payoffs import Touch
from barrierlab.reference import reference

_NOTE = "The control's mean, the barrier-free value, is the solver's, not simulated."
_NOTE_WITH_NO_BARRIER = (
    "With no barrier the control is the payoff itself, so this is the solver's value, not a "
    "simulation."
)


class ControlVariate(Plan):
    """Any plan whose samples carry the barrier-free payoff, with that as a control variate."""

    uses_solver = True

    def __init__(self, problem: Problem, inner: Plan) -> None:
        if isinstance(problem.payoff, Touch):
            raise NotApplicable("A touch pays nothing without its barrier, so it has no control.")
        self.inner, self.free = inner, reference(problem.without_barrier())
        self.unbiased, self.cost, self.price = inner.unbiased, inner.cost, inner.price
        self.notes = (*inner.notes, _NOTE if problem.has_barrier else _NOTE_WITH_NO_BARRIER)
        self.certain = inner.certain or not problem.has_barrier
        pilot = inner.sample(pilot_generator(1), min(4096, inner.batch))
        Tally.of(pilot)  # refuses values that overflow
        moments = np.cov(pilot.values, np.asarray(pilot.free))
        varies = moments[1, 1] > 1e-24 * self.free.value**2
        self.coefficient = float(moments[0, 1] / moments[1, 1]) if varies else 0.0
        self.centre = float(pilot.values.mean())

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        raw = self.inner.sample(rng, size)
        x, y = raw.values - self.centre, np.asarray(raw.free) - self.free.value
        sums = {"x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y}
        counts = {key: float(part.sum()) for key, part in sums.items()}
        counts["paying"] = int(np.count_nonzero(raw.values))
        return Sample(raw.values - self.coefficient * y, raw.work, {**raw.counts, **counts})

    def describe(self, tally: Tally) -> dict[str, Any]:
        count, sums = tally.paths.count, tally.counts
        xx, xy, yy = (
            (sums[a + b] - sums[a] * sums[b] / count) / (count - 1) for a, b in ("xx", "xy", "yy")
        )
        residual = max(tally.paths.variance, 1e-15 * xx)
        correlation = float(np.clip(xy / math.sqrt(xx * yy), -1, 1)) if min(xx, yy) > 0 else 0.0
        return self.inner.describe(tally) | {
            "coefficient": self.coefficient,
            "correlation": correlation,
            "plain_variance": max(xx, 0.0),
            "variance_ratio": xx / residual if xx > 0 else 1.0,
        }

    @property
    def batch(self) -> int:
        return self.inner.batch

    def summarise(self, tally: Tally) -> Result:
        result = self.inner.summarise(tally)
        error = math.hypot(result.std_error, self.coefficient * self.free.error)
        return replace(result, std_error=error, diagnostics=self.describe(tally))

    def require_affordable(self, paths: int) -> None:
        self.inner.require_affordable(paths)
