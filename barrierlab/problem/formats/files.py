"""Problem files: TOML or JSON, in whatever encoding an editor saved them."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from barrierlab import limits
from barrierlab.errors import ProblemError, quote
from barrierlab.problem.problem import Problem, require_problem

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\xa0\u202f", " ")
    | {"−": "-"}
)
_JSON = re.compile(r"\s*(\{|\[\s*[{\[\]\d])")
_COMMENT = re.compile(r"(#|//).*|/\*(?s:.*?)(\*/|\Z)")


def decode(data: bytes) -> str:
    """The text of a file, by its byte-order mark or else as UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ProblemError(f"The file is not valid {encoding}: save it as UTF-8.") from None
    # Which code page it is cannot be known. In a comment that does not matter, and anywhere else
    # the stand-in character is refused with its line.
    return data.decode("ascii", errors="replace")


def text_of(data: bytes) -> str:
    """A file's text with plain line ends, and without the marks of its beginning and end."""
    return re.sub(r"\r+\n?", "\n", decode(data).lstrip("\ufeff").rstrip("\x1a"))


def read_file(path: str | os.PathLike[str], limit: int) -> bytes:
    """Its bytes, up to one more than the limit."""
    try:
        with Path(path).open("rb") as file:
            return file.read(limit + 1)
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(
            f"Cannot read {quote(str(path), 200)} ({reason}): check the path."
        ) from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object as a dict. Python's reader would keep the last of a doubled key."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ProblemError(f"The file has the key {quote(key)} twice: keep one.")
        table[key] = value
    return table


def syntax_error(
    error: Exception, text: str, language: str, known: str | None = None
) -> ProblemError:
    """The line at fault, with the `known` remedy or else a likely one."""
    lines = text.split("\n")
    found = re.search(r"line (\d+)", str(error))
    number = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    if known:
        remedy = known
    elif language == "JSON" and _COMMENT.search(re.sub(r'"[^"]*"', "", line)):
        remedy = "remove the comment, since JSON has none, or write the file as TOML"
    elif line.startswith("```"):
        remedy = "remove the lines of backticks around the problem"
    elif language == "JSON" and re.search(r",\s*[}\]]", text):
        remedy = "remove the comma before a closing bracket"
    elif re.search(r"\d,\d", line):
        remedy = "write a decimal point and no thousands separator, as in 0.25 or 1000"
    elif "\ufffd" in line.partition("#")[0]:
        remedy = "save the file as UTF-8"
    elif re.search(r"[=:]\s*[A-Za-z]|[=:][^\"'#]*[%*/^(]", line):
        remedy = "put names, formulas and percentages in quotes"
    elif re.match(r"[\w.]*[^\0-\x7f]\w*\s*=", line):
        remedy = 'put a name that is not plain ASCII in quotes, as in "σ" = 0.2'
    else:
        remedy = f"correct it ({quote(str(error).partition(' (at')[0], 90)})"
    return ProblemError(f"Line {number}, {quote(line)}, is not valid {language}: {remedy}.")


def read_problem(data: bytes) -> Problem:
    """The problem in a file's bytes. The content, not the name, tells JSON from TOML."""
    if not isinstance(data, bytes | bytearray):
        raise ProblemError(f"data must be a file's bytes, not {quote(data)}: use load_problem.")
    if len(data) > limits.FILE_BYTES:
        raise ProblemError(
            f"The file is over the size limit of {limits.FILE_BYTES // 1024} KB: a problem file "
            "is a few lines of TOML or JSON."
        )
    text = text_of(data).translate(TYPOGRAPHY)
    if not text.strip():
        raise ProblemError("The file is empty: it needs x0, horizon, [model] and [payoff].")
    is_json = _JSON.match(_COMMENT.sub("", text)) is not None
    try:
        table = json.loads(text, object_pairs_hook=_unique_keys) if is_json else tomllib.loads(text)
    except ProblemError:
        raise
    except RecursionError:
        raise ProblemError("The file nests too deeply to be a problem: check it.") from None
    except ValueError as error:
        raise syntax_error(error, text, "JSON" if is_json else "TOML") from None
    try:
        return Problem.from_dict(table)
    except ProblemError as error:
        if "\ufffd" in str(error):
            raise ProblemError(f"{error} Save the file as UTF-8.") from None
        raise


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a TOML or JSON file.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Its content, and not its name, decides the format.

    Returns
    -------
    Problem
        The problem in the file.

    Raises
    ------
    ProblemError
        If the file cannot be read, or its problem is invalid. The message names the line or key.

    Examples
    --------
    >>> import barrierlab as bl
    >>> import json, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "problem.json")
    ...     _ = path.write_text(json.dumps(bl.preset("neuron").to_dict()))
    ...     bl.load_problem(path) == bl.preset("neuron")
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(
            f"path must name a problem file, not {quote(path)}. For a dict use Problem.from_dict."
        )
    return read_problem(read_file(path, limits.FILE_BYTES))


def to_toml(problem: Problem) -> str:
    """The text of the problem's file."""
    return tomli_w.dumps(require_problem(problem).to_dict())
