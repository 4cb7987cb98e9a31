"""Alzubaidi (2020): exponential timestepping with a control variate."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from barrierlab.problem import Problem, preset
from barrierlab.reference import reference, scheme_mean
from barrierlab.runner import Estimate
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row

_CALL, _PUT = "cev-down-out-call-beta-0.5", "gbm-up-out-put-sigma0.4"
_MEAN_STEPS = (0.025, 0.01, 0.0075, 0.005, 0.0025, 0.001)
_PLAIN, _CONTROLLED = "exp-step-test", "exp-step-test, control"
_ERROR = "Error against the mean step"
_ORDER = "Fitted order"
_VARIANCE = "Variance at a mean step of 0.001"
_NOISE, _RATIO, _CORRELATION = "Standard error", "Variance ratio", "Correlation with the control"
_CONTROL_MISPRINTS = (
    "The sign of the control's coefficient is inconsistent in equations (18) to (20).",
    "Section 3 estimates the control's mean from the same paths, which would cancel it. "
    "Here it is the solver's.",
    "Equations (23) and (24) pay when τ < T; they mean τ > T.",
)


def _order(steps: Sequence[float], errors: Sequence[float]) -> float:
    return float(np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0])


def _figure(
    name: str, orders: Sequence[float], variances: Sequence[float], bench: Bench
) -> Iterator[Row]:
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
    variance = result.std_error**2 * result.paths
    return variance, variance * math.sqrt(2 / result.degrees_of_freedom)


def _study(
    cases: Sequence[tuple[float, Problem, int]],
    published: dict[tuple[str, str, float], float],
    bench: Bench,
) -> Iterator[Row]:
    """`published` holds standard errors for one path, to be scaled to this run."""
    for x, problem, paths in cases:
        result = bench.estimate(
            problem, _PLAIN, paths, steps=round(problem.horizon / 0.002), control=True
        )
        found, root = result.diagnostics, math.sqrt(result.paths)
        spread = found["variance_ratio"] * math.sqrt(2 / result.degrees_of_freedom)
        for panel, series, value, error, scale in (
            (_NOISE, _PLAIN, math.sqrt(found["plain_variance"]) / root, math.nan, root),
            (_NOISE, _CONTROLLED, result.std_error, math.nan, root),
            (_RATIO, _CONTROLLED, found["variance_ratio"], spread, 1),
            (_CORRELATION, _CONTROLLED, found["correlation"], math.nan, 1),
        ):
            printed = published.get((panel, series, x), math.nan) / scale
            yield Row(panel, series, x, value, error, published=printed)
        yield Row("Price", _CONTROLLED, x, result.value, result.std_error, reference(problem).value)


def _by_paths(bench: Bench) -> Iterator[Row]:
    cases = [
        (paths, preset(_CALL), paths)
        for paths in (max(bench.paths >> shift, 16 + shift) for shift in (6, 4, 2, 0))
    ]
    spreads = {_PLAIN: 0.1402 * 100, _CONTROLLED: 0.056 * 100}
    return _study(
        cases,
        {(_NOISE, series, x): spreads[series] for x, _, _ in cases for series in spreads},
        bench,
    )


def _by_sigma(bench: Bench) -> Iterator[Row]:
    cases = [
        (sigma, preset(f"gbm-up-out-put-sigma{sigma}"), bench.paths)
        for sigma in (0.3, 0.4, 0.5, 0.6)
    ]
    published = {
        (_NOISE, _PLAIN, 0.3): 12.6,
        (_NOISE, _CONTROLLED, 0.3): 2.5,
        (_NOISE, _PLAIN, 0.6): 22.2,
        (_NOISE, _CONTROLLED, 0.6): 12.3,
    }
    published |= {
        (_RATIO, _CONTROLLED, 0.3): 22.7409,
        (_RATIO, _CONTROLLED, 0.6): 3.02905,
        (_CORRELATION, _CONTROLLED, 0.4): 0.9371,
    }
    return _study(cases, published, bench)


def _by_beta(bench: Bench) -> Iterator[Row]:
    cases = [
        (beta, preset(_CALL).changed("model.beta", beta), bench.paths)
        for beta in (-4, -3, -2, -1, -0.5, 0)
    ]
    published = {
        (_CORRELATION, _CONTROLLED, beta): value
        for beta, value in ((-0.5, 0.9151), (-2, 0.1926), (-3, 0.001))
    }
    published |= {(_RATIO, _CONTROLLED, -2): 1.0148, (_RATIO, _CONTROLLED, -3): 1.0691}
    return _study(cases, published, bench)


def _panels(x: str, log: bool = False) -> dict[str, Axes]:
    return {
        _RATIO: Axes(x, "Without over with the control", log),
        _NOISE: Axes(x, "Standard error", log, log),
        _CORRELATION: Axes(x, "Correlation", log),
        "Price": Axes(x, "Price", log),
    }


_FIGURE = {
    _ERROR: Axes("Mean step", "Absolute error", True, True),
    _ORDER: Axes("Method", "Order"),
    _VARIANCE: Axes("Method", "Variance a path"),
}
_NOISY = (
    "Noise hides the smallest errors, even at the paper's ten million paths, so the order is "
    "fitted to the schemes' exact means."
)
_SCALED = (
    "Published standard errors are scaled to this run's paths; published ratios include a small "
    "difference in time."
)

EXPERIMENTS = (
    Experiment(
        "alzubaidi-figure-1",
        "Alzubaidi: Figure 1, CEV down-and-out call",
        partial(_figure, _CALL, (0.4626, 1.0172, 0.9468), (199.1457, 32.3957)),
        _FIGURE,
        4_000,
        18,
        2_900,
        _NOISY,
        _CONTROL_MISPRINTS,
    ),
    Experiment(
        "alzubaidi-figure-2",
        "Alzubaidi: Figure 2, up-and-out put",
        partial(_figure, _PUT, (0.4546, 0.9983, 0.9937), (265.9108, 32.3783)),
        _FIGURE,
        2_000,
        18,
        5_700,
        _NOISY,
        (
            "Section 4.1 gives the strike as 95. The printed price, 11.2713, is that of a "
            "strike of 100.",
        ),
    ),
    Experiment(
        "alzubaidi-paths",
        "Alzubaidi: by number of paths",
        _by_paths,
        _panels("Paths", True),
        32_000,
        4,
        340,
        f"The CEV call at a mean step of 0.002. {_SCALED}",
    ),
    Experiment(
        "alzubaidi-sigma",
        "Alzubaidi: by volatility",
        _by_sigma,
        _panels("Volatility σ"),
        8_000,
        4,
        2_000,
        f"The put at a mean step of 0.002. {_SCALED}",
    ),
    Experiment(
        "alzubaidi-beta",
        "Alzubaidi: by elasticity",
        _by_beta,
        _panels("Elasticity β"),
        4_000,
        6,
        1_500,
        "The CEV call at a mean step of 0.002.",
        (
            "The paper finds the control useless from β = −2 down. That fits a scheme that "
            "throws a path "
            "near zero out to huge values. With such paths absorbed, the control keeps working.",
        ),
    ),
)
