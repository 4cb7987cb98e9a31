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
from barrierlab.studies.common.names import title_of
from barrierlab.studies.comparison import part_of
from barrierlab.text import Z_95, rounded, with_error

_MISS = 3  # standard errors
_UNEXPLAINED = "No cause is known. Chance does this about 3 times in 1,000, so try another seed."


class Row(NamedTuple):
    """`published` is the paper's figure, `true` is free of noise, `recomputed` is this run's.

    `why` is the known cause, if there is one, of a gap that the standard error does not cover.
    """

    panel: str
    series: str
    x: float | str
    recomputed: float = math.nan
    std_error: float = math.nan
    true: float = math.nan
    published: float = math.nan
    seconds: float = math.nan
    published_seconds: float = math.nan
    why: str = ""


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
        columns = ["panel", "series", "x", *figures, "why"]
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
                "Case": _cells(table.x.where(table.x != table.series, ""), 6),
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

    def checked(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows with a standard error, and whether each `misses_true` or `misses_published`."""
        # The errors in a panel "Error against ..." are sizes, whose noise is not symmetric.
        rows = table[(table.std_error > 0) & ~table.panel.str.startswith("Error against")]
        gaps = {column: (rows.recomputed - rows[column]).abs() for column in ("true", "published")}
        return rows.assign(
            **{f"misses_{k}": gap > _MISS * rows.std_error for k, gap in gaps.items()}
        )

    def misses(self, table: pd.DataFrame) -> list[str]:
        """A sentence on each row that is too far from its true or published figure, with why."""
        rows, sentences = self.checked(table), []
        for row in rows[rows.misses_true | rows.misses_published].itertuples():
            kind = "true" if row.misses_true else "published"
            case = "" if row.x == row.series else f", {_cells(pd.Series([row.x]), 6)[0]}"
            case = case if isinstance(row.x, str) else f", {self.panels[row.panel].x} = {case[2:]}"
            sentences.append(
                f"{row.panel}, {title_of(row.series)}{case}: "
                f"{with_error(row.recomputed, Z_95 * row.std_error)} for a {kind} "
                f"{getattr(row, kind):.6g}. {_cause(row)}"
            )
        return sentences


def last_digit(printed: float) -> float:
    """The unit of a printed figure's last digit."""
    return 10.0 ** -len(f"{printed:.10f}".rstrip("0").partition(".")[2])


def _cause(row: Any) -> str:
    """Why a row of `Experiment.checked` misses."""
    if row.misses_true:
        return row.why or _UNEXPLAINED
    known = math.isfinite(row.true)
    gap = abs((row.true if known else row.recomputed) - row.published)
    if gap <= last_digit(row.published) / 2:
        return "The printed figure is rounded by that much."
    if known and not row.why:
        return (
            f"The rerun agrees with the true {row.true:.6g}, from which the printed figure is "
            f"itself {rounded(gap, gap)} away."
        )
    return row.why or _UNEXPLAINED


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
