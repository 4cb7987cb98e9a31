"""A system of equations as a Markov chain of Euler steps.

One-step survival conditions the one normal number along the gradient of the monitored formula g,
as Glasserman and Staum (2001) do for two assets. Given the rest of the noise, g is taken to be
linear in that number. That is exact for a linear g, and otherwise errs by no more than the order of
Euler's own step. Of several branches the nearest is conditioned, and the others only tested.
"""

import math
from dataclasses import replace

import numpy as np

from barrierlab.arrays import Array, Mask
from barrierlab.brownian.drifting import truncated_normal
from barrierlab.methods.schemes.loop import Noise
from barrierlab.methods.schemes.system import SystemScheme
from barrierlab.methods.survival.chain import Chain
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.steps import EulerRule
from barrierlab.stepping.system import SystemStepper, dot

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
        self._steps = list(grid.each_step())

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
        (state, noise), form, stepper = self._begin(state, step, rng), scheme.form, scheme.stepper
        start, every = form.truncated(state), np.arange(state.shape[1])
        end, loadings = stepper.advance(own, state, start, noise.normal)
        increments = stepper.correlated(noise.normal * math.sqrt(own.dt))
        tested = replace(own, opening=own.date_levels, closing=own.date_levels)
        options = []  # for each branch: how near it is, and the step without its own noise
        for part in self.scheme.branch_steps(tested, start, start, loadings):
            direction, scale = scheme.direction(part, loadings), np.abs(part.scale)
            centre = end - direction * dot(part.loadings, increments)
            mean = part.branch(np.float64(own.end), form.truncated(centre))
            (lower, upper), scale_or_tiny = part.step.closing, scale + 1e-300
            low, high = (np.clip((at - mean) / scale_or_tiny, -_FAR, _FAR) for at in (lower, upper))
            room = np.minimum(part.start - lower, upper - part.start) / scale_or_tiny
            options.append(
                np.vstack(np.broadcast_arrays(room, low, high, *centre, *direction * scale))
            )
        chosen = options[0]
        if options[1:]:
            chosen = np.array(options)[np.argmin([one[0] for one in options], axis=0), :, every].T
        centre, direction = np.split(chosen[3:], 2)
        z, weight = truncated_normal(chosen[1], chosen[2], rng.random(every.size))
        paths = scheme.paths_at(np.where(weight > 0, centre + direction * z, end))
        paths.alive *= weight
        scheme.test(paths, state, own, loadings, noise)
        return paths.x, paths.alive

    def position(self, state: Array, step: int) -> Array:
        return self.scheme.monitored(self.schedule.times[step], state)

    def pay(self, weight: Array, state: Array) -> Array:
        return self.problem.pay(weight, state)
