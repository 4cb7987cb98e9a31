"""Writing to a terminal or a pipe, whatever its code page."""

import codecs
import json
import math
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from tqdm import tqdm

from barrierlab.formulas.names import GREEK
from barrierlab.runner import Progress

_IN_ASCII = GREEK | {"−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "÷": "/", "·": "*"}
_IN_ASCII |= {"≤": "<=", "≥": ">=", "≈": "~", "√": "sqrt", "∞": "inf"}
_IN_ASCII |= {"²": "^2", "³": "^3", "½": "1/2"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler that writes a character in ASCII."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(letter) or bare or ascii(letter)[1:-1], error.start + 1


def spell_out_missing_letters() -> None:
    """A code page may lack Greek letters or the minus sign, and a ? for either would mislead."""
    codecs.register_error("barrierlab", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="barrierlab")


def show(*lines: str) -> None:
    """With a plain minus sign, so that a number can be pasted into a program."""
    print("\n".join(lines).replace("−", "-"), flush=True)


def show_json(data: object) -> None:
    """Print JSON, indented."""
    print(json.dumps(data, indent=2))


def show_table(table: pd.DataFrame) -> None:
    """Print a table, without its index."""
    show(table.to_string(index=False))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Drawn on stderr, and only if that is a terminal."""
    form = "{percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(total=1.0, bar_format=form, disable=None, leave=False) as bar:
        yield lambda done, total: bar.update(max(min(done / total, 1 - 1e-9) - bar.n, 0))


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, which has no NaN or infinity."""

    def clean(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return [{key: clean(value) for key, value in row.items()} for row in table.to_dict("records")]
