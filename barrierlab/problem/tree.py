"""The syntax tree of a formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

COMPARISONS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Node:
    """An operator or function with its arguments, a `number`, a `parameter`, or a variable."""

    kind: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""  # of a parameter

    @cached_property
    def leaves(self) -> frozenset[str]:
        """The kinds of leaf under it, which include its variables."""
        return frozenset().union(*(arg.leaves for arg in self.args)) or frozenset([self.kind])

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()


def constant(value: float) -> Node:
    return Node("number", value=value)
