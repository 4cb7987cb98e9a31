"""The layout of a text file of numbers: its delimiter, its headings and its rows of data."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from barrierlab.errors import ProblemError
from barrierlab.studies.diagnosis.cells import counts_rows, is_missing, is_number, is_word

_SAMPLE = 400  # rows from which the layout is told
_MOST_TITLE_ROWS = 50
_MANY_ROWS = 20  # among so many payoffs, a lone whole number in the first line is suspect
_SUMMARY = re.compile(
    r"(grand |sub-?)?total|(sum|summe|gesamt\w*|mean|average|avg|mittelwert|moyenne|median|count"
    r"|std\w*|standard \w+|variance|min|max|estimate|price|dtype|name)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    headings: list[str]  # one for each column, and empty where it has none
    rows: list[list[str]]
    lines: list[int]  # the rows' line numbers
    skipped: list[int]  # those of the totals and notes among them
    delimiter: str | None

    def column(self, place: int) -> list[str]:
        return [_cell(row, place) for row in self.rows]


def _cell(row: Sequence[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _split(lines: Sequence[str], delimiter: str | None) -> Iterator[list[str]]:
    """The cells of each line, without empty ones at its end. A blank line has none."""
    for line in lines:
        if '"' in line:
            spaced = line.strip() if delimiter == " " else line
            row = next(csv.reader([spaced], delimiter=delimiter or "\t", skipinitialspace=True), [])
        else:
            row = line.split() if delimiter == " " else line.split(delimiter or "\t")
        row = [cell.strip() for cell in row]
        while row and not row[-1]:
            row.pop()
        yield row


def _delimiter(lines: Sequence[str]) -> str | None:
    """None for a single column, whose cells may hold commas and spaces."""
    filled = [line for line in lines if line.strip()]
    sample = [line for line in filled[-_SAMPLE:] if re.search(r"\d", line)]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in sample) > len(sample):
            return mark
    whole = [line for line in sample if is_number(line)]
    if len(whole) < 0.8 * len(sample) - 1 or not whole:
        return max(", ", key=lambda mark: sum(sum(map(is_number, r)) for r in _split(sample, mark)))
    # "1,5" and "1 234" are each one number, unless a heading or row numbers show two columns.
    headings = [line for line in filled[:_MOST_TITLE_ROWS] if is_word(line)][-1:]
    for mark in ", ":
        rows = list(_split(whole, mark))
        if all(len(row) > 1 and is_number(row[0]) and is_number(row[1]) for row in rows):
            headed = any(len(row) == len(rows[0]) for row in _split(headings, mark))
            if headed or counts_rows([row[0] for row in rows]):
                return mark
    return None


def _printed_list(text: str) -> list[str] | None:
    """The entries, if the text is one row, or a list as Python prints it."""
    if re.search(r"^\s*\.\.\.?\s|[ ,]\.\.\.[ ,]", text, re.MULTILINE):
        raise ProblemError(
            "The payoffs were printed with ... in place of most of them: save them all, as "
            "numpy.savetxt does."
        )
    text = re.sub(r"(np\.)?(float\d+|array)\(([^()]*)\)", r"\3", text.strip())
    if "\n" in text and not (text.startswith("[") and text.endswith("]")):
        return None
    if re.search(r"\d[,\s]+[-\d][^\]]*\][,\s]*\[", text):
        raise ProblemError("The payoffs are rows of several numbers: give one for each path.")
    text = re.sub(r"[\[\]]", "", text).strip()
    if ";" in text or "\t" in text:
        return [cell.strip() for cell in re.split(r"[;\t]", text.rstrip(";"))]
    words = text.split()
    spaced = len(words) > 1 and all(map(is_number, words))
    return words if spaced else re.split(r"\s*,\s*|\s+", text.rstrip(","))


def _numbered_by_pandas(rows: Sequence[list[str]], column: str | None) -> bool:
    """Whether the first row is 0, 1, …, as pandas heads columns that have no names."""
    first, rest = rows[0], [cell for row in rows[1:] for cell in row]
    if first[0] == "":
        return len(first) > 1 and first[1:] == [str(k) for k in range(len(first) - 1)]
    if first != [str(k) for k in range(len(first))] or any(map(str.isdecimal, rest)):
        return False
    if column == "0" or any(cell.endswith(".0") for cell in rest):  # so a payoff would be 0.0
        return True
    if len(rows) > _MANY_ROWS and column is None and len(first) == 1:
        raise ProblemError(
            "The first line, 0, could be a payoff or the heading that pandas gives a column: "
            "delete it if it is a heading, and write 0.0 if it is a payoff."
        )
    return False


def _heading_row(rows: Sequence[list[str]], numeric: Sequence[int]) -> int | None:
    """The last of the opening rows that has words and no number above the columns of numbers."""
    found = None
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if row and not any(map(is_word, row)):
            break
        cells = [_cell(row, k) for k in numeric]
        if row and not any(is_number(cell) or is_missing(cell) for cell in cells):
            # Below a heading, a labelled row of empty cells is data, and so is "about 1.5".
            empty = found is not None and not any(cells) and len(rows[found]) > len(row)
            worded = found is not None and any(re.search(r"\d[.,]\d+$", cell) for cell in cells)
            found = found if empty or worded else place
    return found


def _is_note(row: Sequence[str], numeric: Sequence[int], numbered: bool) -> bool:
    """Whether a row at an end of the table is labelled as no path is."""
    if not row or not any(map(is_number, row)):
        return not row or (len(numeric) > 1 and any(map(is_word, row)))
    return is_word(_cell(row, numeric[0])) or (numbered and not row[0])


def _is_summary(row: Sequence[str]) -> bool:
    label = next((cell for cell in row if cell), "")
    return bool(_SUMMARY.match(label)) and (len(row) > 1 or bool(re.search(r"\d", label)))


def _aligned(headings: list[str], rows: Sequence[list[str]], delimiter: str | None) -> list[str]:
    """A heading for each column. R writes none above its row names."""
    width = max(map(len, rows), default=0)
    first = [_cell(row, 0) for row in rows]
    if len(headings) == width - 1 and (counts_rows(first) or not any(map(is_number, first))):
        return ["", *headings]
    if delimiter == " " and len(headings) != width:  # they cannot be matched to the columns
        headings = []
    return [*headings, *[""] * (width - len(headings))]


def table_in(text: str, column: str | None) -> Table:
    """The table, without its title rows, comments and totals. Empty cells are kept."""
    text = re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a")
    text = re.sub(r"^```\w*$", "", text, flags=re.MULTILINE)  # around a pasted block
    if (entries := _printed_list(text)) is not None:
        heading = entries.pop(0) if entries and is_word(entries[0]) else ""
        return Table([heading], [[entry] for entry in entries], [1] * len(entries), [], None)
    texts = re.sub(r"^sep=.\n", "\n", text.rstrip(), flags=re.IGNORECASE).split("\n")
    comments = {k for k, line in enumerate(texts) if line[:1] == "#" and not is_missing(line)}
    delimiter = _delimiter([line for k, line in enumerate(texts) if k not in comments])
    rows = list(_split(texts, delimiter))
    for k in comments:
        rows[k] = []
    sample = [row for row in rows if row][-_SAMPLE:]
    width = max(map(len, sample), default=0)
    counts = [sum(is_number(_cell(row, k)) for row in sample) for k in range(width)]
    numeric = [k for k, count in enumerate(counts) if 2 * count > max(counts)]
    if not numeric:
        return Table([], [], [], [], delimiter)

    start = next(k for k, row in enumerate(rows) if row)
    headings: list[str] = []
    if (place := _heading_row(rows, numeric)) is not None:
        headings, start = rows[place], place + 1
    elif _numbered_by_pandas([row for row in rows[start:] if row], column):
        headings, start = rows[start], start + 1
    elif start - 1 in comments:  # as NumPy's savetxt writes them
        headings = next(_split([texts[start - 1].lstrip("# ")], delimiter))

    places = [k for k in range(start, len(rows)) if k not in comments]
    skipped = {k for k in places if rows[k] and not rows[k][0][:1].isdigit()}
    skipped = {k for k in skipped if _is_summary(rows[k]) or rows[k] == headings}
    if single := sum(len(row) > 1 for row in sample) * 2 <= len(sample) and len(headings) < 2:
        # A blank line is an empty cell, unless all lines are spaced out or a total follows.
        if all(not rows[k] for k in places[1::2]) or all(not rows[k] for k in places[::2]):
            places = [k for k in places if rows[k]]
    else:
        places = [k for k in places if rows[k]]
    places = [k for k in places if k not in skipped]
    middle = places[len(places) // 4 : len(places) // 4 + 3]
    numbered = not single and counts_rows([rows[k][0] for k in middle])
    for end in (-1, 0) * (not single):
        while places and _is_note(rows[places[end]], numeric, numbered):
            skipped.add(places.pop(end))
    while places and not rows[places[-1]] and '"' not in texts[places[-1]]:
        places.pop()
    body = [rows[k] for k in places]
    lines, notes = [k + 1 for k in places], sorted(k + 1 for k in skipped)
    return Table(_aligned(headings, body, delimiter), body, lines, notes, delimiter)
