"""The problems and the methods of a comparison across problems, and the standard test set."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from barrierlab.errors import ProblemError, quote
from barrierlab.methods import find_method
from barrierlab.problem import Problem, preset
from barrierlab.problem.fields import lookup
from barrierlab.problem.formats.presets import preset_of
from barrierlab.runner.auto import AUTO, MethodKey, method_keys, options_for
from barrierlab.studies.comparison import GivenTruth, truth_of
from barrierlab.studies.convergence import study_options

# Presets, each with the difficulty for which it is here.
TEST_SET = {
    "casella-roberts-4": "two barriers, and a drift that oscillates",
    "gbm-up-out-put-sigma0.4": "noise that grows with x, and a kink in the payoff",
    "cev-down-out-call-beta-2": "a volatility that rises steeply towards the barrier",
    "chen-huang-3": "square-root noise, with the barrier near zero",
    "chen-huang-5": "a payoff that is largest at the barrier, where it drops to nothing",
    "neuron": "a long horizon, against a drift that pulls the path back",
    "well-escape": "a cubic drift, which is not globally Lipschitz",
    "gbm-down-in-put": "a knock-in, whose paths go on past the hit",
    "glasserman-staum-1d-3": "a barrier on dates, which few paths survive",
    "queue": "a reflecting wall",
    "collapsing-bounds": "barriers that move",
    "forced-well": "a drift that changes with time",
}
Problems = Problem | str | Iterable[Problem | str] | Mapping[str, Problem | str] | None
References = GivenTruth | Mapping[str, GivenTruth]


def named_problems(problems: object) -> dict[str, Problem]:
    """One problem, several, or by default the test set, by the names that a table gives them."""
    problems = list(TEST_SET) if problems is None else problems
    problems = [problems] if isinstance(problems, Problem | str) else problems
    given = list(problems.values()) if isinstance(problems, Mapping) else problems
    given = list(given) if isinstance(given, Iterable) else []
    if not given or not all(isinstance(one, Problem | str) for one in given):
        raise ProblemError(
            "problems must be a Problem, a preset's name, or a list or dict of those, not "
            f"{quote(problems)}."
        )
    found = [preset(one) if isinstance(one, str) else one for one in given]
    if isinstance(problems, Mapping):
        return dict(zip(map(str, problems), found, strict=True))
    return {
        (one if isinstance(one, str) else preset_of(one)) or f"problem {number}": problem
        for number, (one, problem) in enumerate(zip(given, found, strict=True), 1)
    }


def given_truths(problems: Mapping[str, Problem], reference: References) -> dict[str, GivenTruth]:
    """A user's own true values, by the problems' names."""
    if not isinstance(reference, Mapping):
        if reference is not None and len(problems) > 1:
            raise ProblemError(
                "reference must say which problem each true value is for, as in "
                f"{{{next(iter(problems))!r}: 0.123}}."
            )
        reference = {} if reference is None else dict.fromkeys(problems, reference)
    names = [lookup("problem in reference", key, {x: x for x in problems}) for key in reference]
    values = zip(names, reference.values(), strict=True)
    return {name: truth_of(problems[name], value) for name, value in values}


@dataclass(frozen=True)
class Entrant:
    """A method with the options under which it is compared, and its name in the table."""

    name: str
    method: MethodKey
    options: Mapping[str, Any]


def _is_pair(item: object) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[1], Mapping)


def entrants(methods: Any, options: Mapping[str, Any]) -> list[Entrant]:
    """Each of the methods, which may be a pair (method, its own options), with the shared ones."""
    several = isinstance(methods, Iterable) and not (isinstance(methods, str) or _is_pair(methods))
    items = list(methods) if several else [methods]
    if not items:
        raise ProblemError("methods is empty: name at least one, such as 'euler-bridge'.")
    pairs: list[Any] = [item if _is_pair(item) else (item, {}) for item in items]
    keys, shared = study_options(method_keys([method for method, _ in pairs]), options)
    found = {}
    for key, (_, own) in zip(keys, pairs, strict=True):
        (method,), rest = study_options([key], own)
        taken = options_for(method, rest)
        if unused := [name for name, value in rest.items() if value and name not in taken]:
            known = "none" if method == AUTO else ", ".join(find_method(method).options)
            raise ProblemError(f"{key} has no option '{unused[0]}': it takes {known}.")
        words = ", ".join(name if x is True else f"{name}={x}" for name, x in own.items())
        name = f"{key} ({words})" if words else str(key)
        found[name] = Entrant(name, method, options_for(method, shared) | taken)
    return list(found.values())
