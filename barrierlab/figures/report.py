"""The Answer page as an HTML document. Every text in it is escaped, and so stays text."""

from collections.abc import Callable, Iterator, Sequence
from html import escape

import pandas as pd
import plotly.graph_objects as go

from barrierlab.errors import ProblemError
from barrierlab.figures import answer as figures
from barrierlab.figures.common.document import html_file
from barrierlab.figures.exits import paths
from barrierlab.problem import Problem, to_toml
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import count_steps
from barrierlab.studies import answer as studies
from barrierlab.studies.best import best_estimate
from barrierlab.studies.common.inputs import takes_steps
from barrierlab.studies.common.names import in_words, title_of
from barrierlab.studies.comparison import truth_of
from barrierlab.studies.exits import true_law

_STYLE = """
body { max-width: 62rem; margin: auto; padding: 1rem }
pre { background: #F1F4F8; padding: 0.8rem; white-space: pre-wrap; overflow-wrap: anywhere }
.row { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem }
.row > section { flex: 1 1 22rem; min-width: 0 }
.fact b { display: block; font-size: 1.5rem } .fact:first-child b { font-size: 2.3rem }
td, th { padding: 0.3rem 1.5rem 0.3rem 0; text-align: left }
.warning { background: #FFF6D6; padding: 0.6rem 0.8rem } .pinned { color: #7A3FB5 }
"""


def _chart(figure: go.Figure) -> str:
    """A figure as HTML, which relies on the document's one copy of Plotly."""
    figure.update_layout(template="plotly_white")
    config = {"displayModeBar": False, "responsive": True}
    return str(
        figure.to_html(full_html=False, include_plotlyjs=False, config=config, auto_play=False)
    )


def _table(table: pd.DataFrame) -> str:
    """A table as HTML; nothing if it is empty."""
    return str(table.to_html(index=False, border=0, escape=True, justify="left")) * bool(len(table))


def _section(title: str, body: Callable[[], str]) -> str:
    """A part that gives way to its reason if it cannot be computed, and is left out if empty."""
    try:
        content = body()
    except ProblemError as error:
        content = f"<p>{escape(in_words(error))}</p>"
    return f"<section><h2>{escape(title)}</h2>{content}</section>" * bool(content)


def _statement(problem: Problem) -> str:
    """The problem in words, with its equation and notes."""
    equation = ""
    if isinstance(problem.model, Diffusion) and not problem.variables:
        equation = "dX = ({}) dt + ({}) dW\n".format(*problem.model.formula_texts)
    notes = "".join(f"<p>{escape(note)}</p>" for note in studies.notes_on(problem))
    return f"<pre>{escape(equation + str(problem))}</pre>{notes}"


def _fact(fact: studies.Fact, was: str) -> str:
    """One headline number. `was` is the pinned problem's, if there is one."""
    pinned = f'<div class="pinned">pinned: {escape(was)}</div>' * bool(was)
    return '<div class="fact">{}<b>{}</b><small>{}</small>{}</div>'.format(
        *map(escape, fact), pinned
    )


def _headline(problem: Problem, seed: int, pinned: Problem | None) -> str:
    """The true value, a confirming estimate, and the chances and mean time of a hit."""
    truth, run, before = truth_of(problem), None, studies.pinned_values(pinned)
    try:
        run = studies.confirmation(problem, seed)
        remarks = [f"The estimate is from {run.paths:,} paths, by {title_of(run.method)}."]
        remarks += run.diagnostics["warnings"]
    except ProblemError as error:
        remarks = [in_words(error)]
    facts = [studies.value_fact(truth) or studies.best_fact(best_estimate(problem))]
    facts.append(studies.estimate_fact(run, truth) if run else None)
    facts += [*studies.side_facts(problem), studies.mean_time_fact(problem)]
    boxes = "".join(_fact(fact, before.get(fact.label, "")) for fact in facts if fact)
    return f'<div class="row">{boxes}</div><p>{escape(in_words(" ".join(remarks)))}</p>'


def _parts(problem: Problem, seed: int, steps: int, pinned: Problem | None) -> Iterator[str]:
    """The document's body, in order."""

    def curve() -> str:
        found = studies.against_start(problem) if truth_of(problem) else ()
        other = studies.against_start(pinned) if pinned else None
        return (
            _chart(figures.against_start(found, problem.number(problem.start_key), other))
            if len(found)
            else ""
        )

    def law() -> str:
        found = true_law(problem) if problem.has_barrier else None
        other = true_law(pinned) if pinned else None
        return "" if found is None else _chart(figures.exit_chances(found, other))

    def drawn() -> str:
        return _chart(paths(problem, studies.few_paths(problem, seed), figures.SMALL))

    yield from (_statement(problem), _headline(problem, seed, pinned))
    if pinned:
        yield f'<h2 class="pinned">The pinned problem</h2>{_statement(pinned)}'
    yield '<div class="row">'
    yield _section("A few paths", drawn)
    yield _section("The value against the start", curve)
    yield _section("Derivatives", lambda: _table(studies.slopes(problem, seed)))
    yield _section("When it hits", law)
    yield "</div>"
    scalar = takes_steps(problem)
    title = f"What a grid of {count_steps(problem, steps) if scalar else steps:,} steps would give"
    note = f"<p>{escape(studies.steps_note(problem, steps))}</p>" if scalar else ""
    yield _section(
        title,
        lambda: (rows := _table(studies.scheme_results(problem, steps, seed))) and note + rows,
    )
    yield (
        "<h2>To repeat it</h2><p>Save this as problem.toml, and load it in the dashboard or run "
        f"<code>barrierlab report problem.toml --seed {seed} --steps {steps}</code>. The seed is "
        f'{seed}.</p><pre id="problem">{escape(to_toml(problem), quote=False)}</pre>'
    )
    if pinned:
        saved = escape(to_toml(pinned), quote=False)
        yield f'<p>The pinned problem has this file.</p><pre id="pinned">{saved}</pre>'


def document(
    problem: Problem, seed: int, steps: int, pinned: Problem | None, warnings: Sequence[str]
) -> str:
    """The whole report, which needs no network to be read."""
    warned = (f'<p class="warning">{escape(str(warning))}</p>' for warning in warnings)
    body = "\n".join(["<h1>The answer</h1>", *warned, *_parts(problem, seed, steps, pinned)])
    # A chart is drawn before its neighbour exists, so all are fitted again at the end.
    refit = "<script>dispatchEvent(new Event('resize'))</script>"
    return html_file("barrierlab report", _STYLE, f"{body}\n{refit}")
