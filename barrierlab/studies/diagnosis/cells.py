"""The numbers in a column of text cells, as programs and spreadsheets write them in any locale."""

import re
from collections.abc import Sequence

import numpy as np

from barrierlab.arrays import Array
from barrierlab.errors import ProblemError, quote

_POINT = re.compile(r"[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[+-]?\d+)?%?", re.I)
_COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?(e[+-]?\d+)?%?", re.I)
# Û is how the euro sign of an old Mac's code page is read.
_CURRENCY = r"\b[A-Z]{1,2}\$|[$€£¥₹₩₽Û]|\b(USD|EUR|GBP|CHF|JPY|CAD|AUD|[SND][EOK]K|kr|zł|Kč)\b"
_DECORATION = re.compile(rf"{_CURRENCY}|^=(?=\")|[\"'’\u200b]")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(\s\d{3})+([.,]\d+)?")  # spaces between the thousands
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY})\s*[-–]|[-–]\s*({_CURRENCY})")
_FLAGS = {"true": "1", "false": "0"}
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]?|[+-]?(nan|inf(inity)?)|<?n/?a>?|none|null|missing", re.I)
_CONTINENTAL = re.compile(r"€|\beur|zahlung|wert|betrag|ergebnis|preis|valor|waarde|pago", re.I)
_NOT_PLAIN = re.compile(r"[^\d.eE+\-\n]")
_THOUSANDS_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def _cleaned(cell: str) -> str:
    if _ACCOUNTING_ZERO.fullmatch(cell := cell.strip()):
        return "0"
    cell = _DECORATION.sub("", cell).replace("−", "-").strip()
    if cell.startswith("(") and cell.endswith(")"):  # accountants' minus
        cell = "-" + cell[1:-1].strip()
    cell = re.sub(r"(?<=^[+-])\s+|\s+(?=%$)", "", cell)
    return "".join(cell.split()) if _GROUPED.fullmatch(cell) else _FLAGS.get(cell.lower(), cell)


def is_number(cell: str) -> bool:
    if _POINT.fullmatch(cell):
        return True
    cell = _cleaned(cell)
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell marks a value that is missing, as NaN and #N/A do."""
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    """Whether the cell could be a heading or a label, and not a faulty number."""
    return not is_number(cell) and not is_missing(cell) and bool(re.match(r"\D*[^\W\d]", cell))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that rise by one, as row numbers do."""
    if len(cells) < 2 or not (cells[0].isdecimal() or is_number(cells[0])):
        return False
    try:
        numbers = np.array(cells, dtype=float)
    except ValueError:
        return False
    return bool(numbers[0].is_integer() and np.all(np.diff(numbers) == 1))


def _ambiguous(cell: str, line: int, mark: str) -> ProblemError:
    return ProblemError(
        f"The {mark} in {quote(cell)} on line {line} could mark decimals or thousands: save the "
        "payoffs with no thousands separator, and with two or four decimals."
    )


def _may_group_thousands(texts: Sequence[str], continental: bool) -> bool:
    """Whether the points, which could all be decimal ones, could also all mark thousands."""
    if not all(_THOUSANDS_POINT.fullmatch(text) for text in texts if "." in text):
        return False
    dotted = [text for text in texts if "." in text]
    # A format with three decimals would have given them to the whole numbers too.
    mixed = len(dotted) < len(texts)
    return bool(dotted) and (continental or mixed or all(text.endswith("00") for text in dotted))


def _require_numbers(cells: Sequence[str], lines: Sequence[int]) -> None:
    for line, cell in zip(lines, cells, strict=True):
        if not is_number(cell):
            fault = f"{quote(cell)}, which is no number" if cell else "an empty cell"
            raise ProblemError(
                f"Line {line} of the payoffs has {fault}: write 0 if that path was knocked out, "
                "and delete the line if it is no path."
            )


def numbers_in(
    cells: Sequence[str], lines: Sequence[int], delimiter: str | None, heading: str
) -> Array:
    """One decimal mark holds for the whole column. If it cannot be told, that is an error."""
    texts, joined = cells, "\n".join(cells)
    if _NOT_PLAIN.search(joined):  # most files need no cleaning, which is slow
        texts = [_cleaned(cell) for cell in cells]
    continental = delimiter == ";" or "€" in joined or bool(_CONTINENTAL.search(heading))
    by_point = all(map(_POINT.fullmatch, texts))
    if "," in joined or not by_point:
        by_comma = all(map(_COMMA.fullmatch, texts))
        if by_point and by_comma and delimiter != ";":  # which goes with decimal commas
            place = next(k for k, cell in enumerate(cells) if "," in cell)
            raise _ambiguous(cells[place], lines[place], "comma")
        if by_comma:
            texts = [text.replace(".", "").replace(",", ".") for text in texts]
        elif by_point:
            texts = [text.replace(",", "") for text in texts]
        else:
            _require_numbers(cells, lines)
            raise ProblemError("The payoffs mix decimal points and commas: use one throughout.")
    elif delimiter != "," and _may_group_thousands(texts, continental):
        place = next(k for k, cell in enumerate(cells) if "." in cell)
        raise _ambiguous(cells[place], lines[place], "point")
    if "%" in joined:
        return np.array([float(text.rstrip("%")) / (100 if "%" in text else 1) for text in texts])
    return np.array(texts, dtype=float)
