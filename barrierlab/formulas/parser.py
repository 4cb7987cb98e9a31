"""From a formula as people type it to a checked syntax tree.

The text is cut into known tokens, `*` is put where it was implied, and Python's parser builds the
tree from placeholders. Only whitelisted nodes are copied out of it; nothing is ever executed.
"""

import ast
from functools import lru_cache, reduce

from barrierlab import limits
from barrierlab.errors import MissingParameters, ProblemError, quote
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.tokens import Source, Token
from barrierlab.formulas.tree import COMPARISONS, ONE, ZERO, Node, constant

_RELATIONS = dict(zip((ast.Lt, ast.LtE, ast.Gt, ast.GtE), COMPARISONS, strict=True))
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_OPEN, _CLOSE, _TIMES = Token("sign", "("), Token("sign", ")"), Token("sign", "*")
_ARGUMENTS = {"pow": 2, "max": 2, "min": 2, "clip": 3, "where": 3}  # the others take one


def _bracket_calls(source: Source, tokens: list[Token]) -> list[Token]:
    """`sin x` becomes `sin(x)`, where nothing else can be meant."""
    out: list[Token] = []
    for token, after in zip(tokens, [*tokens[1:], _CLOSE], strict=True):
        if out and out[-1].kind == "function" and token != _OPEN:
            if not token.is_value or after.text not in ("+", "-", ")", ","):
                source.refuse(f"needs brackets after {out[-1].text}: write {out[-1].text}(…)")
            out += [_OPEN, token, _CLOSE]
        else:
            out.append(token)
    return out


def _write_products(source: Source, tokens: list[Token]) -> list[Token]:
    """The tokens with `*` where it was implied."""
    out: list[Token] = []
    last_operator = [""]  # one for each open bracket
    for token in tokens:
        ended = bool(out) and (out[-1] == _CLOSE or out[-1].is_value)
        if ended and (token == _OPEN or token.kind != "sign"):
            # After a per cent sign, an implied product could as well be a remainder.
            if (token.kind == "number" and out[-1] != _CLOSE) or out[-1].text.endswith("%"):
                source.refuse(f"lacks an operator before {token.text}: write * or ^ there")
            exponent = last_operator[-1] == "**" and out[-1].kind in ("number", "parameter")
            differential = token.kind == "variable" and token.meaning.startswith("d")  # x/2 dt
            if (last_operator[-1] == "/" or (exponent and token.is_value)) and not differential:
                source.refuse(
                    "can be read in two ways: add brackets, as in (1/2)x or 1/(2x), and (e^2)x "
                    "or e^(2x)"
                )
            out.append(_TIMES)
            last_operator[-1] = "*"
        if token == _OPEN:
            last_operator.append("")
            if len(last_operator) > limits.FORMULA_DEPTH:
                source.refuse(f"nests deeper than {limits.FORMULA_DEPTH} levels: simplify it")
        elif token == _CLOSE:
            last_operator = last_operator[:-1] or [""]
        elif ended and token.kind == "sign":
            last_operator[-1] = token.text
        out.append(token)
    return out


def _call(source: Source, function: Token, args: tuple[Node, ...]) -> Node:
    """A call, in terms of the functions that are evaluated."""
    match function.meaning, args:
        case name, [_] if name in UNARY:
            return Node(name, args)
        case "max" | "min" as name, [_, _, *_]:
            return reduce(lambda left, right: Node(name, (left, right)), args)
        case "pow", [_, _]:
            return Node("^", args)
        case "square", [base]:
            return Node("^", (base, constant(2.0)))
        case "clip", [value, least, most]:
            return Node("min", (Node("max", (value, least)), most))
        case "where", [test, _, _]:
            if test.kind not in COMPARISONS:
                source.refuse("must give where a comparison first, as in where(x > 0, 1, 2)")
            return Node("where", args)
        case "heaviside", [value]:
            return Node(">", (value, ZERO))
        # NumPy's second argument is the value at the step itself.
        case "heaviside", [value, Node(kind="number", value=at_step)] if at_step in (0, 0.5, 1):
            if at_step == 0.5:
                return Node("/", (Node("+", (ONE, Node("sign", (value,)))), constant(2.0)))
            return Node(">=" if at_step else ">", (value, ZERO))
    count = _ARGUMENTS.get(function.meaning, 1)
    source.refuse(f"must give {function.text} {count} argument(s); decimals take a point")


def _copy(source: Source, tokens: dict[str, Token], node: ast.expr, depth: int) -> Node:
    """Copy Python's syntax tree into ours, refusing any kind of node that is not listed here."""
    # A long sum is deep only in the tree, so the limit here is wider than on brackets.
    if depth > 3 * limits.FORMULA_DEPTH:
        source.refuse("nests too deeply: simplify it")

    def copies(*parts: ast.expr) -> tuple[Node, ...]:
        # A list of arguments becomes a chain of calls, as deep as it is long.
        return tuple(_copy(source, tokens, part, depth + max(len(parts) - 1, 1)) for part in parts)

    match node:
        case ast.Name(id=place) if (token := tokens[place]).is_value:
            if token.kind == "parameter":
                return Node("parameter", name=token.text)
            if token.kind == "variable":  # a system's keeps its letter, to be shown by it
                return Node(token.meaning, name=token.text * token.meaning[1:].isdigit())
            return constant(token.value)
        case ast.UnaryOp(op=ast.UAdd()):
            return copies(node.operand)[0]
        case ast.UnaryOp(op=ast.USub()):
            return Node("neg", copies(node.operand))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return Node(_OPERATORS[type(node.op)], copies(node.left, node.right))
        case ast.Compare(ops=[relation]) if type(relation) in _RELATIONS:
            return Node(_RELATIONS[type(relation)], copies(node.left, *node.comparators))
        case ast.Compare():
            source.refuse("chains comparisons: multiply them, as in (1 < x) * (x < 2)")
        case ast.Call(func=ast.Name(id=place), keywords=[]):
            return _call(source, tokens[place], copies(*node.args))
        case ast.Tuple(elts=[_, *_]):
            source.refuse("has a stray comma: write decimals with a point, as in 0.25")
    source.refuse("is not a formula: check its operators and brackets")


def _require_one_state(source: Source, tokens: list[Token]) -> None:
    """In s*x*(1 - x), the s is far likelier a parameter than the state again."""
    state = [token.text for token in tokens if token.kind == "variable" and token.meaning == "x"]
    spellings = {text.lower(): text for text in state}
    if len(spellings) > 1:
        kept = spellings.pop(min(spellings, key=lambda name: (name != "x", -len(name))))
        other = next(iter(spellings.values()))
        raise MissingParameters(
            f"{source.key} {quote(source.text)} has both {kept} and {other}, which are two "
            f"spellings of the state: write {kept} throughout, or, if {other} is a parameter, give "
            "it its value under [parameters].",
            tuple(spellings.values()),
            {other: f"If {other} is the state, write {kept} in its place."},
        )


@lru_cache(maxsize=512)
def parse(source: Source) -> Node:
    """The tree as it was typed, with its parameters still by name."""
    if len(source.text) > limits.FORMULA_CHARACTERS:
        source.refuse(f"is over the limit of {limits.FORMULA_CHARACTERS} characters: shorten it")
    if not source.text.strip():
        raise ProblemError(f"{source.key} is empty: type a formula, such as 1 - x^2.")
    tokens = _write_products(source, _bracket_calls(source, source.tokens()))
    places = {f"_{place}": token for place, token in enumerate(tokens)}
    python = " ".join(token.text if token.kind == "sign" else at for at, token in places.items())
    try:
        tree = ast.parse(python, mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        tree = None
    if tree is None:
        source.refuse("is not a formula: check its operators and brackets")
    typed = _copy(source, places, tree.body, 0)
    _require_one_state(source, tokens)
    return typed
