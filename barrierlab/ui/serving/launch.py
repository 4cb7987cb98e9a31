"""Starting the dashboard, from a checkout or from an installed wheel."""

from streamlit.web import cli

from barrierlab.ui.menu import ROOT


def serve(port: int | None, address: str | None, headless: bool) -> None:
    """Streamlit reads the theme and the other settings from `.streamlit` beside the script."""
    flags = {"port": port, "address": address, "headless": headless or None}
    given = [f"--server.{key}={value}" for key, value in flags.items() if value is not None]
    cli.main(["run", str(ROOT / "app.py"), *given], "streamlit")
