"""A user's own method: a `Scheme`, or a function that returns a discounted payoff for each path."""

import inspect
import math
import runpy
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from numbers import Real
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
from barrierlab.stepping.callbacks import as_values, call, name_of, require_arguments
from barrierlab.stepping.grid import count_steps
from barrierlab.stepping.scheme import Scheme

Payoffs = Callable[..., Any]  # payoffs(problem, rng, paths, steps)
ARGUMENTS = ("problem", "rng", "paths", "steps")
_IF_A_STEP = " If it is one step of a scheme, pass Scheme(step) instead."
_TEXTS = {"bias": "Unknown: the Convergence page measures it.", "paper": "Your own"}


@dataclass(frozen=True)
class OwnMethod(Method):
    """A user's method. `origin` is the module and the variable that hold it, if a file gave it."""

    definition: Any = None  # the Scheme or the function
    origin: tuple[str, str] | None = field(default=None, compare=False)

    @property
    def keywords(self) -> tuple[str, ...]:
        """Its own options: the arguments of its function after those that every one has."""
        function = self.definition.step if self.scheme else self.definition
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # a formula, or a compiled function
            return ()
        later = arguments[len(ARGUMENTS) + bool(self.scheme) :]  # a step has one more
        return tuple(
            one.name for one in later if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        )

    def given(self, options: Mapping[str, object]) -> Method:
        """The same method with those of the options set that are among its `keywords`."""
        if not (own := {key: options[key] for key in self.keywords if key in options}):
            return self
        if self.scheme:
            bound = replace(self.definition, step=partial(self.definition.step, **own))
        else:
            bound = partial(self.definition, **own)
        return replace(own_method(bound), name=self.name, title=self.title)


def payoffs_and_work(function: Payoffs, result: Any) -> tuple[Any, int | None]:
    """A function may return the pair (payoffs, work), to count its work in its own way."""
    if not (isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0])):
        return result, None
    if not (isinstance(work := result[1], Real) and 0 <= float(work) < math.inf):
        raise ProblemError(
            f"{name_of(function)} returned {quote(work)} as its work: return the payoffs alone, or "
            "(payoffs, work) with one number for the whole batch."
        )
    return result[0], round(float(work))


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
        result, work = payoffs_and_work(self.function, call(self.function, arguments))
        what = "one discounted payoff for each path"
        values = as_values(name_of(self.function), result, (size,), what)
        if faulty := np.count_nonzero(~np.isfinite(values)):
            raise NotApplicable(
                f"{name_of(self.function)} returned NaN or infinity for {faulty:,} of {size:,} "
                "paths: return a finite payoff for each, and 0 for one that is knocked out."
            )
        return Sample(values, size * self.steps if work is None else work)


@lru_cache(maxsize=64)  # so that the same method finds its plans again
def _entry(method: Scheme | Payoffs) -> OwnMethod:
    """The registry's entry for a hashable scheme or function."""
    if isinstance(method, Scheme):
        step = f"`{method.step}`" if isinstance(method.step, str) else "a Python function"
        idea = f"Your own scheme, whose step is {step}."
        entry = method_of(method, str(method), idea=idea, **_TEXTS)
    else:
        require_arguments(method, ARGUMENTS, _IF_A_STEP)
        about = inspect.getdoc(getattr(method, "func", method)) or "Your own method."
        name, plan = name_of(method), partial(FunctionPlan, method)
        entry = Method(name, name, plan, ("steps",), 0.5, about.split("\n\n")[0])
        entry = replace(entry, serves=frozenset(Need), **_TEXTS)  # type: ignore[arg-type]
    return OwnMethod(**vars(replace(entry, is_own=True)), definition=method)


def own_method(method: Scheme | Payoffs) -> OwnMethod:
    """The entry that stands for a user's scheme or function."""
    step = method.step if isinstance(method, Scheme) else method
    if callable(step) and not isinstance(step, Hashable):  # a partial can be a cache's key
        method = (
            replace(method, step=partial(step)) if isinstance(method, Scheme) else partial(step)
        )
    return _entry(method)


def _is_method(name: str, value: object, module: str) -> bool:
    """Whether a file's global is a public `Scheme`, or a function with a method's arguments."""
    defined_here = inspect.isfunction(value) and value.__module__ == module
    if name.startswith("_") or not (defined_here or isinstance(value, partial)):
        return isinstance(value, Scheme) and not name.startswith("_")
    try:
        arguments = list(inspect.signature(value).parameters)  # type: ignore[arg-type]
    except ValueError:  # a partial of a compiled function
        return False
    return len(arguments) >= len(ARGUMENTS) and (
        arguments[1] == "rng" or (arguments[0] == "problem" and len(arguments) == len(ARGUMENTS))
    )


def _defined_in(path: str) -> dict[str, Scheme | Payoffs]:
    """Run a Python file, and return its public schemes and payoff functions by their variables."""
    if not Path(path).is_file():
        raise ProblemError(f"--methods names {quote(path)}, which is no file: check the path.")
    module = "barrierlab_methods"  # cannot be imported, so Dask sends its functions by value
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
    try:
        names = runpy.run_path(path, run_name=module)
    except Exception as error:
        raise ProblemError(f"{path} could not be run. {type(error).__name__}: {error}") from error
    finally:
        # Last from now on: a later import still finds a neighbour, but none hides a library.
        sys.path.remove(folder)
        sys.path.extend({folder} - set(sys.path))
    found = {
        name: replace(value, name=value.name or name) if isinstance(value, Scheme) else value
        for name, value in names.items()
        if _is_method(name, value, module)
    }
    if not found:
        raise ProblemError(
            f"{path} defines no method: add a function payoffs({', '.join(ARGUMENTS)}), or a "
            "line such as mine = barrierlab.Scheme(step)."
        )
    return found


def definitions_in(path: str) -> list[Scheme | Payoffs]:
    """The schemes and payoff functions of a Python file, which is run."""
    return list(_defined_in(path).values())


def methods_in(path: str) -> list[Method]:
    """Their entries. A `functools.partial` of a function takes the name of its variable."""
    entries: list[Method] = []
    for variable, definition in _defined_in(path).items():
        entry = replace(own_method(definition), origin=(Path(path).stem, variable))
        named = isinstance(definition, partial)
        entries.append(replace(entry, name=variable, title=variable) if named else entry)
    return entries
