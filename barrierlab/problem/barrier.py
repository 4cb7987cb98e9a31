"""The barrier and the contract terms that go with it."""

import sys
from dataclasses import dataclass
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.problem.dates import Dates
from barrierlab.problem.fields import Choice, Number, declare, positive, real
from barrierlab.problem.parametrised import Parametrised

SIDES = ("lower", "upper")


@dataclass(frozen=True)
class Level(Number):
    """A number of any size, or a formula in t, which stays text."""

    low: float = -sys.float_info.max
    high: float = sys.float_info.max

    variables = ("t",)


class _Default(str):
    """A default, told apart from the same word when the user gave it."""


@dataclass(frozen=True)
class Barrier(Parametrised):
    """A lower level, an upper one, both or none, with their monitoring. Touching is a hit.

    Parameters
    ----------
    lower, upper : float or str, optional
        A level, or a formula in t.
    knock : {"out", "in"}, default "out"
        Whether the payoff is paid if there is no hit, or if there is one.
    dates : int or sequence of float, optional
        Monitoring dates: a count of equally spaced ones that end at the horizon, or a list of
        times. By default the monitoring is continuous.
    rebate : float or str, default 0
        Paid if a knock-out is hit, or at the horizon if a knock-in never is.
    rebate_at : {"hit", "expiry"}, default "hit"
        When a knock-out's rebate is paid.
    watch_from, watch_to : float or str, optional
        The window in which the barrier is monitored. The default is the whole horizon.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> monthly = bl.Barrier(upper=130, dates=12, rebate=2)
    >>> collapsing = bl.Barrier(lower="-exp(-t)", upper="exp(-t)")
    >>> monthly.dates, collapsing.upper
    (12, 'exp(-t)')
    """

    lower: Any = declare(Level("Lower barrier"), None)  # noqa: RUF009 (a number, or a text in t)
    upper: Any = declare(Level("Upper barrier"), None)  # noqa: RUF009
    knock: str = declare(Choice("Knock", ("out", "in")), "out")
    dates: Any = declare(Dates("Watched dates", 1, limits.DATES, whole=True), None)  # noqa: RUF009
    rebate: float = real("Rebate", 0.0)
    rebate_at: str = declare(Choice("Rebate paid at", ("hit", "expiry")), _Default("hit"))
    watch_from: float | None = declare(Number("Watched from", low=0), None)
    watch_to: float | None = positive("Watched until", None)

    section = "barrier"

    def __post_init__(self) -> None:
        default = self.rebate_at if isinstance(self.rebate_at, _Default) else None
        super().__post_init__()
        object.__setattr__(self, "rebate_at", default or self.rebate_at)
        for first, last in (SIDES, ("watch_from", "watch_to")):
            low, high = getattr(self, first), getattr(self, last)
            if isinstance(low, float) and isinstance(high, float) and low >= high:
                remedy = "swap them or move one"
                if first == "watch_from" and low == high:
                    remedy = f"to watch at that time alone, set barrier.dates = [{low!r}] instead"
                raise ProblemError(
                    f"barrier.{first} ({low:g}) must be below barrier.{last} ({high:g}): {remedy}."
                )
        if not self.present and (self.knock == "in" or self.rebate):
            key = "barrier.knock" if self.knock == "in" else "barrier.rebate"
            raise ProblemError(f"{key} needs a level: add barrier.lower or barrier.upper.")

    @property
    def present(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def pays_at_hit(self) -> bool:
        return self.knock == "out" and self.rebate != 0 and self.rebate_at == "hit"

    @property
    def rebate_at_given(self) -> bool:
        return not isinstance(self.rebate_at, _Default)

    @property
    def listed(self) -> bool:
        return isinstance(self.dates, tuple)

    def absorbs(self, side: str) -> bool:
        """Whether there is a level on this side, and reaching it is a hit."""
        return getattr(self, side) is not None

    def moves(self, side: str) -> bool:
        return isinstance(getattr(self, side), str)

    def varies_within(self, horizon: float) -> bool:
        """Whether a level uses t, or the monitoring window is shorter than the horizon."""
        return any(map(self.moves, SIDES)) or self.window(horizon) != (0, horizon)

    def window(self, horizon: float) -> tuple[float, float]:
        """When the monitoring begins and ends."""
        if not self.present:
            return 0.0, horizon
        opens, closes, slack = self.watch_from or 0.0, self.watch_to or horizon, SAME_TIME * horizon
        return opens if opens > slack else 0.0, closes if closes < horizon - slack else horizon

    def date_times(self, horizon: float) -> tuple[float, ...] | None:
        """The dates inside the window, or None if the barrier is monitored continuously."""
        if self.dates is None or not self.present:
            return None
        (opens, closes), slack = self.window(horizon), SAME_TIME * horizon
        count = self.dates
        times = self.dates if self.listed else (horizon * k / count for k in range(1, count + 1))
        inside = (time for time in times if opens - slack <= time <= closes + slack)
        return tuple(closes if time > closes - slack else max(time, opens) for time in inside)

    def check(self, horizon: float) -> None:
        """Raise a ProblemError if its times do not fit the horizon."""
        if self.listed and (late := [t for t in self.dates if t > horizon * (1 + SAME_TIME)]):
            raise ProblemError(
                f"barrier.dates has the time {late[0]:.10g}, past the horizon ({horizon:.10g}): "
                "write the times in the same unit as the horizon, and none after it."
            )
        opens, closes = self.window(horizon)
        if opens > horizon * (1 + SAME_TIME):
            raise ProblemError(
                f"barrier.watch_from ({opens:g}) is past the horizon ({horizon:g}): write it in "
                "the same unit as the horizon. If the barrier is never watched, remove the barrier."
            )
        if closes - opens <= 2 * SAME_TIME * horizon:
            raise ProblemError(
                f"barrier.watch_from ({opens:g}) must be before the watch ends, at t = {closes:g}: "
                "lower it. To watch at that time alone, remove it and set barrier.dates = "
                f"[{closes!r}]."
            )
        if (opens, closes) != (0, horizon) and self.date_times(horizon) == ():
            spread = "" if self.listed else " A count spreads them over the whole horizon."
            raise ProblemError(
                f"barrier.dates has no date from t = {opens:g} to t = {closes:g}: list times in "
                f"that window, as [{(opens + closes) / 2:g}, {closes:g}], or widen it.{spread}"
            )

    def to_table(self) -> dict[str, Any]:
        """Without defaults, but for one that is overruled and so has a note."""
        defaults = {"knock": "out", "rebate": 0.0, "rebate_at": "hit"}
        if self.knock == "in" and self.rebate_at_given:
            del defaults["rebate_at"]
        return {k: v for k, v in super().to_table().items() if v != defaults.get(k)}

    def arguments(self) -> dict[str, Any]:
        shown = {key: value for key, value in super().arguments().items() if value is not None}
        return {key: value for key, value in shown.items() if not isinstance(value, _Default)}
