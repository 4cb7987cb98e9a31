"""A lesson's texts and a page's captions as HTML."""

import re
from collections.abc import Iterable
from html import escape

from barrierlab.errors import ProblemError
from barrierlab.figures.slides.mathml import as_mathml
from barrierlab.text import DISPLAY, TEXT, paragraphs


def _part(part: str, kind: str) -> str:
    return escape(part).replace("\n", "<br>") if kind == TEXT else as_mathml(part, kind == DISPLAY)


def from_text(text: str) -> str:
    """Nothing in it is markup but the mathematics and the ends of lines."""
    return "".join(
        f'<span class="paragraph">{"".join(_part(*part) for part in parts)}</span>'
        for parts in paragraphs(text)
    )


def from_formulas(formulas: Iterable[str]) -> str:
    """A problem's formulas in a row. One that cannot be typeset is shown as its LaTeX."""
    shown = []
    for latex in formulas:
        try:
            shown.append(as_mathml(latex))
        except ProblemError:
            shown.append(f"<code>{escape(latex)}</code>")
    return ";&ensp; ".join(shown)


def from_markdown(caption: str) -> str:
    """For the Markdown that captions use: emphasis, lists and backslash escapes."""
    html = re.sub(r"\\([^\w\s])|[&<>]", lambda found: f"&#{ord(found[0][-1])};", caption.strip())
    html = re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", html)
    html = re.sub(r"\*(.+?)\*", r"<i>\1</i>", html)
    return re.sub(r"\n+- ", "<br>• ", html).replace("\n\n", "<br>")
