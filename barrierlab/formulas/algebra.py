"""New trees from old: substitution, first derivatives, and a tree written back as text.

A derivative is wanted as a tree where it becomes part of another formula, as in Itô's correction to
a Stratonovich drift. Equal factors cancel, so that sqrt(v) × d sqrt(v)/dv is 1/2 at v = 0 too.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

from barrierlab.formulas.formula import fold, read_formula
from barrierlab.formulas.tree import COMPARISONS, ONE, ZERO, Node, constant

# The derivative of each function in `UNARY` but neg and sqrt, which are a factor and a power.
_SLOPES = {
    **{"abs": "sign(x)", "sign": "0", "cbrt": "cbrt(x)^-2/3", "exp": "exp(x)", "expm1": "exp(x)"},
    **{"log": "1/x", "log2": "1/x/log(2)", "log10": "1/x/log(10)", "log1p": "1/(1 + x)"},
    **{"sin": "cos(x)", "cos": "-sin(x)", "tan": "sec(x)^2", "cot": "-csc(x)^2"},
    **{"sec": "sec(x)*tan(x)", "csc": "-csc(x)*cot(x)", "sinh": "cosh(x)", "cosh": "sinh(x)"},
    **{"tanh": "sech(x)^2", "coth": "-csch(x)^2", "sech": "-sech(x)*tanh(x)"},
    **{"csch": "-csch(x)*coth(x)", "asin": "(1 - x^2)^-0.5", "acos": "-(1 - x^2)^-0.5"},
    **{"atan": "1/(1 + x^2)", "asinh": "(1 + x^2)^-0.5", "acosh": "(x^2 - 1)^-0.5"},
    **{"atanh": "1/(1 - x^2)", "erf": "2*exp(-x^2)/sqrt(pi)", "erfc": "-2*exp(-x^2)/sqrt(pi)"},
    **{"ndtr": "normpdf(x)", "normpdf": "-x*normpdf(x)", "expit": "expit(x)*expit(-x)"},
}
_PRECEDENCE = dict.fromkeys(COMPARISONS, 0) | {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_ATOM = 5


def substitute(node: Node, trees: Mapping[str, Node]) -> Node:
    """The tree with the leaves of these kinds replaced."""
    if not node.args:
        return trees.get(node.kind, node)
    return Node(node.kind, tuple(substitute(arg, trees) for arg in node.args))


def total(terms: Iterable[Node]) -> Node:
    kept = [term for term in terms if term != ZERO]
    return reduce(lambda a, b: Node("+", (a, b)), kept) if kept else ZERO


def factors(node: Node, power: float = 1.0) -> Iterator[tuple[Node, float]]:
    """The bases and powers whose product is node^power, for a whole power."""
    match node.kind, node.args:
        case "*" | "/", (a, b):
            yield from factors(a, power)
            yield from factors(b, power if node.kind == "*" else -power)
        case "neg", (a,):
            yield constant(-1.0), power
            yield from factors(a, power)
        case "sqrt", (a,):
            yield a, power / 2
        case "^", (a, Node(kind="number", value=exponent)):
            yield a, power * exponent
        case _:
            yield node, power


def product(*nodes: Node) -> Node:
    """With its numbers multiplied out, and the powers of equal bases added."""
    scale, powers = 1.0, dict[Node, float]()
    for base, power in (pair for node in nodes for pair in factors(node)):
        if base.kind == "number":
            scale *= base.value**power
        else:
            powers[base] = powers.get(base, 0.0) + power
    kept = [
        base if power == 1 else Node("^", (base, constant(power)))
        for base, power in powers.items()
        if power and scale
    ]
    kept = [constant(scale)] * (scale != 1 or not kept) + kept
    return reduce(lambda a, b: Node("*", (a, b)), kept)


def derivative(node: Node, variable: str, times: Node = ONE) -> Node:
    """`times` × the derivative of a tree whose parameters are filled in, wherever it is smooth."""
    if variable not in node.leaves or node.kind in COMPARISONS:
        return ZERO
    if not node.args:
        return times

    def of(arg: Node, *by: Node) -> Node:
        return derivative(arg, variable, product(times, *by))

    def power(base: Node, exponent: float) -> Node:
        return Node("^", (base, constant(exponent)))

    def either(test: Node, a: Node, b: Node) -> Node:
        return Node("where", (test, of(a), of(b)))

    minus = constant(-1.0)
    match node.kind, node.args:
        case "+" | "-", (a, b):
            return total([of(a), of(b, ONE if node.kind == "+" else minus)])
        case "neg", (a,):
            return of(a, minus)
        case "*", (a, b):
            return total([of(a, b), of(b, a)])
        case "/", (a, b):
            inverse = Node("/", (ONE, b))
            return total([of(a, inverse), of(b, minus, a, inverse, inverse)])
        case "sqrt", (a,):
            return of(a, constant(0.5), power(a, -0.5))
        case "^", (a, Node(kind="number") as b):
            return of(a, b, power(a, b.value - 1))
        case "^", (a, b):
            return total([of(a, node, b, power(a, -1.0)), of(b, node, fold(Node("log", (a,)), {}))])
        case "max" | "min", (a, b):
            return either(Node(">=" if node.kind == "max" else "<=", (a, b)), a, b)
        case "where", (test, a, b):
            return either(test, a, b)
    slope = read_formula(node.kind, _SLOPES[node.kind]).tree
    return of(node.args[0], substitute(slope, {"x": node.args[0]}))


def unparse(node: Node, binding: int = 0) -> str:
    """Text that is read as this tree, in brackets if it binds less tightly than `binding`."""
    own = _PRECEDENCE.get(node.kind, _ATOM)
    if node.kind == "number":
        text, own = repr(node.value).removesuffix(".0"), 1 if node.value < 0 else _ATOM
    elif not node.args:
        text = node.name or node.kind
    elif node.kind == "neg":
        text = f"-{unparse(node.args[0], own + 1)}"
    elif own == _ATOM:
        text = f"{node.kind}({', '.join(map(unparse, node.args))})"
    else:
        sign = f" {node.kind} " if own < _PRECEDENCE["*"] else node.kind
        chains = node.kind not in ("^", *COMPARISONS)
        text = unparse(node.args[0], own + (not chains)) + sign + unparse(node.args[1], own + 1)
    return f"({text})" if own < binding else text
