"""The pictures of exact paths on problems that change with time, against the solver."""

import math

import numpy as np
import pytest
from scipy import stats

import barrierlab as bl
from barrierlab.methods.exact import tracing
from barrierlab.reference import free_law
from barrierlab.studies import poisson
from barrierlab.studies.common.plans import exact_plan
from barrierlab.studies.paths import skeletons
from barrierlab.studies.rejection import argument
from barrierlab.studies.rejection.proposals import acceptance

PUT = bl.preset("gbm-up-out-put-sigma0.4")
PROBLEMS = {
    "collapsing": bl.preset("collapsing-bounds"),
    "step": bl.preset("step-barrier"),
    "forced": bl.preset("forced-well").changed("horizon", 1),
    "window": PUT.changed("barrier.watch_from", 0.25, {"barrier.watch_to": 0.75}),
    "dates": PUT.changed("barrier.dates", [0.1, 0.25, 0.8]),
}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


@each_problem
def test_traced_paths_hit_when_the_solver_says(problem):
    count, times = 600, problem.horizon * np.array([0.3, 0.6, 1])
    drawn = tracing.exact_paths(exact_plan(problem).sampler, count, times, np.random.default_rng(1))
    hits = np.array([path.hit_time for path in drawn])
    for time, true in zip(times, bl.exit_law(problem, times).survival, strict=True):
        noise = math.sqrt(true * (1 - true) / count)
        assert (hits > time).mean() == pytest.approx(true, abs=4 * noise + 1e-9)
    clear = np.array([np.nanprod(1 - path.crossing) for path in drawn])
    assert clear.mean() == pytest.approx(true, abs=4 * stats.sem(clear))
    assert all((np.diff(path.time) > 0).all() for path in drawn)


def test_a_filled_in_point_has_the_law_of_a_forced_diffusion():
    free = PROBLEMS["forced"].without_barrier()
    drawn = tracing.exact_paths(
        exact_plan(free).sampler, 600, np.array([0.8]), np.random.default_rng(1)
    )
    values, levels = [path.x[path.time == 0.8][0] for path in drawn], np.linspace(-3, 3, 200)
    below = free_law(free.changed("horizon", 0.8), "terminal", levels)
    assert stats.kstest(values, lambda x: np.interp(x, levels, below)).pvalue > 1e-4


@pytest.mark.parametrize("name", ["collapsing-bounds", "moving-threshold", "forced-well"])
def test_the_accepted_ends_on_a_rescaled_clock_have_the_solvers_law(name):
    problem = bl.preset(name)
    pile, table = (
        argument.proposal_sample(problem, "poisson", 1),
        acceptance(problem, "poisson", 1, 20_000),
    )
    levels = np.quantile(pile.ends, [0.2, 0.5, 0.8])  # the barriers are out of reach so soon
    true = free_law(problem.changed("horizon", pile.end), "terminal", levels)
    assert np.interp(levels, pile.true.x, pile.true.below) == pytest.approx(true, abs=3e-3)
    kept = pile.ends[pile.accepted]
    assert pile.true.distance(kept) < 2 / math.sqrt(kept.size)
    assert table.accepted.mean() == pytest.approx(table.true_rate[0], abs=4 * table.accepted.sem())


@each_problem
def test_the_weighted_pile_follows_the_solvers_survivors(problem):
    pile = poisson.weighted_sample(problem, 1)
    assert pile.true.below[-1] == pytest.approx(
        bl.exit_law(problem, problem.horizon).survival[0], abs=3e-3
    )
    noise = math.sqrt(np.mean(pile.weights**2) / pile.weights.size)
    assert pile.true.distance(pile.ends, pile.weights) < 4 * noise


def test_a_missed_crossing_passes_the_moving_barrier_between_two_looks():
    problem = PROBLEMS["collapsing"]
    path = skeletons.missed_crossing(problem, 8, 1)
    outside = np.abs(path.x) >= 1.5 * np.exp(-0.6 * path.times)
    assert path.times[path.on_grid] == pytest.approx(np.linspace(0, 1.2, 9))
    assert outside.any()
    assert not outside[path.on_grid].any()


def test_the_williams_split_keeps_a_models_parameters():
    typed = bl.preset("forced-well").changed("model.drift", "-A*x")
    split = skeletons.williams_split(typed, 1)
    assert split.x[split.meander == 0].item() == split.x.max()
