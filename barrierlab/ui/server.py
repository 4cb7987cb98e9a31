"""Starting the dashboard, from a checkout or from an installed wheel."""

from pathlib import Path

from streamlit.web import cli


def serve(port: int | None, address: str | None, headless: bool) -> None:
    """Streamlit reads the theme and the other settings from `.streamlit` beside the script."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "dashboard" / "app.py"
    script = installed if installed.exists() else package.parent / "app.py"
    flags = {"port": port, "address": address, "headless": headless or None}
    given = [f"--server.{key}={value}" for key, value in flags.items() if value is not None]
    cli.main(["run", str(script), *given], "streamlit")
