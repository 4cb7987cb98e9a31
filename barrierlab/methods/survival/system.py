"""A system of equations as a Markov chain of Euler steps.

One-step survival conditions the one normal number along the gradient of the monitored formula g,
as Glasserman and Staum (2001) do for two assets. Given the rest of the noise, g is taken to be
linear in that number. Of several branches the nearest is conditioned, and the others only tested.

A curved g can survive where its tangent does not. An unconditioned step that does so is therefore a
second successor: their weights are added, and one is kept in proportion to its own. So the mean is
that of Euler's scheme for every g.
"""

from dataclasses import replace

import numpy as np

from barrierlab.arrays import Array, Mask
from barrierlab.brownian.drifting import truncated_normal
from barrierlab.formulas.tree import reads_state
from barrierlab.methods.schemes.loop import Noise, SteppedPaths
from barrierlab.methods.schemes.system import SystemScheme
from barrierlab.methods.survival.chain import Chain
from barrierlab.stepping.grid import Grid, GridStep
from barrierlab.stepping.steps import EulerRule
from barrierlab.stepping.system import Loadings, SystemStepper, dot

_FAR = 1e50  # standard deviations: it stands for an absent level, or one that no noise can reach


class SystemEuler(Chain):
    """Random starts are drawn as part of the first transition."""

    exact = False
    transitions = "Euler steps"
    has_formula = False
    can_condition = True

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.schedule)
        stepper = SystemStepper(self.problem.vector, EulerRule())
        self.scheme = SystemScheme(grid=grid, treatment="bridge", stepper=stepper, whole=True)
        self._steps, form = list(grid.each_step()), stepper.form
        slopes = [one.slopes for side in form.branches.values() for one in side]
        self.is_curved = any(
            i in form.bounds or reads_state(slope.tree)
            for own in slopes
            for i, slope in own.items()
        )

    def start(self, size: int) -> Array:
        return np.repeat(self.scheme.form.mean_start[:, None], size, axis=1)

    def _begin(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Noise]:
        """The state from which this step leaves, and its noise."""
        scheme, size = self.scheme, state.shape[1]
        if step == 1:
            state = scheme.initial_state(scheme.origin(rng, size))
        return state, Noise(rng, scheme.noise_shape(size))

    def step(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Mask]:
        state, noise = self._begin(state, step, rng)
        paths = self.scheme.paths_at(state)
        if state.size:
            self.scheme.advance(paths, self._steps[step - 1], noise)
        return paths.x, paths.alive

    def draw_alive(self, state: Array, step: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """By inversion, with the bridge's survival probability in the weight."""
        if not self.monitored(step):
            return self.step(state, step, rng)[0], np.ones(state.shape[1])
        scheme, own = replace(self.scheme, weighted=True), self._steps[step - 1]
        state, noise = self._begin(state, step, rng)
        end, loadings = scheme.stepper.advance(
            own, state, scheme.form.truncated(state), noise.normal
        )
        drawn, low, high, *rows = self._along_gradient(own, state, end, loadings, noise)
        z, mass = truncated_normal(low, high, rng.random(drawn.size))

        def tested(x: Array, weight: Array) -> SteppedPaths:
            paths = SteppedPaths(x, weight)
            scheme.test(paths, state, own, loadings, noise)
            return paths

        kept = tested(np.where(mass > 0, end + np.array(rows) * (z - drawn), end), mass)
        if not self.is_curved:
            return kept.x, kept.alive
        other = tested(end, 1.0 * ((drawn <= low) | (drawn >= high)))
        weight = kept.alive + other.alive
        return np.where(rng.random(z.size) * weight < other.alive, other.x, kept.x), weight

    def _along_gradient(
        self, step: GridStep, state: Array, end: Array, loadings: list[Loadings], noise: Noise
    ) -> Array:
        """For each path's nearest branch, these rows: the normal number that took it to `end`, the
        two at which it meets the levels, and each variable's move for a unit of that number.
        """
        scheme, start = self.scheme, self.scheme.form.truncated(state)
        increments = scheme.stepper.correlated(noise.normal, step.dt)
        at_end = replace(step, opening=step.date_levels, closing=step.date_levels)
        rooms, rows = [], []
        for part in scheme.branch_steps(at_end, start, start, loadings):
            (lower, upper), scale = part.step.closing, np.abs(part.scale) + 1e-300
            direction, shock = scheme.direction(part, loadings), dot(part.loadings, increments)
            mean = part.branch(np.float64(step.end), scheme.form.truncated(end - direction * shock))
            bounds = (np.clip((level - mean) / scale, -_FAR, _FAR) for level in (lower, upper))
            rooms.append(np.minimum(part.start - lower, upper - part.start) / scale)
            rows.append(np.broadcast_arrays(shock / scale, *bounds, *direction * scale))
        nearest = np.argmin(rooms, axis=0)[None, None]
        return np.asarray(np.take_along_axis(np.array(rows), nearest, axis=0)[0])

    def position(self, state: Array, step: int) -> Array:
        return self.scheme.monitored(self.schedule.times[step], state)

    def pay(self, weight: Array, state: Array) -> Array:
        return self.problem.pay(weight, state)
