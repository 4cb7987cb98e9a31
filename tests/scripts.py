"""The dashboard's scripts, run without a browser."""

from pathlib import Path

from streamlit.testing.v1 import AppTest

from barrierlab.ui.shell import PAGES

ROOT = Path(__file__).parents[1]


def run_page(page, link, app=None):
    app = app or AppTest.from_file(ROOT / "app.py", default_timeout=120)
    app.query_params.clear()
    app.switch_page(f"pages/{PAGES.index(page) + 1:02d}_{page}.py")
    for key, value in link.items():
        app.query_params[key] = str(value)
    return app.run()
