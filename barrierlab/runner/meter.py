"""Counting a batch's work as it runs: to report progress, to cancel it, and to stop an overrun."""

from concurrent.futures import CancelledError
from dataclasses import dataclass

from barrierlab.errors import NotApplicable

# The fixed cost of one vectorised pass, in steps. Counting it catches a batch that is held up by a
# few slow paths, whose own work is slight.
_PASS_COST = 1000
_OVERRUN = 30  # times the forecast: far beyond a pilot's noise, or the slack in its count
_FREE_WORK = 3e7  # work, a second or two, that any batch may take
_MOST_SHARE = 0.95  # a batch that is still running is never reported as done


@dataclass
class Meter:
    """The work spent by a batch of `size` paths. `spend` is called at each `work.checkpoint`.

    A worker in another process has a copy, which still stops an overrun but does not see
    `abandoned`.
    """

    size: int
    cost: float | None  # the forecast work for one path
    spent: float = 0.0
    passes: int = 0
    abandoned: bool = False

    @property
    def forecast(self) -> float:
        """The work that the batch was expected to take."""
        return self.size * (self.cost or 1)

    @property
    def under_way(self) -> float:
        """The work that counts as progress while the batch is still running."""
        return min(self.spent, _MOST_SHARE * self.forecast) if self.cost else 0.0

    def spend(self, work: float) -> None:
        """Count work. Raises if the run was abandoned, or has far overrun its forecast."""
        if self.abandoned:
            raise CancelledError
        self.spent += work
        self.passes += 1
        if self.cost is None:
            return
        # Even a single path takes a pass for each step of the forecast.
        allowed = _OVERRUN * (self.size + _PASS_COST) * self.cost + _FREE_WORK
        if self.spent + _PASS_COST * self.passes > allowed:
            raise NotApplicable(
                f"The run was stopped: some paths need over {_OVERRUN} times the work that its "
                "pilot run foretold."
            )
