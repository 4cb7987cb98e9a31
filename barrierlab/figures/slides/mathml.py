"""LaTeX as MathML, which a browser typesets by itself.

The converter passes over what it does not know, and Chromium ignores parts of what it writes. So
its result is mended here, or refused if it would not show what was typed.
"""

import re
import unicodedata
from contextlib import suppress
from html import escape, unescape
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from barrierlab.errors import ProblemError

# Those that only lay mathematics out. LaTeX could also ask for a link or a style.
_ATTRIBUTES = frozenset(
    "accent columnalign depth displaystyle fence form height linethickness lspace mathcolor "
    "mathvariant maxsize minsize movablelimits notation rspace scriptlevel stretchy width".split()
)
_ENVIRONMENTS = (
    "aligned gathered cases array matrix pmatrix bmatrix Bmatrix vmatrix Vmatrix".split()
)
_ARGUMENTS = {"msubsup": 3, "munderover": 3, "msqrt": 1} | dict.fromkeys(
    ("mfrac", "mroot", "msub", "msup", "mover", "munder"), 2
)
# What the converter lacks, in terms of what it has.
_REWRITTEN = {
    r"\\\\\s*\[[-\d. ]+[a-z]{2}]": r"\\\\",  # the space between two rows
    r"\\\\\s*(?=\\end)": "",
    r"(\\begin|\\end)\{aligned}": r"\1{align*}",
    r"\\begin\{gathered}": r"\\begin{array}{c}",
    r"\\end\{gathered}": r"\\end{array}",
    r"\\mathrm\{([A-Za-z]+)}": r"\\text{\1}",
}
# Commands that the converter has and the dashboard's typesetter, KaTeX, has not.
_NOT_IN_KATEX = re.compile(r"\\(mbox|bbox|displaylines|eqalign|array|cases|p?matrix)(?![a-zA-Z])")
_THIN_SPACE = "0.167em"


def _styled(letter: str, variant: str) -> str:
    """Unicode's own letter for a `mathvariant`, which Chromium ignores."""
    name = re.sub("LATIN |GREEK |LETTER ", "", unicodedata.name(letter, ""))
    style = variant.upper().replace("BOLD-", "BOLD ")
    for styled in (f"MATHEMATICAL {style} {name}", f"{style} {name}"):
        with suppress(KeyError):
            return unicodedata.lookup(styled)
    return letter


def _text_of(node: Element) -> str:
    text = unescape(node.text or "")
    if node.tag == "mtext":
        if re.search(r"(?<!\\)\$|\\[^%$&#_{}]", text):
            raise ProblemError(r"close \text{…} before any mathematics or command")
        return text.replace("\\", "")
    if re.match(r"\\.", text):
        raise ProblemError(f"{text} is not a known command, so check its spelling")
    if node.text == "&" or node.get("linebreak"):
        raise ProblemError(r"put & and \\ between \begin{aligned} and \end{aligned}")
    if (variant := node.get("mathvariant", "normal")) != "normal":
        return "".join(_styled(letter, variant) for letter in text)
    return text


def _written(node: Element) -> str:
    tag, text = node.tag, _text_of(node)
    if len(node) < _ARGUMENTS.get(tag, 0):
        raise ProblemError("give each fraction, root, ^ and _ its arguments")
    if "solid" in node.get("rowlines", "") + node.get("columnlines", ""):
        raise ProblemError(r"leave out the array's rules, | and \hline")
    if node.get("notation", "box") != "box":
        raise ProblemError(r"leave out \cancel and its like")
    attributes = {key: value for key, value in node.attrib.items() if key in _ATTRIBUTES}
    if tag == "mi" and len(text) > 1:  # a function's name, such as ln
        tag, attributes = "mo", {"lspace": _THIN_SPACE, "rspace": _THIN_SPACE}
    kept = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return f"<{tag}{kept}>{escape(text)}{''.join(map(_written, node))}</{tag}>"


def _require_well_formed(latex: str) -> None:
    bare = re.sub(r"\\[^a-zA-Z]", " ", latex)
    if found := re.search("[%#]", bare):
        raise ProblemError(rf"write \{found[0]} for {found[0]}")
    if found := _NOT_IN_KATEX.search(bare):
        raise ProblemError(rf"use \text or an environment in place of {found[0]}")
    for name in re.findall(r"\\begin\s*\{(.*?)}", bare):
        if name not in _ENVIRONMENTS:
            raise ProblemError(f"in place of {name}, use one of {', '.join(_ENVIRONMENTS)}")
        if bare.count(rf"\begin{{{name}}}") != bare.count(rf"\end{{{name}}}"):
            raise ProblemError(rf"close \begin{{{name}}} with \end{{{name}}}")
    depth = 0
    for brace in re.findall("[{}]", bare):
        depth += 1 if brace == "{" else -1
        if depth < 0:
            break
    if depth:
        raise ProblemError("pair each { with a }")


def as_mathml(latex: str, displayed: bool = False) -> str:
    """The formula's MathML, or a `ProblemError` whose message is the remedy."""
    _require_well_formed(latex)
    for pattern, replacement in _REWRITTEN.items():
        latex = re.sub(pattern, replacement, latex)
    try:
        formula = "".join(map(_written, convert_to_element(latex)))
    except ProblemError:
        raise
    except Exception:  # the converter's errors have no common base
        raise ProblemError(
            r"check that each \left has its \right, and each command, ^ and _ its one argument"
        ) from None
    return f'<math display="{"block" if displayed else "inline"}">{formula}</math>'


def is_command(word: str) -> bool:
    """Whether a backslash and the letters after it are LaTeX, as a path's are not."""
    try:
        return word not in [node.text for node in convert_to_element(word).iter()]
    except Exception:  # it lacks its arguments
        return True
