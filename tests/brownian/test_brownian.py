import math

import numpy as np
import pytest
from scipy import stats

from barrierlab.brownian import crossing, drifting, extremes, filling, hitting

N = 200_000


def long_series(x, y, t, a, b):
    d, j = b - a, np.arange(1, 3000)[:, None]
    terms = (
        np.exp(-2 * (j * d + a - x) * (j * d + a - y) / t)
        + np.exp(-2 * (j * d - b + x) * (j * d - b + y) / t)
        - np.exp(-2 * j * d * (j * d + x - y) / t)
        - np.exp(-2 * j * d * (j * d - x + y) / t)
    )
    return 1 - terms.sum(axis=0)


def assert_share(hits, chance):
    assert abs(np.mean(hits) - chance) <= 4 * math.sqrt(chance * (1 - chance) / np.size(hits))


@pytest.mark.parametrize("time", [1e-6, 0.01, 0.19, 0.21, 1, 1.99, 2.01, 5, 1000])
def test_corridor_survival_matches_thousands_of_terms(time):
    x, y = np.random.default_rng(1).uniform(-0.5, 1.5, (2, 500))
    assert crossing.survival(x, y, time, -0.5, 1.5) == pytest.approx(
        long_series(x, y, time, -0.5, 1.5), abs=1e-12
    )


@pytest.mark.parametrize("time", [0.1, 1, 4])
def test_converging_bounds_decide_as_the_whole_series_would(time):
    x, y, u = np.random.default_rng(2).random((3, 20_000))
    decided = crossing.exits(2 * x, 2 * y, np.full(x.size, time), 0, 2, u)
    assert np.array_equal(decided, u < 1 - crossing.survival(2 * x, 2 * y, time, 0, 2))


def test_the_excursion_has_its_known_maximum():
    levels, k = np.array([0.5, 1, 1.41, 1.42, 2]), np.arange(1, 50)[:, None]
    known = 1 + 2 * ((1 - 4 * k**2 * levels**2) * np.exp(-2 * k**2 * levels**2)).sum(axis=0)
    assert crossing.bessel_survival(0.0, 0.0, 1.0, levels) == pytest.approx(known, abs=1e-8)
    zero = np.zeros(N // 10)
    drawn = extremes.bessel_maximum(
        zero, zero, 1.0, zero, np.random.default_rng(3).random(zero.size)
    )
    assert abs(drawn.mean() - math.sqrt(math.pi / 2)) < 4 * stats.sem(drawn)


def test_both_routes_to_the_time_of_the_maximum_agree():
    rng = np.random.default_rng(4)
    when, top, end = extremes.maximum_and_end(*rng.random((3, N)), 2.0)
    assert stats.kstest(end, "norm", (0, math.sqrt(2))).pvalue > 1e-4
    assert stats.kstest(top, "halfnorm", (0, math.sqrt(2))).pvalue > 1e-4
    other_top = extremes.maximum(0 * end, end, 2.0, rng)
    other = extremes.time_of_maximum(other_top, other_top - end, 2.0, rng)
    assert stats.kstest(other / 2, "arcsine").pvalue > 1e-4
    assert stats.ks_2samp(when * end, other * end).pvalue > 1e-4


@pytest.mark.parametrize(("lower", "upper"), [(-0.4, 0.7), (-math.inf, 0.7)])
def test_exit_times_follow_the_survival_curve(lower, upper):
    rng = np.random.default_rng(5)
    times, _ = hitting.first_exit(
        np.zeros(N), 0.3 + rng.standard_normal(N), np.ones(N), lower, upper, rng
    )
    for time in (0.05, 0.3, 0.9):
        assert_share(
            times > time, drifting.drifted_survival(lower, upper, 0.3, np.array([time]))[0]
        )


def test_a_filled_bessel_bridge_is_a_brownian_bridge_kept_positive():
    rng, times = np.random.default_rng(6), np.array([0, 0.3, 1.0])
    drawn = [filling.bessel_fill(0.4, 0.6, times, rng)[1] for _ in range(4000)]
    free = filling.bridge_point(0.4, np.full(N, 0.6), np.full(N, 0.3), np.full(N, 0.7), rng)
    chance = crossing.survival(0.4, free, 0.3, 0, math.inf) * crossing.survival(
        0.6, free, 0.7, 0, math.inf
    )
    assert stats.ks_2samp(drawn, free[rng.random(N) < chance]).pvalue > 1e-4


@pytest.mark.parametrize(("low", "high"), [(9, 10), (-10, -9), (-1, 2), (30, 1e50)])
def test_truncated_normals_keep_their_precision_in_the_tail(low, high):
    u = np.linspace(0.01, 0.99, 9)
    z, mass = drifting.truncated_normal(low, high, u)
    assert z == pytest.approx(stats.truncnorm.ppf(u, low, high), rel=1e-9)
    assert mass[0] == pytest.approx(
        stats.norm.sf(abs(min(low, high, key=abs))) - stats.norm.sf(max(abs(low), abs(high)))
        if low * high > 0
        else stats.norm.cdf(high) - stats.norm.cdf(low),
        rel=1e-9,
        abs=0,
    )


@pytest.mark.parametrize(("end", "time"), [(0.1, 0.3), (0.9, 1), (-2, 4), (300, 2e4), (0.2, 900)])
def test_the_side_of_an_exit_by_series_and_by_draws(end, time):
    ends, rng = np.full(N, float(end)), np.random.default_rng(7)
    when, on_top = hitting.first_exit(np.zeros(N), ends, np.full(N, float(time)), -0.4, 0.7, rng)
    up = crossing.upper_first(0.0, ends[:1], time, -0.4, 0.7)[0]
    down = crossing.upper_first(0.0, -ends[:1], time, -0.7, 0.4)[0]
    assert_share(on_top & np.isfinite(when), up)
    assert up + down == pytest.approx(crossing.hit_chance(0.0, ends[:1], time, -0.4, 0.7)[0])


def test_the_sides_of_an_exponential_step_add_up_to_its_hits():
    end = np.linspace(-1, 1, 41)
    up = drifting.exponential_upper_first(0.0, end, 3.0, -0.4, 0.7)
    down = drifting.exponential_upper_first(0.0, -end, 3.0, -0.7, 0.4)
    assert up + down == pytest.approx(1 - drifting.exponential_survival(0.0, end, 3.0, -0.4, 0.7))


def test_a_tiny_chance_of_a_hit_keeps_its_digits():
    found = crossing.hit_chance(0.0, np.zeros(1), 1.0, -5.0, 5.0)[0]
    assert found == pytest.approx(2 * math.exp(-50), rel=1e-12, abs=0)
