"""The answer to a problem as one HTML file, which opens offline."""

from collections.abc import Sequence

from barrierlab.problem import Problem, require_problem
from barrierlab.runner.batches import read_seed
from barrierlab.stepping.grid import STEPS


def report(
    problem: Problem,
    seed: int | None = 1,
    steps: int = 52,
    *,
    pinned: Problem | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """Write the dashboard's Answer page as one self-contained HTML document.

    It holds the true value, an estimate that confirms it, the exit law, the derivatives, what a
    time grid would give, and the problem's file and seed. It loads nothing from a network.

    Parameters
    ----------
    problem : Problem
        The problem to answer.
    seed : int or None, default 1
        The seed of the estimate and of the paths that are drawn. None draws a fresh one.
    steps : int, default 52
        The number of time steps at which the schemes' bias is given.
    pinned : Problem, optional
        A second problem, whose values and curves are shown beside the first's.
    warnings : sequence of str, optional
        Sentences to put at the top. The dashboard passes those that its page shows.

    Returns
    -------
    str
        The document, of about 5 MB since it includes Plotly. Save it as UTF-8.

    Raises
    ------
    ProblemError
        If an argument is invalid.

    Examples
    --------
    >>> import barrierlab as bl
    >>> html = bl.report(bl.preset("gbm-up-out-put-sigma0.4"))
    >>> "11.27131" in html
    True
    """
    from barrierlab.figures.report import document  # importing barrierlab must not load Plotly

    return document(
        require_problem(problem),
        read_seed(seed),
        int(STEPS.read("steps", steps)),
        None if pinned is None else require_problem(pinned),
        [warnings] if isinstance(warnings, str) else warnings,
    )
