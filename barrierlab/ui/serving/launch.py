"""Starting the dashboard, from a checkout or from an installed wheel."""

import os

from streamlit.web import cli

from barrierlab.ui.menu import ROOT

# A hosted dashboard has no flags, so these environment variables stand in for them.
WORKERS_VARIABLE, LESSONS_VARIABLE = "BARRIERLAB_WORKERS", "BARRIERLAB_LESSONS"


def chosen_workers() -> int | None:
    text = os.environ.get(WORKERS_VARIABLE, "").strip()
    return int(text) if text.isdecimal() else None


def serve(
    port: int | None, address: str | None, headless: bool, workers: int | None = None
) -> None:
    """Streamlit reads the theme and the other settings from `.streamlit` beside the script."""
    if workers is not None:
        os.environ[WORKERS_VARIABLE] = str(workers)
    flags = {"port": port, "address": address, "headless": headless or None}
    given = [f"--server.{key}={value}" for key, value in flags.items() if value is not None]
    cli.main(["run", str(ROOT / "app.py"), *given], "streamlit")
