"""Importance sampling with the Poisson kernel (Chen and Huang).

Simulate Brownian motion, whose maximum, its time and the end value come from three uniforms, and
weight it by the diffusion's likelihood exp(A(W_T) - A(W_0) - ∫phi). The integral's exponential is
estimated without bias by a product over Poisson times, at which the path is two meanders. Nothing
is rejected and phi need not be bounded, but weights are signed and can be heavy-tailed.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from barrierlab.arrays import Array, Index, Real
from barrierlab.brownian.bridges import Meanders
from barrierlab.brownian.extremes import overshoot, time_of_maximum, triple
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Method, Plan, Result
from barrierlab.methods.exact.estimator import NUMERICAL
from barrierlab.methods.options import Options
from barrierlab.methods.parity import or_by_parity
from barrierlab.methods.poisson.pilot import tune
from barrierlab.methods.poisson.product import Product, poisson_product
from barrierlab.methods.poisson.region import region_of
from barrierlab.methods.settlement import (
    discount_from_probe,
    needs_hit_time,
    outcomes,
    probe_times,
    settle,
)
from barrierlab.methods.tally import Sample, Tally
from barrierlab.methods.watch import Watch
from barrierlab.problem import Problem

_MOST_INFLATION = 150.0


class Poisson(Plan):
    independent = True
    refuses_heavy_weights = True

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        followed = problem.past_barrier() if options.control else problem
        self.region = region = region_of(followed)
        self.tuning = tune(followed, region, options.intensity)
        self.cost = 3 + self.tuning.intensity * problem.horizon + (problem.dates or 0)
        # The triple gives one extreme outright: take the one that the problem looks at.
        payoff = problem.payoff
        lower, upper = (math.isfinite(level) for level in region.levels)
        wants_low = payoff.uses_low or region.floor_chance > 1e-15
        self.side = 1 if not payoff.uses_high and (wants_low or (lower and not upper)) else -1
        self.notes = (NUMERICAL,) * region.unit.numerical
        if region.floor is not None and region.floor_chance > 1e-15:
            self.notes += (
                f"Paths below a floor at {float(region.unit.from_unit(region.floor)):.3g} are left "
                f"out: a bias, though they have a chance of at most {region.floor_chance:.0e}.",
            )
        if self.refuses_heavy_weights:
            self.require_sound_weights()

    def require_sound_weights(self) -> None:
        if not self.tuning.least_inflation < _MOST_INFLATION:
            raise NotApplicable(
                "Brownian paths look too unlike this diffusion, so a few huge weights would decide "
                "the result. Shorten horizon, or use exact-rb."
            )
        if not self.tuning.inflation < _MOST_INFLATION**3:
            raise NotApplicable("intensity is so low that the weights would be useless: raise it.")

    @property
    def batch(self) -> int:
        """Every point is kept until the batch ends."""
        return min(super().batch, 2 ** max(8, int(math.log2(2**19 / self.cost))))

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        return self.evaluate(rng.random((3, size)), rng)

    def split(self, u: Array, horizon: Real, rng: np.random.Generator) -> tuple[Meanders, Array]:
        """Brownian paths as two meanders each, and their end values."""
        flip, span = -self.side, horizon + np.zeros(u.shape[1])
        if tilt := flip * self.tuning.tilt:
            end = tilt * span + np.sqrt(span) * special.ndtri(np.maximum(u[0], 1e-300))
            over = overshoot(end, span, -np.log1p(-u[1]))
            top = np.maximum(end, 0) + over
            when = time_of_maximum(top, np.maximum(-end, 0) + over, span, rng)
        else:
            when, top, end = triple(u[0], u[1], u[2], span)
        start = np.full(span.size, self.region.start)
        end = start + flip * end
        return Meanders(start, end, start + flip * top, when, span, self.side), end

    def _weigh(
        self, walk: Meanders, end: Array, horizon: Real, rng: np.random.Generator
    ) -> tuple[Array, Product]:
        """Each path's likelihood, which is zero if it surely left the walls."""
        region, tuning, (low, high) = self.region, self.tuning, self.region.walls
        inside = (low < np.minimum(end, walk.extreme)) & (np.maximum(end, walk.extreme) < high)
        unit, power = region.unit, np.zeros(end.size)
        if unit.constant is None or not tuning.tilt:
            power += unit.potential(end) - unit.potential(np.array([region.start]))
            power -= (
                tuning.tilt * (end - region.start) + (tuning.centre - tuning.tilt**2 / 2) * horizon
            )
        product = poisson_product(self.problem, region, tuning, walk, inside, rng)
        return np.exp(np.where(inside, np.minimum(power, 150), -np.inf)) * product.value, product

    def _watched(
        self, walk: Meanders, weight: Array, rng: np.random.Generator, extremes: bool
    ) -> tuple[Array, Array, Watch]:
        """The weights of staying within the walls, and of clearing the barriers as well."""
        region, payoff = self.region, self.problem.payoff
        barriers = region.walls if self.problem.dates else region.levels
        both = (max(barriers[0], region.walls[0]), min(barriers[1], region.walls[1]))
        start = np.full(weight.size, region.start)
        watch = Watch(
            start, both, True, extremes and payoff.uses_high, extremes and payoff.uses_low
        )
        if watch.idle:
            return weight, weight, watch
        bridges = walk.bridges(weight != 0)
        watch.see(bridges, np.arange(weight.size), None, rng)
        alive = weight * watch.alive
        if both == region.walls:
            return alive, alive, watch
        if region.floor is None:
            return weight, alive, watch
        if watch.low is not None:
            return weight * (watch.low > region.floor), alive, watch
        within = weight.copy()
        np.multiply.at(within, bridges.path, bridges.survival(*region.walls))
        return within, alive, watch

    def survival_at_probe(self, size: int, rng: np.random.Generator) -> tuple[Array, int]:
        """An independent estimate of surviving to a random time, for a rebate at the hit."""
        horizon = probe_times(self.problem, rng.random(size))
        walk, end = self.split(rng.random((3, size)), horizon, rng)
        weight, product = self._weigh(walk, end, horizon, rng)
        return self._watched(walk, weight, rng, False)[1], size + product.points

    def evaluate(self, u: Array, rng: np.random.Generator) -> Sample:
        problem, unit = self.problem, self.region.unit
        walk, end = self.split(u, problem.horizon, rng)
        weight, product = self._weigh(walk, end, problem.horizon, rng)
        weight, alive, watch = self._watched(walk, weight, rng, True)
        hit_discount, work = None, end.size + product.points
        if problem.dates:
            lower, upper = self.region.levels
            last = np.where((end <= lower) | (end >= upper), problem.dates, np.inf)
            first_hit = np.minimum(product.first_hit, last)
            alive = weight * np.isinf(first_hit)
            time = np.minimum(first_hit / problem.dates, 1) * problem.horizon
            hit_discount = (weight - alive) * np.exp(-problem.rate * time)
        elif needs_hit_time(problem):
            early, more = self.survival_at_probe(end.size, rng)
            hit_discount, work = discount_from_probe(problem, alive, early), work + more
        x, (high, low) = unit.from_unit(end), watch.in_user_units(unit)
        free = problem.pay(weight, x, high, low) if self.options.control else None
        values = settle(problem, alive, x, high, low, hit_discount, weight)
        counts = outcomes(alive, weight) | {"negative": int(np.count_nonzero(weight < 0))}
        return Sample(values, work, counts, free)

    def describe(self, tally: Tally) -> dict[str, Any]:
        found = {
            "intensity": self.tuning.intensity,
            "points_per_path": tally.work / tally.paths.count,
            "effective_sample_size": tally.effective_paths,
            "negative_weights": tally.counts["negative"] / tally.paths.count,
        }
        if self.tuning.tilt:
            found["proposal_drift"] = self.tuning.tilt
        if self.region.floor is not None:
            found["floor"] = float(self.region.unit.from_unit(self.region.floor))
            found["floor_chance"] = self.region.floor_chance
        return found

    def summarise(self, tally: Tally) -> Result:
        result, count = super().summarise(tally), tally.paths.count
        poor = tally.effective_paths < 0.01 * tally.counts["paying"]
        if poor or (self.tuning.inflation > 20 and count < 1000 * self.tuning.inflation):
            warning = (
                f"The weights are heavy-tailed (effective sample size {tally.effective_paths:,.0f} "
                f"of {count:,}), so the interval may be too narrow. Raise paths or "
                "intensity, or use exact-rb."
            )
            return replace(result, warnings=(warning,))
        return result


class Stratified(Poisson):
    """Each batch spreads its three uniforms evenly over equal boxes, at least four to a box."""

    independent = False

    @staticmethod
    def _boxes(size: int) -> tuple[int, Index]:
        side = max(int((size / 4) ** (1 / 3) + 1e-9), 1)
        return side, np.arange(size) % side**3

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        side, box = self._boxes(size)
        corners = np.array(np.unravel_index(box, (side,) * 3))
        drawn = self.evaluate(np.minimum((corners + rng.random((3, size))) / side, 1 - 2**-53), rng)
        counts = np.bincount(box)
        means = np.bincount(box, drawn.values) / counts
        squares = (drawn.values - means.take(box)) ** 2
        # The variance of the mean comes from within the boxes; the pooled variance is far larger.
        within = np.bincount(box, squares) / np.maximum(counts - 1, 1) / counts
        sums = {
            "total": size * means.mean(),
            "total_variance": size * size * within.mean() / counts.size,
            "second": squares.sum(),
            "fourth": (squares * squares).sum(),
        }
        return replace(drawn, counts={**drawn.counts, **{key: float(x) for key, x in sums.items()}})

    def carriers(self, tally: Tally) -> float:
        # One odd value in a box moves the box's mean, and so shows in all its values.
        return 0.75 * tally.counts["second"] ** 2 / (tally.counts["fourth"] or 1)

    def summarise(self, tally: Tally) -> Result:
        sums, count = tally.counts, tally.paths.count
        error = math.sqrt(sums["total_variance"]) / count
        return replace(super().summarise(tally), value=sums["total"] / count, std_error=error)


POISSON = Method(
    "poisson",
    "Poisson kernel",
    partial(or_by_parity, Poisson),
    ("intensity", "control"),
    order=None,
    idea=(
        "Simulate Brownian motion and its maximum exactly, and weight it to look like the "
        "diffusion, reading φ at a few random times."
    ),
    formula=(
        r"h\; e^{A(W_T) - A(W_0) - cT} \prod_{i=1}^{N} \Big(1 - \frac{\varphi(W_{\tau_i}) - "
        r"c}{\Lambda}\Big)"
    ),
    bias="None, but for a stated floor where zero is a boundary.",
    cost=(
        "About intensity × horizon points a path. The variance grows exponentially with the "
        "horizon."
    ),
    paper="Chen and Huang, sections 3 and 4",
)
POISSON_STRATIFIED = Method(
    "poisson-stratified",
    "Poisson kernel, stratified",
    partial(or_by_parity, Stratified),
    ("intensity",),
    order=None,
    idea=(
        "The Poisson kernel, with the maximum, its time and the end value spread evenly over "
        "their ranges."
    ),
    formula=r"\frac{1}{n^3} \sum_{\text{boxes}} \text{mean of the box}",
    bias="None, but for a stated floor where zero is a boundary.",
    cost="As the Poisson kernel, with less variance.",
    paper="Chen and Huang, section 5.1",
)
