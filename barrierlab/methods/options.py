"""The options of all methods, each checked in one place."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from barrierlab import limits
from barrierlab.problem.fields import (
    Choice,
    Number,
    Part,
    declare,
    positive,
    read_table,
    require_flag,
)
from barrierlab.stepping.grid import STEPS


@dataclass(frozen=True)
class Options(Part):
    """The union of all methods' options. None leaves the choice to the method.

    `Method.options` says which of them a method takes; `barrierlab.estimate` documents them.
    """

    steps: int | None = declare(STEPS, None)
    algorithm: str = declare(
        Choice("Algorithm", ("auto", "ea1", "truncated", "ea2", "local")), "auto"
    )
    test: str = declare(Choice("Acceptance test", ("poisson", "series")), "poisson")
    segment: float | None = positive("Segment length", None)
    intensity: float | None = positive("Poisson intensity", None)
    trials: int = declare(Number("Trials a step", 1, limits.TRIALS, whole=True), 4)
    rmse: float | None = positive("Root mean square error", None)
    scheme: Any = None  # the `Method` on whose steps multilevel builds; `plan_for` looks it up
    extrapolate: bool = False
    antithetic: bool = False
    control: bool = False
    # Common random numbers: no path is dropped early, so each keeps its noise on any problem.
    common: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("extrapolate", "antithetic", "control", "common"):
            require_flag(key, getattr(self, key))

    @classmethod
    def given(cls, options: Mapping[str, object]) -> dict[str, object]:
        """Return the options that are set, under their proper names. An unknown one is an error."""
        known = read_table("option", options, [item.name for item in fields(cls)])
        return {
            key: value for key, value in known.items() if value is not None and value is not False
        }
