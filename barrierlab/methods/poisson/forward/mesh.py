"""Choosing the time steps by a pilot run.

The variance of a step's weight grows like dt³, and the variances of a path's steps add up in the
log of its second moment. For a given sum, the steps are fewest when all have the same variance. So
a pilot run measures each step, and the mesh is refined to equidistribute the cube roots.
"""

import math
from dataclasses import replace

import numpy as np

from barrierlab.analysis.effective_range import NEVER_DEVIATIONS
from barrierlab.arrays import TINY, Array, pick
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import pilot_generator
from barrierlab.methods.poisson.forward.proposals import Paths
from barrierlab.methods.poisson.forward.sampler import Batch, ForwardSampler, Survivors
from barrierlab.methods.poisson.girsanov import STEPS_A_CROSSING, GirsanovStep, steps_of

Mesh = tuple[Array, ...]  # for each stretch between two events, the shares at which it is cut

_PILOT_PATHS, _PATHS_IF_EXACT = 512, 32  # exact steps have no variance to measure
_PILOT_STREAM = 8
_AIMED_VARIANCE = 0.2  # of a path's weight: small, so that its tail is light too
_ACCEPTED_VARIANCE = 0.3  # the pilot's own noise would keep a nearer miss from settling
_MOST_VARIANCE = math.log(4)  # of steps that cannot be refined: it quadruples a second moment
_MOST_SQUARE = 200.0  # squared log ratio: one such path among the pilot's calls for more steps
_NEARLY_ALL = 0.999  # of a path's weight: a step that keeps more has lost too little to matter
_BLOCK, _STEADY = 100, 0.2  # rounds, and how alike the pace of two such blocks is, to extrapolate
_LEAST_STEPS = 4  # of weighted steps over the horizon, so that the pilot reads phi along the way
_MOST_PARTS = 8  # of a step at a time, since steps far too long lead the pilot's paths astray
_MOST_REFINED = 4096  # steps: a pilot run of more would take seconds
_MOST_STEPS = 20_000  # that the boundaries or the drift can call for: seconds for a batch
_MOST_STEPS_IN_A_CORRIDOR = 400  # after so many a path survives with a chance that underflows
_SAMPLES = 17  # of the drift across a corridor, in space and in time
TOO_STEEP = (
    "The drift is too steep, for too long, for its weights to follow. Shorten horizon, or move the "
    "barrier to where the drift is milder."
)


def longest_step(stretch: GirsanovStep) -> float:
    """The longest step that the boundaries allow."""
    boundaries, interval = stretch.killing, stretch.interval
    width = boundaries.extent[1] - boundaries.extent[0]
    if math.isinf(width):
        return math.inf
    if math.isfinite(boundaries.width):
        return max(width * width / STEPS_A_CROSSING, interval.length / _MOST_STEPS_IN_A_CORRIDOR)
    # Beside a wall, the drift and the noise together must not carry a step across.
    y = np.linspace(*boundaries.extent, _SAMPLES)[1:]  # the drift is singular under a floor
    count = _SAMPLES * interval.least_steps if interval.unit.time_dependent else 1
    clock, y = np.meshgrid(np.linspace(0, interval.length, count), y)
    drift = float(np.abs(interval.unit.at(clock).alpha(y)).max())
    root = 2 * width / (NEVER_DEVIATIONS + math.sqrt(NEVER_DEVIATIONS**2 + 4 * drift * width))
    return root * root


def coarsest_mesh(stretches: list[GirsanovStep], weighted: bool) -> Mesh:
    """Equal steps that respect the boundaries and, if they are `weighted`, see every pulse."""
    horizon, longest, counts = sum(stretch.dt for stretch in stretches), {}, []
    for stretch in stretches:
        if (interval := stretch.interval) not in longest:
            seen = min(horizon / _LEAST_STEPS, interval.length / interval.least_steps)
            longest[interval] = min(longest_step(stretch), seen if weighted else math.inf)
        counts.append(max(math.ceil(stretch.dt / longest[interval] - 1e-9), 1))
    if sum(counts) > max(_MOST_STEPS, 2 * len(stretches)):
        raise NotApplicable(
            f"Between a wall and a boundary so near it would need over {_MOST_STEPS:,} steps. "
            "Shorten horizon.",
            place="barrier.reflect",
        )
    return tuple(np.linspace(0, 1, count + 1) for count in counts)


class Pilot(Batch):
    """A run whose paths carry their chances of survival alone, and whose likelihoods are measured.

    `variances` has each step's mean squared log likelihood ratio. The log shows ratios that are far
    too small, whose share of the value would be lost without trace. What a proposal loses to a
    barrier has no ratio, and is charged the variance that phi's shape predicts. If survivors are
    paid the mean is over those; otherwise a step counts in proportion to the weight that is left.
    """

    def __init__(self, sampler: ForwardSampler, pays_survivors: bool) -> None:
        self.weighted = sampler.model is None and sampler.steps[0].interval.unit.constant is None
        size = _PILOT_PATHS if self.weighted else _PATHS_IF_EXACT
        super().__init__(np.empty((0, size)), pilot_generator(_PILOT_STREAM))
        self.pays_survivors, self.by_position = pays_survivors, sampler.lengths is not None
        self.variances, self.rounds = np.zeros(len(sampler.steps)), 0
        self.marks: list[tuple[float, float, float]] = []  # the clock, variance and weight by block
        self.ends = np.array([sampler.start])  # of the last step that any path took
        with np.errstate(all="ignore"):
            survivors = [end for end in sampler.endings(self) if isinstance(end, Survivors)]
        self.survival = sum(float(end.weight.sum()) for end in survivors) / size

    def advanced(self, step: GirsanovStep, before: Paths, after: Paths, number: int) -> Paths:
        chance = np.nan_to_num(after.chance)
        if self.weighted:
            squares = chance * np.fmin(np.log(np.abs(after.ratio)) ** 2, _MOST_SQUARE)
            if (lost := np.flatnonzero(chance < _NEARLY_ALL)).size:
                own = step.part(pick(step.clock, lost), pick(step.dt, lost))
                predicted = own.remainder_variance(before.y.take(lost), step.killing.extent)
                squares[lost] += (1 - chance.take(lost)) * np.fmin(predicted, 1.0)
            whole = before.weight.sum() + self.waiting if self.pays_survivors else self.size
            self.variances[number] += before.weight @ squares / max(whole, TINY)
        self.ends, self.rounds = after.y, self.rounds + 1
        if self.by_position and self._is_hopeless(step, before):
            raise NotApplicable(TOO_STEEP)
        return super().advanced(step, before, replace(after, weight=before.weight * chance), number)

    def _is_hopeless(self, step: GirsanovStep, paths: Paths) -> bool:
        """Whether steps by position are too many or too variable, or have settled to being so."""
        variance = float(self.variances.sum())
        if variance > _MOST_VARIANCE or self.rounds > _MOST_STEPS:
            return True
        if self.rounds % _BLOCK:
            return False
        self.marks.append((float(np.mean(step.clock)), variance, paths.weight.sum() / self.size))
        if len(self.marks) < 3:
            return False
        (earlier, _, _), (time, gained, change) = np.diff(self.marks[-3:], axis=0)
        blocks = step.interval.length / time
        steady = abs(time - earlier) < _STEADY * time and -change * blocks < self.marks[-1][2]
        return bool(steady and gained * blocks > 2 * _MOST_VARIANCE)


def refined(
    sampler: ForwardSampler, stretches: list[GirsanovStep], mesh: Mesh, pays_survivors: bool
) -> tuple[Mesh, Pilot]:
    """A mesh on which a path's weight has a small variance, and the pilot run that showed it."""
    most = _MOST_REFINED + sum(shares.size for shares in mesh)
    while True:
        steps = tuple(steps_of(stretches, mesh))
        pilot = Pilot(replace(sampler, steps=steps), pays_survivors)
        if pilot.variances.sum() <= _ACCEPTED_VARIANCE:
            return mesh, pilot
        roots = np.cbrt(np.minimum(pilot.variances, 1))  # beyond that the law of dt³ fails
        parts = np.maximum(roots * math.sqrt(roots.sum() / _AIMED_VARIANCE), 1)
        if parts.sum() > most:
            raise NotApplicable(TOO_STEEP)
        firsts = np.cumsum([shares.size - 1 for shares in mesh])[:-1]
        mesh = tuple(map(_cut, mesh, np.split(np.minimum(parts, _MOST_PARTS), firsts)))


def _cut(shares: Array, parts: Array) -> Array:
    """Shares between which there are as many steps as `parts` asks for each of the old ones."""
    counts = np.append(0, np.cumsum(parts))
    return np.asarray(
        np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1), counts, shares)
    )
