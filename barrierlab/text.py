"""Numbers with as many digits as their error supports, and text that stays text."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import groupby

_BREAK = "\u2060"  # invisible
# Dollars enclose LaTeX by Pandoc's rule, so that "from $5 to $10" is text.
_LATEX = re.compile(
    r"\\\$|\$\$(?P<dollars>.+?)\$\$|\\\[(?P<brackets>.+?)\\]|\\\((?P<parentheses>.+?)\\\)"
    r"|\$(?!\s)(?P<dollar>(?:\\.|[^$\\])+?)(?<!\s)\$(?!\d)",
    re.DOTALL,
)
# LaTeX allows these environments only outside a formula, or in a displayed one.
_OUTER = re.compile(r"(\\(?:begin|end))\{(align|split|gather)\*?}")
_INNER = {"align": "aligned", "split": "aligned", "gather": "gathered"}
TEXT, INLINE, DISPLAY = "text", "inline", "display"  # the kinds of a text's parts
Z_95 = 1.96  # standard errors in half of a 95% interval


def rounded(value: float, error: float) -> str:
    """The value, down to the second digit of its error."""
    if not math.isfinite(value):
        return "–"
    if not error > 0 or not math.isfinite(error):
        return f"{value:.8g}".replace("-", "−")
    places = 1 - math.floor(math.log10(error))
    if -4 < places <= 10 and abs(value) < 1e10:
        text = f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
    else:
        digits = math.floor(math.log10(abs(value))) + places + 1 if value else 1
        text = f"{value:.{min(max(digits, 1), 12)}g}"
    return text.replace("-", "−")


def with_error(value: float, error: float) -> str:
    """ "value ± error", both to the error's second digit."""
    return f"{rounded(value, error)} ± {rounded(error, error)}" if error else rounded(value, 0)


def interval(low: float, high: float, error: float) -> str:
    """ "low to high", both to the error's second digit."""
    return f"{rounded(low, error)} to {rounded(high, error)}"


def true_value(value: float, error: float) -> str:
    """A solver's value: seven digits, or fewer if its error is larger."""
    if abs(value) <= error:
        return "0"
    return rounded(value, max(10 * error, 1e-5 * abs(value)))


def times(ratio: float) -> str:
    """A ratio to two digits."""
    return f"{float(f'{ratio:.2g}'):,.10g}"


def share(chance: float) -> str:
    """A percentage that never rounds a small chance to none, or a large one to all."""
    rest = min(abs(chance), abs(1 - chance))
    places = min(1 - math.floor(math.log10(100 * rest)), 6) if rest > 1e-9 else 0
    return f"{abs(chance):.{max(places, 1 if rest > 1e-9 else 0)}%}"


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural if need be."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(parts: Iterable[str]) -> str:
    """ "a, b and c"."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def duration(seconds: float) -> str:
    """A time in the unit that suits its size."""
    if seconds < 0.1:
        return f"{1e3 * seconds:.2g} ms"
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def plain(text: object) -> str:
    """Markdown that shows `text` as it is: no emphasis, mathematics, link, image or emoji."""
    flat = " ".join(str(text).split())
    # Links and shortcodes are found after escapes are read, so those are broken up as well.
    flat = re.sub(r"(:(?=\S)|@|www(?=\.))", rf"\1{_BREAK}", flat, flags=re.IGNORECASE)
    return re.sub(r"([\\`*_{}\[\]<>#|~$&!:+=-])", r"\\\1", flat)


def _split_latex(paragraph: str) -> Iterator[tuple[str, str]]:
    end = 0
    for found in _LATEX.finditer(paragraph):
        yield paragraph[end : found.start()], TEXT
        marks, end = found.lastgroup, found.end()
        if marks is None:
            yield "$", TEXT
        elif latex := " ".join(found[marks].split()).rstrip("\\"):
            latex = _OUTER.sub(lambda outer: f"{outer[1]}{{{_INNER[outer[2]]}}}", latex)
            yield latex, DISPLAY if marks in ("dollars", "brackets") else INLINE
    yield paragraph[end:], TEXT


def paragraphs(text: str) -> Iterator[list[tuple[str, str]]]:
    """Each paragraph of a user's text in parts, with their kinds.

    A displayed formula is a paragraph by itself.
    """
    for typed in re.split(r"\n\s*\n", text):
        tidied = "\n".join(" ".join(line.split()) for line in typed.splitlines())
        for displayed, run in groupby(_split_latex(tidied), lambda part: part[1] == DISPLAY):
            parts = list(run)
            if not displayed:  # then it begins and ends with text
                parts[0] = parts[0][0].lstrip(), TEXT
                parts[-1] = parts[-1][0].rstrip(), TEXT
            if parts := [part for part in parts if part[0]]:
                yield parts


def _as_markdown(part: str, kind: str) -> str:
    if kind == TEXT:
        return re.sub(r"\S(.*\S)?", lambda words: plain(words[0]), part).replace("\n", "  \n")
    latex = re.sub(r"\\?\$", r"\\char36{}", part)  # a dollar inside would end it
    # So would another formula's next to it.
    return f"$$\n{latex}\n$$" if kind == DISPLAY else f"${latex}${_BREAK}"


def with_mathematics(text: str, bold: bool = False) -> str:
    """As `plain`, but it keeps the text's LaTeX, its lines and its paragraphs."""
    blocks = []
    for parts in paragraphs(text):
        block = "".join(_as_markdown(*part) for part in parts)
        if parts[0][1] != DISPLAY:
            block = re.sub(r"(?m)^(\d+)([.)])", r"\1\\\2", block)  # no list
            block = f"**{block}**" if bold else block
        blocks.append(block)
    return "\n\n".join(blocks)


def as_heading(text: str) -> str:
    """The text on one line, with no formula displayed."""
    return " ".join(
        "".join(_as_markdown(part, TEXT if kind == TEXT else INLINE) for part, kind in parts)
        for parts in paragraphs(" ".join(text.split()))
    )


def cell(value: object) -> object:
    """A CSV cell that a spreadsheet will not run as a formula."""
    risky = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
    return f"'{value}" if risky else value
