"""A page's controls. Each is kept across pages and in the link, whose values it checks."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import streamlit as st

from barrierlab.errors import ProblemError
from barrierlab.methods import METHODS, find_method
from barrierlab.problem.fields import Number, lookup
from barrierlab.problem.formats.links import as_text
from barrierlab.reference import SCHEMES
from barrierlab.text import plain
from barrierlab.ui.sidebar import option
from barrierlab.ui.state import YES_OR_NO, apply, state

T = TypeVar("T")
PATHS = (500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 10**6, 10**7)
_STEPS = Number("Time steps", 1, 100_000, whole=True)


def widget_state(widget: str, value: Any, keep: Callable[[Any], object]) -> dict[str, Any]:
    """Keyword arguments that make a widget show `value`, and pass any change to `keep`."""
    if widget not in st.session_state or st.session_state[widget] != value:
        st.session_state[widget] = value

    def changed() -> None:
        state().touched = True
        keep(st.session_state[widget])

    return {"key": widget, "on_change": changed}


def remembered(key: str, default: T, read: Callable[[Any], T]) -> T:
    """The control's value: from the link, else as it was left, else the default."""
    lab = state()
    if key in lab.linked:
        try:
            lab.controls[key] = read(lab.linked.pop(key))
        except ProblemError as error:
            lab.notices.append(f"The link's {key} was not used. {error}")
            lab.rejected.append(str(error))
    try:
        value = read(lab.controls[key]) if key in lab.controls else default
    except ProblemError:  # it suited another problem
        value = default
    lab.shown[key] = value
    with suppress(ProblemError):
        default = read(lab.step.settings[key]) if lab.step and key in lab.step.settings else default
    if value != default:
        lab.moved.add(key)
    return value


def _widget(key: str, value: Any, resets: Sequence[str] = ()) -> dict[str, Any]:
    controls = state().controls

    def keep(new: Any) -> None:
        controls[key] = new
        for other in resets:
            controls.pop(other, None)

    return widget_state(f"{state().page}:{key}", value, keep)


def whole(key: str, default: int, low: int, high: int) -> int:
    """An integer that is kept in the state and the link, but has no widget of its own."""
    return remembered(
        key, default, lambda value: int(Number(key, low, high, whole=True).read(key, value))
    )


def count_slider(key: str, label: str, counts: Sequence[int], default: int, where: Any = st) -> int:
    """A slider over a few counts. A link may hold any count between its ends."""
    value = whole(key, default, counts[0], counts[-1])
    stops = sorted({*counts, value, default})
    where.select_slider(label, stops, format_func="{:,}".format, **_widget(key, value))
    return value


def typed_number(
    widget: str, rule: Number, value: float, keep: Callable[[Any], object], about: str | None = None
) -> None:
    """A field that reads what was typed, 5% and 1/12 included, or says why it keeps its value."""
    refusals, place = state().refusals, st.container(gap="xsmall")

    def read(text: str) -> None:
        try:
            keep(rule.read(rule.label, text))
        except ProblemError as error:
            refusals[widget] = f"{error} It is still {as_text(value)}."

    place.text_input(
        rule.label, help=about, autocomplete="off", **widget_state(widget, as_text(value), read)
    )
    if widget in refusals:
        place.error(plain(refusals.pop(widget)))


def steps(
    default: int, label: str = "Time steps", where: Any = st, most: float = _STEPS.high
) -> int:
    """Any number of steps, which can be typed, halved or doubled."""
    lab, rule = state(), replace(_STEPS, label=label, high=most)
    value = whole("steps", default, 1, int(most))
    row = where.container(horizontal=True, vertical_alignment="bottom", gap="xsmall", wrap=False)
    with row:
        typed_number(f"{lab.page}:steps", rule, value, partial(lab.controls.__setitem__, "steps"))
    for sign, new in (("÷2", max(value // 2, 1)), ("×2", min(2 * value, int(most)))):
        row.button(sign, on_click=apply, args=({"steps": new},), disabled=new == value)
    return value


def text(key: str, label: str, where: Any = st, **look: Any) -> str:
    """A text that is empty by default. Its reader reports any fault in it."""
    value = remembered(key, "", str)
    where.text_input(label, autocomplete="off", **look, **_widget(key, value))
    return value.strip()


def schemes() -> dict[str, str]:
    """The title of each method that has an exact mean, by name."""
    return {name: one.title for name, one in METHODS.items() if one.scheme or name in SCHEMES}


def number(key: str, label: str, default: float) -> float:
    lab, rule = state(), Number(label)
    value = remembered(key, float(default), partial(rule.read, key))
    typed_number(f"{lab.page}:{key}", rule, value, partial(lab.controls.__setitem__, key))
    return value


def choice(
    key: str,
    label: str,
    options: Mapping[str, str],
    default: str | None = None,
    buttons: bool = False,
    resets: Sequence[str] = (),
    where: Any = st,
) -> str:
    """One of `options`, which maps stable names to labels."""
    names = {name: name for name in options}
    value: str = remembered(
        key, default or next(iter(options)), lambda value: lookup(key, value, names)
    )
    shared = {"format_func": lambda name: options.get(name, name), **_widget(key, value, resets)}
    if buttons:
        shared["label_visibility"] = "collapsed" if key in ("view", "why") else "visible"
        where.segmented_control(label, list(options), required=True, wrap=True, **shared)
    else:
        where.selectbox(label, list(options), **shared)
    return value


def numbers(key: str) -> dict[str, str]:
    """The problem's numbers for the control `key`, labelled as in the sidebar's form."""
    lab = state()
    if not lab.as_option:
        return lab.problem.numbers()
    asked, found = lab.linked.get(key, lab.controls.get(key)), option.numbers(lab.problem)
    return found | {
        name: label
        for name, label in option.IMPLIED.items()
        if name == asked and name in lab.problem.numbers()
    }


def toggle(key: str, label: str, about: str | None = None, where: Any = st) -> bool:
    def read(value: Any) -> bool:
        return value if isinstance(value, bool) else bool(lookup(key, value, YES_OR_NO))

    value = remembered(key, False, read)
    where.toggle(label, help=about, **_widget(key, value))
    return value


def _names_in(link: str) -> list[str]:
    """The names in a link's list of methods. A user's own may have commas in it."""
    own = sorted((name for name in METHODS if "," in name), key=len, reverse=True)
    whole = "".join(f"{re.escape(name)}(?=,|$)|" for name in own)
    return [name.strip() for name in re.findall(f"{whole}[^,]+", link)]


def methods(
    default: Sequence[str], where: Any = st, key: str = "methods", among: Sequence[str] = ()
) -> list[str]:
    def read(value: Any) -> list[str]:
        names = _names_in(value) if isinstance(value, str) else value
        return list(dict.fromkeys(find_method(name).name for name in names if name))

    value = remembered(key, list(default), read)
    about = "The Methods page explains each. One that does not apply is listed with its reason."
    where.multiselect(
        "Methods",
        list(dict.fromkeys([*(among or METHODS), *value])),
        format_func=lambda name: METHODS[name].title,
        wrap=True,
        help=about,
        **_widget(key, value),
    )
    return value
