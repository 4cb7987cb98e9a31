"""The lessons, each of which leads through the other pages."""

import streamlit as st

from barrierlab.ui import output, shell
from barrierlab.ui.lessons.catalogue import lessons
from barrierlab.ui.lessons.view import link_to
from barrierlab.ui.state import state

shell.enter(__file__)
output.heading(
    "Guess first, then look",
    "Each lesson takes about twenty minutes. A step shows one figure and asks a question: answer "
    "it before you press Reveal. When presenting, Space, the arrow keys or a clicker will do.",
)
for place, lesson in enumerate(lessons().values()):
    if place % 2 == 0:
        row = st.columns(2)
    with row[place % 2].container(border=True, height="stretch"):
        st.subheader(f"{place + 1}. {lesson.title}", anchor=False)
        st.markdown(lesson.about)
        with st.container(horizontal=True):
            first, presenting = lesson.steps[0], state().presenting
            link_to(first, "**Begin**", presenting, icon=":material/arrow_forward:")
            if not presenting:
                link_to(first, "Present it", True, icon=":material/co_present:")
