"""Counting a batch's work as it goes: for progress, to stop it, and to catch a runaway."""

from concurrent.futures import CancelledError
from dataclasses import dataclass

from barrierlab.errors import NotApplicable

# A pass over no paths at all costs about as much as this many steps. Counting it catches a batch
# that is held up by a few stragglers, whose own work is slight.
_PASS = 1000
_OVERRUN = 30  # times the forecast: far beyond a pilot's noise, or the slack in its count
_GRACE = 3e7  # work, a second or two, that any batch may take
_NEARLY = 0.95  # a batch that is still running is never reported as done


@dataclass
class Meter:
    """A worker in another process has a copy, which catches a runaway but cannot be abandoned."""

    size: int
    cost: float | None  # foretold for a path
    spent: float = 0.0
    passes: int = 0
    abandoned: bool = False

    @property
    def foretold(self) -> float:
        return self.size * (self.cost or 1)

    @property
    def under_way(self) -> float:
        return min(self.spent, _NEARLY * self.foretold) if self.cost else 0.0

    def spend(self, work: float) -> None:
        if self.abandoned:
            raise CancelledError
        self.spent += work
        self.passes += 1
        if self.cost is None:
            return
        # Even a single path takes a pass for each step that was foretold.
        allowed = _OVERRUN * (self.size + _PASS) * self.cost + _GRACE
        if self.spent + _PASS * self.passes > allowed:
            raise NotApplicable(
                f"The run was stopped: some paths need over {_OVERRUN} times the work that its "
                "pilot run foretold. Use euler-bridge, or euler with dates."
            )
