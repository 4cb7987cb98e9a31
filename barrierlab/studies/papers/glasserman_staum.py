"""Glasserman and Staum (2001): work × variance as a percentage of the standard estimator's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from barrierlab.problem import Problem, preset
from barrierlab.reference import reference
from barrierlab.runner import Estimate
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row
from barrierlab.studies.variance import work_variance

_PERCENT = "Work × variance, % of standard"
_TRIALS = (2, 3, 4, 6, 8)
_BINOMIAL, _NEGATIVE = "survival-binomial", "survival-negbinomial"
# The negative binomial has at least the variance of known chances, and `trials` times their work.
_FLOOR = "survival, times the trials"
_BY_TRIALS: dict[str, dict[str, Sequence[float]]] = {
    "1a": {_BINOMIAL: (52, 46, 43, 43, 46), _NEGATIVE: (173, 104, 85, 82, 90)},
    "2a": {_BINOMIAL: (72, 70, 72, 80, 88), _NEGATIVE: (205, 152, 142, 152, 173)},
    "3a": {_BINOMIAL: (83, 82, 81, 79, 77), _NEGATIVE: (162, 118, 102, 89, 84)},
    "1b": {_BINOMIAL: (37, 24, 19, 15, 14), _NEGATIVE: (11, 3.7, 2.2, 1.6, 1.3)},
    "2b": {_BINOMIAL: (35, 32, 29, 24, 22), _NEGATIVE: (0.29, 0.14, 0.08, 0.06, 0.06)},
    "3b": {_BINOMIAL: (27, 15, 12, 11, 10)},
}


def _percent(result: Estimate, standard: Estimate) -> tuple[float, float]:
    (top, top_error), (bottom, bottom_error) = work_variance(result), work_variance(standard)
    return 100 * top / bottom, 100 * top / bottom * math.hypot(top_error, bottom_error)


def _survival(bench: Bench, problem: Problem) -> tuple[float, float]:
    return _percent(bench.estimate(problem, "survival"), bench.estimate(problem, "standard"))


def _table_1(bench: Bench) -> Iterator[Row]:
    for example, figures in {"1a": (1.5, 1.9), "2a": (4.5, 6.1), "3a": (0.4, 3.9)}.items():
        for panel, suffix, published in zip(
            ("Binary", "Call"), ("-binary", ""), figures, strict=True
        ):
            problem = preset(f"glasserman-staum-{example}{suffix}")
            ratio = _survival(bench, problem)
            yield Row(panel, "survival", f"Example {example}", *ratio, published=published)


def _by_trials(examples: Sequence[str], bench: Bench) -> Iterator[Row]:
    for example in examples:
        problem, panel = preset(f"glasserman-staum-{example}-binary"), f"Example {example}"
        # Its paths are cheap and its variance is the hardest to measure.
        standard = bench.estimate(problem, "standard", 25 * bench.paths)
        for method, figures in _BY_TRIALS[example].items():
            for trials, published in zip(_TRIALS, figures, strict=True):
                paths = bench.paths // (1 if method == _BINOMIAL else 4)
                result = bench.estimate(problem, method, paths, trials=trials)
                if example == "3b":  # the paper's count has every trial on the 3 unwatched steps
                    result = replace(result, work=result.work + 3 * (trials - 1) * result.paths)
                yield Row(panel, method, trials, *_percent(result, standard), published=published)
        if example == "2b":
            value, error = _percent(bench.estimate(problem, "survival"), standard)
            yield from (Row(panel, _FLOOR, n, n * value, n * error) for n in _TRIALS)


def _table_4(bench: Bench) -> Iterator[Row]:
    scenarios: Mapping[str, tuple[str, float, float, float]] = {
        "Base": ("x0", 100, 12, 58),
        "σ = 73.7%": ("model.sigma", 0.737, 9, 48),
        "T = 1.5": ("horizon", 1.5, 9, 48),
        "H = 98.62": ("barrier.lower", 98.62, 8, 42),
        "63 dates": ("barrier.dates", 63, 126, 155),
    }
    for label, (key, value, *figures) in scenarios.items():
        binary = preset("glasserman-staum-1c-binary-3").changed(key, value)
        call = binary.changed("payoff", {"name": "call", "strike": binary.barrier.lower})
        for panel, problem, published in zip(
            ("Binary", "Call"), (binary, call), figures, strict=True
        ):
            yield Row(panel, "survival", label, *_survival(bench, problem), published=published)
        price, printed = bench.estimate(binary, "survival"), 0.5 if label == "Base" else 0.339
        found = price.value, price.std_error, reference(binary).value
        yield Row("Binary's price", "survival", label, *found, printed)


def _table_5(bench: Bench) -> Iterator[Row]:
    for dates, price, work, product in zip(
        (1, 3, 6, 12, 24, 36, 48, 60),
        (0.290, 0.101, 0.042, 0.018, 0.007, 0.005, 0.004, 0.003),
        (100, 176, 248, 321, 402, 441, 461, 487),
        (0, 0.1, 0.5, 1.3, 3.2, 5.5, 7.0, 9.2),
        strict=True,
    ):
        problem = preset("glasserman-staum-1d-1").changed("barrier.dates", dates)
        result = bench.estimate(problem, "survival")
        standard = bench.estimate(problem, "standard", 4 * bench.paths)
        yield Row(
            "Work × variance", "survival", dates, *_percent(result, standard), published=product
        )
        yield Row("Work", "survival", dates, 400 * result.work / standard.work, published=work)
        found = result.value, result.std_error, reference(problem).value
        yield Row("Price", "survival", dates, *found, price)


def _trial_panels(examples: Sequence[str]) -> dict[str, Axes]:
    return {
        f"Example {example}": Axes("Trials a step", _PERCENT, log_y=True) for example in examples
    }


_A, _B = ("1a", "2a", "3a"), ("1b", "2b", "3b")
_SAMPLING = (
    "The paper's percentages are rounded and have sampling errors of their own, which it does not "
    "give; they differ from large reruns by up to about an eighth."
)
_TRIAL_SIZES = (
    "Binary payoffs. The standard estimator runs 25 times the paths, and the negative binomial "
    "a quarter."
)

EXPERIMENTS = (
    Experiment(
        "glasserman-staum-table-1",
        "Glasserman–Staum: Table 1",
        _table_1,
        dict.fromkeys(("Binary", "Call"), Axes("Example", _PERCENT)),
        100_000,
        12,
        120,
        f"One-step survival on Black–Scholes, two assets and the LIBOR swaption. {_SAMPLING}",
        ("The signs of the drift in equation (21) are wrong.",),
    ),
    Experiment(
        "glasserman-staum-table-2",
        "Glasserman–Staum: Table 2",
        partial(_by_trials, _A),
        _trial_panels(_A),
        8_000,
        33,
        2_500,
        f"Estimated chances of survival, by the number of trials. {_TRIAL_SIZES}",
    ),
    Experiment(
        "glasserman-staum-table-3",
        "Glasserman–Staum: Table 3",
        partial(_by_trials, _B),
        _trial_panels(_B),
        8_000,
        30,
        5_000,
        f"The same where survival is rare. {_TRIAL_SIZES} As in the paper, the negative "
        "binomial cannot run on 3b.",
        (
            "The negative binomial figures are too small. For 1b they are about a tenth of "
            "a rerun, which fits a count of only the surviving trials. For 2b they are "
            "below the floor that the estimator cannot beat: one-step survival's own figure "
            "times the trials.",
            "The figures for 3b fit only if all trials are counted on the three unwatched "
            "steps too, as is done here. The method itself takes one.",
        ),
    ),
    Experiment(
        "glasserman-staum-table-4",
        "Glasserman–Staum: Table 4",
        _table_4,
        {
            "Binary": Axes("Scenario", _PERCENT),
            "Call": Axes("Scenario", _PERCENT),
            "Binary's price": Axes("Scenario", "Price"),
        },
        50_000,
        25,
        330,
        f"Example 1c with one thing changed at a time. {_SAMPLING}",
        (
            "The scenarios are said to share a price of 0.339. With 63 dates the true price "
            "is 0.335.",
        ),
    ),
    Experiment(
        "glasserman-staum-table-5",
        "Glasserman–Staum: Table 5",
        _table_5,
        {
            "Work × variance": Axes("Watched dates", _PERCENT),
            "Work": Axes("Watched dates", "Work, % of standard"),
            "Price": Axes("Watched dates", "Price", log_y=True),
        },
        50_000,
        16,
        400,
        "Example 1d by the number of dates. The standard estimator runs four times the "
        f"paths. {_SAMPLING}",
    ),
)
