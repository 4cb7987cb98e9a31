"""The barrier and the contract terms that go with it."""

import math
import sys
from dataclasses import dataclass
from typing import Any

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.formulas.names import Scope
from barrierlab.problem.dates import Dates, Numbers, entries_of
from barrierlab.problem.fields import (
    Amount,
    Choice,
    FieldValue,
    Number,
    NumberInTime,
    Text,
    declare,
    positive,
)
from barrierlab.problem.parametrised import Parametrised

SIDES = ("lower", "upper")


@dataclass(frozen=True)
class Level(NumberInTime):
    """A number of any size, a formula in t, or a list with a number for each date."""

    low: float = -sys.float_info.max
    high: float = sys.float_info.max

    def _rule(self, value: object) -> Number:
        """The rule that reads this value: a list, or else one number or formula."""
        kind = NumberInTime if entries_of(value) is None else Numbers
        return kind(self.label, self.low, self.high)

    def texts(self, value: object) -> list[str]:
        return self._rule(value).texts(value)

    def written(self, value: object) -> Any:
        return self._rule(value).written(value)

    def evaluate(self, key: str, value: object, scope: Scope) -> FieldValue:
        return self._rule(value).evaluate(key, value, scope)


class _Default(str):
    """A default, told apart from the same word when the user gave it."""


@dataclass(frozen=True)
class Barrier(Parametrised):
    """A lower level, an upper one, both or none, with their monitoring. Touching is a hit.

    Parameters
    ----------
    lower, upper : float, str or sequence of float, optional
        A level, a formula in t, or a level for each of the `dates`.
    knock : {"out", "in"}, default "out"
        Whether the payoff is paid if there is no hit, or if there is one.
    dates : int or sequence of float, optional
        Monitoring dates: a count of equally spaced ones that end at the horizon, or a list of
        times. By default the monitoring is continuous.
    rebate : float or str, default 0
        Paid if a knock-out is hit, or at the horizon if a knock-in never is. In a knock-out's
        formula, t is the time of the hit. Under a `System` it may read the variables, at the hit or
        at the horizon.
    rebate_at : {"hit", "expiry"}, default "hit"
        When a knock-out's rebate is paid.
    watch_from, watch_to : float or str, optional
        The window in which the barrier is monitored. The default is the whole horizon.
    reflect : {"none", "lower", "upper", "both"}, default "none"
        Makes that level a reflecting wall: it is constant and always in force, and reaching it is
        no hit.
    on : str, optional
        For a `System`, the formula of its variables and t that the levels apply to. The default is
        the first variable.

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
    rebate: Any = declare(Amount("Rebate"), 0.0)  # noqa: RUF009
    rebate_at: str = declare(Choice("Rebate paid at", ("hit", "expiry")), _Default("hit"))
    watch_from: float | None = declare(Number("Watched from", low=0), None)
    watch_to: float | None = positive("Watched until", None)
    reflect: str = declare(Choice("Barrier that reflects", ("none", *SIDES, "both")), "none")
    on: str | None = declare(Text("Barrier is on"), None)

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
        self._check_walls()
        if not self.present and (self.knock == "in" or self.rebate):
            key = "barrier.knock" if self.knock == "in" else "barrier.rebate"
            wall = " A reflecting wall is never hit." * (self.reflect != "none")
            raise ProblemError(f"{key} needs a level: add barrier.lower or barrier.upper.{wall}")
        if self.knock == "in" and self.uses_time("rebate"):
            raise ProblemError(
                "barrier.rebate uses t, the time of the hit, but a knock-in's rebate is paid only "
                "if there is none: write T for the horizon."
            )

    def _check_walls(self) -> None:
        """Raise a ProblemError unless each wall is one constant number."""
        for side in filter(self.reflects, SIDES):
            if getattr(self, side) is None:
                raise ProblemError(
                    f'barrier.reflect = "{self.reflect}" needs the level of its wall: add '
                    f"barrier.{side}, or change barrier.reflect."
                )
            if self.uses_time(side) or self.by_date(side):
                raise ProblemError(
                    f"barrier.{side} is a reflecting wall, which cannot move: give it one number, "
                    "or change barrier.reflect so that it is a barrier."
                )

    def reflects(self, side: str) -> bool:
        """Whether the level on this side is a reflecting wall."""
        return self.reflect in (side, "both")

    def level(self, side: str) -> Any:
        """The level whose reaching is a hit, or None if there is none on this side."""
        return None if self.reflects(side) else getattr(self, side)

    @property
    def walls(self) -> tuple[float, float]:
        """The reflecting walls; infinite where there is none."""
        lower = self.lower if self.reflects("lower") else -math.inf
        return lower, self.upper if self.reflects("upper") else math.inf

    def walls_only(self) -> "Barrier":
        """The same walls, with no level to hit."""
        lower, upper = (wall if math.isfinite(wall) else None for wall in self.walls)
        return Barrier(lower, upper, reflect=self.reflect)

    def by_date(self, side: str) -> bool:
        """Whether this side has a list of levels, one for each date."""
        return isinstance(getattr(self, side), tuple)

    @property
    def present(self) -> bool:
        """Whether there is a level to hit."""
        return any(map(self.absorbs, SIDES))

    @property
    def pays_at_hit(self) -> bool:
        """Whether a rebate is paid at the time of the hit."""
        return self.knock == "out" and self.rebate != 0 and self.rebate_at == "hit"

    @property
    def rebate_at_given(self) -> bool:
        """Whether the user wrote `rebate_at`, even as its default."""
        return not isinstance(self.rebate_at, _Default)

    @property
    def listed(self) -> bool:
        """Whether the dates are a list of times, and not a count."""
        return isinstance(self.dates, tuple)

    def absorbs(self, side: str) -> bool:
        """Whether there is a level on this side, and reaching it is a hit."""
        return self.level(side) is not None

    def moves(self, side: str) -> bool:
        """Whether the level on this side is a formula in t."""
        return isinstance(getattr(self, side), str)

    def varies_within(self, horizon: float) -> bool:
        """Whether a level changes, or the monitoring window is shorter than the horizon."""
        changes = any(self.moves(side) or self.by_date(side) for side in SIDES)
        return changes or self.window(horizon) != (0, horizon)

    def window(self, horizon: float) -> tuple[float, float]:
        """When the monitoring begins and ends."""
        if not self.present:
            return 0.0, horizon
        opens, closes, slack = self.watch_from or 0.0, self.watch_to or horizon, SAME_TIME * horizon
        return opens if opens > slack else 0.0, closes if closes < horizon - slack else horizon

    def every_date(self, horizon: float) -> tuple[float, ...]:
        """The dates, with any that are outside the window."""
        count = self.dates
        return count if self.listed else tuple(horizon * k / count for k in range(1, count + 1))

    def _check_lists(self, horizon: float) -> None:
        """Raise a ProblemError unless a list of levels has one for each date."""
        for side in filter(self.by_date, SIDES):
            count = len(getattr(self, side))
            if self.dates is None:
                raise ProblemError(
                    f"barrier.{side} lists {count} levels, but there are no dates: add "
                    f"barrier.dates = {count}, or a list of {count} times."
                )
            if (dates := len(self.every_date(horizon))) != count:
                raise ProblemError(
                    f"barrier.{side} lists {count} levels, and barrier.dates has {dates} dates: "
                    "give one level for each date."
                )

    def date_times(self, horizon: float) -> tuple[float, ...] | None:
        """The dates inside the window, or None if the barrier is monitored continuously."""
        if self.dates is None or not self.present:
            return None
        (opens, closes), slack = self.window(horizon), SAME_TIME * horizon
        times = self.every_date(horizon)
        inside = (time for time in times if opens - slack <= time <= closes + slack)
        return tuple(closes if time > closes - slack else max(time, opens) for time in inside)

    def check(self, horizon: float) -> None:
        """Raise a ProblemError if its times do not fit the horizon."""
        self._check_lists(horizon)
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
        defaults = {"knock": "out", "rebate": 0.0, "rebate_at": "hit", "reflect": "none"}
        if self.knock == "in" and self.rebate_at_given:
            del defaults["rebate_at"]
        return {k: v for k, v in super().to_table().items() if v != defaults.get(k)}

    def arguments(self) -> dict[str, Any]:
        shown = {key: value for key, value in super().arguments().items() if value is not None}
        return {k: v for k, v in shown.items() if not isinstance(v, _Default) and v != "none"}
