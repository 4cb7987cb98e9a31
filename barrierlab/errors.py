"""The errors that a user can cause, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class ProblemError(ValueError):
    """Invalid input. It is a `ValueError` whose message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> try:
    ...     bl.GBM(mu=0.05, sigma=-0.2)
    ... except bl.ProblemError as error:
    ...     print(error)
    model.sigma must be positive, not -0.2.
    """


class NotApplicable(ProblemError):  # noqa: N818
    """A valid problem that a method or solver cannot serve. The message says why.

    Examples
    --------
    >>> import barrierlab as bl
    >>> try:
    ...     bl.estimate(bl.preset("glasserman-staum-1a"), "euler-bridge")
    ... except bl.NotApplicable as refusal:
    ...     "dates" in str(refusal)
    True
    """


class MissingParameters(ProblemError):  # noqa: N818
    """Formulas use `names` that have no value. Giving them one may bring others to light.

    `hints` has a sentence on each name that may have been meant as something else.
    """

    def __init__(
        self, message: str, names: tuple[str, ...] = (), hints: dict[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.names, self.hints = names, hints or {}


class MisplacedTime(ProblemError):  # noqa: N818
    """A field that cannot change with time uses `t`."""


def quote(value: object, width: int = 60) -> str:
    """A user's value as it may stand in a one-line message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an enormous integer, or a list nested without end
        return "a very large value"
    return text if len(text) <= width else text[: width - 1] + "…"


def unknown(kind: str, name: object, known: Iterable[str]) -> ProblemError:
    """The error for a misspelt name, with the nearest right one."""
    names = list(known)
    close = get_close_matches(str(name)[:80].lower(), names, n=1, cutoff=0.55)
    hint = f"did you mean '{close[0]}'? " if close else ""
    listed = ", ".join(names[:24]) + (", …" if len(names) > 24 else "")
    choices = f"{'Choose' if hint else 'choose'} from: {listed}." if names else "remove it."
    return ProblemError(f"Unknown {kind} {quote(name)}: {hint}{choices}")
