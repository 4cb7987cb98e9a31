"""The sidebar's fields. Each widget's key is its key in a problem file.

A number is typed as text, because Streamlit's number box drops what it does not like: 5% becomes 5.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import partial
from typing import Any, NamedTuple

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab.problem.equations import Equations
from barrierlab.problem.fields import Choice, Number, Part, Rule
from barrierlab.problem.formats.links import as_text
from barrierlab.text import plain
from barrierlab.ui.controls import widget_state
from barrierlab.ui.sidebar import option, words
from barrierlab.ui.sidebar.draft import NEW_PARAMETER, PARAMETER, START, WordsError
from barrierlab.ui.state import state

_LEVEL = (
    "A number; a formula in t, such as 80*exp(0.05*t), or 130 - 10*(t > 0.5) for a step; or a "
    "list with a level for each date, such as [100, 95, 90]. The option form reads 90% as a share "
    "of the spot."
)
_START = "A number, or a random start: normal(mean, sd) or uniform(low, high)."
_ABOUT = {
    "barrier.lower": _LEVEL,
    "barrier.upper": _LEVEL,
    "barrier.dates": "A count, such as 12, or times, such as [0.1, 0.25, 0.4]. Leave it empty to "
    "watch the barrier continuously. The option form also takes daily, weekly and monthly, "
    "or 3 months, 6 months.",
    "horizon": "The option form also takes 9 months, 30 days or 2 weeks.",
    "barrier.rebate": "Paid if a knock-out is hit, or if a knock-in never is. A knock-out's may "
    "use t, the time of the hit: 100*(1 + 0.08*t).",
    "barrier.reflect": "Makes the lower or the upper barrier above a wall, which sends the path "
    "back and is never hit.",
    "dividends.times": "Such as [0.25, 0.75]. At each time x drops by its amount. The option "
    "form also takes 3 months, 9 months.",
    "dividends.amounts": "One for each time, such as [1.5, 1.5].",
    "rate": "A number, or a short rate in t. It only discounts: the drift belongs to the model.",
    "model.drift": "A formula in the state x and the time t, such as -tanh(x) or -k*x. T is the "
    "horizon. Any other letter gets a field of its own below.",
    "model.equations": "As in your paper: dS = r*S*dt + sqrt(v)*S*dW1. The noises are dW1, dW2 "
    "and so on. dA = S*dt is an integral along the path, and dv = 0 with a random start is a "
    "number that varies between paths. Any other letter gets a field of its own below.",
    "model.correlation": "That of dW1 and dW2, or a matrix such as [[1, 0.5], [0.5, 1]].",
    "model.calculus": "Itô's is the default. A Stratonovich drift is converted to Itô's.",
    "barrier.on": "What the levels apply to: any formula of the variables, as sqrt(x^2 + y^2).",
    "payoff.on": "What the payoff reads at the horizon: any formula of the variables, as A/T.",
    "payoff.formula": "x is the end value; high and low are the path's maximum and minimum. With "
    "your own equations, write their variables.",
}
# Characters that fit in half the sidebar's width.
_HALF_LABEL, _HALF_VALUE = 18, 15
_PLAIN_NUMBER = re.compile(r"\s*[-+−]?[\d.]+(e[-+]?\d+)?\s*%?\s*", re.IGNORECASE)


class Field(NamedTuple):
    key: str
    label: str
    rule: Rule
    default: Any = MISSING
    placeholder: str = "none"  # if it may be left empty

    @property
    def narrow(self) -> bool:
        return isinstance(self.rule, Number | Choice) and len(self.label) <= _HALF_LABEL

    @property
    def text(self) -> str:
        """The text that the field's widget shows."""
        lab = state()
        if self.key in lab.draft.words:
            return lab.draft.words[self.key]
        value = lab.draft.values.get(self.key, self.default)
        if lab.as_option and self.key in words.PRICES and words.PERCENTAGE.fullmatch(str(value)):
            value = Number(self.label).read(self.key, value)  # a file's 90% is 0.9, and no share
        if isinstance(self.rule, Choice):
            return str(value or self.default)
        return "" if value is None or value is MISSING else as_text(value)


def fields_of(part: type[Part]) -> dict[str, Field]:
    found = [
        Field(part.full_key(item.name), rule.label, rule, item.default)
        for item in fields(part)
        if (rule := item.metadata.get("rule"))
    ]
    return {field.key: field for field in found}


def parameter_fields() -> dict[str, Field]:
    names = {key: key.removeprefix(PARAMETER) for key in state().draft.values}
    return {
        key: Field(key, plain(name), Number(name)) for key, name in names.items() if key != name
    }


def start_fields() -> list[Field]:
    """One for each variable of a system."""
    labels = {key: f"Start of {plain(key.removeprefix(START))}" for key in state().draft.values}
    return [Field(key, name, Number(name)) for key, name in labels.items() if key.startswith(START)]


def fault_text() -> str:
    lab = state()
    return plain(option.in_own_words(str(lab.draft.fault)) if lab.as_option else lab.draft.fault)


def _change(key: str, text: str) -> None:
    lab = state()
    # The other form shows the words that a field already holds, so that field takes new ones.
    lab.draft.change({key: text}, in_words=lab.as_option or bool(text and key in lab.draft.words))


def show_fault(where: DeltaGenerator, labels: Mapping[str, str]) -> None:
    """The draft's fault, if it belongs beside one of these fields, whose labels are by key."""
    lab = state()
    if (key := lab.draft.faulty_key) and key in labels:
        lab.faulty_field = labels[key]
        where.error(fault_text())
        if isinstance(fault := lab.draft.fault, WordsError) and len(fault.names) == 1:
            label = f"Make {plain(fault.names[0])} a parameter"
            _button(where, label, "declare", lab.draft.declare_words)


def _button(where: DeltaGenerator, label: str, key: str, action: Callable[[], None]) -> None:
    def clicked() -> None:
        state().touched = True
        action()

    where.button(label, key=key, on_click=clicked)


def remark_on_unset() -> None:
    """Warn, above the figures, of parameters that still have their default value of 1."""
    draft = state().draft
    if not (names := draft.unset):
        return
    said = (
        f"{names[0]} is a new parameter, and is {NEW_PARAMETER} until you set it in the sidebar."
        if len(names) == 1
        else f"{', '.join(names[:-1])} and {names[-1]} are new parameters, and are "
        f"{NEW_PARAMETER} until you set them in the sidebar."
    )
    row = st.container(horizontal=True, vertical_alignment="center")
    state().warn(" ".join([said, *draft.hints()]), row.warning)
    _button(row, f"Keep {NEW_PARAMETER}", "keep-unset", draft.keep_unset)


def _draw(where: DeltaGenerator, field: Field) -> None:
    key = field.key
    widget = widget_state(key, field.text, partial(_change, key))
    if isinstance(field.rule, Choice):
        where.selectbox(field.label, field.rule.options, help=_ABOUT.get(key), **widget)
    elif isinstance(field.rule, Equations):
        where.text_area(field.label, height="content", help=_ABOUT[key], **widget)
    else:
        about = _START if key.startswith(START) else _ABOUT.get(key)
        where.text_input(
            field.label,
            placeholder=field.placeholder if field.default is None else None,
            help=about,
            autocomplete="off",
            **widget,
        )


def _worked_out(row: Sequence[Field]) -> list[str]:
    """The value of each number that is typed as a formula."""
    draft = state().draft
    typed = [field for field in row if field.text and not _PLAIN_NUMBER.fullmatch(field.text)]
    numbers = draft.problem.numbers() if typed and not draft.fault else {}
    return [plain(said.sentence) for field in row if (said := draft.readings.get(field.key))] + [
        f"{field.label} = {draft.problem.number(field.key):.6g}"
        for field in typed
        if field.key in numbers and field.key not in draft.words
    ]


def _rows(chosen: Sequence[Field]) -> list[list[Field]]:
    """Two fields share a row, unless one is a formula in x or has a long label."""
    rows: list[list[Field]] = []
    for field in chosen:
        if rows and len(rows[-1]) == 1 and field.narrow and rows[-1][0].narrow:
            rows[-1].append(field)
        else:
            rows.append([field])
    return rows


def draw_fields(chosen: Sequence[Field]) -> None:
    """Draw the fields in one container, so that a new message takes no field's focus."""
    rows, unset = _rows(chosen), [PARAMETER + name for name in state().draft.unset]
    section = st if len(rows) == 1 else st.container()
    for row in rows:
        place = inner = section.container(gap="xsmall")
        if len(row) > 1:
            abreast = all(len(field.text) <= _HALF_VALUE for field in row)
            inner = place.container(horizontal=abreast, wrap=not abreast)
        for field in row:
            _draw(inner, field)
        show_fault(place, {field.key: field.label for field in row})
        marks = [f":orange[**{one.label} is not set yet**]" for one in row if one.key in unset]
        if values := marks + _worked_out(row):
            place.caption(", ".join(values))
