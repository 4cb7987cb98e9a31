"""Events at one instant: the drop, the level just before, then the new level, date and payoff.

To hold a further method to the same order, add it to `SIMULATED`.
"""

import math

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import barrierlab as bl
from barrierlab.reference.starts import at_starts

WALK = {"model": bl.BM(0, 1), "x0": 0, "horizon": 2, "payoff": bl.Survival()}
STOCK = {"model": bl.GBM(0.05, 0.25), "x0": 100, "horizon": 1}
HALF_AT_ONE = bl.Dividends([1], [0.5])
EVERYTHING = bl.Dividends([0.5], [100])
EMPTIED = norm.cdf(-(0.05 - 0.25**2 / 2) * math.sqrt(0.5) / 0.25)  # P(X(1/2) < 100)


def walk(**parts):
    return bl.Problem(**WALK | {"dividends": HALF_AT_ONE} | parts)


def stock(**parts):
    return bl.Problem(**STOCK | {"dividends": EVERYTHING} | parts)


def alive_above(level):
    """P(W stays above -1 until time 1, and ends above this level), by the reflection principle."""
    return norm.sf(level) - norm.sf(level + 2)


def level_comes():
    """The level 1 comes into force at time 1, once the path has dropped by a half."""
    return integrate.quad(lambda x: norm.pdf(x) * (2 * norm.cdf(1.5 - x) - 1), -12, 1.5)[0]


def corridor_touch(rate, horizon):
    """E[exp(-rate τ); τ ≤ horizon] for W between -1 and 1, by the sine series."""
    odd = np.arange(1, 400, 2)
    decay = (np.pi * odd) ** 2 / 8 + rate
    late = np.pi / 2 * (-1.0) ** (odd // 2) * odd * np.exp(-decay * horizon) / decay
    return 1 / math.cos(math.sqrt(-2 * rate)) - late.sum()


def on_a_wall(**parts):
    return {"barrier": bl.Barrier(lower=0, reflect="lower"), "x0": 1, "horizon": 1} | parts


EDGES = {
    "emptied-digital": (stock(payoff=bl.DigitalPut(0)), EMPTIED),
    "emptied-barrier": (stock(payoff=bl.Survival(), barrier=bl.Barrier(lower=0)), 1 - EMPTIED),
    "drop-as-window-ends": (walk(barrier=bl.Barrier(lower=-1, watch_to=1)), alive_above(-0.5)),
    "drop-as-level-leaves": (walk(barrier=bl.Barrier("-1 - 100*(t > 1)")), alive_above(-0.5)),
    "drop-as-level-comes": (walk(barrier=bl.Barrier(upper="1 + 99*(t <= 1)")), level_comes()),
    "drop-onto-wall": (
        walk(**on_a_wall(payoff=bl.DigitalPut(0))),
        norm.cdf(-0.5) - norm.cdf(-1.5),
    ),
    "all-onto-wall": (
        stock(
            payoff=bl.DigitalPut(80),
            barrier=bl.Barrier(lower=80, reflect="lower"),
            dividends=bl.Dividends([1], [3000]),
        ),
        1.0,
    ),
    "emptied-on-a-date": (
        stock(payoff=bl.Survival(), barrier=bl.Barrier(lower=0, dates=[0.75])),
        1 - EMPTIED,
    ),
    "emptied-before-the-window": (
        stock(payoff=bl.Touch(), barrier=bl.Barrier(lower=0, watch_from=0.75)),
        EMPTIED,
    ),
    "emptied-typed": (stock(model=bl.Custom("0.05*x", "0.25*x"), payoff=bl.DigitalPut(0)), EMPTIED),
    "emptied-typed-barrier": (
        stock(model=bl.Custom("0.05*x", "0.25*x"), payoff=bl.Touch(), barrier=bl.Barrier(lower=0)),
        EMPTIED,
    ),
    "emptied-with-time": (
        stock(model=bl.GBM("0.05 + 0.3*(t > 0.5)", 0.25), payoff=bl.DigitalPut(0)),
        EMPTIED,
    ),
    "old-level-gives-the-side": (
        walk(
            barrier=bl.Barrier("-1 - 100*(t > 1)", "100 - 103*(t > 1)"),
            payoff=bl.Touch(side="upper"),
        ),
        alive_above(-0.5),
    ),
}


def population(model):
    return bl.Problem(
        model=model, x0=50, horizon=40, payoff=bl.Terminal(), dividends=bl.Dividends([1], [1e4])
    )


def reverting(model, amount):
    dividends = bl.Dividends([0.5], [amount])
    return bl.Problem(model=model, x0=1, horizon=1, payoff=bl.Terminal(), dividends=dividends)


HARVESTED = [population(bl.Logistic(1, 100, 0.2)), population(bl.Custom("x*(1 - x/100)", "0.2*x"))]
REVERTING = [bl.CIR(2, 1, 0.3), bl.Custom("2*(1 - x)", "0.3*sqrt(x)")]


def exact_step(problem):
    """A scheme without bias on Brownian motion and Black-Scholes."""
    if problem.date_times:
        return "lamperti"
    return "euler-bridge" if problem.has_wall else "lamperti-bridge"


def simulate(problem, method, paths):
    if method == "exact-step":
        return bl.estimate(problem, exact_step(problem), paths, seed=1, steps=8)
    return bl.estimate(problem, method, paths, seed=1)


SIMULATED = ["exact-step", "poisson-steps", "poisson-qmc", "auto"]


@pytest.mark.parametrize("name", EDGES)
def test_the_solver_gives_each_edge_its_value(name):
    problem, value = EDGES[name]
    found = bl.reference(problem)
    assert abs(found.value - value) <= found.error < 1e-6


@pytest.mark.parametrize("name", [name for name in EDGES if EDGES[name][0].payoff == bl.Survival()])
def test_the_exit_law_gives_each_edge_its_value(name):
    problem, value = EDGES[name]
    law = bl.exit_law(problem, [problem.horizon])
    assert law["survival"][0] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("name", ["emptied-digital", "drop-as-window-ends", "drop-onto-wall"])
def test_the_solve_for_many_starts_keeps_the_order(name):
    problem = EDGES[name][0]
    starts = (problem.x0, problem.x0 + 0.25)
    alone = [bl.reference(problem.changed("x0", start)).value for start in starts]
    assert at_starts(problem, starts).values[0] == pytest.approx(alone, abs=1e-6)


@pytest.mark.parametrize("lower", [0, "1e-3*(t - 0.7)"])
@pytest.mark.parametrize("dates", [None, 40])
@pytest.mark.parametrize("model", [STOCK["model"], bl.Custom("0.05*x", "0.25*x")])
def test_an_emptied_path_is_hit_when_a_level_comes_to_zero(model, dates, lower):
    barrier = bl.Barrier(lower=lower, dates=dates)
    problem = stock(model=model, payoff=bl.Touch(), barrier=barrier)
    hit_at = 0.5 if lower == 0 else 0.7
    hits = bl.exit_law(problem, [hit_at - 0.01, hit_at + 0.03])["lower"]
    assert list(hits) == pytest.approx([0, EMPTIED], abs=1e-5)


@pytest.mark.parametrize("problem", HARVESTED, ids=["built-in", "typed"])
def test_an_emptied_population_does_not_regrow(problem):
    assert bl.reference(problem).value == pytest.approx(0, abs=1e-9)


def test_an_emptied_population_never_reaches_a_level():
    problem = bl.Problem(
        model=bl.Logistic(1, 100, 0.2), x0=50, horizon=1, payoff=bl.Survival(),
        barrier=bl.Barrier(upper=90), dividends=bl.Dividends([0.01], [50]),
    )  # fmt: skip
    assert bl.mean_exit_time(problem).value == math.inf
    assert 0.3 < bl.exit_law(problem, math.inf)["survival"][0] < 0.5


@pytest.mark.parametrize(
    "model", [*REVERTING, bl.CIR(2, 1, 1.9), bl.CIR(2, 1, 2.5), bl.Custom("2*(1 - x)", "0.3*x")]
)
def test_a_path_leaves_zero_if_the_drift_does(model):
    found = bl.reference(reverting(model, 60))
    assert abs(found.value - (1 - math.exp(-1))) <= found.error < 1e-6


@pytest.mark.parametrize("model", REVERTING, ids=["built-in", "typed"])
def test_a_mild_reverting_path_takes_a_dividend(model):
    found = bl.reference(reverting(model, 0.4))
    assert abs(found.value - (1 - 0.4 / math.e)) <= found.error < 1e-6


def test_an_emptied_path_waits_for_a_drift_to_set_in():
    problem = reverting(bl.Custom("2*(t > 0.75)", "0.3*x + 0.3*sqrt(x)*(t > 0.75)"), 60)
    assert bl.reference(problem).value == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("horizon", [26, 60])
def test_late_hits_count_under_a_negative_rate_curve(horizon):
    parts = {"horizon": horizon, "rate": "-2 + 1e-15*t", "payoff": bl.Touch()}
    found = bl.reference(bl.Problem(**WALK | parts, barrier=bl.Barrier(-1, 1)))
    value = corridor_touch(-2, horizon)
    assert abs(found.value - value) <= found.error < 1e-6 * value


def coinciding_events(seed):
    """Brownian motion with a dividend and one or two more events at the time 1, and its value.

    The value is by quadrature over the position at that time, with the order written out.
    """
    rng = np.random.default_rng(seed)
    amount, old, new, strike = rng.uniform([0.2, -1.5, -1.5, -1], [1.2, -0.3, 0.3, 0.5]).round(2)
    event = ["closes", "opens", "steps", "date", "wall", "ends"][seed % 6]
    horizon = 1 if event == "ends" or (event in ("date", "wall") and seed // 6 % 2) else 2
    step = f"{old} + {new - old}*(t {rng.choice(['>', '>='])} 1)"
    barrier, before, test, after = {
        "closes": (bl.Barrier(old, watch_to=1), old, old, None),
        "opens": (bl.Barrier(new, watch_from=1), None, new, new),
        "steps": (bl.Barrier(step), old, max(old, new), new),
        "date": (bl.Barrier(new, dates=[1]), None, new, None),
        "wall": (bl.Barrier(old, reflect="lower"), old, -np.inf, old),
        "ends": (bl.Barrier(old), old, old, None),
    }[event]
    image = 1 if event == "wall" else -1  # the sign of the reflected density
    strike = old if event == "wall" and horizon == 1 else strike

    def paid_after(x):
        """P(no later hit, and an end at or under the strike)."""
        if horizon == 1 or after is None:
            return float(x <= strike) if horizon == 1 else norm.cdf(strike - x)
        top = max(strike, after)
        return sum(
            sign * (norm.cdf(top - mean) - norm.cdf(after - mean))
            for sign, mean in ((1, x), (image, 2 * after - x))
        )

    def integrand(x):
        density = norm.pdf(x) + (0 if before is None else image * norm.pdf(x - 2 * before))
        dropped = max(x - amount, old) if event == "wall" else x - amount
        return density * (dropped > test) * paid_after(dropped)

    jumps = np.array([old, new, strike]) + amount
    value = integrate.quad(integrand, -9 if before is None else before, 9, points=jumps)[0]
    dividends = bl.Dividends([1], [amount])
    payoff = bl.DigitalPut(strike)
    return walk(horizon=horizon, barrier=barrier, dividends=dividends, payoff=payoff), value


@pytest.mark.parametrize("seed", range(24))
def test_events_at_one_instant_have_one_order(seed):
    problem, value = coinciding_events(seed)
    found = bl.reference(problem)
    assert abs(found.value - value) <= found.error + 1e-9
    assert bl.scheme_mean(problem, exact_step(problem), steps=4) == pytest.approx(value, abs=1e-7)
    for method in SIMULATED:
        found = simulate(problem, method, 40_000)
        assert abs(found.value - value) <= 4 * found.std_error + 1e-9, method


@pytest.mark.parametrize("method", SIMULATED)
@pytest.mark.parametrize("name", EDGES)
def test_a_simulation_gives_each_edge_its_value(name, method):
    problem, value = EDGES[name]
    found = simulate(problem, method, 40_000)
    assert abs(found.value - value) <= 4 * found.std_error + 1e-12


@pytest.mark.parametrize("name", EDGES)
def test_the_mean_of_an_exact_step_gives_each_edge_its_value(name):
    problem, value = EDGES[name]
    assert bl.scheme_mean(problem, exact_step(problem), steps=4) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("method", ["euler", "euler-bridge", "milstein", "lamperti"])
@pytest.mark.parametrize("problem", HARVESTED, ids=["built-in", "typed"])
def test_an_emptied_population_does_not_regrow_in_a_scheme(problem, method):
    assert bl.estimate(problem, method, 100, seed=1, steps=200).value == 0
    assert bl.scheme_mean(problem, method, steps=200) == 0


@pytest.mark.parametrize("method", ["euler", "milstein"])
@pytest.mark.parametrize("model", REVERTING, ids=["built-in", "typed"])
def test_a_scheme_leaves_zero_if_the_drift_does(model, method):
    mean = bl.scheme_mean(reverting(model, 5), method, steps=16)
    assert mean == pytest.approx(1 - (1 - 2 / 16) ** 8, abs=1e-8)


@pytest.mark.parametrize("model", REVERTING, ids=["built-in", "typed"])
def test_lampertis_step_converges_from_zero(model):
    biases = [
        bl.scheme_mean(reverting(model, 5), "lamperti", steps) - (1 - math.exp(-1))
        for steps in (16, 64)
    ]
    assert abs(biases[1]) < abs(biases[0]) / 3 < 0.04


def test_a_lookback_keeps_the_extremes_of_an_emptied_path():
    problem = stock(payoff=bl.CustomPayoff("low <= 0"))
    found = bl.estimate(problem, "lamperti-bridge", 20_000, seed=1, steps=8)
    assert abs(found.value - EMPTIED) < 4 * found.std_error


def test_a_shifted_barrier_does_not_shift_the_test_after_a_drop():
    problem, value = EDGES["drop-as-window-ends"]
    assert bl.scheme_mean(problem, "euler-shift", steps=64) == pytest.approx(value, abs=5e-4)


@pytest.mark.parametrize("barrier", [bl.Barrier(-1, 1), bl.Barrier(-1, "1 + 1e-12*t")])
def test_a_schemes_mean_keeps_the_few_survivors_that_a_negative_rate_makes_dear(barrier):
    problem = bl.Problem(**WALK | {"horizon": 30}, barrier=barrier, rate=-2)
    value = 4 / math.pi * math.exp((2 - math.pi**2 / 8) * 30)
    assert bl.scheme_mean(problem, "euler-bridge", steps=60) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("barrier", [bl.Barrier(), bl.Barrier(upper=1e9, watch_to=0.25)])
@pytest.mark.parametrize("steps", [20, 80])
def test_a_stable_scheme_with_a_heavy_tail_has_its_mean(steps, barrier):
    problem = bl.Problem(
        model=bl.GBM(-3, 3**0.5), x0=1, horizon=steps / 4, barrier=barrier,
        payoff=bl.CustomPayoff("x^2"),
    )  # fmt: skip
    mean = bl.scheme_mean(problem, "euler", steps)
    assert mean == pytest.approx(0.8125**steps, rel=1e-6, abs=1e-12)
