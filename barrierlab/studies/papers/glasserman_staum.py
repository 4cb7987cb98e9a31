"""Glasserman and Staum (2001): work × variance as a percentage of the standard estimator's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from barrierlab.problem import Problem, preset
from barrierlab.reference import reference
from barrierlab.runner import Estimate
from barrierlab.studies.papers.experiment import Bench, Row
from barrierlab.studies.variance import work_variance

_TRIALS = (2, 3, 4, 6, 8)
# The negative binomial has at least the variance of known chances, and `trials` times their work.
_FLOOR = "survival, times the trials"


def _percent(result: Estimate, standard: Estimate) -> tuple[float, float]:
    """Work × variance as a percentage of the standard estimator's, and its standard error."""
    (top, top_error), (bottom, bottom_error) = work_variance(result), work_variance(standard)
    return 100 * top / bottom, 100 * top / bottom * math.hypot(top_error, bottom_error)


def _survival(bench: Bench, problem: Problem) -> tuple[float, float]:
    """`_percent` for one-step survival."""
    return _percent(bench.estimate(problem, "survival"), bench.estimate(problem, "standard"))


def by_example(bench: Bench, published: Mapping[str, Sequence[float]]) -> Iterator[Row]:
    """Table 1: one-step survival on the binary and the call of each example."""
    for example, figures in published.items():
        for panel, suffix, printed in zip(
            ("Binary", "Call"), ("-binary", ""), figures, strict=True
        ):
            problem = preset(f"glasserman-staum-{example}{suffix}")
            ratio = _survival(bench, problem)
            yield Row(panel, "survival", f"Example {example}", *ratio, published=printed)


def by_trials(
    bench: Bench, published: Mapping[str, Mapping[str, Sequence[float]]]
) -> Iterator[Row]:
    """Tables 2 and 3: the methods that estimate the survival probability, by their trials."""
    for example, by_method in published.items():
        problem, panel = preset(f"glasserman-staum-{example}-binary"), f"Example {example}"
        # Its paths are cheap and its variance is the hardest to measure.
        standard = bench.estimate(problem, "standard", 25 * bench.paths)
        for method, figures in by_method.items():
            for trials, printed in zip(_TRIALS, figures, strict=True):
                paths = bench.paths // (1 if method == "survival-binomial" else 4)
                result = bench.estimate(problem, method, paths, trials=trials)
                if example == "3b":  # the paper's count has every trial on the 3 unwatched steps
                    result = replace(result, work=result.work + 3 * (trials - 1) * result.paths)
                yield Row(panel, method, trials, *_percent(result, standard), published=printed)
        if example == "2b":
            value, error = _percent(bench.estimate(problem, "survival"), standard)
            yield from (Row(panel, _FLOOR, n, n * value, n * error) for n in _TRIALS)


def by_scenario(bench: Bench, scenarios: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
    """Table 4: example 1c with one field changed at a time."""
    for case in scenarios:
        binary = preset("glasserman-staum-1c-binary-3").changed(case["key"], case["value"])
        call = binary.changed("payoff", {"name": "call", "strike": binary.barrier.lower})
        for panel, problem in (("Binary", binary), ("Call", call)):
            percent = _survival(bench, problem)
            yield Row(panel, "survival", case["label"], *percent, published=case[panel.lower()])
        price = bench.estimate(binary, "survival")
        found = price.value, price.std_error, reference(binary).value
        yield Row("Binary's price", "survival", case["label"], *found, case["price"])


def by_dates(bench: Bench, published: Sequence[Mapping[str, float]]) -> Iterator[Row]:
    """Table 5: example 1d by the number of monitoring dates."""
    for case in published:
        problem = preset("glasserman-staum-1d-1").changed("barrier.dates", dates := case["dates"])
        result = bench.estimate(problem, "survival")
        standard = bench.estimate(problem, "standard", 4 * bench.paths)
        percent = _percent(result, standard)
        yield Row("Work × variance", "survival", dates, *percent, published=case["work_variance"])
        work = 100 * (4 * result.work) / standard.work
        yield Row("Work", "survival", dates, work, published=case["work"])
        found = result.value, result.std_error, reference(problem).value
        yield Row("Price", "survival", dates, *found, case["price"])
