"""The two ends of the state space on a time interval, and what each does to a path."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from barrierlab.arrays import Array, Real
from barrierlab.brownian import crossing
from barrierlab.stepping.schedule import OPEN, Levels


class Kind(Enum):
    """What a boundary does to a path that reaches it."""

    ABSORBING = "absorbing"  # a continuously monitored barrier: reaching it is a hit
    FLOOR = "floor"  # an artificial truncation (see `floor.py`): the path's weight becomes zero
    REFLECTING = "reflecting"  # a wall, which pushes the path back
    OPEN = "open"  # nothing is imposed, so only the model's own state space confines the path


class Boundary(NamedTuple):
    """One end of the state space. `level` is in the unit-noise coordinate, and infinite if open."""

    kind: Kind
    level: float


@dataclass(frozen=True)
class Boundaries:
    """The lower and the upper boundary, and the law of a Brownian bridge between them."""

    lower: Boundary
    upper: Boundary

    @classmethod
    def absorbing(cls, levels: Levels) -> "Boundaries":
        """Barriers at these levels. An infinite level leaves its side open."""
        return cls(*(Boundary(Kind.OPEN if math.isinf(y) else Kind.ABSORBING, y) for y in levels))

    def with_walls(self, walls: Levels) -> "Boundaries":
        """The same, with a reflecting wall on each side where `walls` is finite."""
        pairs = zip((self.lower, self.upper), walls, strict=True)
        return Boundaries(
            *(own if math.isinf(y) else Boundary(Kind.REFLECTING, y) for own, y in pairs)
        )

    def _of(self, *kinds: Kind) -> Levels:
        """The levels of the boundaries of these kinds; infinite on a side that has another."""
        lower = self.lower.level if self.lower.kind in kinds else -math.inf
        return lower, self.upper.level if self.upper.kind in kinds else math.inf

    @cached_property
    def levels(self) -> Levels:
        """Where the path is killed: the barriers, and a floor."""
        return self._of(Kind.ABSORBING, Kind.FLOOR)

    @cached_property
    def barriers(self) -> Levels:
        """Where the path has a hit."""
        return self._of(Kind.ABSORBING)

    @cached_property
    def walls(self) -> Levels:
        """Where the path is reflected."""
        return self._of(Kind.REFLECTING)

    @property
    def extent(self) -> Levels:
        """The range of a living path."""
        return self.lower.level, self.upper.level

    @property
    def width(self) -> float:
        """The distance between the two `levels`."""
        return self.levels[1] - self.levels[0]

    def survival(self, start: Real, end: Array, time: Real) -> Array:
        """The probability that a Brownian bridge of this duration touches neither of `levels`."""
        return crossing.survival(start, end, time, *self.levels)

    def hit_chance(self, start: Real, end: Array, time: Real) -> Array:
        """1 - `survival`, to full relative precision however small it is."""
        return crossing.hit_chance(start, end, time, *self.levels)


UNBOUNDED = Boundaries.absorbing(OPEN)
