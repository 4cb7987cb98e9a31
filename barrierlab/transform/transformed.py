"""The transformed problem, which the exact and the Poisson estimators consume."""

from dataclasses import dataclass, replace

from barrierlab.analysis.effective_range import UNSEEN
from barrierlab.analysis.lamperti.forms import Lamperti
from barrierlab.transform.boundary import UNBOUNDED, Boundaries, Boundary, Kind
from barrierlab.transform.floor import Floor
from barrierlab.transform.interval import TimeInterval


@dataclass(frozen=True, eq=False)
class TransformedProblem:
    """A start, the time intervals up to the horizon, and any floor under the paths."""

    start: float  # in the first interval's coordinate
    intervals: tuple[TimeInterval, ...]
    stops_at_hit: bool  # whether the payoff ignores the path after a hit
    floor: Floor | None = None

    @property
    def unit(self) -> Lamperti:
        """The first interval's coordinate, which is the only one if there is no time change."""
        return self.intervals[0].unit

    @property
    def length(self) -> float:
        """The horizon, measured on the intervals' clocks."""
        return sum(interval.length for interval in self.intervals)

    def killing(self, interval: TimeInterval) -> Boundaries:
        """The boundaries that a path with no hit stays between: the interval's, and the floor."""
        return self._above_floor(interval.boundaries)

    def free(self, interval: TimeInterval) -> Boundaries:
        """The boundaries of a path that ignores the barriers: the walls, and the floor."""
        return self._above_floor(UNBOUNDED.with_walls(interval.boundaries.walls))

    def _above_floor(self, boundaries: Boundaries) -> Boundaries:
        """The boundaries, with the floor as the lower one if it is the higher."""
        # After a time change a lower barrier is at level 0 too, and is then the corridor's curve.
        if self.floor is None or self.floor.level <= boundaries.lower.level:
            return boundaries
        return replace(boundaries, lower=Boundary(Kind.FLOOR, self.floor.level))

    def support(self, interval: TimeInterval) -> Boundaries:
        """The boundaries beyond which a proposed path has zero weight."""
        return self.killing(interval) if self.stops_at_hit else self.free(interval)

    @property
    def unbiased(self) -> bool:
        """Whether the paths under the floor are too rare for any sum of doubles to show."""
        return self.floor is None or self.floor.chance <= UNSEEN

    def notes(self) -> tuple[str, ...]:
        """Sentences for the user on what was found numerically, and on the floor's bias."""
        notes = []
        if self.unit.time_dependent:
            notes.append(
                "The change of variables that holds the barriers and the noise still, and any "
                "bounds that the method needs, were found numerically, to about 1e-8. Its tables "
                "end where a path gets with a chance below 1e-15."
            )
        elif self.unit.numerical:
            notes.append(
                "The rescaling to unit noise, and any bounds that the method needs, were found "
                "numerically, to about 1e-10."
            )
        if self.floor and not self.unbiased:
            notes.append(
                f"Paths below a floor at {self.floor.x:.3g} are left out: a bias, though they have "
                f"a chance of at most {self.floor.chance:.0e}."
            )
        return tuple(notes)

    def diagnostics(self) -> dict[str, float]:
        """The floor and the bound on its probability, for a result's diagnostics."""
        return {"floor": self.floor.x, "floor_chance": self.floor.chance} if self.floor else {}
