"""A birth–death chain on an even grid, as a rough and quick stand-in for a unit-noise diffusion.

The rates are Scharfetter and Gummel's, which stay positive however steep the drift. They need the
potential A, with A' = alpha, and nothing of phi. Three digits are enough for a picture or for a
control variate; true values come from the spectral solvers.
"""

import numpy as np
from scipy.linalg import expm, solve_banded
from scipy.special import exprel

from barrierlab.arrays import Array

_ITERATIONS = 12  # each divides a faster mode by 1 + its rate × horizon
_STEEPEST = 30.0  # rise of the potential in a cell: no path climbs that, and exp stays finite


def _jump_rates(y: Array, potential: Array) -> tuple[Array, Array]:
    """The rates of a jump up and of a jump down across each cell of the grid y."""
    rise, pace = 2 * np.clip(np.diff(potential), -_STEEPEST, _STEEPEST), 0.5 / (y[1] - y[0]) ** 2
    return pace / exprel(-rise), pace / exprel(rise)


def advance(masses: Array, y: Array, potential: Array, time: float) -> Array:
    """The masses on the inner nodes after this time, with the chain killed at both ends."""
    up, down = _jump_rates(y, potential)
    generator = np.diag(up[1:-1], 1) + np.diag(down[1:-1], -1) - np.diag(up[1:] + down[:-1])
    return np.asarray(masses @ expm(time * generator))


def slowest_mode(
    y: Array, potential: Array, kills: tuple[bool, bool], horizon: float
) -> tuple[Array, float]:
    """The principal eigenfunction, scaled to a maximum of 1, and its rate of decay.

    Each end kills or else reflects. The method is inverse iteration with the shift 1 / horizon.
    """
    up, down = _jump_rates(y, potential)
    up, down = np.append(up, 0), np.append(0, down)
    up[0], down[-1] = 2 * up[0] * (not kills[0]), 2 * down[-1] * (not kills[1])
    bands = np.array([-np.roll(up, 1), up + down + 1 / horizon, -np.roll(down, -1)])
    mode = inside = np.pad(np.ones(y.size - 2), 1, constant_values=np.logical_not(kills))
    for _ in range(_ITERATIONS):
        # Exactly zero at an end that kills, whatever the rounding: a control's mean rests on it.
        mode = solve_banded((1, 1), bands, mode) * inside
        mode /= (growth := mode.max())
    return mode, max(1 / growth - 1 / horizon, 0.0)
