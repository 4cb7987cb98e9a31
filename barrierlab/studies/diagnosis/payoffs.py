"""A user's result: a number with its error, or payoffs as an array, a pasted column or a CSV."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote
from barrierlab.methods.tally import Moments
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.formats.files import decode
from barrierlab.text import Z_95

_VALUE, _ERROR = Number("Value"), Number("Standard error", low=0)
_PATHS = Number("Paths", 2, whole=True)
_POINT = re.compile(r"[+-]?((\d{1,3}(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_COMMA = re.compile(r"[+-]?(\d{1,3}(\.\d{3})+|\d+)(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)
_DECORATION = re.compile(r"[\s$€£¥'’]")
_FLAGS = {"true": "1", "false": "0"}
_PAYOFF_HEADING = re.compile(r"pay|value|price|pv", re.IGNORECASE)
_NO_VALUE = re.compile(r"#.*|[+-]?(nan|inf)|n/?a|none|null", re.IGNORECASE)


@dataclass(frozen=True)
class UserResult:
    value: float
    std_error: float
    paths: int | None = None
    freedom: float = math.inf  # of the standard error, which is small if few payoffs carry it


def _cleaned(cell: str) -> str:
    cell = _DECORATION.sub("", cell).replace("−", "-")
    return _FLAGS.get(cell.lower(), re.sub(r"^\((.+)\)$", r"-\1", cell))  # accountants' minus


def _is_number(cell: str) -> bool:
    cell = _cleaned(cell).removesuffix("%")
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as a column of row numbers is."""
    first = cells[0].strip()
    return first in ("0", "1") and all(c.strip() == str(k) for k, c in enumerate(cells, int(first)))


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """The cells of each line that has any, with the line's number."""
    lines = [(k, line) for k, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;"')]
    if lines and lines[0][1].lower().startswith("sep="):
        lines.pop(0)
    whole = " ".join(line for _, line in lines).strip()
    if len(lines) == 1 or whole.startswith("["):  # a row, or a list as Python prints it
        cells = re.split(
            r"[;\s]+" if ";" in whole or "\t" in whole else r"[,\s]+", whole.strip("[] ")
        )
        return [(lines[0][0], [cell]) for cell in cells if cell]
    texts = [line for _, line in lines]
    delimiter = next((mark for mark in "\t;" if mark in whole), ",")
    rows = list(csv.reader(texts, delimiter=delimiter))
    if delimiter == "," and rows and max(map(len, rows)) == 2:
        # One column with decimal commas looks like two, but for its heading or its whole numbers.
        body = rows if all(map(_is_number, rows[0])) else rows[1:]
        headed_pair = len(body) < len(rows) and len(rows[0]) == 2
        numbered = all(len(row) == 2 for row in body) and _counts_rows([row[0] for row in body])
        single = all(_is_number(",".join(row)) for row in body)
        if single and not headed_pair and not numbered:
            rows = [[",".join(row)] for row in rows]
    return [(number, row) for (number, _), row in zip(lines, rows, strict=False)]


def _column_of(headings: list[str], body: list[list[str]], column: str | None) -> int:
    names = {name.strip() or str(k + 1): k for k, name in enumerate(headings)}
    if column is not None:
        return int(lookup("column", column, {str(k + 1): k for k in names.values()} | names))
    columns = {k: [row[k] if k < len(row) else "" for row in body] for k in names.values()}
    found = [k for k, cells in columns.items() if any(map(_is_number, cells))]
    if len(found) > 1:
        found = [k for k in found if not _counts_rows(columns[k])]
    for heading in (_PAYOFF_HEADING, re.compile("pay", re.I), re.compile(r"(?<!un)disc", re.I)):
        if len(found) > 1:
            found = [k for k in found if heading.search(headings[k])] or found
    if len(found) > 1:
        listed = ", ".join(name for name, k in names.items() if k in found)
        raise ProblemError(
            f"The payoffs could be in any of the columns {listed[:200]}: keep only the column of "
            "discounted payoffs, or name it with --column."
        )
    return found[0] if found else 0


def _numbers(cells: list[tuple[int, str]], decimal_comma: bool) -> Array:
    """One decimal mark holds for the whole column."""
    texts = [_cleaned(cell) for _, cell in cells]
    bare = [text.removesuffix("%") for text in texts]
    by_point, by_comma = (all(map(style.fullmatch, bare)) for style in (_POINT, _COMMA))
    if by_point and by_comma and any("," in text for text in bare):
        by_point = False
        if not decimal_comma and not any(re.match(r"-?0,", text) for text in bare):
            raise ProblemError(
                f"The comma in {quote(next(text for text in bare if ',' in text))} could mark "
                "decimals or thousands: save the payoffs with a decimal point and no separator."
            )
    if not by_point and not by_comma:
        unread = (cell for cell in cells if not _is_number(cell[1]))
        if fault := next(unread, None):
            raise ProblemError(
                f"Line {fault[0]} of the payoffs has {quote(fault[1])}, which is no number: give "
                "each path a payoff, with 0 for one that is knocked out."
            )
        raise ProblemError("The payoffs mix decimal points and commas: use one of them throughout.")
    plain = (t.replace(",", "") if by_point else t.replace(".", "").replace(",", ".") for t in bare)
    return np.array(list(map(float, plain))) / [100 if "%" in text else 1 for text in texts]


def read_payoffs(data: str | bytes, column: str | None = None) -> Array:
    """The payoffs in a pasted column, or in a CSV file as a spreadsheet saves it."""
    if isinstance(data, bytes) and data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProblemError("The payoffs are in a workbook: save that sheet as CSV.")
    text = (decode(data) if isinstance(data, bytes) else data).lstrip("\ufeff")
    try:
        rows = _rows(text)
    except csv.Error:
        raise ProblemError("The payoffs are not text in rows: save them as CSV.") from None
    width = max((len(row) for _, row in rows), default=0)
    first = [cell for cell in rows[0][1] if cell.strip()] if rows else []
    headed = any(not _is_number(cell) and not _NO_VALUE.fullmatch(cell.strip()) for cell in first)
    headed |= width > 1 and not rows[0][1][0].strip()  # pandas leaves its index without a name
    headings = ([*rows.pop(0)[1], *[""] * width] if headed else [""] * width)[:width]
    if len(rows) < 2:
        raise ProblemError("Give at least two payoffs, one on each line, as numbers.")
    place = _column_of(headings, [row for _, row in rows], column)
    cells = [(number, row[place] if place < len(row) else "") for number, row in rows]
    return _numbers(cells, decimal_comma=";" in text)


def _of_payoffs(value: object) -> UserResult:
    try:
        payoffs = np.squeeze(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        payoffs = np.empty((0, 0))
    if payoffs.ndim != 1 or payoffs.size < 2:
        raise ProblemError(
            "value must be a number, or a flat list of two or more payoffs, one for each path, not "
            f"{quote(value)}."
        )
    if (faulty := np.flatnonzero(~(np.abs(payoffs) <= _VALUE.high))).size:
        raise ProblemError(
            f"value has {payoffs[faulty[0]]} as payoff number {faulty[0] + 1}: give each path a "
            "finite payoff, with 0 for one that is knocked out."
        )
    moments = Moments.of(payoffs)
    freedom = min(moments.count - 1, max(2 * moments.effective_size, 2))  # as for our own runs
    error = math.sqrt(moments.variance / moments.count)
    return UserResult(moments.mean, error, moments.count, freedom if error else math.inf)


def user_result(value: object, std_error: object, interval: object, paths: object) -> UserResult:
    """The arguments of `diagnose`, checked."""
    is_text = isinstance(value, str) and len(value.split()) > 1 and "%" not in value[-1:]
    if isinstance(value, bytes) or is_text or (isinstance(value, str) and "\n" in value.strip()):
        value = read_payoffs(value)  # type: ignore[arg-type]
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if hasattr(value, "__len__") and not isinstance(value, str):
        if std_error is not None or interval is not None:
            raise ProblemError("Payoffs give their own error: remove std_error or interval.")
        return _of_payoffs(value)
    count = None if paths is None else int(_PATHS.read("paths", paths))
    if (std_error is None) == (interval is None):
        raise ProblemError(
            "A number needs either its std_error or its 95% interval. The standard error is the "
            "standard deviation of your payoffs over the square root of their count."
        )
    if interval is None:
        return UserResult(_VALUE.read("value", value), _ERROR.read("std_error", std_error), count)
    if not isinstance(interval, Sequence | np.ndarray) or len(interval) != 2:
        raise ProblemError(f"interval must be a pair (low, high), not {quote(interval)}.")
    low, high = sorted(_VALUE.read("interval", end) for end in interval)
    middle = (low + high) / 2 if value is None else _VALUE.read("value", value)
    if not low <= middle <= high:
        raise ProblemError(f"value ({middle:g}) is outside its interval: give the interval's ends.")
    return UserResult(middle, (high - low) / 2 / Z_95, count)
