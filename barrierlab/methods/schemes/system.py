"""One step of a scheme for a system, whose barrier monitors a formula g of the state.

With a the covariance of the noise, g has the local variance s² = ∇gᵀ a ∇g. The bridge test treats
g as a Brownian bridge with that variance, and has weak order 1 (Gobet, 2000). The shift moves the
level inward by 0.5826 s √dt (Gobet and Menozzi, 2010). Each branch of a minimum or maximum is
tested apart, and the tests are taken to be independent, which errs only in the corners.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from barrierlab.arrays import Array, Index, Mask, Real, pick
from barrierlab.brownian import crossing
from barrierlab.brownian.extremes import overshoot
from barrierlab.errors import NotApplicable, quote
from barrierlab.methods.schemes.loop import Discretisation, Noise, SteppedPaths, outside
from barrierlab.methods.settlement import HitSite
from barrierlab.problem.vector import BLOWN_UP, Branch, State, VectorForm
from barrierlab.stepping.grid import OPEN, SHIFT, GridStep, Levels
from barrierlab.stepping.scheme import weak_order
from barrierlab.stepping.system import Loadings, SystemStepper, dot

_PROJECTIONS = 3  # Newton steps onto a curved boundary, which take a step's distance to rounding
_REACH = 20.0  # variances, for the product of the distances: beyond it a hit has exp(-40)
_PAST = 1e-12  # relative: a hit's state is put this far past the level, clear of rounding
_LEAST_SHARE = 1e-9  # of a hit: a branch with less is too far from its level to be put on it


@dataclass(frozen=True)
class BranchStep:
    """A branch of g over one step. `step` has only the levels that this branch can hit."""

    branch: Branch
    step: GridStep
    start: Array
    end: Array
    loadings: Loadings  # of its noise, at the start
    scale: Real  # s √dt

    def take(self, index: Index) -> "BranchStep":
        loadings = {k: pick(size, index) for k, size in self.loadings.items()}
        start, end, scale = (pick(part, index) for part in (self.start, self.end, self.scale))
        return replace(self, start=start, end=end, loadings=loadings, scale=scale)

    @property
    def bridge(self) -> tuple[Array, Array, Real, float, float]:
        """The ends, variance and constant levels, as `crossing` takes them."""
        start, end, scale, levels = self.step.to_constant_levels(self.start, self.end, self.scale)
        return start, end, scale * scale, *levels

    def crossed(self, rng: np.random.Generator, aligned: bool) -> Mask:
        """A draw of whether each bridge hit.

        Only paths within reach of a level take a random number, unless every path must keep its own
        on nearby problems (`aligned`).
        """
        start, end, variance, lower, upper = self.bridge
        if aligned or math.isfinite(lower) == math.isfinite(upper):
            return crossing.crossed(start, end, variance, lower, upper, rng)
        level, hit = lower if math.isfinite(lower) else upper, np.zeros(end.size, bool)
        near = np.flatnonzero((level - start) * (level - end) <= _REACH * variance)
        ends = start.take(near), end.take(near)
        hit[near] = crossing.crossed(*ends, pick(variance, near), lower, upper, rng)
        return hit


@dataclass(frozen=True, kw_only=True)
class SystemScheme(Discretisation):
    stepper: SystemStepper

    @property
    def form(self) -> VectorForm:
        return self.stepper.form

    @property
    def order(self) -> float:
        return weak_order(self.grid.problem, self.treatment, 1)

    def each_step(self, alone: bool) -> Iterator[GridStep]:
        return self.grid.each_step()  # the shift differs from path to path

    def origin(self, rng: np.random.Generator, size: int) -> Noise:
        return Noise(rng, (len(self.form.random), size))

    def initial_state(self, origin: Noise) -> Array:
        return self.form.start(origin.normal)

    def noise_shape(self, size: int) -> tuple[int, ...]:
        return self.form.model.noise_count, size

    def observed(self, x: Array) -> Array:
        return np.asarray(self.form.truncated(x))

    def monitored(self, t: float, x: Array) -> Array:
        return np.asarray(self.form.monitored.of_state(self._as_monitored(x), np.float64(t)))

    def _as_monitored(self, x: Array) -> State:
        """The state, truncated if g reads any variable that is."""
        form = self.form
        return (
            form.truncated(x) if any(form.monitored.uses(form.kinds[i]) for i in form.bounds) else x
        )

    def spread(self, step: GridStep, x: Array) -> Real:
        state = self.form.truncated(x)
        noise = self.form.coefficients(np.float64(step.start), state)[1]
        parts = self.branch_steps(step, state, state, noise)
        gaps = [np.abs(part.start - self.monitored(step.start, x)) for part in parts]
        scales = np.array([part.scale + np.zeros(x.shape[1]) for part in parts])
        return np.abs(scales[np.argmin(gaps, axis=0), np.arange(x.shape[1])])

    @cached_property
    def _sides(self) -> dict[object, tuple[Branch, list[int]]]:
        """Each distinct branch, by its tree, with the sides that it can hit: 0 is the lower."""
        found: dict[object, tuple[Branch, list[int]]] = {}
        barrier = self.grid.problem.barrier
        for side, name in enumerate(("lower", "upper")):
            for branch in self.form.branches[name] * (barrier.absorbs(name) or not barrier.present):
                found.setdefault(branch.formula.tree, (branch, []))[1].append(side)
        return found

    def branch_steps(
        self, step: GridStep, start: State, end: State, noise: list[Loadings]
    ) -> list[BranchStep]:
        """Each branch, between these truncated states. `noise` has each variable's loadings."""
        first, last, parts = np.float64(step.start), np.float64(step.end), []
        for branch, sides in self._sides.values():
            loadings: Loadings = {}
            for i, slope in branch.gradient(first, start).items():
                if np.ndim(slope) and not np.isfinite(slope.sum()):  # at a cusp
                    slope = np.where(np.isfinite(slope), slope, 0.0)
                for k, size in noise[i].items():
                    term = size if np.ndim(slope) == 0 and slope == 1 else slope * size
                    loadings[k] = loadings[k] + term if k in loadings else term
            scale = self.stepper.deviation(loadings) * math.sqrt(step.dt)
            ends = branch(first, start), branch(last, end)
            if not all(map(np.ndim, ends)):  # a branch that is a constant, as in max(x, 0)
                ends = tuple(value + np.zeros(np.size(start[0])) for value in ends)
            parts.append(BranchStep(branch, step.on_sides(sides), *ends, loadings, scale))
        return parts

    def direction(self, part: BranchStep, noise: list[Loadings]) -> Array:
        """a ∇g / s²: the mean move of the state when the noise moves the branch by 1."""
        variance = self.stepper.covariance(part.loadings, part.loadings) + np.zeros(part.end.size)
        rows = [self.stepper.covariance(own, part.loadings) + 0 * variance for own in noise]
        return np.asarray(rows / np.where(variance > 0, variance, np.inf))

    def advance(self, paths: SteppedPaths, step: GridStep, noise: Noise) -> int:
        before, start = paths.x, self.form.truncated(paths.x)
        if not step.start and self.form.random:
            self._test_point(paths, step.start, step.opening, noise)
        paths.x, loadings = self.stepper.advance(step, before, start, noise.normal)
        self.test(paths, before, step, loadings, noise)
        return paths.alive.size

    def test(
        self,
        paths: SteppedPaths,
        before: Array,
        step: GridStep,
        loads: list[Loadings],
        noise: Noise,
    ) -> None:
        """Test the step that took the paths from `before` to where they are."""
        if not (paths.x.min() > -BLOWN_UP and paths.x.max() < BLOWN_UP):
            paths.x = np.where(np.logical_or(paths.alive, self.whole), paths.x, before)
            self.form.require_finite(before, paths.x, step.start)
        follows_extremes = paths.high is not None or paths.low is not None
        corrects = self.treatment != "grid" and step.monitored
        if corrects or follows_extremes:
            start, end = self._as_monitored(before), self._as_monitored(paths.x)
            parts = self.branch_steps(step, start, end, loads)
            for part in parts:
                self._require_defined(part.end, paths)
            if follows_extremes:
                self._follow_extremes(paths, step, parts, noise)
        if corrects and self.bridged:
            sites = partial(self._bridge_sites, parts, before, paths.x, loads)
            self.stop(paths, self._bridge_hit(parts, noise), step.end, sites, noise)
        elif corrects:
            lower, upper = step.closing
            for part in parts:
                shift = SHIFT * np.abs(part.scale)
                hit = outside(
                    part.end, (part.step.closing[0] + shift, part.step.closing[1] - shift)
                )
                on_top = np.abs(upper - part.end) < np.abs(part.end - lower)
                self.stop(paths, hit, step.end, partial(self._site, on_top, paths.x), noise)
        if not corrects or step.date_levels != step.closing:
            self._test_point(paths, step.end, step.date_levels, noise)

    def _require_defined(self, values: Array, paths: SteppedPaths) -> None:
        """A test of NaN would find no hit, in silence."""
        is_formula = bool(self.form.monitored.tree.args)
        if (
            is_formula
            and np.isnan(values.sum())
            and (faulty := np.isnan(values) & (paths.alive > 0)).any()
        ):
            state = self.form.describe(paths.x[:, faulty.argmax()])
            raise NotApplicable(
                f"barrier.on {quote(self.grid.problem.barrier.on)} is undefined at {state}, which "
                "a path reached: say what it is there, as in sqrt(max(x, 0)).",
                place="barrier.on",
                alternatives=(),
            )

    def _test_point(self, paths: SteppedPaths, t: float, levels: Levels, noise: Noise) -> None:
        if levels != OPEN:
            self._require_defined(value := self.monitored(t, paths.x), paths)
            sites = partial(self._site, value >= levels[1], paths.x)
            self.stop(paths, outside(value, levels), t, sites, noise)

    def _site(self, on_top: Array, x: Array, index: Index) -> list[HitSite]:
        return [HitSite(1.0, on_top.take(index), x.take(index, axis=1))]

    def _bridge_hit(self, parts: list[BranchStep], noise: Noise) -> Real:
        """A draw of whether any branch hit between the ends, or if weighted the probability."""
        if not self.weighted:
            # On common random numbers paths are weighted, or else are a chain's, which are `whole`.
            draws = [part.crossed(noise.rng, aligned=self.whole) for part in parts]
            return np.logical_or.reduce(draws) if draws[1:] else draws[0]
        chances = np.array([crossing.survival(*part.bridge) for part in parts])
        if len(noise.parts) == 2:
            # Only the likeliest branch is pinned at its midpoint. Branches pinned by correlated
            # noises would no longer be independent, and this grid would have another mean.
            likeliest = chances.argmin(axis=0)
            gaps, half = noise.parts[0].normal - noise.parts[1].normal, parts[0].step.dt / 2
            for number, whole in enumerate(parts):
                index = np.flatnonzero((likeliest == number) & (chances[number] < 1))
                part = whole.take(index)
                gap = dot(part.loadings, self.stepper.correlated(gaps.take(index, axis=1), half))
                middle, scale = (part.start + part.end + gap) / 2, part.scale / math.sqrt(2)
                first, second = part.step.split(2)
                chances[number, index] = crossing.survival(
                    *replace(part, step=first, end=middle, scale=scale).bridge
                ) * crossing.survival(*replace(part, step=second, start=middle, scale=scale).bridge)
        return 1 - chances.prod(axis=0)

    def _bridge_sites(
        self, parts: list[BranchStep], before: Array, x: Array, loads: list[Loadings], index: Index
    ) -> list[HitSite]:
        """Where those paths hit: on each branch and side, in proportion to its probability."""
        parts, sites = [part.take(index) for part in parts], []
        chances = [crossing.hit_chance(*part.bridge) + 1e-300 for part in parts]
        for part, chance in zip(parts, chances, strict=True):
            upper = np.minimum(crossing.upper_first(*part.bridge), chance)
            for side, own in enumerate((chance - upper, upper)):
                if math.isinf(part.step.closing[side]):
                    continue
                share, state = own / sum(chances), None
                if self.grid.problem.amount_reads_state:
                    share *= share > _LEAST_SHARE
                    noise = [{k: pick(size, index) for k, size in row.items()} for row in loads]
                    state = self._on_level(part, side, before[:, index], x[:, index], noise)
                sites.append(HitSite(share, float(side), state))
        return sites

    def _on_level(
        self, part: BranchStep, side: int, start: Array, end: Array, noise: list[Loadings]
    ) -> Array:
        """The state at a hit: that on the step's chord, moved onto the level along a ∇g."""
        step, levels = part.step, (part.step.opening[side], part.step.closing[side])
        first, last = np.abs(part.start - levels[0]), np.abs(part.end - levels[1])
        share = first / (first + last + 1e-300)  # of the step, by the reflection principle
        state, t = start + share * (end - start), step.start + share * step.dt
        level = levels[0] + share * (levels[1] - levels[0])
        level += (2 * side - 1) * _PAST * (np.abs(level) + first + last)
        along_chord = np.nan_to_num((end - start) / (part.end - part.start), posinf=0, neginf=0)
        direction = np.where(part.scale != 0, self.direction(part, noise), along_chord)
        for _ in range(_PROJECTIONS):
            state += direction * np.nan_to_num(level - part.branch(t, self.form.truncated(state)))
        return np.asarray(state)

    def _follow_extremes(
        self, paths: SteppedPaths, step: GridStep, parts: list[BranchStep], noise: Noise
    ) -> None:
        """Update the running maximum or minimum of g."""
        record, side = (paths.low, 0) if paths.high is None else (paths.high, 1)
        assert record is not None
        outward, extend = 2 * side - 1, (np.minimum, np.maximum)[side]
        extend(record, self.monitored(step.end, paths.x), out=record)
        for number, (part, (_, sides)) in enumerate(zip(parts, self._sides.values(), strict=True)):
            if self.treatment != "grid" and side in sides:
                beyond = SHIFT * np.abs(part.scale)
                if self.bridged:
                    rise, exponential = part.end - part.start, noise.exponential(number)
                    beyond = overshoot(rise, part.scale**2, exponential)
                extend(record, extend(part.start, part.end) + outward * beyond, out=record)
