"""A staircase above the endpoint's density, for a periodic drift and one length of segment.

Under a parabola a segment must be short, or most tries at its endpoint are wasted. A staircase fits
a density of any shape, and a try needs no normal number. The table only chooses: every stair lies
above the density, and so does an exponential tail at each end, so nothing is approximate.
"""

import math
from dataclasses import dataclass

import numpy as np

from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.arrays import Array, Index

_PHASES = 64  # of the start, each with a staircase; a power of two
_STAIRS = 80  # about a seventh of a standard deviation each, which wastes 5% of the tries
_SLOTS = 1024  # equal chances, shared out among the stairs
_DEVIATIONS = 3.5  # where the tails take over
_FINEST = 4  # phases in a standard deviation, at the least: with fewer, tries are wasted


@dataclass(frozen=True, eq=False)
class Staircase:
    """The density is exp(A(end) - (end - start)² / 2 length). Arrays hold each phase in turn."""

    length: float
    phase_width: float
    stair_width: float
    decay: float  # of the tails
    stairs: Index  # for each slot
    edges: Array  # each stair's left end, or a tail's inner one, from the phase's left end
    heights: Array  # in logs
    sides: Array  # -1 or 1 for a tail, and 0 for a stair

    @classmethod
    def of(cls, unit: Lamperti, period: float, length: float) -> "Staircase | None":
        phase, root = period / _PHASES, math.sqrt(length)
        if phase * _FINEST > root:
            return None
        steepest, sharpest = (
            float(np.abs(unit.extent(part, -math.inf, math.inf)).max())
            for part in ("alpha", "slope")
        )
        reach, decay = _DEVIATIONS * root + steepest * length, _DEVIATIONS / root
        marks, width = np.linspace(-reach, phase + reach, _STAIRS + 1, retstep=True)
        potential = unit.potential(phase * np.arange(_PHASES)[:, None] + marks)
        nearest = np.maximum(np.maximum(marks[:-1] - phase, -marks[1:]), 0)
        tops = np.maximum(potential[:, :-1], potential[:, 1:]) + sharpest * width**2 / 8
        tails = potential[:, [0, -1]] - reach**2 / (2 * length)
        heights = np.hstack([tops - nearest**2 / (2 * length), tails])
        widths = np.append(np.full(_STAIRS, width), [1 / decay] * 2)
        # Each stair is raised until it fills whole slots. The highest takes those left over.
        peak = heights.max(axis=1, keepdims=True)
        masses = np.exp(heights - peak) * widths
        slot = masses.sum(axis=1, keepdims=True) / (_SLOTS - widths.size)
        counts = np.floor(masses / slot).astype(np.intp) + 1
        counts[np.arange(_PHASES), heights.argmax(axis=1)] += _SLOTS - counts.sum(axis=1)
        heights = peak + np.log(counts * slot / widths)
        edges = np.tile(np.append(marks[:-1], marks[[0, -1]]), _PHASES)
        stairs = np.repeat(np.arange(counts.size), counts.ravel())
        sides = np.tile(np.append(np.zeros(_STAIRS), [-1, 1]), _PHASES).astype(np.int8)
        return cls(length, phase, float(width), decay, stairs, edges, heights.ravel(), sides)

    def draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A try at each endpoint, and the log of the staircase's height there."""
        phase = np.floor(y * (1 / self.phase_width))
        within = rng.random(y.size) * _SLOTS
        slot = np.floor(within)
        within -= slot
        slot += phase * _SLOTS
        stair = self.stairs.take(slot.astype(np.intp) & (_PHASES * _SLOTS - 1))
        edge, height = self.edges.take(stair), self.heights.take(stair)
        within *= self.stair_width
        tail = np.flatnonzero(self.sides.take(stair) != 0)
        if tail.size:
            fall = rng.standard_exponential(tail.size)
            within[tail] = self.sides.take(stair.take(tail)) * fall / self.decay
            height[tail] -= fall
        return phase * self.phase_width + edge + within, height
