"""Glasserman and Staum (2001): work × variance as a percentage of the standard estimator's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from barrierlab.problem import Problem, preset
from barrierlab.reference import reference
from barrierlab.runner import Estimate
from barrierlab.studies.papers.experiment import Bench, Row, last_digit
from barrierlab.studies.variance import work_variance

_TRIALS = (2, 3, 4, 6, 8)
# The negative binomial has at least the variance of known chances, and `trials` times their work.
_FLOOR = "survival, times the trials"
_PAPERS_NOISE = 1 / 8  # relative: how far its percentages lie from large reruns
_FEW_DEGREES = 500  # of freedom, below which a heavy-tailed variance is usually understated
_MISPRINTS = {
    "1b": "The printed figure fits a count of the surviving trials alone.",
    "2b": "The printed figure is below the least that this estimator can reach.",
}


class _Percent(NamedTuple):
    """Work × variance as a percentage of the standard estimator's.

    `freedom` is the fewer degrees of freedom of the two variances.
    """

    value: float
    std_error: float
    freedom: float

    def row(self, panel: str, series: str, x: float | str, printed: float, why: str = "") -> Row:
        """Its row, with the likeliest cause of any gap from the `printed` figure."""
        slack = _PAPERS_NOISE * printed + last_digit(printed) / 2 + 3 * self.std_error
        if not why and self.freedom < _FEW_DEGREES:
            why = (
                "A few rare paths make most of a variance here. A run this small usually has too "
                "few of them, and then understates both it and its interval: raise the paths."
            )
        if not why and abs(self.value - printed) <= slack:
            why = "The paper's figure has noise of its own, which it does not give."
        return Row(panel, series, x, self.value, self.std_error, published=printed, why=why)


def _percent(result: Estimate, standard: Estimate) -> _Percent:
    (top, top_error), (bottom, bottom_error) = work_variance(result), work_variance(standard)
    value, freedom = 100 * top / bottom, min(result.degrees_of_freedom, standard.degrees_of_freedom)
    return _Percent(value, value * math.hypot(top_error, bottom_error), freedom)


def _survival(bench: Bench, problem: Problem) -> _Percent:
    """`_percent` for one-step survival."""
    return _percent(bench.estimate(problem, "survival"), bench.estimate(problem, "standard"))


def by_example(bench: Bench, published: Mapping[str, Sequence[float]]) -> Iterator[Row]:
    """Table 1: one-step survival on the binary and the call of each example."""
    for example, figures in published.items():
        for panel, suffix, printed in zip(
            ("Binary", "Call"), ("-binary", ""), figures, strict=True
        ):
            problem = preset(f"glasserman-staum-{example}{suffix}")
            yield _survival(bench, problem).row(panel, "survival", f"Example {example}", printed)


def by_trials(
    bench: Bench, published: Mapping[str, Mapping[str, Sequence[float]]], shares: Sequence[float]
) -> Iterator[Row]:
    """Tables 2 and 3: the methods that estimate the survival probability, by their trials.

    For each number of trials the negative binomial runs its share of the paths.
    """
    for example, by_method in published.items():
        problem, panel = preset(f"glasserman-staum-{example}-binary"), f"Example {example}"
        # Its paths are cheap and its variance is the hardest to measure.
        standard = bench.estimate(problem, "standard", 25 * bench.paths)
        for method, figures in by_method.items():
            for trials, share, printed in zip(_TRIALS, shares, figures, strict=True):
                negative = method == "survival-negbinomial"
                paths = round(bench.paths * (share if negative else 1))
                result = bench.estimate(problem, method, paths, trials=trials)
                if example == "3b":  # the paper's count has every trial on the 3 unwatched steps
                    result = replace(result, work=result.work + 3 * (trials - 1) * result.paths)
                why = _MISPRINTS.get(example, "") * negative
                yield _percent(result, standard).row(panel, method, trials, printed, why)
        if example == "2b":
            value, error, _ = _percent(bench.estimate(problem, "survival"), standard)
            yield from (Row(panel, _FLOOR, n, n * value, n * error) for n in _TRIALS)


def by_scenario(bench: Bench, scenarios: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
    """Table 4: example 1c with one field changed at a time."""
    for case in scenarios:
        binary = preset("glasserman-staum-1c-binary-3").changed(case["key"], case["value"])
        call = binary.changed("payoff", {"name": "call", "strike": binary.barrier.lower})
        for panel, problem in (("Binary", binary), ("Call", call)):
            percent = _survival(bench, problem)
            yield percent.row(panel, "survival", case["label"], case[panel.lower()])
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
        yield percent.row("Work × variance", "survival", dates, case["work_variance"])
        work = 100 * (4 * result.work) / standard.work
        yield Row("Work", "survival", dates, work, published=case["work"])
        found = result.value, result.std_error, reference(problem).value
        yield Row("Price", "survival", dates, *found, case["price"])
