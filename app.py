"""The dashboard's entry point: `streamlit run app.py`."""

from pathlib import Path

from barrierlab.ui import shell

shell.run(Path(__file__).resolve().parent / "pages")
