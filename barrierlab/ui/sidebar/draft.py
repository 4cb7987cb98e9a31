"""The sidebar's problem as it is typed, valid or not, and the last valid one."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

from barrierlab.errors import MissingParameters, ProblemError, quote
from barrierlab.formulas.names import is_symbol
from barrierlab.problem import MODELS, PAYOFFS, Problem
from barrierlab.problem.equations import KEY as EQUATIONS
from barrierlab.problem.equations import Equations, variables_of
from barrierlab.problem.formats.links import flatten, from_flat
from barrierlab.problem.models import Diffusion
from barrierlab.problem.remedies import DATE_COUNTS, how_to_give
from barrierlab.problem.starts import single_start
from barrierlab.ui.sidebar import words

Values = dict[str, Any]  # by the keys of a link
PARAMETER = "parameters."
START = "x0."
NEW_PARAMETER = 1
# As new parameters these would start at 1, and "6 months" would be read as 6.
_UNIT = re.compile(r"(second|minute|hour|day|week|month|year|yr|bp|sec)s?|percent|pct|ms|mV", re.I)
# The rest take numbers.
_FORMULAS_IN_X = (
    "model.drift",
    "model.diffusion",
    "payoff.formula",
    EQUATIONS,
    "barrier.on",
    "payoff.on",
)
_NAME = r"[^\W\d]\w*"
# "weekly", "at the money", "semi-annual", "10k" and "[Mon, Fri]" would all pass as formulas.
_WORDS = re.compile(rf"[-+[]?(?:[\d.]+\s*)?({_NAME}(?:(?:,?\s+|[-/,]){_NAME})*)]?")
# What may have to change with the diffusion, by how its keys begin. The first goes most readily.
_PARTS = (
    ("x0",),
    ("barrier.knock", "barrier.dates", "barrier.rebate", "barrier.watch"),
    ("rate", "dividends."),
    ("barrier.lower", "barrier.upper", "barrier.reflect", "barrier.on"),
    ("payoff.",),
    ("horizon",),
)


def _part(values: Values, beginnings: str | tuple[str, ...]) -> Values:
    return {key: value for key, value in values.items() if key.startswith(beginnings)}


def _with(values: Values, beginnings: str | tuple[str, ...], source: Values) -> Values:
    """`values`, with one section replaced by that of `source`."""
    kept = {key: value for key, value in values.items() if not key.startswith(beginnings)}
    return kept | _part(source, beginnings)


def _unused(problem: Problem) -> set[str]:
    return {PARAMETER + name for name in problem.unused_parameters}


class WordsError(ProblemError):
    """The number's field `key` holds words, which become parameters only if the user says so."""

    def __init__(self, key: str, text: str, names: list[str], reading: str) -> None:
        super().__init__(f"{key} must be a number, not {quote(text)}. {reading}")
        self.key, self.names = key, names


def _refuse_words(values: Values, missing: MissingParameters, new: list[str]) -> None:
    for key, value in values.items():
        text = str(value).strip()
        if key in _FORMULAS_IN_X or key.endswith(".name") or not (found := _WORDS.fullmatch(text)):
            continue
        names = list(dict.fromkeys(re.findall(_NAME, found[1])))
        arithmetic = len(names) > 1 and all(map(is_symbol, names)) and text.lower() != "n/a"
        if not arithmetic and set(names) <= set(new):
            raise WordsError(key, text, names, missing.hints.get(names[0], how_to_give(key)))


class Entry(NamedTuple):
    """A sound problem, with what the sidebar knows of it that a file does not hold."""

    problem: Problem
    unset: tuple[str, ...] = ()  # the parameters that a formula brought in, and nobody has set
    words: tuple[tuple[str, str], ...] = ()  # a field's key, and what was typed for it


class Draft:
    def __init__(self, problem: Problem) -> None:
        self._spare: Values = {}  # parameters that no formula uses just now
        self._models: dict[str, Values] = {}  # each diffusion's fields as they were left
        self.load(Entry(problem))

    def load(self, entry: Entry) -> None:
        self._unset = {PARAMETER + name for name in entry.unset}
        self.problem, self.values = entry.problem, flatten(entry.problem.to_dict())
        self.fault: ProblemError | None = None
        self._edited: str | None = None
        self._idle = _unused(self.problem)  # a file opens whole, with its unused parameters too
        # Each part that a change of diffusion replaced: as it was typed, and as it became.
        self._displaced: dict[tuple[str, ...], tuple[Values, Values]] = {}
        self._typed_as_hit = False  # else a change of diffusion must not start past the barrier
        self._adopt(dict(entry.words))

    def _adopt(self, typed: dict[str, str]) -> None:
        """Keep those of these words that come to just what the problem holds."""
        self.words: dict[str, str] = {}  # by key
        self.readings: dict[str, words.Reading] = {}
        for key, text in typed.items():
            with suppress(ProblemError):
                found = words.read(key, text, self.values)
                if found and from_flat(self.values | {key: found.value}) == self.problem:
                    self.words[key], self.readings[key] = text, found
        self._sound_words = tuple(self.words.items())

    @property
    def entry(self) -> Entry:
        """The last sound one."""
        unset = tuple(name for name in self.unset if name in self.problem.parameters)
        return Entry(self.problem, unset, self._sound_words)

    def change(self, changes: Values, in_words: bool = False) -> None:
        """With `in_words`, a text may be any that `words.read` takes."""
        self._unset -= changes.keys()
        self.words = {key: text for key, text in self.words.items() if key not in changes}
        self.words |= changes if in_words else {}
        self._become(self.values | changes)
        self._edited = next(iter(changes), None)

    def set_numbers(self, changes: Values) -> None:
        """As a drag does. It holds the other prices still, so they cease to follow the spot."""
        if "x0" in changes and self.problem.variables:
            changes = dict(changes)
            changes[START + self.problem.variables[0]] = changes.pop("x0")
        if "x0" in changes or self.problem.given("x0") != self.problem.x0:
            self.words = {key: text for key, text in self.words.items() if key not in words.PRICES}
        self.change(changes)

    def _read_words(self, values: Values) -> None:
        """Put what the words come to into `values`. The horizon is first, as dates follow it."""
        self.readings = {}
        for key in sorted(self.words, key=lambda key: key != "horizon"):
            if key in (words.LOWER, words.UPPER) and not self.words[key].strip():
                raise ProblemError(f"{key} is empty: type a level, or change the barrier type.")
            if found := words.read(key, self.words[key], values):
                values[key], self.readings[key] = found.value, found
            else:
                del self.words[key]

    @property
    def unset(self) -> list[str]:
        """The parameters that still have the value that they came in with."""
        keys = (key for key, value in self.values.items() if value == NEW_PARAMETER)
        return [key.removeprefix(PARAMETER) for key in keys if key in self._unset]

    def hints(self) -> list[str]:
        """Other ways to read the `unset` names, such as a misspelt function."""
        keys = {PARAMETER + name for name in self.unset}
        try:
            from_flat({key: value for key, value in self.values.items() if key not in keys})
        except MissingParameters as missing:
            return list(missing.hints.values())
        except ProblemError:  # the draft's own fault, which is shown
            pass
        return []

    def keep_unset(self) -> None:
        self._unset.clear()

    def declare_words(self) -> None:
        """Make parameters of the refused words. A name alone takes over its field's last number."""
        if not isinstance(fault := self.fault, WordsError):
            return
        values: Values = {PARAMETER + name: NEW_PARAMETER for name in fault.names}
        alone = [str(self.values[fault.key]).strip()] == fault.names
        if alone and fault.key in self.problem.numbers():
            values = dict.fromkeys(values, self.problem.number(fault.key))
        else:
            self._unset |= values.keys()
        self._become(self.values | values)

    def _become(self, values: Values) -> None:
        self.values, self._edited = values, None
        try:
            self.problem, self.fault = self._read(values), None
            self._sound_words = tuple(self.words.items())
        except ProblemError as error:
            self.fault = error

    def _match_starts(self, values: Values) -> None:
        """Give `values` a start for each equation and no other. A new one is empty."""
        names = variables_of(Equations(EQUATIONS).read(EQUATIONS, values[EQUATIONS]))
        self._spare |= {key: values.pop(key) for key in _part(values, START)}
        for name in names:  # it was taken for a parameter until it had an equation
            given = values.pop(PARAMETER + name, "")
            given = "" if PARAMETER + name in self._unset else given
            values[START + name] = given if given != "" else self._spare.get(START + name, "")

    def _read(self, values: Values) -> Problem:
        """The problem. `values` gains each parameter that a formula names, and loses the rest."""
        if EQUATIONS in values:
            self._match_starts(values)
        while True:
            try:
                self._read_words(values)
                problem = from_flat(values)
                break
            except MissingParameters as missing:
                keys = [PARAMETER + name for name in missing.names]
                if units := [name for name in missing.names if _UNIT.fullmatch(name)]:
                    counted = units[0] in str(values.get("barrier.dates"))
                    key = next(key for key, value in values.items() if units[0] in str(value))
                    raise ProblemError(
                        f"{key} has a unit. Numbers have no units here, so convert '{units[0]}' "
                        "yourself: six months is 6/12 if time is in years, and five percent is 5%."
                        + f" {DATE_COUNTS}"
                        * counted
                    ) from None
                if emptied := [key for key in keys if key in values]:
                    raise ProblemError(f"{emptied[0]} is empty: type a number.") from None
                new = [name for name in missing.names if PARAMETER + name not in self._spare]
                _refuse_words(values, missing, new)
                self._unset |= {PARAMETER + name for name in new}
                values |= {key: self._spare.get(key, NEW_PARAMETER) for key in keys}
        stale = _unused(problem) - self._idle
        dropped = {key: values.pop(key) for key in stale}
        self._spare |= {key: dropped[key] for key in stale - self._unset}
        for key, value in _part(values, PARAMETER).items():
            if value == "":
                del values[key]
        return from_flat(values) if stale else problem

    @property
    def faulty_key(self) -> str | None:
        """The field beside which to show the fault: one that it names, or else the last changed."""
        if not self.fault:
            return None
        if isinstance(self.fault, WordsError):
            return self.fault.key
        found = re.findall(r"\w+(?:\.\w+)?", str(self.fault))
        named = [word for word in found if word in self.values]
        return named[0] if named and self._edited not in named else self._edited

    def choose_model(self, name: str) -> None:
        """Change the model. Fields that are no longer valid are taken from its example."""
        self._models[self.values["model.name"]] = _part(self.values, "model.")
        example = flatten(MODELS[name].example) | {"model.name": name}
        if not self._displaced:
            self._typed_as_hit = self.problem.hit_at_start
        wanted, said, self.words = self.values, self.words, {}
        for part, (typed, given) in self._displaced.items():
            if _part(wanted, part) == given:
                wanted = _with(wanted, part, typed)
        models = [self._models[name], example] if name in self._models else [example]
        for values in self._candidates(wanted, example, models):
            with suppress(ProblemError):
                if self._read(values).hit_at_start <= self._typed_as_hit:
                    break
        pairs = {part: (_part(wanted, part), _part(values, part)) for part in _PARTS}
        self._displaced = {part: pair for part, pair in pairs.items() if pair[0] != pair[1]}
        self._become(values)
        self._adopt(said)

    @staticmethod
    def _candidates(wanted: Values, example: Values, models: list[Values]) -> Iterator[Values]:
        """Problems to try in turn, from the one as typed to the new model's example."""
        for model in models:
            for count in range(len(_PARTS) + 1):
                for parts in combinations(_PARTS, count):
                    yield _with(wanted, sum(parts, ("model.",)), _with(example, "model.", model))
        yield dict(example)

    def choose_payoff(self, name: str) -> None:
        """A strike or a cash amount carries over, if the new payoff cannot do without it."""
        one_dimensional = issubclass(MODELS[self.values["model.name"]], Diffusion)
        start = next(iter(_part(self.values, "x0").values()))
        start = start if isinstance(single_start(start), float | str) and start != "" else 1.0
        first = next(iter(self.problem.variables), "x")
        usual = {
            "payoff.strike": self.values.get("model.other_x0", start),
            "payoff.cash": 1.0,
            "payoff.formula": "high - low" if one_dimensional else first,
        }
        self._spare |= {key: self.values[key] for key in usual if self.values.get(key, "") != ""}
        known, payoff = usual | self._spare, PAYOFFS[name]
        needed = [key for key in payoff.rules() if getattr(payoff, key, True) is not None]
        fields = {key: known[key] for key in (f"payoff.{key}" for key in needed) if key in usual}
        if "payoff.strike" in fields or name == "terminal":
            fields |= _part(self.values, "payoff.on")
        if "payoff.strike" not in fields:
            self.words.pop("payoff.strike", None)
        self._become(_with(self.values, "payoff.", fields | {"payoff.name": name}))
        self._edited = "payoff.name"
