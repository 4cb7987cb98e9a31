"""A user's own method: a `Scheme`, or a function that returns a discounted payoff for each path."""

import inspect
import runpy
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from barrierlab.errors import NotApplicable, ProblemError, quote
from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.euler import method_of
from barrierlab.methods.tally import Sample, Tally
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.callbacks import called, name_of, require_arguments
from barrierlab.stepping.grid import count_steps
from barrierlab.stepping.scheme import Scheme

Payoffs = Callable[..., Any]  # payoffs(problem, rng, paths, steps)
ARGUMENTS = ("problem", "rng", "paths", "steps")
_IF_A_STEP = " If it is one step of a scheme, pass Scheme(step) instead."
_TEXTS = {"bias": "Unknown: the Convergence page measures it.", "paper": "Your own"}


class FunctionPlan(Plan):
    """The function's payoffs, which are taken to be independent and never to be unbiased."""

    unbiased = False
    notes = ("Its bias is unknown, and its interval takes the payoffs to be independent.",)

    def __init__(self, function: Payoffs, problem: Problem, options: Options) -> None:
        self.function, self.problem = function, problem
        has_grid = isinstance(problem.model, Diffusion) or problem.is_system
        self.steps = options.steps or (count_steps(problem) if has_grid else problem.dates or 1)
        self.cost = float(self.steps)

    def describe(self, tally: Tally) -> dict[str, Any]:
        return {"steps": self.steps}

    def sample(self, rng: np.random.Generator, size: int) -> Sample:
        arguments = (self.problem, rng, size, self.steps)
        values = called(self.function, arguments, (size,), "one discounted payoff for each path")
        if faulty := np.count_nonzero(~np.isfinite(values)):
            raise NotApplicable(
                f"{name_of(self.function)} returned NaN or infinity for {faulty:,} of {size:,} "
                "paths: return a finite payoff for each, and 0 for one that is knocked out."
            )
        return Sample(values, size * self.steps)


@lru_cache(maxsize=64)  # so that the same method finds its plans again
def _entry(method: Scheme | Payoffs) -> Method:
    """The registry's entry for a hashable scheme or function."""
    if isinstance(method, Scheme):
        step = f"`{method.step}`" if isinstance(method.step, str) else "a Python function"
        idea = f"Your own scheme, whose step is {step}."
        return replace(method_of(method, str(method), idea=idea, **_TEXTS), is_own=True)
    require_arguments(method, ARGUMENTS, _IF_A_STEP)
    name, idea = name_of(method), (inspect.getdoc(method) or "Your own method.").split("\n\n")[0]
    entry = Method(name, name, partial(FunctionPlan, method), ("steps",), 0.5, idea, is_own=True)
    return replace(entry, serves=frozenset(Need), **_TEXTS)  # type: ignore[arg-type]


def own_method(method: Scheme | Payoffs) -> Method:
    """The entry that stands for a user's scheme or function."""
    step = method.step if isinstance(method, Scheme) else method
    if callable(step) and not isinstance(step, Hashable):  # a partial can be a cache's key
        method = (
            replace(method, step=partial(step)) if isinstance(method, Scheme) else partial(step)
        )
    return _entry(method)


def _is_method(name: str, value: object, module: str) -> bool:
    """Whether a file's global is a public `Scheme`, or a function with a method's arguments."""
    if name.startswith("_") or not inspect.isfunction(value) or value.__module__ != module:
        return isinstance(value, Scheme) and not name.startswith("_")
    arguments = list(inspect.signature(value).parameters)
    return len(arguments) >= len(ARGUMENTS) and (
        arguments[1] == "rng" or (arguments[0] == "problem" and len(arguments) == len(ARGUMENTS))
    )


def definitions_in(path: str) -> list[Scheme | Payoffs]:
    """Run a Python file, and return its public schemes and payoff functions."""
    if not Path(path).is_file():
        raise ProblemError(f"--methods names {quote(path)}, which is no file: check the path.")
    module = "barrierlab_methods"  # cannot be imported, so Dask sends its functions by value
    try:
        names = runpy.run_path(path, run_name=module)
    except Exception as error:
        raise ProblemError(f"{path} could not be run. {type(error).__name__}: {error}") from error
    found = [
        replace(value, name=value.name or name) if isinstance(value, Scheme) else value
        for name, value in names.items()
        if _is_method(name, value, module)
    ]
    if not found:
        raise ProblemError(
            f"{path} defines no method: add a function payoffs({', '.join(ARGUMENTS)}), or a "
            "line such as mine = barrierlab.Scheme(step)."
        )
    return found


def methods_in(path: str) -> list[Method]:
    return [own_method(definition) for definition in definitions_in(path)]
