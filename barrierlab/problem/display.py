"""A problem for people to read: as equations in a notebook, and as a few lines of text."""

from typing import Any

from barrierlab.formulas.typeset import number, symbol, typeset
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.payoffs import Touch
from barrierlab.problem.starts import RandomStart

_MOST_DATES = 6  # more are counted, not listed


def _monitoring(problem: ProblemDefinition) -> str:
    """When the barrier is monitored, in words."""
    barrier, times = problem.barrier, problem.timeline.dates
    when = "continuously"
    if times and barrier.listed and len(times) <= _MOST_DATES:
        when = "at t = " + ", ".join(f"{time:.6g}" for time in times)
    elif times:
        when = f"on {len(times)} date{'s' * (len(times) > 1)}"
    opens, closes = problem.timeline.window
    during = f" from {opens:.6g} to {closes:.6g}" if (opens, closes) != (0, problem.horizon) else ""
    return f"watched {when}{during}"


def _rebate_time(problem: ProblemDefinition) -> str:
    """When the rebate is paid, in words."""
    if problem.barrier.knock == "in":
        return "at expiry if never hit"
    return "at the hit" if problem.barrier.rebate_at == "hit" else "at expiry if hit"


def barrier_latex(problem: ProblemDefinition) -> str:
    """The event that is a hit."""
    barrier = problem.barrier
    watched = f"{{{symbol(problem.variables[0])}}}_t" if problem.variables else "X_t"
    watched = typeset(barrier.formula_of("on").typed) if barrier.on else watched
    return r" \text{ or } ".join(
        f"{watched} {relation} {barrier.latex_of(side)}"
        for side, relation in zip(SIDES, (r"\le", r"\ge"), strict=True)
        if barrier.absorbs(side)
    )


def _starts_latex(problem: ProblemDefinition) -> str:
    if not problem.variables:
        return f"X_0 = {problem.latex_of('x0')}"
    return r",\ ".join(
        rf"{symbol(name)}(0) \sim \text{{{one.law}}}({number(one.first)}, {number(one.second)})"
        if isinstance(one, RandomStart)
        else f"{symbol(name)}(0) = {number(one)}"
        for name, one in problem.starts.items()
    )


def latex_parts(problem: ProblemDefinition) -> list[str]:
    """The model, its start, the barrier, the payoff and any parameters."""
    barrier, model = problem.barrier, problem.model
    span = rf"{_starts_latex(problem)}, \quad \text{{horizon }} {problem.latex_of('horizon')}"
    if problem.rate or "rate" in problem.typed.entries:
        span += rf", \quad \text{{discount rate }} {problem.latex_of('rate')}"
    lines = [model.latex(), span]
    if barrier.present:
        event = "hit" if isinstance(problem.payoff, Touch) else f"knocked {barrier.knock}"
        lines.append(
            rf"\text{{{event} if }} {barrier_latex(problem)} \text{{, {_monitoring(problem)}}}"
        )
    if walls := [barrier.latex_of(side) for side in SIDES if barrier.reflects(side)]:
        lines.append(r"\text{reflected at } " + r" \text{ and } ".join(walls))
    if (paid := problem.dividends).times:
        amounts, times = paid.latex_of("amounts"), paid.latex_of("times")
        lines.append(rf"\text{{drops by }} {amounts} \text{{ at }} t = {times}")
    lines.append(rf"\text{{pays }} {model.payoff_latex(problem.payoff)}")
    if barrier.rebate:
        lines.append(
            rf"\text{{rebate }} {barrier.latex_of('rebate')} \text{{ {_rebate_time(problem)}}}"
        )
    if values := [
        f"{symbol(name)} = {number(value)}" for name, value in problem.parameters.items()
    ]:
        lines.append(r", \quad ".join(values))
    return lines


def as_latex(problem: ProblemDefinition) -> str:
    """The problem as one LaTeX array."""
    return r"\begin{array}{l} " + r" \\ ".join(latex_parts(problem)) + r" \end{array}"


def _pairs(table: dict[str, Any]) -> list[str]:
    """Each entry as `key = value`."""
    return [f"{k} = {v:.10g}" if isinstance(v, float) else f"{k} = {v}" for k, v in table.items()]


def as_text(problem: ProblemDefinition) -> str:
    """The problem with one labelled line for each part."""
    barrier, model, payoff = problem.barrier, problem.model.as_written, problem.payoff.as_written
    keys, span = model.to_table(), problem.to_table()
    if problem.variables:
        span = {f"x0.{name}": start for name, start in span.pop("x0").items()} | span
    lines = {
        "Model": [model.title, *keys.pop("equations", ()), *_pairs(keys)],
        "Start": _pairs({key: value for key, value in span.items() if value or key != "rate"}),
        "Barrier": ["none"],
        "Walls": _pairs({side: barrier.given(side) for side in SIDES if barrier.reflects(side)}),
        "Dividends": _pairs(problem.dividends.to_table()),
        "Payoff": [payoff.title, *_pairs(payoff.to_table())],
        "Parameters": _pairs(problem.parameter_table.typed),
    }
    if barrier.present:
        levels = {key: value for key, value in barrier.to_table().items() if key in SIDES}
        levels = {side: level for side, level in levels.items() if barrier.absorbs(side)}
        levels = {"on": barrier.on} | levels if barrier.on else levels
        lines["Barrier"] = [f"knock-{barrier.knock}", *_pairs(levels), _monitoring(problem)]
        if barrier.rebate:
            (rebate,) = _pairs({"rebate": barrier.given("rebate")})
            lines["Barrier"].append(f"{rebate} {_rebate_time(problem)}")
    return "\n".join(
        f"{label + ':':<12}{', '.join(parts)}" for label, parts in lines.items() if parts
    )
