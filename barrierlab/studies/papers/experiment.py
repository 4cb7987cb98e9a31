"""What an experiment from a paper is, and the table that each one fills."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from barrierlab.methods import plan_for
from barrierlab.problem import Problem
from barrierlab.runner import Estimate, Progress, estimate
from barrierlab.studies.comparison import part_of
from barrierlab.text import with_error


class Row(NamedTuple):
    """`published` is the paper's figure, `true` is free of noise, `recomputed` is this run's."""

    panel: str
    series: str
    x: float | str
    recomputed: float = math.nan
    std_error: float = math.nan
    true: float = math.nan
    published: float = math.nan
    seconds: float = math.nan
    published_seconds: float = math.nan


@dataclass(frozen=True)
class Axes:
    """How a panel is drawn. `against_seconds` puts each figure's own seconds on the x axis."""

    x: str
    y: str
    log_x: bool = False
    log_y: bool = False
    against_seconds: bool = False
    curve: bool = False  # a line with no markers, and left out of the table


class Bench:
    """Hands each run of an experiment its own seed and its share of the progress."""

    def __init__(self, paths: int, seed: int, runs: int, progress: Progress | None) -> None:
        self.paths = paths
        self._seed = seed
        self._runs = runs
        self._progress = progress
        self._done = 0

    def next(self) -> dict[str, Any]:
        """The `seed` and `progress` of the next run."""
        self._done += 1
        share = part_of(self._progress, (self._done - 1) / self._runs, 1 / self._runs)
        return {"seed": self._seed * 1000 + self._done, "progress": share}

    def estimate(
        self, problem: Problem, method: str, paths: int | None = None, **options: Any
    ) -> Estimate:
        plan_for(problem, method, options)  # so that no pilot run is counted in the time
        return estimate(problem, method, max(paths or self.paths, 16), **self.next(), **options)


@dataclass(frozen=True)
class Experiment:
    """`work` is its rough cost for each of `paths`, which is a size that runs in a few seconds."""

    name: str
    title: str
    rows: Callable[[Bench], Iterator[Row]]
    panels: Mapping[str, Axes]
    paths: int
    runs: int
    work: float
    about: str
    misprints: tuple[str, ...] = ()

    def table(self, rows: list[Row]) -> pd.DataFrame:
        figures = ["published", "true", "recomputed", "std_error", "published_seconds", "seconds"]
        columns = ["panel", "series", "x", *figures]
        return pd.DataFrame(rows, columns=Row._fields)[columns]

    def listing(self, table: pd.DataFrame, errors: float = 1.0) -> pd.DataFrame:
        """The table as text, without the points of curves or any empty column.

        A recomputed figure is followed by so many standard `errors`.
        """
        table = table[[not self.panels[panel].curve for panel in table.panel]]

        def short(values: pd.Series, digits: int) -> list[str]:
            return [
                v
                if isinstance(v, str)
                else f"{v:.{digits}g}".replace("-", "−")
                if math.isfinite(v)
                else ""
                for v in values
            ]

        shown = pd.DataFrame(
            {
                "Figure": table.panel,
                "Method": table.series,
                "Case": short(table.x, 6),
                "Published": short(table.published, 8),
                "True": short(table["true"], 6),
                "Recomputed": [
                    with_error(value, errors * error) if error > 0 else text
                    for value, error, text in zip(
                        table.recomputed, table.std_error, short(table.recomputed, 3), strict=True
                    )
                ],
                "Published seconds": short(table.published_seconds, 6),
                "Seconds": short(table.seconds, 2),
            }
        )
        order = np.argsort([list(self.panels).index(panel) for panel in table.panel], kind="stable")
        return shown.iloc[order].loc[:, (shown != "").any()]
