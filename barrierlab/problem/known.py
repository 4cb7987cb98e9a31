"""The fields of a problem that the methods and solvers have been taught.

Code that does not know a field would ignore it and answer another question, so a problem with any
other field is refused. A field that is added to one of these classes must be listed here, with a
`Need` for it in `methods/needs.py`, before a problem may set it.
"""

from collections.abc import Iterator
from dataclasses import fields

from barrierlab.errors import NotApplicable
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.dividends import Dividends
from barrierlab.problem.models import MODELS
from barrierlab.problem.models.custom import Equivalent
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import PAYOFFS, Payoff

UNKNOWN_CONTRACT = "this kind of contract"
_KNOWN = {
    ProblemDefinition: "model x0 horizon payoff barrier rate dividends parameters".split(),
    Barrier: "lower upper knock dates rebate rebate_at watch_from watch_to reflect on".split(),
    Dividends: "times amounts".split(),
}


def _unknown_fields(part: Parametrised) -> Iterator[str]:
    """Those that a subclass adds, and those of the package's own class that are set but unlisted.

    A model that derives from no listed model is new: its fields are its coefficients.
    """
    classes = {*_KNOWN, *MODELS.values(), Equivalent, *PAYOFFS.values(), Payoff}
    base = next((kind for kind in type(part).__mro__ if kind in classes), type(part))
    inherited = {item.name for item in fields(base)}
    listed = {*_KNOWN.get(base, inherited), *(item.name for item in fields(Parametrised))}
    for item in fields(part):
        if item.name in listed:
            continue
        if item.name not in inherited or getattr(part, item.name) != item.default:
            yield item.name


def unknown_field(problem: ProblemDefinition) -> str | None:
    """The key of a field, of the problem or of one of its parts, that nothing has been taught."""
    parts = problem.parts.items()
    keys = (prefix + name for prefix, part in parts for name in _unknown_fields(part))
    return next(keys, None)


def require_known(problem: ProblemDefinition) -> None:
    """Raise `NotApplicable` if the problem has a field that would be ignored."""
    if key := unknown_field(problem):
        raise NotApplicable(
            f"No method or solver serves this kind of contract: they do not know {key}, and would "
            "ignore it. Remove that field, or simulate it with a function of your own.",
            need=UNKNOWN_CONTRACT,
            place=key,
            alternatives=(),
        )
