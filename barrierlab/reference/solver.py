"""The deterministic solver: spectral elements in space, a Padé approximant in time.

The resolution is raised until two in a row agree. Their difference is the reported error, and the
finer of the two is the value.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from barrierlab.arrays import Array
from barrierlab.reference.elements import System, assemble
from barrierlab.reference.mesh import Mesh
from barrierlab.reference.outcome import Outcome, Question

_TOLERANCE = 2e-8
_MOST_WORK = 1.2e7  # unknowns × time steps at one resolution: a few seconds
# Parts of each element, polynomial order, and a multiple of the time steps.
_RESOLUTIONS = (
    (1, 7, 1.0),
    (1, 10, 1.5),
    (2, 10, 3.0),
    (3, 12, 6.0),
    (6, 12, 16.0),
    (12, 12, 40.0),
)


@cache
def _pade() -> list[tuple[complex, complex]]:
    """exp(z) ≈ the real part of the sum of residue / (z - pole); of order 11, and L-stable."""
    top, bottom = (
        Polynomial([math.comb(n, k) / math.perm(11, k) * sign**k for k in range(n + 1)])
        for n, sign in ((5, 1), (6, -1))
    )
    slope = bottom.deriv()
    poles = [
        pole - bottom(pole) / slope(pole)
        for pole in bottom.roots().astype(complex)
        if pole.imag > 0
    ]
    return [(pole, 2 * top(pole) / slope(pole)) for pole in poles]


def _factor(matrix: sparse.csr_array, width: int) -> Callable[[Array], Array]:
    entries = matrix.tocoo()
    band = np.zeros((3 * width + 1, matrix.shape[0]), matrix.dtype, order="F")
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    factors, pivots, _ = factorise(band, width, width)
    return lambda right: substitute(factors, width, width, right, pivots)[0]


class _Stepper:
    """Advances loads (mass × solution) by a time, and integrates the solution over it."""

    def __init__(self, system: System, time: float, steps: int, rate: float) -> None:
        self.mass, self.steps, self.dt = system.mass, steps, time / steps
        generator = (system.generator - rate * system.mass) * self.dt
        self.terms = [
            (pole, residue, _factor(generator - pole * system.mass, system.bandwidth))
            for pole, residue in _pade()
        ]

    def __call__(self, loads: Array) -> tuple[Array, Array]:
        solution, integral = np.zeros(loads.shape), np.zeros(loads.shape)
        for _ in range(self.steps):
            solution = np.zeros(loads.shape)
            for pole, residue, solve in self.terms:
                term = residue * solve(loads)
                solution += term.real
                integral += (term * (self.dt / pole)).real
            loads = self.mass @ solution
        return solution, integral


def _continuous(question: Question, system: System, steps: int) -> Array:
    rate, time = question.rate, question.horizon
    solution, integral = _Stepper(system, time, steps, rate)(system.loads)
    paid, alive = system.start @ solution
    hit = 1 - alive - rate * (system.start @ integral[:, 1])
    return np.array([paid * math.exp(rate * time), alive * math.exp(rate * time), hit])


def _on_dates(question: Question, system: System, steps: int, dates: int) -> Array:
    step = _Stepper(system, question.horizon / dates, steps, 0.0)
    solution = step(system.loads)[0]
    alive = [1.0, float(system.start @ solution[:, 1])]
    dense = step(system.live_mass.toarray())[0] if dates > system.start.size / 2 else None
    for _ in range(dates - 1):
        solution = step(system.live_mass @ solution)[0] if dense is None else dense @ solution
        alive.append(float(system.start @ solution[:, 1]))
    discounts = np.exp(-question.rate * question.horizon * np.arange(1, dates + 1) / dates)
    return np.array([system.start @ solution[:, 0], alive[-1], -np.diff(alive) @ discounts])


def solve(question: Question, mesh: Mesh) -> Outcome:
    dates = question.dates or 1
    base = max(
        4.0, (mesh.spread - 12) / 3 / math.sqrt(dates), abs(question.rate) * question.horizon
    )
    values, errors = np.full(3, np.nan), np.full(3, np.inf)
    for parts, order, multiple in _RESOLUTIONS:
        steps, size = math.ceil(base * multiple), mesh.edges.size * parts * order
        if np.isfinite(errors).all() and size * steps * min(dates, size / 2) > _MOST_WORK:
            break
        with np.errstate(all="ignore"):
            system = assemble(question, mesh, parts, order)
            if question.dates:
                finer = _on_dates(question, system, steps, dates)
            else:
                finer = _continuous(question, system, steps)
            values, errors = finer, np.abs(finer - values)
        if np.all(errors <= _TOLERANCE * np.maximum(1, np.abs(values))):
            break
    errors = 2 * errors + (2e-10 + 3e-12 * steps * dates) * np.maximum(np.abs(values), [0, 1, 1])
    errors[0] += 1e-12 * abs(question.payoff(np.array([_live_point(question, mesh)]))[0])
    for edge, chance in zip(mesh.edges[[0, -1]], mesh.cut_chances, strict=True):
        if chance and question.lower < edge < question.upper:
            errors += chance * np.array([2 * abs(question.payoff(np.array([edge]))[0]), 1, 1])
    return Outcome(values, errors, "spectral solver" + (", date to date" if question.dates else ""))


def _live_point(question: Question, mesh: Mesh) -> float:
    """A typical point of the corridor, for the size of the payoff."""
    low, high = max(question.lower, mesh.edges[0]), min(question.upper, mesh.edges[-1])
    return question.x0 if low < question.x0 < high or low >= high else (low + high) / 2
