"""The studies behind the teaching pictures, each against something independent."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import barrierlab as bl
from barrierlab.methods import plan_for
from barrierlab.reference import scheme_exit_law
from barrierlab.studies import derivatives, poisson, race
from barrierlab.studies.distributions import distributions, true_density
from barrierlab.studies.exits import exits, true_law
from barrierlab.studies.paths.euler import COUNT, grid_paths
from barrierlab.studies.rejection import argument

SINE = bl.preset("casella-roberts-4")
FALLING = bl.Problem(
    model=bl.GBM(0.03, 0.2), x0=100, horizon=1, barrier=bl.Barrier(lower=90), payoff=bl.Survival()
)


def assert_share(found, true, count):
    assert found == pytest.approx(true, abs=4 * math.sqrt(true * (1 - true) / count))


@pytest.mark.parametrize("problem", [SINE, FALLING, bl.preset("collapsing-bounds")])
def test_the_hits_seen_and_missed_are_those_of_the_two_schemes(problem):
    runs = [grid_paths(problem, 16, seed) for seed in range(12)]
    seen, missed = (
        np.mean([getattr(run, key) for run in runs]) / COUNT for key in ("seen", "missed")
    )
    for share, method in ((seen, "euler"), (seen + missed, "euler-bridge")):
        true = 1 - scheme_exit_law(problem, method, 16).survival.iloc[-1]
        assert_share(share, true, 12 * COUNT)


def test_a_hit_at_the_last_step_is_an_exit_and_exact_bins_stay_fine():
    found = distributions(FALLING, "exit-time", "euler", 2, 40_000, 1)
    assert_share(found.never[0], bl.reference(FALLING).value, 40_000)
    assert_share(found.never[1], bl.scheme_mean(FALLING, "euler", 2), 40_000)
    table = found.density
    assert table.exact.nunique() > 20
    assert table.scheme.nunique() == 2
    assert [table.exact.mean(), table.scheme.mean()] == pytest.approx(1 - np.array(found.never))


@pytest.mark.parametrize("quantity", ["terminal", "maximum", "minimum", "exit-time"])
def test_exact_draws_lie_on_the_true_density(quantity):
    found = distributions(FALLING, quantity, "euler", 2, 40_000, 1)
    table = found.density
    scale = 40_000 * (table.x[1] - table.x[0])
    true = true_density(FALLING, quantity, found.edges).density * scale
    full = true > 20
    assert stats.chi2.sf(((table.exact * scale - true) ** 2 / true)[full].sum(), full.sum()) > 1e-4


def test_hits_that_come_early_fill_the_histograms_of_both_pages():
    early = bl.Problem(
        model=bl.BM(20, 1), x0=0, horizon=10, barrier=bl.Barrier(upper=1), payoff=bl.Survival()
    )
    law, size = stats.invgauss(1 / 20), 20_000  # of mean 1/20 and shape 1
    found = distributions(early, "exit-time", "euler", 32, size, 1)
    table = found.density
    width = table.x[1] - table.x[0]
    chances = law.cdf(table.x + width / 2) - law.cdf(table.x - width / 2)
    assert chances.max() < 0.2 and chances.sum() > 0.99
    true = true_density(early, "exit-time", found.edges).density
    assert true.tolist() == pytest.approx(chances / width, abs=1e-3)
    corners = exits(early, "euler", 32, size).density.query("method == 'exact' and side == 'upper'")
    for heights in (table.exact.to_numpy(), corners.density.to_numpy()[1:-1:2]):
        assert (abs(heights * width - chances) < 4 * np.sqrt((chances + 1 / size) / size)).all()


@pytest.mark.parametrize(("dates", "first_look"), [(None, 10 / 16), ([1, 2], 1)])
def test_bins_that_end_before_the_horizon_hold_the_hits_on_their_right_edge(dates, first_look):
    barrier = bl.Barrier(upper=1, dates=dates)
    early = bl.Problem(model=bl.BM(20, 1), x0=0, horizon=10, barrier=barrier, payoff=bl.Survival())
    # Every path is far past the barrier at the first look.
    table = distributions(early, "exit-time", "euler", 16, 1000, 1).density
    assert table.scheme[0] == pytest.approx(1 / first_look)
    corners = exits(early, "euler", 16, 1000).density.query("method == 'euler'")
    assert corners.density.max() == pytest.approx(1 / first_look)


@pytest.mark.parametrize("name", ["casella-roberts-4", "sine-hits-2-after-1"])
def test_the_piles_true_law_is_the_solvers_and_only_the_accepted_follow_it(name):
    pile = argument.proposal_sample(bl.preset(name), "poisson", 1)
    level = float(np.median(pile.ends))
    below = bl.preset(name).without_barrier().changed("horizon", pile.end)
    below = below.changed("payoff.name", "digital-put", {"payoff.strike": level, "payoff.cash": 1})
    assert np.interp(level, pile.true.x, pile.true.below) == pytest.approx(
        bl.reference(below).value, abs=1e-3
    )
    kept = pile.ends[pile.accepted]
    assert pile.true.distance(kept) < 2 / math.sqrt(kept.size)
    assert pile.proposed.distance(pile.ends) < 2 / math.sqrt(pile.ends.size)
    # From 0, where φ is nearly level, the proposals are nearly right as they are.
    assert (pile.true.distance(pile.ends) > 2 / math.sqrt(pile.ends.size)) == (
        bl.preset(name) == SINE
    )


@pytest.mark.parametrize("name", ["chen-huang-2", "chen-huang-3", "gbm-down-in-put"])
def test_the_weighted_pile_has_the_mass_of_the_survivors(name):
    problem = bl.preset(name)
    pile, true = (
        poisson.weighted_sample(problem, 1),
        bl.exit_law(problem, problem.horizon).survival[0],
    )
    assert pile.true.below[-1] == pytest.approx(true, abs=3e-3)
    assert pile.weights.mean() == pytest.approx(true, abs=4 * stats.sem(pile.weights))


def test_a_schemes_mean_time_without_a_horizon_is_that_of_its_long_runs():
    found = exits(SINE, "euler", 16, 1000)
    times = bl.draw_exits(SINE.changed("horizon", 200), 20_000, "euler", 1, steps=640).time
    assert found.scheme_mean == pytest.approx(times.mean(), abs=4 * times.sem())
    assert found.scheme_mean > found.true_mean + 10 * times.sem()


@pytest.mark.parametrize("tied", [{}, {"parameters.r": 0.05, "rate": "r", "model.mu": "r - 0.02"}])
def test_the_greeks_are_those_of_black_and_scholes(tied):
    call = bl.Problem(model=bl.GBM(0.03, 0.2), x0=100, horizon=1, rate=0.05, payoff=bl.Call(100))
    table = derivatives.derivatives(call.changed("x0", 100, tied), 4096).set_index("name")
    d1, d2, share, cash = 0.25, 0.05, 100 * math.exp(-0.02), 100 * math.exp(-0.05)
    first, second, bell = stats.norm.cdf(d1), stats.norm.cdf(d2), stats.norm.pdf(d1)
    known = {
        "Delta": share * first / 100,
        "Gamma": share * bell / (0.2 * 100**2),
        "Vega": share * bell,
        "Rho": cash * second,
        "Theta": -0.1 * share * bell - 0.05 * cash * second + 0.02 * share * first,
    }
    assert table["true"].to_dict() == pytest.approx(known, rel=1e-5)
    assert ((table.value - table["true"]).abs() < 4 * table.std_error).all()


def test_the_race_is_of_measured_runs_with_their_set_up():
    plan_for(SINE, "poisson-qmc")  # a cached plan must not hide its set-up
    lines = race.race(SINE, ["euler", "poisson-qmc"], 1)
    euler, qmc = (lines[lines.method == name] for name in ("euler", "poisson-qmc"))
    assert euler.measured.tolist() == [True] * (len(euler) - 1) + [False]
    run = bl.estimate(SINE, "euler", int(euler.paths.iloc[1]), 2, steps=int(euler.steps.iloc[1]))
    bias = bl.scheme_mean(SINE, "euler", run.diagnostics["steps"]) - bl.reference(SINE).value
    assert euler.error.iloc[1] == pytest.approx(np.hypot(bias, run.std_error))
    with patch.object(race, "set_up_seconds", return_value=5.0):
        assert race.race(SINE, ["poisson-qmc"], 1).seconds.min() > 5
    assert qmc.error.iloc[-1] < euler.error.iloc[-1]


@pytest.mark.parametrize(
    ("drift", "distance", "horizon"), [(1, 0.02, 100), (1, 1e-4, 100), (-1000, 1, 10), (-2, 1, 1e4)]
)
def test_the_true_law_gives_the_mean_time_however_early_the_hits_come(drift, distance, horizon):
    """Given a hit, the time is inverse Gaussian with the mean distance / |drift|."""
    problem = bl.Problem(
        model=bl.BM(drift, 1),
        x0=distance,
        horizon=horizon,
        barrier=bl.Barrier(lower=0),
        payoff=bl.Survival(),
    )
    law = true_law(problem)
    never = law.survival.iloc[-1]
    mean = np.trapezoid(law.survival - never, law.time) / (1 - never)
    assert mean == pytest.approx(distance / abs(drift), rel=1e-3)
