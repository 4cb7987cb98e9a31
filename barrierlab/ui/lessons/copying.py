"""The button in a figure's menu that copies the lesson step which shows that figure."""

import json
import re
from importlib.resources import files

import tomli_w

from barrierlab.ui import hidden
from barrierlab.ui.state import state, step_settings

_SCRIPT = files(__package__).joinpath("copying.js").read_text(encoding="utf-8")
# Between three single quotes, a text may have apostrophes, backslashes and several lines.
_TEXTS = "question = '''Your question?'''\nanswer = '''Your answer.'''\n"
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")


def _pair(key: str, text: str) -> str:
    line = tomli_w.dumps({key: text}).strip()
    return f"{line.partition(' = ')[0]} = {text}" if _NUMBER.fullmatch(text) else line


def offer_step() -> None:
    """Send the lines before the figure's name, and those after it. The browser knows the name."""
    settings = ", ".join(_pair(*pair) for pair in step_settings().items())
    before = f'[[my-lesson.step]]\ntitle = "Your title"\npage = "{state().page}"\n'
    after = f"settings = {{ {settings} }}\n" + _TEXTS
    lines = json.dumps([before, after]).replace("<", r"\u003c")
    hidden.run_in_browser(
        f"({_SCRIPT})({lines}, {json.dumps([hidden.RUNNING, hidden.MAIN_BLOCK])})"
    )
