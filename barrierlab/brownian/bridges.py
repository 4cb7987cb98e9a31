"""Many paths' bridges in flat arrays, and the walk that cuts them at new points."""

from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Index, Mask
from barrierlab.brownian.crossing import bessel_survival, survival
from barrierlab.brownian.filling import bridge_point, meander_point


@dataclass(frozen=True)
class Bridges:
    """Independent bridges, in no order; `path` says whose each one is.

    With `side` 0 they are Brownian, and `left` is the time from a bridge's end to its segment's.
    With 1 they lie above a known minimum, with -1 below a known maximum: then they are Bessel
    bridges, and `start` and `end` are distances from that `extreme`.
    """

    path: Index
    left: Array
    length: Array
    start: Array
    end: Array
    side: int = 0
    extreme: Array | None = None

    def survival(self, lower: float, upper: float) -> Array:
        """Each bridge's chance of staying between the levels."""
        if self.extreme is None:
            return survival(self.start, self.end, self.length, lower, upper)
        near, far = (lower, upper) if self.side > 0 else (upper, lower)
        clear = (self.side * (self.extreme - near) > 0).astype(float)
        if np.isinf(far):
            return clear
        room = self.side * (far - self.extreme)
        return clear * bessel_survival(self.start, self.end, self.length, room)


class SequentialBridges:
    """Bridges revealed point by point, each from its start toward its `target`.

    With no target they are meanders: `value` is a distance from an extreme, and falls to zero.
    """

    def __init__(self, value: Array, span: Array, target: Array | None = None) -> None:
        self.value, self.left, self.target = value.copy(), span.copy(), target
        self.layers: list[tuple[Index, Array, Array, Array, Array]] = []

    def due(self, index: Index, gap: Array) -> tuple[Index, Array]:
        """Those of the walkers whose next point, `gap` ahead, comes before their end."""
        chosen = np.flatnonzero(gap < self.left.take(index))
        return index.take(chosen), gap.take(chosen)

    def step(self, index: Index, gap: Array, rng: np.random.Generator) -> Array:
        """Draw these bridges' values `gap` further on, and return them."""
        before, left = self.value.take(index), self.left.take(index) - gap
        if self.target is None:
            new = meander_point(before, gap, left, rng)
        else:
            new = bridge_point(before, self.target.take(index), gap, left, rng)
        self._move((index, left, gap, before, new))
        return new

    def place(self, index: Index, gap: Array, new: Array) -> None:
        """Step to points that were drawn elsewhere."""
        self._move(
            (index, np.maximum(self.left.take(index) - gap, 0), gap, self.value.take(index), new)
        )

    def _move(self, layer: tuple[Index, Array, Array, Array, Array]) -> None:
        """Record new points: which bridges, the time left, the gap, and the values on each side."""
        self.value[layer[0]], self.left[layer[0]] = layer[4], layer[1]
        self.layers.append(layer)

    def bridges(self, keep: Mask) -> Bridges:
        """The pieces that the points cut the kept walkers into; `path` is the walker."""
        index = np.flatnonzero(keep)
        zero = np.zeros(index.size)
        end = zero if self.target is None else self.target.take(index)
        parts = [[index, zero, self.left.take(index), self.value.take(index), end]]
        for layer in self.layers:
            chosen = np.flatnonzero(keep.take(layer[0]))
            parts.append([column.take(chosen) for column in layer])
        path, left, length, start, end = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        return Bridges(path.astype(np.intp, copy=False), left, length, start, end)


class Meanders(SequentialBridges):
    """Each path as two meanders that meet at its extreme: walker i, and walker i + paths."""

    def __init__(
        self, start: Array, end: Array, extreme: Array, when: Array, span: Array, side: int
    ) -> None:
        distances = np.abs(np.concatenate([start - extreme, end - extreme]))
        super().__init__(distances, np.concatenate([when, np.maximum(span - when, 0)]))
        self.paths, self.extreme, self.when, self.side = start.size, extreme, when, side

    def owner(self, index: Index) -> Index:
        """The path to which each meander belongs."""
        return index - self.paths * (index >= self.paths)

    def position(self, index: Index, distance: Array) -> Array:
        """The path's value, from a meander's distance to the extreme."""
        return self.extreme.take(self.owner(index)) + self.side * distance

    def time(self, index: Index) -> Array:
        """Where each walker stands, in its path's own time."""
        return self.when.take(self.owner(index)) + np.where(
            index < self.paths, -1, 1
        ) * self.left.take(index)

    def bridges(self, keep: Mask) -> Bridges:
        """As for any walk, but `keep` and `path` refer to whole paths."""
        cut = super().bridges(np.concatenate([keep, keep]))
        path = self.owner(cut.path)
        return Bridges(
            path, cut.left, cut.length, cut.start, cut.end, self.side, self.extreme.take(path)
        )
