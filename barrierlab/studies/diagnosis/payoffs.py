"""A file of payoffs, or a pasted column: which column holds them, and what was read."""

import csv
import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.formats.files import decode
from barrierlab.studies.diagnosis.cells import counts_rows, is_number, numbers_in
from barrierlab.studies.diagnosis.layout import Table, table_in
from barrierlab.text import listed

_PAYOFF = re.compile(r"pay.?(off|out)|auszahlung", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"(path|pfad|run|trial|sim\w*|id|index|no|nr|seed|unnamed.*|#)\.?", re.I)
# Headings that say a column describes the path, and so is no rival to one headed "payoff".
_OF_THE_PATH = re.compile(
    r"([sx]|[sx]_?\(?(t|end|final|max|min)\)?|((end|final|terminal)[ _]?)?(stock|spot|underlying)"
    r"([ _]?price)?|(end|final|terminal)([ _]?price)?|max(imum)?|min(imum)?|high|low|hit|alive"
    r"|knocked([ _]?(out|in))?|survived|tau|(hit|exit)[ _]?time|time|steps?)",
    re.IGNORECASE,
)
_MANY_ROWS = 10  # among fewer, the last may well equal the mean of the others
_SAME_TOTAL = 1e-4  # relative: a spreadsheet adds up more digits than it saves


class ColumnNeeded(ProblemError):  # noqa: N818
    """The payoffs could be in any of `columns`."""

    def __init__(self, message: str, columns: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.columns = columns


@dataclass(frozen=True)
class PayoffColumn:
    values: Array
    note: str  # which column was read, with its count and mean


def _names(table: Table) -> list[str]:
    """Each column's heading, or its number if it has no heading of its own."""
    headings = table.headings
    return [
        name if name and headings.count(name) == 1 else str(k) for k, name in enumerate(headings, 1)
    ]


def _named(column: str, names: list[str]) -> int:
    for known in (names, [name.lower() for name in names]):
        if column in known or column.lower() in known:
            return known.index(column if column in known else column.lower())
    if column.isdecimal() and 1 <= int(column) <= len(names):
        return int(column) - 1
    raise ColumnNeeded(
        f"The file has no column {quote(column)}: choose from {', '.join(names)[:200]}, by its "
        "heading or by its number from 1.",
        tuple(names),
    )


def _numbers_the_paths(heading: str, cells: list[str]) -> bool:
    whole = all(map(str.isdecimal, cells))
    return counts_rows(cells) or (whole and bool(_ROW_NUMBER.fullmatch(heading)))


def _only_candidate(table: Table, names: list[str]) -> int:
    """The column of payoffs, if no other could be meant."""
    headings = table.headings
    if len(names) == 1:
        if _ROW_NUMBER.fullmatch(headings[0]) and counts_rows(table.column(0)):
            raise ProblemError("The file has only the numbers of the paths: add their payoffs.")
        return 0
    columns = dict(enumerate(map(table.column, range(len(names)))))
    titled = [k for k in columns if _PAYOFF.search(headings[k])]
    others = [k for k in columns if k in titled or not _numbers_the_paths(headings[k], columns[k])]
    found = [k for k in others if k in titled or any(map(is_number, columns[k]))]
    if len(titled) == 1 and "undisc" not in headings[titled[0]].lower():
        found = [k for k in found if not _OF_THE_PATH.fullmatch(headings[k])]
    found = found or others  # whose cells will then be refused, with their line
    if len(found) == 1:
        return found[0]
    choices = tuple(names[k] for k in found or columns)
    raise ColumnNeeded(
        f"The payoffs could be in any of the columns {', '.join(choices)[:200]}: name the column "
        "that has the discounted payoffs.",
        choices,
    )


def _refuse_total(values: Array, line: int) -> None:
    """A last line with no label may still be the sum, or the mean, of the others."""
    rest, last = values[:-1], values[-1]
    if np.count_nonzero(rest) <= 2 or last in rest:
        return
    totals = {"sum": rest.sum()} | ({"mean": rest.mean()} if rest.size >= _MANY_ROWS else {})
    for name, total in totals.items():
        if abs(last - total) <= _SAME_TOTAL * abs(last):
            raise ProblemError(
                f"Line {line} of the payoffs is the {name} of those above it: delete it if it is "
                "no path's payoff, and move it up if it is one."
            )


def _text_of(data: str | bytes) -> str:
    if isinstance(data, str):
        return data.lstrip("\ufeff")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProblemError("The payoffs are in a workbook: save that sheet as CSV.")
    if "\0" in (text := decode(data).rstrip("\0")):
        raise ProblemError("The payoffs are not text in rows: save them as CSV.")
    # Of the code pages, that of Western Windows has the currency signs.
    return data.decode("cp1252", "replace") if "\ufffd" in text else text.lstrip("\ufeff")


def payoffs_in(data: str | bytes, column: str | int | None = None) -> PayoffColumn:
    """The payoffs in a pasted column, or in the content of a file."""
    column = None if column is None else str(column).strip()
    try:
        table = table_in(_text_of(data), column)
    except csv.Error:
        raise ProblemError("The payoffs are not text in rows: save them as CSV.") from None
    if len(table.rows) < 2 or not (names := _names(table)):
        raise ProblemError("Give at least two payoffs, one on each line, as numbers.")
    place = _only_candidate(table, names) if column is None else _named(column, names)
    values = numbers_in(table.column(place), table.lines, table.delimiter, table.headings[place])
    if (faulty := np.flatnonzero(~np.isfinite(values))).size:
        raise ProblemError(f"Line {table.lines[faulty[0]]} of the payoffs overflows: correct it.")
    _refuse_total(values, table.lines[-1])
    name = quote(table.headings[place]) if table.headings[place] else str(place + 1)
    note = f"Read {values.size:,} payoffs from column {name}, with mean {values.mean():.8g}."
    if skipped := [str(line) for line in table.skipped]:
        lines = listed(skipped if len(skipped) < 6 else [*skipped[:4], "others"])
        note += f" Left out as totals or notes: line{'s' * (len(skipped) > 1)} {lines}."
    return PayoffColumn(values, note)


def payoffs_at(path: str | os.PathLike[str], column: str | int | None = None) -> PayoffColumn:
    """The payoffs in the file at this path."""
    try:
        data = Path(path).expanduser().read_bytes()
    except (OSError, ValueError, TypeError) as error:
        reason = getattr(error, "strerror", None) or "it is no path of a file"
        raise ProblemError(f"{quote(str(path))} cannot be read: {reason}.") from None
    return payoffs_in(data, column)


def read_payoffs(path: str | os.PathLike[str], column: str | int | None = None) -> Array:
    """Read one payoff for each path from a text file, for `diagnose`.

    The file may be as NumPy, pandas, R or a spreadsheet saves it: with title rows, headings, row
    numbers, labelled totals, currency signs or decimal commas. The column that was read is logged
    at the level INFO, with its count and mean.

    Parameters
    ----------
    path : str or path-like
        The file.
    column : str or int, optional
        The heading of the column, or its number from 1. It is needed if several could be meant.

    Returns
    -------
    numpy.ndarray
        The payoffs, in the file's order.

    Raises
    ------
    ProblemError
        If several columns could be meant, which it then lists; if a cell is empty or no number; or
        if a point or comma could mark either decimals or thousands.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import barrierlab as bl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "payoffs.csv")
    ...     _ = file.write_text("Path;Payoff\\n1;12,5\\n2;0\\nTotal;12,5\\n")
    ...     bl.read_payoffs(file).tolist()
    [12.5, 0.0]
    """
    found = payoffs_at(path, column)
    logging.getLogger("barrierlab").info(found.note)
    return found.values
