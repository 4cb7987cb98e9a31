"""Cash dividends: x drops by a known amount at a known time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem.dates import Numbers
from barrierlab.problem.fields import declare
from barrierlab.problem.parametrised import Parametrised


@dataclass(frozen=True)
class Dividends(Parametrised):
    """Cash dividends. At each time x drops by that amount, and a positive model stops at zero.

    A drop that carries the path past a monitored barrier is a hit at that instant. On a monitoring
    date the drop comes first.

    Parameters
    ----------
    times : sequence of float or str
        The times, in rising order, after 0 and up to the horizon.
    amounts : sequence of float or str
        The amount at each time, which is at least 0.

    Raises
    ------
    ProblemError
        If a value is invalid, or the two lists differ in length.

    Examples
    --------
    >>> import barrierlab as bl
    >>> problem = bl.Problem(
    ...     model=bl.BM(0, 1), x0=10, horizon=1, payoff=bl.Terminal(),
    ...     dividends=bl.Dividends(times=[0.25, 0.75], amounts=[1, 2]),
    ... )
    >>> round(bl.reference(problem).value, 5)
    7.0
    """

    times: Any = declare(Numbers("Dividend times"), None)  # noqa: RUF009
    amounts: Any = declare(Numbers("Dividend amounts", low=0), None)  # noqa: RUF009

    section = "dividends"

    def check(self, horizon: float) -> None:
        """Raise a ProblemError unless the two lists match, and the times fit the horizon."""
        times, amounts = self.times or (), self.amounts or ()
        if len(times) != len(amounts):
            raise ProblemError(
                f"dividends.times has {len(times)} entries and dividends.amounts has "
                f"{len(amounts)}: give one amount for each time."
            )
        if times and times[0] <= SAME_TIME * horizon:
            raise ProblemError(
                f"dividends.times has the time {times[0]:g}: a dividend must be after the start. "
                "Leave it out, and take it off x0 if that is the price before it."
            )
        if late := [time for time in times if time > horizon * (1 + SAME_TIME)]:
            raise ProblemError(
                f"dividends.times has the time {late[0]:.10g}, past the horizon ({horizon:.10g}): "
                "leave that dividend out, or write its time in the horizon's unit."
            )
        for earlier, later in pairwise(times):
            if later <= earlier:
                raise ProblemError(
                    f"dividends.times has {later:g} after {earlier:g}: list each once, in order."
                )
