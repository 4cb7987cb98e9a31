"""Beyond the papers: the Poisson kernel with a guided proposal and scrambled Sobol points.

Sobol coordinates pick the end value and then a few earlier points (see `guide`). Between points
phi's linear interpolant is integrated exactly, and only the small remainder is left to the Poisson
product. Points of one scramble are not independent, so the standard error comes from the spread
between independent scrambles.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from barrierlab.arrays import Array
from barrierlab.brownian.bridges import Walk
from barrierlab.brownian.crossing import survival
from barrierlab.methods.contract import Execute, Method, Result
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.guide import Guide, NoGuideError
from barrierlab.methods.poisson.kernel import Poisson
from barrierlab.methods.poisson.sobol import scrambled_nets
from barrierlab.methods.settlement import discount_from_probe, needs_hit_time, settle
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem

_SCRAMBLES = 32  # at least
_MOST_STEPS = 96
_POINTS_A_STEP = 0.5


class Sobol(Poisson):
    independent = False
    refuses_heavy_weights = False

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.guide, self.intensity = None, self.tuning.intensity
        if problem.stops_at_hit and not problem.payoff.uses_extremes:
            # The remainder's variance falls like 1/steps², and each step adds some of its own.
            steps = math.ceil(problem.horizon * (200 * self.tuning.roughness) ** (1 / 3))
            constant = self.region.unit.constant is not None
            if steps <= 2 * _MOST_STEPS:
                steps = 1 if constant else min(max(steps, 2), _MOST_STEPS)
                try:
                    self.guide = Guide(problem, self.region, steps)
                except NoGuideError:
                    pass
                else:
                    rate = options.intensity or _POINTS_A_STEP * steps / problem.horizon
                    self.intensity = 0.0 if constant else rate
                    self.cost = steps + self.intensity * problem.horizon
        if self.guide is None or needs_hit_time(problem):
            self.require_sound_weights()

    @property
    def batch(self) -> int:
        """Guided paths keep no points, and long arrays let threads run side by side."""
        return min(2**17, 2 ** int(math.log2(2**22 / self.cost))) if self.guide else super().batch

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.scrambles(0, rng, size)

    def scrambles(self, bits: int, rng: np.random.Generator, size: int) -> Sample:
        """A batch of whole nets of 2**bits points each."""
        u = scrambled_nets(self.guide.steps if self.guide else 3, bits, size >> bits, rng)
        # Without a guide, the triple itself takes the Sobol points.
        drawn = self._guided(self.guide, u, rng) if self.guide else self.evaluate(u, rng)
        return replace(drawn, replicates=size >> bits)

    def _guided(self, guide: Guide, u: Array, rng: np.random.Generator) -> Sample:
        problem, size = self.problem, u.shape[1]
        end, alive = guide.draw_end(u[0])
        alive *= (2 * math.pi * guide.dt) ** -0.5
        work = size * guide.steps
        if self.region.unit.constant is None:
            weight, points = self._path_weight(guide, end, u[1:], rng)
            alive, work = alive * weight, work + points
        else:
            alive *= survival(self.region.start, end, problem.horizon, *self.region.walls)
            alive *= np.exp(guide.log_normal(end))
        hit_discount = None
        if needs_hit_time(problem):
            early, more = self.survival_at_probe(size, rng)
            hit_discount, work = discount_from_probe(problem, alive, early), work + more
        values = settle(problem, alive, self.region.unit.from_unit(end), hit_discount=hit_discount)
        return Sample(values, work, {"negative": int(np.count_nonzero(alive < 0))})

    def _path_weight(
        self, guide: Guide, end: Array, u: Array, rng: np.random.Generator
    ) -> tuple[Array, int]:
        region, dt, unit = self.region, guide.dt, self.problem.unit
        origin = np.full(end.size, region.start)
        power, weight, points = (
            unit.potential(end) - unit.potential(origin[:1]),
            np.ones(end.size),
            0,
        )
        later, later_phi = end, unit.phi(end)
        for back in range(guide.steps):
            y = origin
            if back < guide.steps - 1:
                y, stretch = guide.draw_earlier(back, later, u[back])
                y = np.clip(y, *region.walls)  # on a wall it survives with chance zero
                weight *= stretch * (2 * math.pi * dt) ** -0.5
            phi = unit.phi(y)
            power -= (later - y) ** 2 / (2 * dt) + dt / 2 * (phi + later_phi)
            factor, more = self._step_factor(y, later, phi, later_phi, dt, rng)
            weight *= factor
            later, later_phi, points = y, phi, points + more
        return weight * np.exp(power), points

    def _step_factor(
        self,
        start: Array,
        end: Array,
        first: Array,
        last: Array,
        dt: float,
        rng: np.random.Generator,
    ) -> tuple[Array, int]:
        """An unbiased estimate of E[no hit × exp(-∫remainder)] over one bridge.

        It is the bridge's exact chance of no hit, plus a correction that is zero where no Poisson
        point falls. The points then add no noise through the barrier itself.
        """
        walls, unit, rate = self.region.walls, self.problem.unit, self.intensity
        factor = survival(start, end, dt, *walls)
        gap = rng.standard_exponential(end.size)
        chosen = np.flatnonzero(gap < rate * dt)
        walk = Walk(start.take(chosen), np.full(chosen.size, dt), end.take(chosen))
        last = last.take(chosen)
        fall = (first.take(chosen) - last) / dt
        index, gap, product = np.arange(chosen.size), gap.take(chosen) / rate, np.ones(chosen.size)
        points = 0
        while index.size:
            y = np.clip(walk.step(index, gap, rng), *walls)
            line = last.take(index) + fall.take(index) * walk.left.take(index)
            product[index] *= 1 - (unit.phi(y) - line) / rate
            points += index.size
            index, gap = walk.due(index, rng.standard_exponential(index.size) / rate)
        product -= 1
        product *= survival(walk.value, np.asarray(walk.target), walk.left, *walls)
        for index, _, length, before, after in walk.layers:
            product[index] *= survival(before, after, length, *walls)
        factor[chosen] += product
        return factor, points

    def run(self, paths: int, execute: Execute) -> Result:
        bits = int(math.log2(min(max(paths / _SCRAMBLES, 1), self.batch, 2**16)))
        tally = execute(
            partial(self.scrambles, bits), math.ceil(paths / 2**bits) << bits, self.batch
        )
        result, scrambles = self.summarise(tally), tally.replicates
        error = math.sqrt(scrambles.variance / scrambles.count)
        warnings = result.warnings if self.guide is None else ()
        return replace(result, std_error=error, freedom=scrambles.count - 1, warnings=warnings)

    def carriers(self, tally: Tally) -> float:
        # Guided weights are nearly equal, so a few that are not say nothing of heavy tails.
        even = self.guide is not None and tally.effective_paths > 0.5 * tally.paths.count
        return math.inf if even else tally.paths.carriers

    def describe(self, tally: Tally) -> dict[str, Any]:
        found = super().describe(tally) | {
            "intensity": self.intensity,
            "scrambles": tally.replicates.count,
        }
        if self.guide:
            found.pop("proposal_drift", None)
        return found | {"guided_points": self.guide.steps if self.guide else 0}


POISSON_QMC = Method(
    "poisson-qmc",
    "Poisson kernel, guided and on Sobol points",
    partial(or_by_parity, Sobol),
    ("intensity",),
    order=None,
    idea=(
        "Draw the end value and a few earlier points from a table of where paying paths go, using "
        "evenly spread Sobol numbers. Integrate φ's straight-line part exactly and leave only the "
        "rest to the Poisson kernel. The table guides; the weights keep the result unbiased."
    ),
    formula=(
        r"\frac{h\,e^{A(Y_T) - A(Y_0)}}{q(Y)} \prod_k p(Y_k, Y_{k+1})\, e^{-\int \bar\varphi} "
        r"\prod_i \Big(1 - \frac{\varphi - \bar\varphi}{\Lambda}\Big)"
    ),
    bias="None, but for a stated floor where zero is a boundary.",
    cost="A short set-up, then about as exact simulation, with far less variance.",
    paper="Beyond the papers; it builds on Chen and Huang",
)
