"""A lesson's step at the top of its page: the question, the figure, the answer and the way on."""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from barrierlab.problem.formats.links import as_text, from_flat, is_problem_key
from barrierlab.ui.lessons.catalogue import LessonStep, lessons
from barrierlab.ui.menu import LESSONS, SCRIPTS
from barrierlab.ui.presenting import as_slide, reveal_button
from barrierlab.ui.state import Stage, seed_of, state


def link_to(step: LessonStep, label: str, presenting: bool, where: Any = st, **look: Any) -> None:
    link = {"lesson": step.name} | ({"present": "yes"} if presenting else {})
    where.page_link(SCRIPTS[step.page], label=label, query_params=link, **look)


def _is_as_set(step: LessonStep) -> bool:
    """Whether the problem and controls are still those of the step, so that its answer holds."""
    lab, settings = state(), {"seed": str(seed_of(step))} | step.settings
    problem = from_flat({key: value for key, value in settings.items() if is_problem_key(key)})
    shown = {key: as_text(value) for key, value in (lab.shown | {"seed": lab.seed}).items()}
    return (
        lab.problem == problem
        and all(shown[key] == settings[key] for key in shown.keys() & settings.keys())
        and lab.moved <= settings.keys()
    )


def _ways_on(step: LessonStep) -> None:
    steps, presenting = lessons()[step.lesson].steps, state().presenting
    with st.container(horizontal=True, vertical_alignment="center"):
        reveal_button()
        if step.number > 1:
            back = st.container(key="previous", width="content")
            link_to(steps[step.number - 2], "Previous", presenting, back)
        ahead = st.container(key="next", width="content")
        onward: dict[str, Any] = {"icon": ":material/arrow_forward:", "icon_position": "right"}
        if step.number < len(steps):
            link_to(steps[step.number], "**Next**", presenting, ahead, **onward)
        else:
            ahead.page_link(SCRIPTS[LESSONS], label="**Finish**", **onward)


def begin(step: LessonStep) -> DeltaGenerator:
    """Draw the step's question, and reserve places for its figure, caption and answer."""
    lab, lesson = state(), lessons()[step.lesson]
    words, picture = st.container(key="lesson", vertical_alignment="center").columns(
        [4, 7], gap="medium"
    )
    with words:
        st.caption(f"{lesson.title} · step {step.number} of {len(lesson.steps)}")
        st.subheader(step.title, anchor=False)
        st.markdown(f"**{step.question}**")
        _ways_on(step)
        answer = st.container()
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
        answer.success(step.answer)
        if step is lesson.steps[-1]:
            answer.markdown(f"**Exercise:** {lesson.exercise}")
