"""What an experiment from a paper is, and the table that each one fills."""

import math
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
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


@dataclass
class Bench:
    """Hands each run of an experiment its own seed and its share of the progress."""

    paths: int
    seed: int
    runs: int
    progress: Progress | None
    done: int = 0

    def next(self) -> dict[str, Any]:
        """The `seed` and `progress` of the next run."""
        self.done += 1
        share = part_of(self.progress, (self.done - 1) / self.runs, 1 / self.runs)
        return {"seed": self.seed * 1000 + self.done, "progress": share}

    def estimate(
        self, problem: Problem, method: str, paths: int | None = None, **options: Any
    ) -> Estimate:
        """The next run, by default with all of the paths."""
        plan_for(problem, method, options)  # so that no pilot run is counted in the time
        return estimate(problem, method, max(paths or self.paths, 16), **self.next(), **options)


@dataclass(frozen=True)
class Experiment:
    """`paths` is a size that runs in a few seconds, and `work` the rough cost for each of them.

    `runs` counts the runs that `rows` makes, which share the progress equally.
    """

    name: str
    title: str
    rows: Callable[[Bench], Iterator[Row]]
    panels: Mapping[str, Axes]
    paths: int
    runs: int
    work: float
    about: str
    misprints: Sequence[str] = ()

    def table(self, rows: list[Row]) -> pd.DataFrame:
        """The rows as `rerun` returns them."""
        figures = ["published", "true", "recomputed", "std_error", "published_seconds", "seconds"]
        columns = ["panel", "series", "x", *figures]
        return pd.DataFrame(rows, columns=Row._fields)[columns]

    def listing(self, table: pd.DataFrame, errors: float = 1.0) -> pd.DataFrame:
        """The table as text, without the points of curves or any empty column.

        A recomputed figure is followed by so many standard `errors`.
        """
        table = table[[not self.panels[panel].curve for panel in table.panel]]
        shown = pd.DataFrame(
            {
                "Figure": table.panel,
                "Method": table.series,
                "Case": _cells(table.x, 6),
                "Published": _cells(table.published, 8),
                "True": _cells(table["true"], 6),
                "Recomputed": [
                    with_error(value, errors * error) if error > 0 else text
                    for value, error, text in zip(
                        table.recomputed, table.std_error, _cells(table.recomputed, 3), strict=True
                    )
                ],
                "Published seconds": _cells(table.published_seconds, 6),
                "Seconds": _cells(table.seconds, 2),
            }
        )
        order = np.argsort([list(self.panels).index(panel) for panel in table.panel], kind="stable")
        return shown.iloc[order].loc[:, (shown != "").any()]


def _cells(values: pd.Series, digits: int) -> list[str]:
    """Numbers to so many significant digits. Words stay as they are, and NaN is left empty."""

    def written(value: float) -> str:
        return f"{value:.{digits}g}".replace("-", "−") if math.isfinite(value) else ""

    return [value if isinstance(value, str) else written(value) for value in values]


def experiments_of(paper: ModuleType) -> Iterator[Experiment]:
    """Those in the TOML file beside a paper's module, which has their words and printed figures."""
    text = Path(str(paper.__file__)).with_suffix(".toml").read_text(encoding="utf-8")
    for name, table in tomllib.loads(text).items():
        rows = partial(getattr(paper, table.pop("rows")), **table.pop("arguments", {}))
        panels = {title: Axes(**axes) for title, axes in table.pop("panels").items()}
        yield Experiment(name=name, rows=rows, panels=panels, **table)
