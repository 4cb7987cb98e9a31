"""The value at every start, by the transpose of one forward solve.

A forward solve is a linear map from the starting law to the value. Its transpose, applied step by
step from the horizon back, solves Kolmogorov's backward equation on the same meshes and time steps.
"""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array
from barrierlab.formulas.curves import INSTANT
from barrierlab.reference.forward import radau
from barrierlab.reference.forward.solver import Cut, Drop, ForwardSolve, Stretch
from barrierlab.reference.outcome import Function, paid_between
from barrierlab.reference.space.elements import Solution, around_kinks
from barrierlab.work import checkpoint


@dataclass(frozen=True)
class _Value:
    """The value at one time as a function of x, and a finder of its kinks and jumps."""

    at: Function
    breaks: Function

    def before_cut(self, cut: Cut, values: Array) -> "_Value":
        """Just before a test of the levels, past which a hit below or above has these values."""

        def at(x: Array) -> Array:
            hit = values[0] * (x <= cut.lower) + values[1] * ((x > cut.lower) & (x >= cut.upper))
            return np.asarray(hit + paid_between(self.at, cut.lower, cut.upper, x))

        return _Value(at, lambda edges: np.append(self.breaks(edges), [cut.lower, cut.upper]))

    def held_at_zero(self, later: "_Value") -> "_Value":
        """At zero, where the path stays, the value is still the `later` one."""
        at_zero = later.at(np.zeros(1))[0]
        return _Value(lambda x: np.where(x == 0, at_zero, self.at(x)), self.breaks)

    def before_drop(self, drop: Drop) -> "_Value":
        """Just before a dividend."""

        def after(x: Array) -> Array:
            return np.maximum(x - drop.amount, drop.floor)

        def breaks(edges: Array) -> Array:
            moved = np.unique(after(edges))
            return np.append(self.breaks(moved) if moved.size > 1 else [], drop.floor) + drop.amount

        return _Value(lambda x: self.at(after(x)), breaks)


def _before(stretch: Stretch, value: _Value, hit: Function) -> Solution:
    """The value at the stretch's start, from that at its end."""
    equations, rule = stretch.equations, stretch.equations.rule
    space, end = equations.space, sum(stretch.steps[-1])
    edges, kinds = equations.edges(np.array(end)), [side.kind for side in space.mesh.ends]
    x, weights = space.rule(
        edges, lambda x: equations.slab.piece.diffusion(end, x), value.breaks(edges)
    )
    loads = space.gather(edges, x, weights * value.at(x.ravel()).reshape(x.shape))
    absorbed = value.at(np.zeros(1))[0] if kinds[0] == "absorbs" else 0.0
    later: Array | None = None
    for time, dt in reversed(stretch.steps):
        checkpoint()
        mass, generator = equations.at_stages(time, dt)
        values = np.zeros((rule.stages.size, space.size))
        if later is None:
            values[-1], values[-1, space.held] = loads, 0
        else:
            values[-1] = space.load(later, mass[-1].swapaxes(1, 2))
            values[-1, space.held] -= later[space.held]
        paid = hit(time + dt * rule.stages * (1 - INSTANT)) * [kind == "kills" for kind in kinds]
        values[:, [0, -1]] += rule.slope.T @ (rule.weights[:, None] * paid)
        values[-1, 0] += absorbed
        later = radau.step_back(rule, mass, generator, values)
    assert later is not None
    return Solution(space, later)


def solution_of(
    solved: ForwardSolve, payoff: Function, breaks: Function, hit: Function
) -> Solution:
    """The value at time zero. The solve must have had several `starts`, and so kept its record.

    `hit` gives, for each time, the value of a hit below and above.
    """
    value, found = _Value(payoff, lambda edges: around_kinks(breaks, edges)), None
    for event in reversed(solved.record):
        if isinstance(event, Cut):
            value = value.before_cut(event, hit(np.array(event.time)))
        elif isinstance(event, Drop):
            value = value.before_drop(event)
        elif event.steps:
            found = _before(event, value, hit)
            earlier = _Value(found.at, found.breaks)
            value = earlier.held_at_zero(value) if event.holds_zero else earlier
    assert found
    return found
