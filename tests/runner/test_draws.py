import math

import numpy as np
import pytest
from cases import CASES, SINE, TARGETS, assert_agrees, cir, gbm, ou, problem, target, targets
from scipy import stats

import barrierlab as bl

SIZE = 200_000


def assert_share(hits, chance):
    assert abs(hits.mean() - chance) < 4 * stats.sem(hits)


def test_maxima_and_minima_of_the_sine_diffusion():
    case = problem(SINE, 0, 2, upper=1)  # the barrier plays no part
    highs, lows = (bl.draw(case, quantity, SIZE, seed=1) for quantity in ("maximum", "minimum"))
    for level in (0.5, 1, 3, 4):
        assert_share(highs < level, CASES[f"sine-maximum-below-{level}"]["value"])
        assert_share(lows > -level, CASES[f"sine-maximum-below-{level}"]["value"])


def capped_times(case, *args, **options):
    with pytest.warns(UserWarning, match="no hit by the horizon"):
        return bl.draw(case, "exit-time", *args, **options)


@pytest.mark.filterwarnings("error")
def test_capped_exit_times_are_counted_in_a_warning():
    case = problem(SINE, 0, 0.5, lower=-1, upper=1)
    with pytest.warns(UserWarning, match="mean_exit_time") as heard:
        times = bl.draw(case, "exit-time", 500, seed=1)
    assert str(heard[0].message).startswith(f"{(times == 0.5).sum()} of 500 paths")
    assert bl.draw(case.changed("horizon", 30), "exit-time", 500, seed=1).max() < 30


def test_hitting_times_of_the_sine_diffusion():
    times = capped_times(bl.preset("sine-hits-2-after-10"), SIZE, seed=2)
    assert times.max() == 10
    for time in (1, 2, 5, 10):
        assert_share(times >= time, CASES[f"sine-hits-2-after-{time}"]["value"])


@pytest.mark.parametrize(
    "name", ["casella-roberts-4", "chen-huang-1", "chen-huang-4", "custom-tanh"]
)
def test_exit_times_follow_the_solver(name):
    case = bl.preset(name).changed("payoff", {"name": "survival"})
    times = capped_times(case, SIZE // 2, seed=3)
    for share in (0.2, 0.7):
        time = share * case.horizon
        assert_share(times > time, bl.reference(case.changed("horizon", time)).value)


def assert_exit_law(exits, times, law):
    assert ((exits.side == "none") == np.isinf(exits.time)).all()
    for side in ("lower", "upper"):
        for time, chance in zip(times, law[side], strict=True):
            share = ((exits.side == side) & (exits.time <= time)).mean()
            assert abs(share - chance) <= 4 * math.sqrt(chance * (1 - chance) / len(exits)) + 1e-6


@pytest.mark.parametrize("size", [10_000, pytest.param(SIZE, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", targets("exit-"))
def test_exact_exits_meet_the_targets(name, size):
    assert_exit_law(
        bl.draw_exits(target(name), size, seed=1), TARGETS[name]["times"], TARGETS[name]
    )


@pytest.mark.parametrize(
    "name",
    [
        "time-collapsing",
        "time-local-vol",
        "time-step-barrier",
        "time-late-window",
        "time-uneven-dates",
        "touch-bounds-that-meet",
    ],
)
def test_exact_exits_with_time_follow_the_solver(name):
    case = target(name)
    times = case.horizon * np.array([0.2, 0.499, 0.5, 0.7, 1])  # two of these have an atom at 0.5
    assert_exit_law(bl.draw_exits(case, 40_000, seed=1), times, bl.exit_law(case, times))


def test_end_values_have_the_known_law():
    drawn = bl.draw(problem(ou(), 2, 1), "terminal", SIZE, seed=4)
    assert stats.kstest(drawn, "norm", (2 / math.e, math.sqrt(-math.expm1(-2) / 2))).pvalue > 1e-4


def test_the_extreme_beyond_a_known_one():
    case = problem(cir(), 0.06, 1)  # EA2 knows the minimum, so the maximum is a Bessel bridge's
    assert_share(bl.draw(case, "maximum", SIZE // 2, seed=5) < 0.08, CASES["chen-huang-4"]["value"])
    assert_share(bl.draw(case, "minimum", SIZE // 2, seed=5) > 0.03, CASES["chen-huang-3"]["value"])


@pytest.mark.parametrize("method", ["euler", "euler-bridge", "exp-step"])
def test_a_scheme_draws_from_its_own_law(method):
    case = problem(SINE, 0, 2, upper=1)
    assert_share(
        bl.draw(case, "maximum", SIZE, method, 6, steps=8) < 1, bl.scheme_mean(case, method, 8)
    )
    times = capped_times(case, SIZE, method, 6, steps=8)
    assert_share(times > 1, bl.scheme_mean(case.changed("horizon", 1), method, 4))


def test_exit_times_on_dates_fall_on_the_dates():
    times = capped_times(problem(gbm(), 100, 1, lower=95, dates=4), SIZE, seed=7)
    assert set(np.unique(times)) == {0.25, 0.5, 0.75, 1.0}
    assert_share(times > 0.5, bl.reference(problem(gbm(), 100, 0.5, lower=95, dates=2)).value)


@pytest.mark.parametrize(
    "method", ["exact", "exact-rb", "poisson", "poisson-stratified", "poisson-qmc"]
)
@pytest.mark.parametrize(
    "case",
    [
        bl.preset("gbm-lookback-put"),
        problem(gbm(), 100, 1, "lookback-call", 0.05),
        problem(gbm(), 100, 1, "lookback-put", lower=85, upper=140),
        problem(ou(), 0.3, 1, "lookback-call", upper=1),
        problem(gbm(), 100, 1, "lookback-put", lower=90, dates=2),
    ],
    ids=["put", "call", "corridor", "ou", "dates"],
)
def test_lookbacks(method, case):
    truth = bl.reference(case)
    assert_agrees(bl.estimate(case, method, 60_000, 8), truth.value, truth.error)


@pytest.mark.parametrize("method", ["exact", "poisson", "euler-bridge", "mlmc-bridge"])
def test_a_payoff_of_both_extremes(method):
    """The squared range of Brownian motion has the mean 4 log 2 (Feller)."""
    case = problem(
        {"name": "bm", "mu": 0, "sigma": 1}, 0, 1, {"name": "custom", "formula": "(high - low)^2"}
    )
    assert_agrees(bl.estimate(case, method, 50_000, 9), 4 * math.log(2))


def test_bad_requests():
    with pytest.raises(bl.ProblemError, match="did you mean 'maximum'"):
        bl.draw(problem(SINE, 0, 1), "maximun", 10)
    with pytest.raises(bl.NotApplicable, match="means, not draws"):
        bl.draw(problem(SINE, 0, 1), "maximum", 10, "poisson")
