"""The dashboard's figures, for a notebook or a script. Each function returns a Plotly figure.

Those that take a problem make a small run of their own. Those that take a table draw what the
function of the same name in `barrierlab` returned.
"""

import pandas as pd
from plotly.graph_objects import Figure

from barrierlab.figures import intervals, paths
from barrierlab.problem import Problem
from barrierlab.studies import paths as path_studies


def compare(table: pd.DataFrame) -> Figure:
    """Each method's interval beside the true value."""
    return intervals.forest(table)


def skeletons(problem: Problem, count: int = 5, seed: int = 1, filled: bool = False) -> Figure:
    """Exact paths at the few times that fix them, or with the bridges `filled` in."""
    return paths.skeletons(problem, path_studies.exact_paths(problem, count, seed), filled)
