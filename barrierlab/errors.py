"""The errors that a user can cause, and the wording they share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any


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
    """A valid problem that a method or solver cannot serve.

    The message is the reason, and then the alternatives if there are any.

    Attributes
    ----------
    reason : str
        Why not, with any remedy that keeps the method. It names no other method.
    need : str or None
        The feature of the problem that is not served, if the refusal is for one.
    place : str or None
        The key of the field that has that feature, such as "barrier.dates".
    alternatives : tuple of str, or None
        Methods that were tried on this problem, for the same job, and served it. None if the
        refusal is not one for which others are tried, as when a solver refuses.

    Examples
    --------
    >>> import barrierlab as bl
    >>> try:
    ...     bl.estimate(bl.preset("glasserman-staum-1a"), "euler-bridge")
    ... except bl.NotApplicable as refusal:
    ...     refusal.place, refusal.alternatives
    ('barrier.dates', ('exact-rb', 'euler'))
    """

    def __init__(
        self,
        reason: str = "",
        need: str | None = None,
        place: str | None = None,
        alternatives: tuple[str, ...] | None = None,
    ) -> None:
        super().__init__(reason)
        self.reason, self.need, self.place, self.alternatives = reason, need, place, alternatives

    def __str__(self) -> str:
        return self.reason + advice(self.alternatives or ())

    def replace(self, **changes: Any) -> "NotApplicable":
        """A copy with some attributes changed. It has no traceback, so it can be cached."""
        kept = {key: getattr(self, key) for key in ("reason", "need", "place", "alternatives")}
        return NotApplicable(**kept | changes)

    def as_row(self) -> dict[str, str]:
        """Its columns in a table of results: the whole message, and the alternatives' names."""
        return {"reason": str(self), "alternatives": " ".join(self.alternatives or ())}

    @staticmethod
    def from_row(row: Mapping[str, Any]) -> "NotApplicable":
        """The reason and the alternatives that `as_row` wrote."""
        cell = row.get("alternatives")
        names = tuple(cell.split()) if isinstance(cell, str) else ()
        return NotApplicable(row["reason"].removesuffix(advice(names)), alternatives=names)


def advice(methods: Iterable[str]) -> str:
    """The sentence that follows a refusal's reason, with its leading space."""
    names = " or ".join(methods)
    return f" Use {names}." if names else ""


@contextmanager
def advising(attempt: Callable[[str], object], *groups: Iterable[str]) -> Iterator[None]:
    """Give a refusal that is raised within it the first method of each group that does the job.

    `attempt(name)` tries the job with that method, and raises `ProblemError` if it is not served.
    Nothing is tried unless there is a refusal whose alternatives are still None.
    """

    def serves(name: str) -> bool:
        with suppress(ProblemError):
            attempt(name)
            return True
        return False

    try:
        yield
    except NotApplicable as refusal:
        if refusal.alternatives is not None:
            raise
        found = tuple(filter(None, (next(filter(serves, group), None) for group in groups)))
        reason = refusal.reason + ("" if found else " No other method can do this either.")
        raise refusal.replace(reason=reason, alternatives=found) from None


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
