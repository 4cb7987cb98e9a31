"""A problem of several variables as functions of its state, for the schemes and the solver.

The state `x` has a row for each variable, and the dynamics are Itô's:

    dX_i = drift_i(t, X) dt + Σ_k noise_ik(t, X) dW_k,    dW = factor · dZ for independent Z.

A variable that stands under a root or a logarithm, and that the true process keeps on one side of
that function's zero, is read as its nearest value on that side, in every formula. It keeps its own
value all the same: this is the full truncation of Lord, Koekkoek and van Dijk (2010).
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrierlab.arrays import Array, Real
from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.formulas.algebra import derivative, factors, substitute
from barrierlab.formulas.curves import SAME_TIME
from barrierlab.formulas.formula import Formula
from barrierlab.formulas.tree import ZERO, Node, state_kinds
from barrierlab.problem.barrier import SIDES
from barrierlab.problem.definition import ProblemDefinition
from barrierlab.problem.equations import KEY
from barrierlab.problem.models import System
from barrierlab.problem.parametrised import Parametrised
from barrierlab.problem.payoffs import CustomPayoff
from barrierlab.problem.starts import RandomStart

State = Array | Sequence[Real]  # a row for each variable

BLOWN_UP = 1e60  # far past any value that a problem may hold, and still safe to square
_MOST_BRANCHES = 32  # each is a test at every step; |x1| + … + |x5| has as many
_LOGARITHMS = ("log", "log2", "log10")
_LEAST_SHARE = 1e-12  # of the start's distance: how near to its zero a logarithm is read
_PROBES = 16  # states at which a variable is tested for staying on one side of a level
_SEARCH = np.geomspace(1e-6, 1e6, 49)  # distances from the start at which a root's zero is sought


@dataclass(frozen=True)
class Branch:
    """A smooth part of the monitored formula: the barrier is hit when any branch hits it."""

    formula: Formula
    slopes: dict[int, Formula]  # its derivative in each variable that it reads

    def __call__(self, t: Real, x: State) -> Real:
        return self.formula.of_state(x, t)

    def gradient(self, t: Real, x: State) -> dict[int, Real]:
        return {i: slope.of_state(x, t) for i, slope in self.slopes.items()}


def _branches(node: Node, extreme: str) -> list[Node]:
    """Trees of which the node is the `extreme`, "max" or "min"."""
    other = "min" if extreme == "max" else "max"
    match node.kind, node.args:
        case kind, (a, b) if kind == extreme:
            found = _branches(a, extreme) + _branches(b, extreme)
        case "abs", (a,) if extreme == "max":
            found = _branches(Node("max", (a, Node("neg", (a,)))), extreme)
        case "neg", (a,):
            found = [Node("neg", (one,)) for one in _branches(a, other)]
        case "+" | "-", (a, b):
            second = _branches(b, extreme if node.kind == "+" else other)
            found = [
                Node(node.kind, pair) for pair in itertools.product(_branches(a, extreme), second)
            ]
        case ("*" | "/", (a, Node(kind="number") as b)) | ("*", (Node(kind="number") as b, a)):
            found = [
                Node(node.kind, (one, b)) for one in _branches(a, other if b.value < 0 else extreme)
            ]
        case _:
            found = [node]
    return found if 1 < len(found) <= _MOST_BRANCHES else [node]


def _radicands(tree: Node) -> Iterator[tuple[Node, bool]]:
    """The factors under its roots and logarithms, and whether each must not be zero either."""
    for node in tree.walk():
        power = node.args[1] if node.kind == "^" else None
        if node.kind in ("sqrt", *_LOGARITHMS) or (
            power and (power.kind != "number" or power.value % 1)
        ):
            yield from ((base, node.kind in _LOGARITHMS) for base, _ in factors(node.args[0]))


@dataclass(frozen=True)
class VectorForm:
    """Its functions take a state that `truncated` has been applied to, and may return one float."""

    problem: ProblemDefinition
    model: System
    starts: tuple[float | RandomStart, ...]
    paying: int = 0  # the variable that the payoff is on by default

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def kinds(self) -> tuple[str, ...]:
        """What each variable is in a formula's tree."""
        return state_kinds(len(self.names))

    @property
    def random(self) -> tuple[int, ...]:
        """The variables whose starts are random."""
        return tuple(i for i, start in enumerate(self.starts) if isinstance(start, RandomStart))

    @cached_property
    def mean_start(self) -> Array:
        return np.array([one.mean if isinstance(one, RandomStart) else one for one in self.starts])

    def start(self, normals: Array) -> Array:
        """A state for each column of standard `normals`, which has a row for each of `random`."""
        x = np.repeat(self.mean_start[:, None], normals.shape[1], axis=1)
        laws = (start for start in self.starts if isinstance(start, RandomStart))
        for i, law, z in zip(self.random, laws, normals, strict=True):
            x[i] = law.from_normal(z)
        return x

    @cached_property
    def factor(self) -> Array:
        """The correlation's Cholesky factor, with a zero column where it is singular."""
        rest = self.model.correlation_matrix.copy()
        lower = np.zeros(rest.shape)
        for k in range(len(rest)):
            if rest[k, k] > SAME_TIME:
                lower[k:, k] = rest[k:, k] / math.sqrt(rest[k, k])
                rest -= np.outer(lower[:, k], lower[:, k])
        return lower

    def coefficients(self, t: Real, x: State) -> tuple[list[Real], list[dict[int, Real]]]:
        """Each variable's drift, and its noise by k, just after t: a step in t has been taken."""
        t = t + 4 * SAME_TIME * self.problem.horizon
        noise = [{k: one.of_state(x, t) for k, one in row.items()} for row in self.model.noise]
        return [formula.of_state(x, t) for formula in self.model.drift], noise

    def _formula(self, part: Parametrised, default: int) -> Formula:
        """The part's `on`."""
        alone = Node(self.kinds[default], name=self.names[default])
        return part.formula_of("on") if part.given("on") else Formula(alone, alone)

    @cached_property
    def monitored(self) -> Formula:
        """What the barrier's levels apply to, in the state and t."""
        return self._formula(self.problem.barrier, 0)

    @cached_property
    def underlying(self) -> Formula:
        """What the payoff is on."""
        return self._formula(self.problem.payoff, self.paying)

    @cached_property
    def branches(self) -> dict[str, tuple[Branch, ...]]:
        """By side: `monitored` is the least of the lower's, and the greatest of the upper's."""

        def branch(tree: Node) -> Branch:
            slopes = {i: derivative(tree, kind) for i, kind in enumerate(self.kinds)}
            kept = {i: Formula(one, one) for i, one in slopes.items() if one != ZERO}
            return Branch(Formula(tree, tree), kept)

        return {
            side: tuple(map(branch, _branches(self.monitored.tree, extreme)))
            for side, extreme in zip(SIDES, ("min", "max"), strict=True)
        }

    @cached_property
    def payoff(self) -> Formula:
        """What is paid at the horizon, as one formula of the state."""
        tree = substitute(self.problem.payoff.tree, {"x": self.underlying.tree})
        return Formula(tree, tree)

    def paid(self, x: State) -> Array:
        """The undiscounted payoff of these states."""
        key = "payoff.formula" if isinstance(self.problem.payoff, CustomPayoff) else "payoff.on"
        if self.problem.payoff.given("on"):  # a digital would take NaN for "no"
            self._finite("payoff.on", self.underlying, x, None)
        return self._finite(key, self.payoff, x, None)

    def amount(self, part: Parametrised, name: str, t: Real, x: State) -> Real:
        """The barrier's "rebate" or a touch's "cash", for a hit at the time t in the state x."""
        if not part.uses_state(name):
            return part.value_at(name, t)
        return self._finite(part.full_key(name), part.formula_of(name), x, t)

    def _finite(self, key: str, formula: Formula, x: State, t: Real) -> Array:
        """The values of the field `key`, or an error that names a state where it has none."""
        with np.errstate(all="ignore"):
            values = formula.of_state(x, t) + np.zeros(np.broadcast(*x, 0.0).shape)
        if not np.all(sound := np.abs(values) < BLOWN_UP):
            state = [np.broadcast_to(row, sound.shape)[~sound].flat[0] for row in x]
            raise ProblemError(
                f"{key} is undefined or too large at {self.describe(state)}: say what it is there, "
                "as in where(x > 0, log(x), 0)."
            )
        return np.asarray(values)

    def describe(self, state: State) -> str:
        return ", ".join(f"{name} = {one:.6g}" for name, one in zip(self.names, state, strict=True))

    def require_finite(self, before: Array, after: Array, t: float) -> None:
        """Refuse a step from `before` at t that took any path to NaN, or far out of all range."""
        if not (faulty := np.argwhere(~(np.abs(after) < BLOWN_UP))).size:
            return
        (i, path), where = faulty[0], self.describe(before[:, faulty[0, 1]])
        fault = (
            f"is undefined at {where}, which a path reached at t = {t:.6g}: say what it is there, "
            "as in sqrt(max(v, 0))"
            if np.isnan(after[i, path]) and np.abs(before[:, path]).max() < math.sqrt(BLOWN_UP)
            else f"blows up from {where} at t = {t:.6g}: check its signs. If the true path stays "
            "finite, raise steps; if not, add a barrier or end horizon sooner"
        )
        raise NotApplicable(f"{KEY} {quote(self.model.equations[i])} {fault}.", None, KEY, ())

    def truncated(self, x: State) -> State:
        """The state as formulas read it."""
        if not self.bounds:
            return x
        rows = list(x)
        for i, (low, high) in self.bounds.items():
            rows[i] = np.maximum(rows[i], low) if high == math.inf else np.clip(rows[i], low, high)
        return rows

    @cached_property
    def bounds(self) -> dict[int, tuple[float, float]]:
        """The range of each variable that is truncated."""
        zeros, box = list(self._zeros()), np.tile([-np.inf, np.inf], (len(self.names), 1))
        for i, level, inward, _ in zeros:
            box[i, int(inward < 0)] = level
        found: dict[int, tuple[float, float]] = {}
        for i, level, inward, strict in zeros:
            if self._stays(i, level, inward, box):
                level += strict * _LEAST_SHARE * (self.mean_start[i] - level)
                low, high = found.get(i, (-math.inf, math.inf))
                found[i] = (max(low, level), high) if inward > 0 else (low, min(high, level))
        return found

    def natural_range(self, i: int) -> tuple[float, float]:
        """The ends that a variable cannot pass: those of its truncation, or else perhaps zero."""
        start, box = self.mean_start[i], np.tile([-np.inf, np.inf], (len(self.names), 1))
        for j, ends in self.bounds.items():
            box[j] = ends
        if i not in {*self.bounds, *self.random} and start > 0 and self.model.noise[i]:
            box[i, 0] = 0.0 if self._stays(i, 0.0, 1, box) else -np.inf
        return float(box[i, 0]), float(box[i, 1])

    def search_grid(self, i: int) -> Array:
        """Values of one variable, from very near its start to very far, to look for zeros on."""
        start = self.mean_start[i]
        return np.unique([0.0, *(start + (abs(start) or 1) * np.append(-_SEARCH, _SEARCH))])

    def _zeros(self) -> Iterator[tuple[int, float, float, bool]]:
        """Zeros of radicands in one variable: the variable, level, inward sign and strictness."""
        formulas = (*self.model.formulas, self.monitored, self.payoff)
        for base, strict in {pair for one in formulas for pair in _radicands(one.tree)}:
            leaves = base.leaves - {"number"}
            if len(leaves) != 1 or (kind := min(leaves)) not in self.kinds:
                continue
            i, tree = self.kinds.index(kind), substitute(base, {kind: Node("x")})
            start, radicand = self.mean_start[i], Formula(tree, tree)
            for level in radicand.zeros(self.search_grid(i)):
                level = float(f"{level:.13g}")  # a root finder's 1 may be off by a rounding
                slope = float(radicand.jet(level)[1])
                if inward := float(np.sign(start - level) or np.sign(slope)):
                    yield i, level, inward, strict

    def _stays(self, i: int, level: float, inward: float, box: Array) -> bool:
        """Whether at this level the variable has no noise, and no drift outward."""
        start, rng = self.mean_start[:, None], np.random.default_rng(0)
        spread = np.where(start, np.abs(start), 1.0) * rng.uniform(-1, 1, (len(start), _PROBES))
        x = np.clip(start + spread, box[:, :1], box[:, 1:])
        x[i] = level
        with np.errstate(all="ignore"):
            drift, noise = self.coefficients(np.linspace(0, self.problem.horizon, _PROBES), x)
        # NaN, as of x*log(x) at zero, is taken for the limit zero.
        return not (
            np.any(inward * drift[i] < 0)
            or any(np.any(np.abs(one) > 0) for one in noise[i].values())
        )

    def check(self) -> None:
        """Raise a ProblemError if a formula fails where every path begins."""
        start = self.truncated(list(self.mean_start))
        for i, (low, high) in self.bounds.items():
            if isinstance(law := self.starts[i], RandomStart):
                ends = law.from_normal(np.array([-6.0, 6.0]))  # all but 2 paths in a billion
                if ends[0] < low - _LEAST_SHARE * abs(law.mean) or ends[1] > high:
                    raise ProblemError(
                        f"x0.{self.names[i]} can fall outside {low:g} to {high:g}, where a root or "
                        "logarithm of it is undefined: narrow it, or use uniform(low, high)."
                    )
        for line, drift, noise in zip(
            self.model.equations, self.model.drift, self.model.noise, strict=True
        ):
            with np.errstate(all="ignore"):
                values = [one.of_state(start, np.float64(0)) for one in (drift, *noise.values())]
            if not np.isfinite(values).all():
                raise ProblemError(
                    f"{KEY} {quote(line)} is not finite at the start, where t = 0 and "
                    f"{self.describe(start)}: change x0, or the equation."
                )
        problem = self.problem
        from_start = problem.barrier.present and not (
            problem.date_times or problem.timeline.window[0]
        )
        with np.errstate(all="ignore"):
            if from_start and not np.isfinite(self.monitored.of_state(start, np.float64(0))):
                raise ProblemError(
                    f"barrier.on {quote(problem.barrier.on)} is not finite at the start, where "
                    f"t = 0 and {self.describe(start)}: change it, or set barrier.watch_from."
                )
