"""Set up a private environment if need be, then run the dashboard or the tests.

    python3 run.py              the dashboard; anything after it goes to the `barrierlab` command
    python3 run.py test         the tests; anything after it goes to pytest

The environment is .venv beside this file, or the folder that BARRIERLAB_VENV names.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def tested() -> list[str]:
    """The releases that requirements.txt pins."""
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    return [line for line in lines if "==" in line and not line.startswith("#")]


def prepare(extras: str) -> Path:
    """The environment's Python. Packages are installed again only if their list has changed."""
    folder = Path(os.environ.get("BARRIERLAB_VENV") or ROOT / ".venv").absolute()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"barrierlab{extras}.installed"
    lists = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.txt"))
    wanted = hashlib.sha256(bytes(ROOT) + lists).hexdigest()
    if not python.exists() or not stamp.exists() or stamp.read_text() != wanted:
        print(f"Setting up {folder}. This takes a minute or two, once.", file=sys.stderr)
        if not python.exists():
            venv.create(folder, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}", *tested()]
        if subprocess.call([python, *install]):
            sys.exit("The packages could not be installed: see pip's message above.")
        stamp.write_text(wanted)
    return python


def become(python: Path, arguments: list[str]) -> int:
    """Run a module in this very process, so that a signal to this script reaches the server."""
    command = [str(python), "-m", *arguments]
    if os.name == "nt":  # its exec starts a second process, and leaves that one running
        return subprocess.call(command)
    os.execv(python, command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  (this script may be started by any Python)
        sys.exit("barrierlab needs Python 3.11 or newer.")
    try:
        if arguments[:1] == ["test"]:
            python = prepare("[test]")
            os.chdir(ROOT)
            return become(python, ["pytest", "-n", "2", "--dist", "worksteal", *arguments[1:]])
        return become(prepare(""), ["barrierlab", *arguments])
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
