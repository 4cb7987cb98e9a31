"""The syntax tree of a formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

COMPARISONS = ("<", "<=", ">", ">=")
KINKS = ("abs", "max", "min")
SWITCHES = ("abs", "sign", "max", "min", *COMPARISONS)  # the nodes that make kinks and jumps


@dataclass(frozen=True)
class Node:
    """An operator or function with its arguments, a `number`, a `parameter`, or a variable."""

    kind: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""  # of a parameter, or of a system's variable

    @cached_property
    def leaves(self) -> frozenset[str]:
        """The kinds of leaf under it, which include its variables."""
        return frozenset().union(*(arg.leaves for arg in self.args)) or frozenset([self.kind])

    @cached_property
    def is_single_use(self) -> bool:
        """Whether no variable occurs in it twice, so that interval arithmetic on it is exact."""
        variables = [node.kind for node in self.walk() if not node.args and node.kind != "number"]
        return len(variables) == len(set(variables))

    def walk(self) -> Iterator["Node"]:
        """Itself and every node under it, each before its arguments."""
        yield self
        for arg in self.args:
            yield from arg.walk()


def constant(value: float) -> Node:
    """The node of a number."""
    return Node("number", value=value)


ZERO, ONE = constant(0.0), constant(1.0)


ZERO, ONE = constant(0.0), constant(1.0)


@cache
def state_kinds(count: int) -> tuple[str, ...]:
    """The kinds of the leaves that stand for a system's variables, in order."""
    return tuple(f"x{number + 1}" for number in range(count))


def reads_state(tree: Node) -> bool:
    """Whether it uses x, or a variable of a system."""
    return any(kind.startswith("x") for kind in tree.leaves)


def moving_switches(tree: Node) -> list[Node]:
    """The switches of x and t together, which break along a level that moves."""
    return [node for node in tree.walk() if node.kind in SWITCHES and {"x", "t"} <= node.leaves]
