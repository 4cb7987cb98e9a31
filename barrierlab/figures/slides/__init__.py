"""A lesson as an HTML document: slides on a screen, and a handout on paper."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files

import plotly.io

from barrierlab.figures.common.document import html_file
from barrierlab.figures.slides.markup import from_formulas, from_markdown, from_text


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


CLICKER = _asset("clicker.js")  # which the dashboard's slides use too


@dataclass(frozen=True)
class Slide:
    place: str  # the lesson's title and the step's number
    title: str
    problem: tuple[str, ...]  # its parts, in LaTeX
    question: str
    figure: str  # as JSON
    answer: str
    revealed_figure: str
    sentence: str  # the page's own on the figure, in Markdown
    exercise: str

    def without_answer(self) -> "Slide":
        return replace(self, answer="", revealed_figure="", sentence="")


def _figure(spec: str) -> object:
    """Without the dashboard's template, whose colours only the dashboard can resolve."""
    figure = json.loads(spec)
    del figure["layout"]["template"]
    return figure


def _section(slide: Slide) -> str:
    def part(kind: str, content: str) -> str:
        return f'<div class="{kind}">{content}</div>' * bool(content)

    exercise = f"<b>Exercise:</b>{from_text(slide.exercise)}" * bool(slide.exercise)
    words = [
        f"<small>{from_text(slide.place)}</small><h2>{from_text(slide.title)}</h2>",
        part("question", from_text(slide.question)),
        part("answer held", from_text(slide.answer)),
        part("exercise held" if slide.answer else "exercise", exercise),
    ]
    charts = (
        f'<div class="chart" role="figure" aria-label="{escape(slide.title)}"></div>'
        '<div class="paper" aria-hidden="true"></div>'
    )
    picture = charts + part("sentence held", from_markdown(slide.sentence))
    problem = f'<div class="problem">{from_formulas(slide.problem)}</div>'
    return f"<section>{problem}{part('words', ''.join(words))}{part('picture', picture)}</section>"


def slide_show(title: str, slides: Sequence[Slide]) -> str:
    # A slide has a second figure only if revealing the answer changes the first.
    figures = [
        [_figure(spec) for spec in dict.fromkeys([slide.figure, slide.revealed_figure]) if spec]
        for slide in slides
    ]
    template = plotly.io.templates["plotly_white"].to_plotly_json()
    data = json.dumps([figures, template], separators=(",", ":")).replace("<", r"\u003c")
    buttons = "".join(
        f'<button id="{name.lower()}">{name}</button>'
        for name in ("Previous", "Reveal", "Next", "Print")
    )
    script = f"<script>({_asset('show.js')})({CLICKER}, ...{data})</script>"
    body = "\n".join([*map(_section, slides), f"<nav>{buttons}</nav>", script])
    return html_file(title, _asset("show.css"), body)
