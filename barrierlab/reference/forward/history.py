"""The results of a forward solve: the law of the surviving paths, and of the first-passage time."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import legendre

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import INSTANT, SAME_TIME
from barrierlab.reference.forward.radau import Tableau
from barrierlab.reference.outcome import Function
from barrierlab.reference.space.elements import Coefficient, Space, around_kinks

_STRAY_MASS = 1e-9  # an atom this small may be the solver's error: the payoff need not exist there


@dataclass(frozen=True)
class Density:
    """The solver's unknowns at one time: the path's density times sigma²/2."""

    space: Space
    edges: Array
    unknowns: Array
    diffusion: Coefficient


@dataclass(frozen=True)
class SurvivorLaw:
    """The paths not yet hit: a density between `lower` and `upper`, and an atom at `point`.

    The atom is the start at first, and later the floor of the dividends or a zero that absorbs.
    """

    point: float
    point_mass: float
    density: Density | None = None
    held: bool = False  # whether the atom stays where it is, and so is no part of the next mesh
    lower: float = -math.inf
    upper: float = math.inf
    drop: float = 0.0  # by which a dividend has since moved the density

    @property
    def held_mass(self) -> float:
        return self.point_mass * self.held

    def dropped(self, amount: float, floor: float) -> "SurvivorLaw":
        """The law just after a dividend. What would fall to the floor or under is an atom on it."""
        if self.density is None:
            return replace(self, point=max(self.point - amount, floor))
        lower, upper, drop = self.lower - amount, self.upper - amount, self.drop + amount
        moved = replace(self, point_mass=0.0, lower=lower, upper=upper, drop=drop)
        if math.isinf(floor):
            return moved
        above, (fallen, _) = moved.cut(floor, math.inf)
        return replace(above, point=floor, point_mass=self.point_mass + fallen)

    def spread(self, cuts: Array) -> tuple[Array, Array]:
        """The paths that still move, as rows of weighted points. No row straddles a cut."""
        x = masses = np.empty((0, 1))
        if density := self.density:
            cuts = np.append(cuts, [self.lower, self.upper]) + self.drop
            x, weights = density.space.rule(density.edges, density.diffusion, cuts)
            unknowns, values = density.space.basis(density.edges, x)
            masses = weights * (values @ density.unknowns[unknowns][..., None])[..., 0]
            x = x - self.drop
            live = (self.lower < x.mean(axis=1)) & (x.mean(axis=1) < self.upper)
            x, masses = x[live], masses[live]
        if self.held or not self.point_mass:
            return x, masses
        row = np.ones(x.shape[1])
        return np.vstack([x, row * self.point]), np.vstack(
            [masses, row * self.point_mass / row.size]
        )

    def points(self, cuts: Array) -> tuple[Array, Array]:
        """The whole law, as quadrature points and their masses."""
        x, masses = self.spread(cuts)
        if not self.held_mass:
            return x.ravel(), masses.ravel()
        return np.append(x, self.point), np.append(masses, self.point_mass)

    def cdf(self, x: Array) -> Array:
        """P(X ≤ x, no hit)."""
        points, masses = self.points(x)
        order = np.argsort(points)
        return np.append(0, np.cumsum(masses[order]))[np.searchsorted(points[order], x, "right")]

    def cut(self, lower: float, upper: float) -> tuple["SurvivorLaw", Array]:
        """What lies between two levels, and the masses at or past each."""
        x, masses = self.points(np.array([lower, upper]))
        below = x <= lower
        hits = np.array([masses[below].sum(), masses[~below & (x >= upper)].sum()])
        kept = self.point_mass * (lower < self.point < upper)
        lower, upper = max(lower, self.lower), min(upper, self.upper)
        return replace(self, point_mass=kept, lower=lower, upper=upper), hits

    def mean(self, payoff: Function, breaks: Function) -> tuple[float, float]:
        """E[payoff; no hit] and E[|payoff|; no hit]."""
        cuts, law = np.empty(0), self
        if self.density:
            edges = np.unique(np.maximum(self.density.edges - self.drop, self.lower))
            cuts = around_kinks(breaks, edges) if edges.size > 1 else cuts
        if 0 < abs(self.point_mass) < _STRAY_MASS:
            try:
                payoff(np.array([self.point]))
            except ProblemError:
                law = replace(self, point_mass=0.0)
        x, masses = law.points(cuts)
        paid = payoff(x) if x.size else x
        return float(masses @ paid), float(abs(masses @ np.abs(paid)))


@dataclass
class ExitHistory:
    """The probability of a hit on each side by time t: a polynomial on each step, plus atoms."""

    rule: Tableau
    total: Array = field(default_factory=lambda: np.zeros(2))
    starts: list[float] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)
    gains: list[Array] = field(default_factory=list)  # since the step's start, at each stage
    jumps: list[tuple[float, Array]] = field(default_factory=list)

    def step(self, start: float, length: float, gains: Array) -> None:
        """Adds a time step, with the hits since its start at each of its stages."""
        self.starts.append(start)
        self.lengths.append(length)
        self.gains.append(gains)
        self.total = self.total + gains[-1]

    def jump(self, time: float, hits: Array) -> None:
        """Adds the hits on each side at one instant."""
        self.jumps.append((time, hits))
        self.total = self.total + hits

    def _steps(self) -> tuple[Array, Array, Array]:
        """The starts, lengths and gains of all steps, as arrays."""
        gains = np.reshape(self.gains, (-1, self.rule.stages.size, 2))
        return np.array(self.starts), np.array(self.lengths), gains

    def expect(self, function: Function) -> Array:
        """E[function(tau); hit] on each side, by the Radau quadrature of each step's flux."""
        starts, lengths, gains = self._steps()
        # The last stage is the step's end, where the function may jump: it is read just before.
        times = starts[:, None] + lengths[:, None] * self.rule.stages * (1 - INSTANT)
        fluxes = np.einsum("st,ntk->nsk", self.rule.slope, gains)
        jumps = sum(function(np.array(time)) * hits for time, hits in self.jumps if hits.any())
        return np.asarray(
            np.einsum("ns,nsk->k", function(times) * self.rule.weights, fluxes) + jumps
        )

    def at(self, times: Array) -> Array:
        """Columns of the chance of a hit below and above by each time, and of both densities."""
        found = np.zeros((times.size, 4))
        for time, hits in self.jumps:
            found[times >= time * (1 - SAME_TIME), :2] += hits
        starts, lengths, gains = self._steps()
        if not starts.size:
            return found
        # A time that ends a step belongs to it, so a density at a jump is the one before.
        place = np.maximum(np.searchsorted(starts, times * (1 - SAME_TIME)) - 1, 0)
        share = (times - starts[place]) / lengths[place]
        modes = np.einsum("ms,nsk->mnk", self.rule.modes[:, 1:], gains[place])
        local = 2 * np.clip(share, 0, 1)[:, None] - 1
        found[:, :2] += (np.cumsum(gains[:, -1], axis=0) - gains[:, -1])[place]
        found[:, :2] += legendre.legval(local, modes, tensor=False) * (share > 0)[:, None]
        slopes = 2 * legendre.legval(local, legendre.legder(modes), tensor=False)
        found[:, 2:] = slopes * (((share > 0) & (share < 1 + 1e-6)) / lengths[place])[:, None]
        return found
