"""The lessons, each of which leads through the other pages."""

from functools import partial

import streamlit as st

from barrierlab.text import as_heading, with_mathematics
from barrierlab.ui import output, shell
from barrierlab.ui.lessons.catalogue import lessons
from barrierlab.ui.lessons.files import as_html
from barrierlab.ui.lessons.view import link_to
from barrierlab.ui.state import state

shell.enter(__file__)
output.heading(
    "Guess first, then look",
    "A step shows one figure and asks a question: answer it before you press Reveal. When "
    "presenting, a clicker or the right arrow plays, reveals and goes on, and Escape leaves.",
)
for place, (name, lesson) in enumerate(lessons().items()):
    if place % 2 == 0:
        row = st.columns(2)
    with row[place % 2].container(border=True, height="stretch"):
        st.subheader(f"{place + 1}\\. {as_heading(lesson.title)}", anchor=False)
        st.markdown(with_mathematics(lesson.about))
        with st.container(horizontal=True, vertical_alignment="center"):
            first, presenting = lesson.steps[0], state().presenting
            link_to(first, "**Begin**", presenting, icon=":material/arrow_forward:")
            if not presenting:
                link_to(first, "Present it", True, icon=":material/co_present:")
        with st.container(horizontal=True):
            for label, file, answers in (
                ("Download the slides", f"{name}.html", True),
                ("Without answers", f"{name}-questions.html", False),
            ):
                st.download_button(
                    label,
                    partial(as_html, [lesson], answers),
                    file,
                    "text/html",
                    key=f"{answers}-{name}",
                    on_click="ignore",
                    icon=":material/download:",
                    type="tertiary",
                )
st.caption(
    "A download takes some seconds to make. It is one file, which plays offline and prints as a "
    "handout. To write a lesson of your own, press *Copy as a lesson step* in any figure's menu."
)
