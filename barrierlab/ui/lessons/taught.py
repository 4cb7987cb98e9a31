"""Where each method is taught."""

import streamlit as st

from barrierlab.ui import shell

# By a method's name, or else by its family: the page, and the controls that open the right part.
_PLACES: dict[str, tuple[str, dict[str, str]]] = {
    "euler": ("Start", {}),
    "euler-shift": ("Convergence", {"methods": "euler,euler-bridge,euler-shift"}),
    "euler-adaptive": ("Convergence", {"methods": "euler,euler-bridge,euler-adaptive"}),
    "milstein": ("Convergence", {"view": "strong"}),
    "milstein-bridge": ("Convergence", {"methods": "euler,milstein,milstein-bridge"}),
    "lamperti": ("Convergence", {"methods": "euler,lamperti,lamperti-bridge"}),
    "platen": ("Convergence", {"methods": "euler-bridge,platen,platen-bridge"}),
    "exact": ("Rejection", {}),
    "exact-rb": ("Skeletons", {}),
    "exact-mode": ("Variance", {"topic": "decay"}),
    "poisson": ("Poisson", {}),
    "poisson-steps": ("Convergence", {"preset": "queue", "methods": "euler,poisson-steps"}),
    "exp": ("Convergence", {"methods": "euler,exp-step,exp-step-test"}),
    "standard": ("Variance", {"topic": "survival"}),
    "survival": ("Variance", {"topic": "survival"}),
    "survival-partial": ("Variance", {"topic": "relatives"}),
    "survival-binomial": ("Variance", {"topic": "relatives"}),
    "survival-negbinomial": ("Variance", {"topic": "relatives"}),
    "survival-qmc": ("Variance", {"topic": "relatives"}),
    "mlmc": ("Variance", {"topic": "multilevel"}),
}


def place_of(method: str) -> tuple[str, dict[str, str]] | None:
    return _PLACES.get(method) or _PLACES.get(method.partition("-")[0])


def link_to_lesson(method: str, label: str) -> None:
    if place := place_of(method):
        page, controls = place
        st.page_link(
            shell.script_of(page),
            label=f"{label}: {page}",
            icon=":material/arrow_forward:",
            query_params=controls,
        )
