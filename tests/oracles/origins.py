"""Which solver or formula gives each true value in tests/references.json and tests/targets.json.

An origin is a function of a `Problem`. Where a side has no barrier, `lower` or `upper` here is a
level so far out that it changes no digit that is stored.
"""

import copy
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial, reduce
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from oracles import chains, collocation, differences, formulas, galerkin
from oracles.problems import read


def _prepared(problem, lower, upper, logs):
    problem = problem.within(lower, upper)
    return problem.in_logs() if logs else problem


def by_collocation(lower=None, upper=None, logs=False, **options):
    return lambda problem: collocation.value(_prepared(problem, lower, upper, logs), **options)


def by_differences(lower=None, upper=None, **options):
    return lambda problem: differences.value(problem.within(lower, upper), **options)


def by_chain(lower=None, upper=None):
    """Geometric Brownian motion on equally spaced dates."""
    return lambda problem: chains.value(
        problem.within(lower, upper).in_logs(), problem.table["barrier"]["dates"]
    )


def by_galerkin(lower=None, upper=None, logs=False, steps_at=()):
    """`steps_at` are the times at which a formula jumps."""

    def origin(problem):
        terms = problem.table["barrier"]
        watched = _prepared(problem, lower, upper, logs)
        free = _prepared(replace(problem, lower=None, upper=None), lower, upper, logs)
        opens, closes = terms.get("watch_from", 0), terms.get("watch_to", problem.horizon)
        dates, periods = terms.get("dates", ()), []
        for start, end in pairwise(sorted({0, opens, closes, *dates, *steps_at, problem.horizon})):
            now = watched if opens <= start < closes and not dates else free
            period = galerkin.Period(start, end, now.lower, now.upper)
            if end in dates:
                period = period._replace(kept=(watched.lower(end), watched.upper(end)))
            periods.append(period)
        return galerkin.value(watched, periods)

    return origin


def _spiking_neuron(problem):
    """Above -30 the drift is too steep for a grid, and so steep that the noise has no say.

    So the level is put there, and the horizon is shortened by the time that the rest takes.
    """
    rest = quad(lambda x: 1 / problem.drift(0, x), -30, problem.upper(0))[0]
    cut = replace(problem, upper=lambda t: -30, horizon=problem.horizon - rest)
    return differences.value(cut.within(lower=-85), cells=4000, steps=1000)


def _rare_survival(problem):
    """A rate that cancels the decay keeps the contour's absolute error a relative one."""
    decay = 2.4  # just below the least eigenvalue
    return collocation.value(replace(problem, rate=-decay)) * np.exp(-decay * problem.horizon)


def _rare_hit(problem):
    """A knock-in on survival is the chance of a hit, solved for as such and not as 1 - survival."""
    return collocation.value(replace(problem, payoff=np.zeros_like, at_hit=(0, 1)).within(-6))


def _absorbed_put(problem):
    """A path that is absorbed at zero is paid the strike at the horizon."""
    undiscounted = replace(problem, rate=0, at_hit=(problem.payoff(0), 0)).within(lower=0)
    return collocation.value(undiscounted) * np.exp(-problem.rate * problem.horizon)


def _levels_that_meet(problem):
    """They meet at t = 2, and a path lasts until 1.9 with a chance below 1e-19."""
    return by_galerkin()(replace(problem, horizon=1.9))


def _mean_after_a_lull(problem):
    """The mean time alive up to t = 160, when the free path is ten deviations past the level."""
    long = replace(
        problem, horizon=160, payoff=np.zeros_like, upper=lambda t: 4 + 60 * np.tanh(t / 40)
    )
    return differences.value(long, cells=4000, features=[(0, 0.01)], source=1)


# By a case's name or a pattern of names. The first that matches holds.
VALUES = {
    # Nothing depends on time
    "casella-roberts-*": by_collocation(lower=-16),
    "sine-*": by_collocation(lower=-23),
    "chen-huang-1": by_collocation(lower=-0.15),
    "chen-huang-3": by_collocation(upper=0.8),
    "chen-huang-4": by_collocation(lower=0, reflects=True),
    "chen-huang-[25]": by_collocation(lower=-12),
    "cev-down-out-call-beta-[23]": by_collocation(upper=200),
    "cev-down-out-call-*": by_collocation(upper=500, logs=True),
    "gbm-up-out-put-*": by_collocation(lower=0.5, logs=True),
    "logistic-double": by_collocation(),
    "double-well-escape": by_collocation(lower=-3),
    "custom-tanh": by_collocation(),
    "edge-corridor-short-expiry": by_collocation(),
    "edge-strike-past-barrier": by_collocation(),
    "edge-negative-rate-rebate": by_collocation(lower=4, logs=True),
    "edge-cir-touches-zero": by_collocation(lower=0, reflects=True),
    "wrong-sine-without-drift": by_collocation(),
    "own-named-well": by_collocation(lower=-3),
    "own-selection": by_collocation(),
    "touch-near-a-bound": by_collocation(),
    "touch-paid-at-the-hit": by_collocation(lower=0.7),
    "touch-sine-upper": by_collocation(),
    "slope-down-out-*": by_collocation(upper=600, logs=True),
    "slope-up-out-gamma": by_collocation(lower=15, logs=True),
    "slope-sine-barrier": by_collocation(),
    "slope-named": by_collocation(lower=-3),
    "scale-far-from-zero": by_collocation(),
    "zero-cir-reflects": by_collocation(lower=0, reflects=True),
    "zero-cev-absorbs": _absorbed_put,
    "rare-ou-hit": _rare_hit,
    "rare-survival": _rare_survival,
    "narrow-bump": by_collocation(cuts=(0.423, 0.43, 0.437)),
    # Equally spaced dates
    "glasserman-staum-*": by_chain(upper=400),
    "slope-dated-delta": by_chain(lower=20),
    # Levels or coefficients that depend on time
    "time-sloped": by_galerkin(lower=-10),
    "time-daniels": by_galerkin(lower=-7),
    "time-square-root": by_galerkin(),
    "time-kunitomo-ikeda": by_galerkin(),
    "time-black-cox": by_galerkin(upper=6000, logs=True),
    "time-collapsing": by_galerkin(),
    "time-forced-well": by_galerkin(lower=-3),
    "time-local-vol": by_galerkin(),
    "time-vol-steps": by_galerkin(lower=25, logs=True, steps_at=[0.25]),
    "time-step-barrier": by_galerkin(upper=700, logs=True, steps_at=[0.5]),
    "time-*-window": by_galerkin(lower=12, upper=800, logs=True),
    "time-uneven-dates": by_galerkin(lower=15, upper=650, logs=True),
    "touch-bounds-that-meet": _levels_that_meet,
    # Narrow features and steep drifts
    "*-spiking-neuron": _spiking_neuron,
    "narrow-neuron-input": by_differences(lower=1, features=[(200, 1.4)]),
    "narrow-barrier-dip": by_differences(lower=-6, cells=4000, features=[(0.37, 0.001)]),
    "narrow-bump-moving-barrier": by_differences(lower=-6),
    # Formulas
    "edge-starts-*": formulas.hit_at_the_start,
    "edge-almost-no-volatility": formulas.lognormal_end,  # the level is 6e5 deviations away
    "edge-cev-absorbed-keeps-mean": formulas.martingale_mean,
    "wrong-steep-payoff": formulas.normal_end,
    "wrong-steep-payoff-ou": formulas.ornstein_uhlenbeck_end,
    "own-wright-fisher": formulas.wright_fisher_survival,
    "own-bessel-2": formulas.disc_survival,
    "own-fixed-lookback": formulas.fixed_lookback_call,
    "own-running-lookback": formulas.floating_lookback_call,
    "zero-cir-reached": formulas.cir_avoids_zero,
    "rare-default": formulas.geometric_hit,
    "rare-touch": formulas.brownian_hit,
    "narrow-pulse": partial(formulas.normal_end, pulse=(0.5, 0.01)),
    "narrow-spike": partial(formulas.normal_end, pulse=(0.373, 0.0003)),
    "narrow-event-day": partial(formulas.lognormal_end, pulse=(0.4, 1 / 365)),
    "scale-named-spot": partial(formulas.lognormal_end, breaks=(1.1, 1.105)),
}
MEAN_EXIT_TIMES = {
    "mean-after-a-lull": _mean_after_a_lull,
    "mean-falling-level": formulas.time_to_a_falling_line,
}
# The exit laws are all by collocation, and the schemes' means by chains: each with its far level.
EXIT_LAWS = {"exit-decision": None, "exit-sine": None, "exit-ou": -3.5, "exit-kramers": -2.3}
SCHEME_MEANS = {"casella-roberts-*": -16}
# The step of a derivative's five-point difference: about a hundredth of the scale of the value.
STEPS = {
    "slope-*-delta": 0.2,
    "slope-up-out-gamma": 0.2,
    "scale-named-spot": 3e-5,
    "*": 2e-3,
}
_STENCILS = {1: np.array([1, -8, 0, 8, -1]) / 12, 2: np.array([-1, 16, -30, 16, -1]) / 12}


def _entry(table, name):
    for pattern, entry in table.items():
        if fnmatch(name, pattern):
            return entry
    raise LookupError(f"{name} has no origin: give it a line in tests/oracles/origins.py.")


def _derivative(origin, step, case):
    def moved(by):
        table = copy.deepcopy(case["problem"])
        *sections, key = case["field"].split(".")
        reduce(dict.get, sections, table)[key] += by
        return origin(read(table))

    values = [moved(k * step) for k in range(-2, 3)]
    return {"derivative": _STENCILS[case["order"]] @ values / step ** case["order"]}


def _exit_law(far, case):
    problem = read(case["problem"]).within(lower=far)

    def chances(at_hit):
        touch = replace(problem, payoff=np.zeros_like, at_hit=at_hit)
        return [collocation.value(replace(touch, horizon=time)) for time in case["times"]]

    return {
        "lower": chances((1, 0)),
        "upper": chances((0, 1)),
        "mean_exit_time": collocation.mean_exit_time(problem),
        "upper_in_the_end": collocation.upper_in_the_end(problem),
    }


def _value(origin, far, case):
    problem = read(case["problem"])
    found = {"value": origin(problem)}
    if schemes := case.get("scheme_mean"):
        cut = problem.within(lower=far)
        found["scheme_mean"] = {
            scheme: {n: chains.value(cut, int(n), scheme == "euler-bridge") for n in means}
            for scheme, means in schemes.items()
        }
    return found


def origin_of(case):
    """The function that recomputes a stored case: it gives a dict, under the case's own keys."""
    name = case["name"]
    if "derivative" in case:
        return partial(_derivative, _entry(VALUES, name), _entry(STEPS, name), case)
    if "times" in case:
        return partial(_exit_law, _entry(EXIT_LAWS, name), case)
    if "mean_exit_time" in case:
        origin = _entry(MEAN_EXIT_TIMES, name)
        return lambda: {"mean_exit_time": origin(read(case["problem"]))}
    far = _entry(SCHEME_MEANS, name) if "scheme_mean" in case else None
    return partial(_value, _entry(VALUES, name), far, case)
