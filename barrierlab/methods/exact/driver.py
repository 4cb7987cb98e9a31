"""Joins accepted segments into paths, up to any time, by the Markov property.

Each round, every unfinished path makes one proposal. Each path keeps its own time, so one that is
rejected often does not delay the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barrierlab.arrays import Array, Index, Real, pick
from barrierlab.errors import NotApplicable
from barrierlab.methods.exact.bounds import TOO_COSTLY, Algorithm
from barrierlab.methods.exact.proposals import Proposals, propose
from barrierlab.methods.monitors import BarrierMonitor, ExitMonitor
from barrierlab.work import checkpoint

_MOST_ROUNDS = 2_000_000
_FULL_ROUND = 4096  # proposals, whose arithmetic takes about as long as a round's overhead
_ACCEPTED_COPIES = 3  # expected among a path's copies, so that it moves in 19 rounds of 20
_ENOUGH_SEEN = 100  # proposals, to know the acceptance rate roughly
Recorder = Callable[[Proposals, Index, Array], None]  # with each one's path, and its start time


def _first_of_several(
    algorithm: Algorithm, y: Array, left: Array, now: Real, copies: int, rng: np.random.Generator
) -> tuple[Proposals, int]:
    """Each path keeps the first that is accepted, which is what trying in turn would give.

    Also returns how many proposals that would have taken, and counts only their points.
    """
    owners = np.repeat(np.arange(y.size), copies)
    proposals = propose(algorithm, y.take(owners), left.take(owners), rng, False, pick(now, owners))
    proposals.index = owners.take(proposals.index)
    order, good = np.arange(proposals.index.size), np.flatnonzero(proposals.accepted)
    first = np.full(y.size, order.size)
    np.minimum.at(first, proposals.index.take(good), good)
    needed = order <= first.take(proposals.index)
    proposals.accepted &= needed
    used = int(np.count_nonzero(needed))
    proposals.examined = round(proposals.examined * used / max(order.size, 1))
    return proposals, used


@dataclass
class Driver:
    """Advances the positions `y` in place, and shows each accepted segment to the `monitor`.

    If `drops`, a path is abandoned once it has hit a barrier.
    """

    algorithm: Algorithm
    y: Array
    monitor: BarrierMonitor
    drops: bool
    rng: np.random.Generator
    recorder: Recorder | None = None
    proposed: int = 0
    accepted: int = 0
    examined: int = 0
    transitions: int = 0  # exact transitions, near zero
    clock: Real = 0.0

    @property
    def work(self) -> int:
        return self.proposed + self.examined + self.transitions

    def counts(self) -> dict[str, float]:
        """The work so far, by kind."""
        tried = {"proposed": self.proposed, "accepted": self.accepted, "examined": self.examined}
        return tried | {"transitions": self.transitions}

    def advance(self, until: Real) -> None:
        """Advances to this time, which may differ from path to path."""
        if self.try_advance(until, _MOST_ROUNDS).any():
            raise NotApplicable(TOO_COSTLY)

    def try_advance(self, until: Real, rounds: int) -> Array:
        """Run at most so many rounds. Returns the time that each path has left."""
        monitor, goal = self.monitor, until + np.zeros(self.y.size)
        span = goal - self.clock
        paths = np.flatnonzero((span > 0) & ((monitor.alive > 0) | (not self.drops)))
        y, left = self.y.take(paths), span.take(paths)
        for _ in range(rounds):
            if not paths.size:
                break
            moved = self.round(paths, y, left, goal)
            over = left.take(moved) <= 0
            if self.drops:
                over |= monitor.alive.take(paths.take(moved)) == 0
            if (done := moved.take(np.flatnonzero(over))).size:
                self.y[paths.take(done)], left[done] = y.take(done), 0.0
                kept = np.flatnonzero(left > 0)
                paths, y, left = paths.take(kept), y.take(kept), left.take(kept)
        unfinished = np.zeros(goal.size)
        self.y[paths], unfinished[paths] = y, left
        self.clock = goal - unfinished
        return unfinished

    def _copies(self, paths: int) -> int:
        """How many proposals each path makes at once. A round of few paths is all overhead."""
        if self.recorder or self.proposed < _ENOUGH_SEEN:
            return 1
        wanted = int(_ACCEPTED_COPIES * self.proposed / max(self.accepted, 1))
        return min(_FULL_ROUND // paths, wanted) if wanted > _ACCEPTED_COPIES else 1

    def round(self, paths: Index, y: Array, left: Array, goal: Array) -> Index:
        """One proposal for each of these paths. Updates `y` and `left`, and says which moved."""
        monitor = self.monitor
        now = goal.take(paths) - left if self.algorithm.unit.time_dependent else 0.0
        if (copies := self._copies(y.size)) > 1:
            proposals, used = _first_of_several(self.algorithm, y, left, now, copies, self.rng)
        else:
            proposals = propose(self.algorithm, y, left, self.rng, self.recorder is not None, now)
            used = proposals.index.size
        good = np.flatnonzero(proposals.accepted)
        moved = proposals.index.take(good)
        self.proposed += used
        self.accepted += good.size
        self.examined += proposals.examined
        checkpoint(used + proposals.examined)
        if not monitor.idle or self.recorder:
            owners, began = paths.take(proposals.index), None
            if self.recorder or isinstance(monitor, ExitMonitor):
                began = goal.take(owners) - left.take(proposals.index)
            if self.recorder:
                self.recorder(proposals, owners, np.asarray(began))
            if not monitor.idle:
                clock = None if began is None else began + proposals.length
                monitor.see(proposals.bridges(), owners, clock, self.rng)
        y[moved] = proposals.end.take(good)
        left[moved] = left.take(moved) - proposals.length.take(good)
        return moved
