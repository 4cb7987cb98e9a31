"""The five papers' experiments, rerun. Published figures are quoted; all others are computed."""

from collections.abc import Callable

import pandas as pd

from barrierlab.problem.fields import Number, lookup
from barrierlab.runner import Progress
from barrierlab.runner.batches import SEED
from barrierlab.studies.papers import (
    alzubaidi,
    beskos_roberts,
    casella_roberts,
    chen_huang,
    glasserman_staum,
)
from barrierlab.studies.papers.experiment import Bench, Experiment, Row, experiments_of

EXPERIMENTS = {
    experiment.name: experiment
    for paper in (casella_roberts, beskos_roberts, chen_huang, alzubaidi, glasserman_staum)
    for experiment in experiments_of(paper)
}
_PATHS = Number("Paths", 100, 10**8, whole=True)


def find_experiment(name: str) -> Experiment:
    """The experiment of that name, or an error that suggests the nearest."""
    experiment: Experiment = lookup("experiment", name, EXPERIMENTS)
    return experiment


def rerun(
    name: str,
    paths: int | None = None,
    seed: int = 1,
    progress: Progress | None = None,
    partial: Callable[[pd.DataFrame], object] | None = None,
) -> pd.DataFrame:
    """Published, true and recomputed figures side by side. `partial` receives the table so far."""
    experiment, rows = find_experiment(name), list[Row]()
    size = int(_PATHS.read("paths", experiment.paths if paths is None else paths))
    bench = Bench(size, int(SEED.read("seed", seed)), experiment.runs, progress)
    for row in experiment.rows(bench):
        rows.append(row)
        if partial and not experiment.panels[row.panel].curve:
            partial(experiment.table(rows))
    return experiment.table(rows)
