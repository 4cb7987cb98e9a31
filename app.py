"""The dashboard's entry point: `streamlit run app.py`."""

from barrierlab.ui import shell

shell.run()
