"""A lesson's step at the top of its page: the question, the figure, the answer and the way on."""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab.text import as_heading, with_mathematics
from barrierlab.ui import hidden
from barrierlab.ui.lessons.catalogue import lessons
from barrierlab.ui.lessons.reading import LessonStep
from barrierlab.ui.menu import LESSONS, SCRIPTS
from barrierlab.ui.presenting import as_slide, reveal_button, slide_is_drawn
from barrierlab.ui.state import Stage, seed_of, state


def link_to(step: LessonStep, label: str, presenting: bool, where: Any = st, **look: Any) -> None:
    link = {"lesson": step.name} | ({"present": "yes"} if presenting else {})
    where.page_link(SCRIPTS[step.page], label=label, query_params=link, **look)


def _is_as_set(step: LessonStep) -> bool:
    """Whether the problem and controls are still those of the step, so that its answer holds."""
    lab = state()
    return lab.problem == step.problem and lab.seed == seed_of(step) and not lab.moved


def _ways_on(step: LessonStep) -> None:
    steps, presenting = lessons()[step.lesson].steps, state().presenting
    with st.container(horizontal=True, vertical_alignment="center"):
        reveal_button()
        if step.number > 1:
            back = st.container(key="previous", width="content")
            link_to(steps[step.number - 2], "Previous", presenting, back)
        # A clicker presses only "next", so it stays on the last slide.
        ahead = st.container(key="next" if step.number < len(steps) else "finish", width="content")
        onward: dict[str, Any] = {"icon": ":material/arrow_forward:", "icon_position": "right"}
        if step.number < len(steps):
            link_to(steps[step.number], "**Next**", presenting, ahead, **onward)
        else:
            ahead.page_link(SCRIPTS[LESSONS], label="**Finish**", **onward)


def begin(step: LessonStep) -> DeltaGenerator:
    """Draw the step's question, and reserve places for its figure, caption and answer."""
    lab, lesson = state(), lessons()[step.lesson]
    hidden.scroll_to_top(step.name)
    problem = ";\u2002".join(f"${part}$" for part in step.statement(lab.problem))
    st.container(key="stated").caption(problem)
    left, right = st.container(key="lesson", vertical_alignment="center").columns(
        [4, 7], gap="medium"
    )
    with left.container(key="words"):
        st.caption(f"{as_heading(lesson.title)} · step {step.number} of {len(lesson.steps)}")
        st.subheader(as_heading(step.title), anchor=False)
        st.markdown(with_mathematics(step.question, bold=True))
        _ways_on(step)
        answer = st.container()
    picture = right.container(key="picture")
    lab.stage = Stage(step.figure, picture.empty(), picture.empty())
    if lab.presenting:
        as_slide()
    else:
        st.divider()
    return answer


def finish(step: LessonStep, answer: DeltaGenerator) -> None:
    lab, lesson = state(), lessons()[step.lesson]
    if not _is_as_set(step):
        answer.caption("The settings have changed, so the step's answer may no longer hold.")
        link_to(step, "Restore the step", lab.presenting, answer, icon=":material/undo:")
    elif lab.revealed:
        answer.success(with_mathematics(step.answer))
        if lesson.exercise and step.number == len(lesson.steps):
            task = with_mathematics(lesson.exercise)
            answer.markdown("**Exercise:**" + ("\n\n" if task.startswith("$$") else " ") + task)
    if lab.presenting and lab.stage:
        slide_is_drawn(step.name, plays='"updatemenus"' in lab.stage.spec)
