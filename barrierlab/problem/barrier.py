"""The barrier and the contract terms that go with it."""

import sys
from dataclasses import dataclass

from barrierlab import limits
from barrierlab.errors import ProblemError
from barrierlab.problem.fields import Choice, Number, Part, declare, real

_ANY = sys.float_info.max


@dataclass(frozen=True)
class Barrier(Part):
    """A lower level, an upper one, both or none. Touching counts as a hit.

    `dates` watches on that many equally spaced dates, the last at the horizon. A knock-out pays its
    `rebate` at the hit or at expiry; a knock-in pays it at expiry, if it was never hit.
    """

    lower: float | None = declare(Number("Lower barrier", -_ANY, _ANY), None)
    upper: float | None = declare(Number("Upper barrier", -_ANY, _ANY), None)
    knock: str = declare(Choice("Knock", ("out", "in")), "out")
    dates: int | None = declare(Number("Watched dates", 1, limits.DATES, whole=True), None)
    rebate: float = real("Rebate", 0.0)
    rebate_at: str = declare(Choice("Rebate paid at", ("hit", "expiry")), "hit")

    section = "barrier"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ProblemError(
                f"barrier.lower ({self.lower:g}) must be below barrier.upper ({self.upper:g}): "
                "swap them or move one."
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
