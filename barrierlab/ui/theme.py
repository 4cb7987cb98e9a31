"""The choice of light or dark. Streamlit's own switch is in the top bar, which is hidden."""

import streamlit as st

from barrierlab.ui import hidden
from barrierlab.ui.menu import SCRIPTS


def theme_switch() -> None:
    """Two buttons. The browser keeps the choice, and the link carries the rest over the reload."""
    for name in ("Light", "Dark"):
        if st.button(name, icon=f":material/{name.lower()}_mode:", type="tertiary"):
            hidden.reload_in_theme(name, ["", *SCRIPTS])
            st.stop()  # or this run would meet the reloaded tab's, as if there were two users
