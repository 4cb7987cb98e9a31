"""Estimating a derivative by a finite difference with common random numbers.

The difference D(h) with bump h has a bias of order h². A short second run estimates that bias by
Richardson's formula, 4/3 (D(h) − D(h/2)), and the interval allows for it.
"""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import MethodLike
from barrierlab.methods.contract import Result
from barrierlab.methods.tally import Moments, Tally
from barrierlab.perturbation.variation import (
    ORDER,
    SIDE_NAMES,
    SMALL_BUMP,
    Variation,
    variation,
)
from barrierlab.problem import Problem, require_problem
from barrierlab.problem.fields import Number
from barrierlab.runner.batches import Batches, Progress
from barrierlab.runner.common_numbers import CommonNumbers, coupling_for
from barrierlab.runner.diagnostics import FEW_EVENTS, FEW_PATHS, typical_payment
from barrierlab.runner.differences import Differences, Stencil
from barrierlab.runner.estimate import PATHS, Execution
from barrierlab.runner.result import Estimate, as_estimate

_BUMP = Number("Bump", low=1e-300)
# The default bump as a share of `Variation.step`, by smoothness and order. A smooth estimator takes
# one whose bias is negligible; any other needs one that moves enough paths across a discontinuity.
_SHARES = {True: {1: SMALL_BUMP, 2: 0.05}, False: {1: 0.2, 2: 0.8}}
_LEAST_BUMP = 1e-11  # of the number: five of its digits are left to tell the two apart
_SHORTENINGS = 10  # of the default bump, each by four, to find room beside a barrier
_BIAS_PATHS = 256  # the bump's bias is the same on most paths, so these are enough to see it
_DROWNED = 5  # times the bias that a standard error must be, for no run to be spent on the bias
_SIGNIFICANT = 3  # standard errors by which a bias stands out from its noise
# Beside a kink a bias may fall like the root of the bump, and is then this many times as large
# as halving the bump suggests.
_KINK_BIAS_FACTOR = 3 / 4 / (1 - 2**-0.5)


def _stencil(
    varied: Variation, order: int, bump: object, smooth: bool, steps: int | None = None
) -> Stencil:
    """The stencil for this bump or the default: central if there is room and no kink within it.

    A scheme shares its `steps` out between the dates. A side on which one step moves to another
    interval is the last choice, because the scheme's noise and its bias both jump there.
    """
    field, centre = varied.key, varied.centre
    if bump is None:
        usual = varied.step * _SHARES[smooth][order]
        sizes = (usual / 4**shortening for shortening in range(_SHORTENINGS))
        bumps = [(centre + size) - centre or size for size in sizes]  # as rounding leaves them
    elif (bumps := [_BUMP.read("bump", bump)])[0] < _LEAST_BUMP * abs(centre):
        raise ProblemError(f"bump is lost in the rounding of {field} ({centre:g}): raise it.")
    for size in bumps:
        sides = (side for side in varied.sides if not varied.jumps(side))
        found = filter(None, (Stencil.of(varied, order, size, side) for side in sides))
        if first := next(found, None):
            return next((one for one in chain([first], found) if one.keeps_grid(steps)), first)
    remedy = "choose another number" if bump is None else "lower bump, or choose another number"
    raise NotApplicable(
        f"{field} cannot move by {bumps[0]:.3g} from {centre:g} while the rest of the problem "
        f"stays as it is: {remedy}."
    )


@dataclass(frozen=True)
class _DerivativeRun:
    varied: Variation
    method: CommonNumbers
    stencil: Stencil
    sampler: Differences

    def _jumps(self, tally: Tally) -> float:
        """How many paths' values jumped under the bump; infinite if the estimator cannot jump."""
        if self.method.rough:  # they are too small to count, so go by the bump's size
            return tally.paths.count * self.stencil.bump / self.varied.step / FEW_EVENTS
        return tally.counts["jumps"] if self.method.jumps else math.inf

    def diagnosed(self, result: Result) -> Result:
        """Add warnings, and enlarge the standard error for rounding and for jumps not seen."""
        tally, count = result.tally, result.tally.paths.count
        magnified = self.method.rounding * sum(map(abs, self.stencil.weights))
        error = math.hypot(result.std_error, magnified * tally.counts["value_size"] / count)
        one_more = self.sampler.payment * max(map(abs, self.stencil.weights)) / count
        few_contribute = tally.paths.effective_size < FEW_EVENTS < count / FEW_EVENTS
        freedom, warnings = result.freedom, []
        if self._jumps(tally) < FEW_EVENTS and one_more > error / 2:
            error, freedom = math.hypot(error, one_more), min(freedom, 4)
            warnings.append(
                f"The bump carried hardly any of the {count:,} paths across a barrier or a break "
                "in a formula, and the derivative turns on those. The interval allows for some "
                "more. Raise bump or paths."
            )
        elif not tally.counts["paid"] and not self.method.plan.certain:
            warnings.append("No path paid anything, so none shows a change. Raise paths.")
        elif result.std_error > error / 2 and few_contribute:
            warnings.append(
                "A handful of paths carry nearly all the variance, so the interval may be too "
                "narrow. Raise paths or bump."
            )
        if count < FEW_PATHS:
            warnings.append(f"{count} paths are too few for a trustworthy interval. Raise paths.")
        return replace(result, std_error=error, freedom=freedom, warnings=tuple(warnings))

    def noise_drowns_bias(self, result: Result) -> bool:
        """Whether a small central bump's bias, of the order of its share squared, cannot show."""
        share, tally = self.stencil.bump / self.varied.step, result.tally
        slope = tally.counts["value_size"] / tally.paths.count / self.varied.step
        bias = share**2 * max(slope, abs(result.value))
        return (
            not self.stencil.side and share < 2 * SMALL_BUMP and _DROWNED * bias < result.std_error
        )

    def bias_sampler(self, order: int) -> Differences | None:
        """A sampler of the bias estimate 4/3 (D(h) − D(h/2)), or None if D(h/2) has no stencil."""
        whole = self.stencil
        if not (half := Stencil.of(self.varied, order, whole.bump / 2, whole.side)):
            return None
        weights = [4 / 3 * weight for weight in (*whole.weights, *(-w for w in half.weights))]
        plans = self.sampler.plans + tuple(map(self.method.plan_for, half.problems))
        return replace(self.sampler, plans=plans, weights=tuple(weights))


def _with_bias(result: Result, seen: Tally, stencil: Stencil, chosen: bool) -> Result:
    """Report the bump's bias, which `seen` estimates.

    The standard error is enlarged for the default bump. One that the user has `chosen` gets only a
    warning.
    """
    said = f"It is a {SIDE_NAMES[stencil.side]} difference with a bump of {stencil.bump:.3g}"
    bias, noise = seen.paths.mean, math.sqrt(seen.paths.variance / max(seen.paths.count, 1))
    unreliable = seen.paths.effective_size < FEW_EVENTS and noise > abs(bias) / FEW_EVENTS
    if unreliable or abs(bias) <= _SIGNIFICANT * noise:
        note = f"{said}, whose bias falls with the square of the bump and is lost in the noise."
        return replace(result, notes=(note,))
    note = f"{said}, whose bias falls with the square of the bump and is about {bias:.1e}."
    result = replace(result, notes=(note,), diagnostics={**result.diagnostics, "bump_bias": bias})
    if not chosen:
        allowed = bias * (_KINK_BIAS_FACTOR if stencil.side else 1)
        return replace(result, std_error=math.hypot(result.std_error, allowed))
    if abs(bias) > result.std_error / 2:
        warning = "The bump's bias is large for the interval, which leaves it out. Lower bump."
        return replace(result, warnings=(*result.warnings, warning))
    return result


def estimate_derivative(
    problem: Problem,
    field: str,
    method: MethodLike = "auto",
    paths: int = 100_000,
    seed: int | None = None,
    order: int = 1,
    bump: float | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: object,
) -> Estimate:
    """Estimate the first or second derivative of the value by Monte Carlo.

    The estimate is a finite difference with common random numbers: each path is run again on the
    same noise with one number of the problem moved. The difference is central where possible. Next
    to a barrier or at a kink it is one-sided, and a note names the side.

    Parameters
    ----------
    problem : Problem
        The problem whose value is differentiated.
    field : str
        The number to differentiate in, named as in `Problem.changed`: "x0", "model.sigma",
        "barrier.upper" and so on. ``problem.numbers()`` lists them. "t" is time passing, as in
        `derivative`.
    method : str, default "auto"
        "auto" uses an unbiased estimator that is smooth in the problem's numbers wherever it can,
        so that a small bump costs no precision. For a `System` it takes a scheme of weak order 1,
        whose bias the interval leaves out. The others are the methods that take the option
        `common` in `estimate`.
    paths : int, default 100_000
        The number of paths.
    seed : int, optional
        The same seed gives the same result on any executor. By default a fresh one is drawn.
    order : {1, 2}, default 1
        The order of the derivative.
    bump : float, optional
        The step of the difference, in the number's own units. The standard error allows for the
        bias of the default bump, but not for that of a given one.
    executor : concurrent.futures.Executor, optional
        Runs the batches of paths. The default is a shared pool with one thread for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` about five times a second. An exception raised from it
        cancels the run.
    **options
        A named method's options, as in `estimate`, except `control`. "auto" takes none, but for
        a `System` those of its scheme.

    Returns
    -------
    Estimate
        Besides the usual keys, its `diagnostics` has ``bump``, ``one_sided`` and, if the bias of
        the difference stands out from the noise, ``bump_bias``. ``unbiased`` refers to the values
        that are differenced.

    Raises
    ------
    NotApplicable
        If the method cannot serve the problem with common random numbers, or the number cannot
        move while the rest of the problem stays as it is.
    ProblemError
        If an argument or option is invalid.

    See Also
    --------
    derivative : The true derivative.

    Examples
    --------
    >>> import barrierlab as bl
    >>> option = bl.preset("gbm-up-out-put-sigma0.4")
    >>> delta = bl.estimate_derivative(option, "x0", paths=5_000, seed=1)
    >>> abs(delta.value - bl.derivative(option, "x0").value) < 4 * delta.std_error
    True
    """
    began = time.perf_counter()
    require_problem(problem)
    paths, order = int(PATHS.read("paths", paths)), int(ORDER.read("order", order))
    batches = Batches(seed, executor, progress, paths)
    with batches.planning():
        varied = variation(problem, field)
        typical = varied.problem
        if problem.hit_at_start:  # the problems beside it may have a path to simulate
            typical = _stencil(varied, order, bump, True).problems[-1]
        common = coupling_for(typical, method, options)
        steps = common.plan.describe(Tally(Moments(count=1))).get("steps")
        stencil = _stencil(varied, order, bump, common.is_smooth(order), steps)
        plans = tuple(map(common.plan_for, stencil.problems))
        sampler = Differences(plans, stencil.weights, typical_payment(problem))
        run = _DerivativeRun(varied, common, stencil, sampler)
    plan, execute, bias_paths = common.plan, Execution(batches), min(paths, _BIAS_PATHS)
    cost = sum(each.cost for each in plans)
    execute.expect(cost * (paths + 2 * bias_paths))
    result = run.diagnosed(plan.summarise(execute(run.sampler, paths, plan.batch, cost)))
    with batches.planning():
        drowned = bump is None and order == 1 and run.noise_drowns_bias(result)
        bias_sampler = None if drowned else run.bias_sampler(order)
    seen = execute(bias_sampler, bias_paths, plan.batch, 2 * cost) if bias_sampler else Tally()
    batches.finish()
    result = _with_bias(result, seen, stencil, bump is not None)
    if varied.at_kink and len(varied.sides) > 1:
        kink = (
            f"The value may have a kink at {field} = {varied.centre:g}, and another derivative on "
            "the other side. For that one, move the number a little to that side."
        )
        result = replace(result, notes=(*result.notes, kink))
    own = {"paying_paths": int(result.tally.counts["paid"]), "bump": stencil.bump}
    work, cpu_seconds = result.tally.work + seen.work, result.tally.cpu_seconds + seen.cpu_seconds
    result = replace(
        result,
        tally=replace(result.tally, work=work, cpu_seconds=cpu_seconds),
        diagnostics={**own, "one_sided": bool(stencil.side), **result.diagnostics},
        notes=(*result.notes, *plan.notes, *problem.notes),
    )
    return as_estimate(common.name, plans, result, batches.seed, time.perf_counter() - began)
