"""A lesson's texts and a page's captions as HTML. Mathematics becomes MathML, which a browser
typesets by itself.
"""

import re
from html import escape, unescape
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from barrierlab.text import paragraphs

# Those that only lay mathematics out. LaTeX could also ask for a link or a style.
_ATTRIBUTES = frozenset(
    "accent columnalign depth displaystyle fence form height linethickness lspace mathvariant "
    "maxsize minsize movablelimits notation rspace scriptlevel stretchy width".split()
)


def _written(node: Element) -> str:
    kept = "".join(f' {k}="{escape(v)}"' for k, v in node.attrib.items() if k in _ATTRIBUTES)
    inner = escape(unescape(node.text or "")) + "".join(map(_written, node))
    return f"<{node.tag}{kept}>{inner}</{node.tag}>"


def _mathematics(latex: str) -> str:
    try:
        return _written(convert_to_element(latex))
    except Exception:  # the converter's errors have no common base
        return f"<code>{escape(latex)}</code>"


def from_text(text: str) -> str:
    """Nothing in it is markup but the mathematics and the blank lines."""
    return "<br><br>".join(
        "".join(_mathematics(part) if is_latex else escape(part) for part, is_latex in parts)
        for parts in paragraphs(text)
    )


def from_markdown(caption: str) -> str:
    """For the Markdown that captions use: emphasis, lists and backslash escapes."""
    html = re.sub(r"\\([^\w\s])|[&<>]", lambda found: f"&#{ord(found[0][-1])};", caption.strip())
    html = re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", html)
    html = re.sub(r"\*(.+?)\*", r"<i>\1</i>", html)
    return re.sub(r"\n+- ", "<br>• ", html).replace("\n\n", "<br>")
