"""The dashboard's scripts, run without a browser."""

from pathlib import Path

from streamlit.testing.v1 import AppTest

from barrierlab.ui.menu import SCRIPTS
from barrierlab.ui.serving.scheduler import scheduler

ROOT = Path(__file__).parents[1]
scheduler._unstarted = (
    0  # these users come one at a time, so worker processes would only stand idle
)


def run_page(page, link, app=None):
    """With "Show the Python" open."""
    app = app or AppTest.from_file(ROOT / "app.py", default_timeout=120)
    app.query_params.clear()
    app.switch_page(f"pages/{SCRIPTS[page].name}")
    for key, value in link.items():
        app.query_params[key] = str(value)
    app.session_state["python"] = True
    return app.run()
