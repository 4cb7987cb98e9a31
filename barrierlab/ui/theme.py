"""The choice of light or dark. Streamlit's own switch is in the top bar, which is hidden."""

import streamlit as st

# Python cannot set one user's theme, but the address can, and it keeps the problem as well.
_RELOAD = """<script>{
  const address = new URL(location.href);
  address.searchParams.set("embed_options", "%s_theme");
  location.replace(address);
}</script>"""


def theme_switch() -> None:
    with st.container(horizontal=True):
        for name in ("light", "dark"):
            if st.button(name.title(), icon=f":material/{name}_mode:", type="tertiary"):
                st.html(_RELOAD % name, unsafe_allow_javascript=True)
