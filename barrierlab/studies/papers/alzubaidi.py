"""Alzubaidi (2020): exponential timestepping with a control variate."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from barrierlab.problem import Problem, preset
from barrierlab.reference import reference, scheme_mean
from barrierlab.runner import Estimate
from barrierlab.studies.papers.experiment import Bench, Row

_MEAN_STEPS = (0.025, 0.01, 0.0075, 0.005, 0.0025, 0.001)
_PLAIN, _CONTROLLED = "exp-step-test", "exp-step-test, control"
_ERROR = "Error against the mean step"
_ORDER = "Fitted order"
_VARIANCE = "Variance at a mean step of 0.001"
_NOISE, _RATIO, _CORRELATION = "Standard error", "Variance ratio", "Correlation with the control"
_CONTROL_FAILS = "The printed figure fits a scheme that throws paths near zero out to huge values."


def _order(steps: Sequence[float], errors: Sequence[float]) -> float:
    """The slope of log error against log step, by least squares."""
    return float(np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0])


def by_steps(
    bench: Bench, name: str, orders: Sequence[float], variances: Sequence[float]
) -> Iterator[Row]:
    """Figures 1 and 2: the error without the boundary test, with it, and with the control too.

    The published `orders` are for those three, and the `variances` for the last two.
    """
    problem = preset(name)
    free, truth = problem.without_barrier(), reference(problem).value
    counts = [round(problem.horizon / step) for step in _MEAN_STEPS]
    lengths = [problem.horizon / count for count in counts]
    for series, published, variance in zip(
        ("exp-step", _PLAIN, _CONTROLLED), orders, (None, *variances), strict=True
    ):
        method, control, biases = series.partition(",")[0], series == _CONTROLLED, []
        for steps, length in zip(counts, lengths, strict=True):
            result = bench.estimate(problem, method, steps=steps, control=control)
            bias = scheme_mean(problem, method, steps) - truth
            if control:  # the control takes its own share of the scheme's bias with it
                bias -= result.diagnostics["coefficient"] * (
                    scheme_mean(free, method, steps) - reference(free).value
                )
            biases.append(bias)
            yield Row(
                _ERROR, series, length, abs(result.value - truth), result.std_error, abs(bias)
            )
        yield Row(_ORDER, series, series, true=_order(lengths, biases), published=published)
        if variance:
            yield Row(_VARIANCE, series, series, *_variance(result), published=variance)


def _variance(result: Estimate) -> tuple[float, float]:
    """The variance of one path, and its standard error."""
    variance = result.std_error**2 * result.paths
    return variance, variance * math.sqrt(2 / result.degrees_of_freedom)


def _control_rows(
    bench: Bench, problem: Problem, x: float, paths: int, published: Mapping[str, float]
) -> Iterator[Row]:
    """What the control variate gains in one run at a mean step of 0.002.

    The published `plain` and `controlled` standard errors are for one path, and are scaled here.
    """
    steps = round(problem.horizon / 0.002)
    result = bench.estimate(problem, _PLAIN, paths, steps=steps, control=True)
    found, root = result.diagnostics, math.sqrt(result.paths)
    printed = defaultdict(lambda: math.nan, published)
    plain, ratio = math.sqrt(found["plain_variance"]) / root, found["variance_ratio"]
    yield Row(_NOISE, _PLAIN, x, plain, published=printed["plain"] / root)
    yield Row(_NOISE, _CONTROLLED, x, result.std_error, published=printed["controlled"] / root)
    why = _CONTROL_FAILS if printed["ratio"] < 2 < ratio else ""
    ratio_error = ratio * math.sqrt(2 / result.degrees_of_freedom)
    yield Row(_RATIO, _CONTROLLED, x, ratio, ratio_error, published=printed["ratio"], why=why)
    yield Row(_CORRELATION, _CONTROLLED, x, found["correlation"], published=printed["correlation"])
    yield Row("Price", _CONTROLLED, x, result.value, result.std_error, reference(problem).value)


def by_paths(bench: Bench, name: str, published: Mapping[str, float]) -> Iterator[Row]:
    """The control variate on a preset, with four times the paths in each run."""
    for halvings in (6, 4, 2, 0):
        paths = max(bench.paths >> halvings, 16 + halvings)
        yield from _control_rows(bench, preset(name), paths, paths, published)


def by_field(
    bench: Bench, name: str, key: str, cases: Sequence[Mapping[str, float]]
) -> Iterator[Row]:
    """The control variate on a preset, with its field `key` set to each case's `x`."""
    for case in cases:
        problem = preset(name).changed(key, case["x"])
        yield from _control_rows(bench, problem, case["x"], bench.paths, case)
