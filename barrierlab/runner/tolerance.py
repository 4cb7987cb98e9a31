"""Running a method until its 95% interval is narrow enough.

Each stage is a fresh run, and only the last is reported, as in Stein's two-stage procedure (1945).
If a stage of n paths has the half-width w, the next has about n (w / tolerance)² paths. A run that
stopped as soon as its own sample variance happened to be small would cover the true value too
seldom.

The method is unbiased, or else refines its grid until its estimated bias is below its standard
error. That bias is then part of the half-width.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy import special

from barrierlab import limits
from barrierlab.errors import NotApplicable
from barrierlab.methods.contract import Plan, Result, batch_within
from barrierlab.problem.fields import Number
from barrierlab.runner.batches import Batches

TOLERANCE = Number("Tolerance", low=1e-300)
_FIRST_EFFORT, _MOST_FIRST_PATHS = 2**23, 2**12  # a tenth of a second; a spread good to a few %
_LEAST_MARGIN = 1.05  # on the half-width, so that a stage seldom just misses and must be redone
# A stage is at most this many times the last. Sobol points beat the square-root law by an amount
# that only a run can tell, so their stages grow more slowly.
_GROWTH, _SOBOL_GROWTH = 256, 8
_SOBOL_RATE = 1.5  # the best order of their error, for telling that a tolerance is out of reach
_WARNED_GROWTH, _WARNED_EFFORT = 8, 2**27  # a warning is worth a second or two of trying to clear
# More paths bring finer grids, which add variance. So a method that refines itself is given a
# margin, and its last stage is sized by one that is this many times smaller.
_FINER_MARGIN, _REHEARSAL = 1.05, 6
_FIRST_FORECAST = 1e6  # times the first stage, as the work to expect before anything is known


def require_unbiased(method: str, plan: Plan) -> None:
    """Refuse a plan whose error no number of paths would bound."""
    if not (plan.unbiased or plan.bounds_bias):
        raise NotApplicable(
            f"tolerance needs an unbiased method, and {method} is biased here, so no number of "
            "paths would bound its error. Give paths in place of tolerance, or change the method."
        )


def half_width(std_error: float, freedom: float, level: float = 0.95) -> float:
    """The half-width of Student's confidence interval, with `freedom` degrees of freedom."""
    return float(special.stdtrit(freedom, (1 + level) / 2)) * std_error


def _margin(result: Result) -> float:
    """A safety factor on the half-width: two standard deviations of the standard error itself."""
    return max(1 + math.sqrt(2 / result.freedom), _LEAST_MARGIN)


def _require_attainable(paths: int, excess: float, rate: float, tolerance: float) -> None:
    """Refuse if an error that falls like paths^−rate cannot shrink by `excess` within the limit."""
    if math.log(paths) + math.log(excess) / rate > math.log(limits.PATHS):
        raise NotApplicable(
            f"tolerance {tolerance:g} would need over {limits.PATHS:,} paths: raise it, or choose "
            "a method with less variance.",
            alternatives=(),  # a trial cannot tell which would reach it
        )


def run_to_tolerance(
    plan: Plan, run: Callable[[int], Result], tolerance: float, least: int, batches: Batches
) -> Result:
    """Run stages of at least `least` paths until the half-width is within the tolerance.

    `run(n)` gives a fresh result of n paths. The work in the returned result counts every stage.
    """
    paths = max(least, min(batch_within(_FIRST_EFFORT, plan.effort), _MOST_FIRST_PATHS))
    spent = work = 0
    batches.expect(_FIRST_FORECAST * paths * plan.cost)
    while True:
        result = run(paths)
        paths = result.tally.paths.count
        noise = half_width(result.std_error, result.freedom)
        excess = (noise + result.bias) / tolerance
        # The first stage was not sized for the tolerance, so it must be clearly inside.
        is_met = excess * (1 if spent else _margin(result)) <= 1
        warned = bool(result.warnings) and paths * plan.effort < _WARNED_EFFORT
        if is_met and not warned:
            break
        spent, work = spent + paths, work + result.tally.work
        if plan.bounds_bias:  # the next stage may have all the bias that it is allowed
            excess = max(excess, _FINER_MARGIN * (noise + result.std_error) / tolerance)
            if not (is_met or warned) and result.tally.work * excess * excess > limits.WORK:
                raise NotApplicable(
                    f"tolerance {tolerance:g} would take hours, as the bias must fall with the "
                    "noise: raise it.",
                    alternatives=(),
                )
        is_sobol = "scrambles" in result.diagnostics
        if not is_met and not warned:
            _require_attainable(paths, excess, _SOBOL_RATE if is_sobol else 0.5, tolerance)
        forecast = min(paths * min(excess * _margin(result), limits.PATHS) ** 2, limits.PATHS)
        growth = _WARNED_GROWTH if warned else _SOBOL_GROWTH if is_sobol else _GROWTH
        if plan.bounds_bias and not warned and forecast > _REHEARSAL**2 * paths:
            growth = min(growth, math.ceil(forecast / _REHEARSAL / paths))
        paths = math.ceil(paths * growth if warned else min(forecast, paths * growth))
        batches.expect(plan.cost * (paths + forecast * (forecast > paths)))
    found = {"tolerance": tolerance, "sizing_paths": spent}
    tally = replace(result.tally, work=result.tally.work + work)
    return replace(result, tally=tally, diagnostics={**result.diagnostics, **found})
