"""The solver for time-homogeneous problems: spectral elements in space, Padé steps in time.

It solves Kolmogorov's backward equation u_t = mu u_x + sigma² u_xx / 2, in the time to the horizon.
The resolution is raised until two in a row agree. Their difference is the reported error, and the
finer of the two is the value. Each part is solved for directly, never as the difference of two
others, so that a small one keeps its digits.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from barrierlab.arrays import Array
from barrierlab.reference.homogeneous import pade
from barrierlab.reference.homogeneous.system import Discretisation
from barrierlab.reference.outcome import (
    ALIVE,
    LOWER,
    PAID,
    PAID_IN,
    PARTS,
    RARE_AIM,
    SAFETY,
    UPPER,
    Outcome,
    Question,
)
from barrierlab.reference.space.elements import Solution, Space
from barrierlab.reference.space.mesh import Mesh
from barrierlab.work import checkpoint

_MOST_WORK = 1.2e7  # unknowns × time steps at one resolution: a few seconds
_RARE_WORK = 6e5  # and when only the digits of a small answer are still wanting
_LOG_GROWTH_PER_STEP = (
    2.0  # the logarithm of the growth or decay that one step follows to ten digits
)
# Parts of each element, polynomial order, and a multiple of the time steps.
_RESOLUTIONS = ((1, 7, 1), (1, 10, 1.5), (2, 10, 3), (3, 12, 6), (6, 12, 16), (12, 12, 40))


def _parts(found: Array, knocked_in: Array | tuple[float, float] = (0, 0)) -> Array:
    """Two rows, the parts and their sizes, from the columns of `loads`."""
    paid, size, alive, lower, upper = found[:5]
    chances = [alive, lower, upper]
    return np.array([[paid, *chances, knocked_in[0]], np.abs([size, *chances, knocked_in[1]])])


def _stopped(system: Discretisation, steps: int) -> Array:
    """A knock-out under continuous monitoring: the first five columns of `loads`, at each node."""
    question, space = system.question, system.space
    dt, rate = question.horizon / steps, question.rate
    loads = system.loads()[:, :5]
    # At a barrier the value stays what it is, while an absorbed path's is discounted like any.
    fading = np.ones(space.size)
    fading[space.held] = [space.mesh.ends[side].kind == "absorbs" for side in space.held]
    generator = system.generator
    if rate:
        generator = generator - sparse.diags_array(rate * fading) @ system.mass
    terms = pade.terms(system.mass, generator * dt, space.order)
    held = loads[space.held] / system.mass.diagonal()[space.held, None]
    for _ in range(steps):
        checkpoint()
        solution = pade.step(terms, loads)
        held = held * np.exp(-rate * dt * fading[space.held, None])
        solution[space.held] = held  # rounding here would never decay
        loads = system.mass @ solution
    solution[:, :3] *= math.exp(rate * question.horizon)
    return solution


def _knocked_in(system: Discretisation, steps: int) -> Array:
    """PAID_IN under continuous monitoring, solved together with the barrier-free value.

    Between the barriers it starts from zero. On and past a barrier it equals the barrier-free
    value.
    """
    outside, width = system.outside(), system.space.order
    inside, dt = sparse.diags_array(1.0 - outside), system.question.horizon / steps
    mass, generator = inside @ system.mass, inside @ system.generator * dt
    free_terms = pade.terms(system.mass, system.generator * dt, width)
    terms = pade.terms(mass + sparse.diags_array(1.0 * outside), generator, width)
    # What each term makes of a given value, so that the free term can be handed through it.
    gains = [solve(1.0 * outside)[np.argmax(outside)] for solve in terms]
    free_loads = system.loads()[:, 5:]
    loads = np.zeros(free_loads.shape)
    for _ in range(steps):
        checkpoint()
        free, solution = np.zeros(loads.shape), np.zeros(loads.shape)
        for free_solve, solve, gain in zip(free_terms, terms, gains, strict=True):
            term = free_solve(free_loads)
            free += term.real
            solution += solve(np.where(outside[:, None], term / gain, loads)).real
        free_loads, loads = system.mass @ free, mass @ solution
    return _parts(np.zeros(5), system.start @ solution)


def _on_dates(system: Discretisation, steps: int, dates: int) -> tuple[Array, Array]:
    """The parts, and the chance of a hit below and above on each date, by the forward equation."""
    question, size = system.question, system.space.size
    dt = question.horizon / dates / steps
    terms = pade.terms(system.mass, system.generator * dt, system.space.order, transposed=True)
    mass, live, dead = (matrix.T.tocsr() for matrix in (system.mass, *system.masses()))
    advance = pade.propagator(terms, mass, steps, dense=dates * steps > size)
    loads, hits = system.loads(), np.zeros((dates, 2))
    law = np.outer(system.start, [1, 0] if question.wants(PAID_IN) else [1])
    for date in range(dates):
        checkpoint()
        density = advance(law)
        hits[date] = density[:, 0] @ loads[:, 3:5]
        law = live @ density
        if question.wants(PAID_IN):  # the second column is the law of the paths that were hit
            law[:, 1] += dead @ density.sum(axis=1)
    found = density[:, 0] @ loads
    found[3:5] = np.exp(-question.rate * dt * steps * np.arange(1, dates + 1)) @ hits
    late = density[:, 0] @ (loads[:, 5:] - loads[:, :2])
    return _parts(found, density[:, -1] @ loads[:, 5:] + late), hits


def _first_steps(question: Question, mesh: Mesh) -> float:
    """The number of time steps between two dates, at the coarsest resolution."""
    dates = question.dates or 1
    gain = mesh.surprisal / _LOG_GROWTH_PER_STEP / dates
    drifting = (mesh.spread - 12) / 3 / math.sqrt(dates)
    return max(4.0, gain, drifting, abs(question.rate) * question.horizon / dates)


def _work(question: Question, mesh: Mesh, parts: int, order: int, steps: int) -> float:
    """Unknowns × time steps. Many dates share a dense matrix, and then cost no more."""
    size = mesh.edges.size * parts * order
    return size * steps * min(question.dates or 1, size / 2)


def _at_resolution(question: Question, space: Space, steps: int) -> Array:
    """The parts and their sizes, from one solve."""
    system = Discretisation(question, space)
    if question.dates:
        return _on_dates(system, steps, question.dates)[0]
    if question.wants(PAID_IN):
        return _knocked_in(system, steps) if system.outside().any() else np.zeros((2, PARTS))
    return _parts(system.start @ _stopped(system, steps))


def _back_over_dates(system: Discretisation, steps: int, dates: int, weights: Array) -> Array:
    """A knock-out on dates, with these weights on the first five columns of `loads`."""
    question, loads = system.question, system.loads()
    dt, live = question.horizon / dates, system.masses()[0]
    terms = pade.terms(system.mass, system.generator * dt / steps, system.space.order)
    advance = pade.propagator(terms, system.mass, steps, dense=False)
    load, hit = loads[:, :3] @ weights[:3], loads[:, 3:5] @ weights[3:]
    for date in range(dates, 0, -1):
        checkpoint()
        solution = advance(load + math.exp(-question.rate * dt * date) * hit)
        load = live @ solution
    return solution


def solutions(question: Question, mesh: Mesh) -> Iterator[Solution]:
    """A knock-out's value at every start, at ever finer resolutions while they are affordable."""
    dates, base = question.dates or 1, _first_steps(question, mesh)
    weights = np.insert(question.weights[:PAID_IN], 1, 0.0)
    for count, (parts, order, multiple) in enumerate(_RESOLUTIONS):
        steps, space = math.ceil(base * multiple), Space(mesh, parts, order)
        if count > 1 and space.size * steps * dates > _RARE_WORK:
            return
        with np.errstate(all="ignore"):
            system = Discretisation(question, space)
            if question.dates:
                values = _back_over_dates(system, steps, dates, weights)
            else:
                values = _stopped(system, steps) @ weights
        yield Solution(space, values)


def _truncation_errors(question: Question, mesh: Mesh) -> Array:
    """A bound on the error in each part from truncating the range."""
    errors = np.zeros(PARTS)
    for end in mesh.ends:
        edge = end.range.edge
        errors[[ALIVE, LOWER, UPPER]] += end.cut_chance
        live = question.lower < edge < question.upper and question.wants(PAID)
        if end.cut_chance and (live or question.wants(PAID_IN)):
            paid = abs(question.payoff(np.array([edge]))[0])
            errors[[PAID, PAID_IN]] += 2 * end.cut_chance * max(paid, 1)
        elif end.cut_chance:
            errors[PAID] += end.cut_chance
    return errors


def solve(question: Question, mesh: Mesh) -> tuple[Outcome, Array]:
    """The outcome, and the size of each part: its mean if the payoff had one sign."""
    dates, base = question.dates or 1, _first_steps(question, mesh)
    values, sizes, gaps = np.full(PARTS, np.nan), np.zeros(PARTS), np.full(PARTS, np.inf)
    budget = _MOST_WORK
    for parts, order, multiple in _RESOLUTIONS:
        steps = math.ceil(base * multiple)
        if np.isfinite(gaps).all() and _work(question, mesh, parts, order, steps) > budget:
            break
        with np.errstate(all="ignore"):
            finer, sizes = _at_resolution(question, Space(mesh, parts, order), steps)
            values, gaps = finer, np.abs(finer - values)
        weights = np.abs(question.weights)
        gap, size_of_all = weights @ gaps, weights @ sizes
        rounding = mesh.rounding(parts, order)
        if gap <= rounding * size_of_all:  # a finer mesh would only lose more digits
            break
        if gap <= question.aim * max(1, weights @ np.abs(values)):
            if not question.relative or gap <= RARE_AIM * size_of_all:
                break
            budget = _RARE_WORK
        if question.relative and question.wants(PAID, ALIVE) and 0 < sizes[ALIVE] < 1:
            base = max(base, -math.log(sizes[ALIVE]) / _LOG_GROWTH_PER_STEP / dates)
    errors = SAFETY * gaps + (2e-10 + 3e-12 * steps * dates + rounding) * sizes
    errors += _truncation_errors(question, mesh)
    source = "spectral solver" + (", date to date" if question.dates else "")
    return Outcome(values, errors, source), sizes


def exit_cdf_on_dates(question: Question, mesh: Mesh, dates: int) -> tuple[Array, float]:
    """The chance of a hit below and above by each date, and the largest error in them."""
    base, cdf, gap = _first_steps(question, mesh), np.full((dates, 2), np.nan), math.inf
    for parts, order, multiple in _RESOLUTIONS:
        steps = math.ceil(base * multiple)
        if math.isfinite(gap) and _work(question, mesh, parts, order, steps) > _MOST_WORK:
            break
        with np.errstate(all="ignore"):
            system = Discretisation(question, Space(mesh, parts, order))
            finer = np.cumsum(_on_dates(system, steps, dates)[1], axis=0)
            cdf, gap = finer, float(np.abs(finer - cdf).max())
        rounding = mesh.rounding(parts, order)
        if gap < 10 * question.aim:
            break
    return cdf, SAFETY * gap + rounding
