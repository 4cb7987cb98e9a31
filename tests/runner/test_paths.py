"""Exact paths at chosen times."""

import numpy as np
import pytest
from cases import gbm, ou, problem
from scipy import stats

import barrierlab as bl
from barrierlab.studies.paths.skeletons import exact_paths
from barrierlab.studies.rejection.proposals import first_round

SIZE = 20_000
STOCK = bl.Problem(
    model=bl.GBM(0.05, 0.25), x0=100, horizon=1, payoff=bl.Terminal(),
    dividends=bl.Dividends([0.5], [100]), barrier=bl.Barrier(lower=0, watch_from=0.8),
)  # fmt: skip


def assert_share(flags, chance):
    assert abs(flags.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / flags.size) + 1e-9


def test_the_joint_law_is_that_of_ornstein_uhlenbeck():
    paths = bl.draw_paths(problem(ou(), 1, 2, "terminal"), [2, 0, 0.3], SIZE, seed=1)
    assert list(paths.columns) == [2, 0, 0.3] and (paths[0] == 1).all()
    for first, last in ((0, 0.3), (0.3, 2)):
        decay = np.exp(first - last)
        innovation = (paths[last] - decay * paths[first]) / np.sqrt((1 - decay**2) / 2)
        assert stats.kstest(innovation, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    "case",
    [
        bl.preset("casella-roberts-1"),
        bl.preset("collapsing-bounds"),
        bl.preset("dividend-share"),
        problem(gbm(), 100, 1, lower=90, dates=4, knock="in"),
        problem(ou(), 0, 2, lower="-1 + 0.6*t", upper="1 - 0.6*t"),
    ],
    ids=["corridor", "moving", "dividends", "dates", "barriers that meet"],
)
def test_a_path_is_nan_from_its_first_hit_on(case):
    times = case.horizon * np.array([0.1, 0.25, 0.5, 0.9, 1])
    paths, law = bl.draw_paths(case, times, SIZE, seed=1), bl.exit_law(case, times)
    gone = paths.isna().to_numpy()
    assert (np.diff(gone.astype(int)) >= 0).all()
    for column, chance in zip(gone.T, law.lower + law.upper, strict=True):
        assert_share(column, min(chance, 1))


def test_an_emptied_path_rests_at_zero_until_a_barrier_finds_it():
    paths = bl.draw_paths(STOCK, [0.4, 0.5, 0.7, 0.8], SIZE, seed=1)
    emptied = paths[0.5] == 0
    assert_share(emptied, stats.norm.cdf(-(0.05 - 0.25**2 / 2) * np.sqrt(0.5) / 0.25))
    assert (paths[0.4] > 0).all() and (emptied == (paths[0.7] == 0)).all()
    assert (emptied == paths[0.8].isna()).all()


@pytest.mark.parametrize("case", [STOCK, STOCK.without_barrier(), bl.preset("dividend-share")])
def test_a_skeleton_drops_by_the_dividend(case):
    table, drops = exact_paths(case, 8, 1), 0
    for _, path in table[table.kind == "filled"].groupby("path"):
        assert path.time.is_monotonic_increasing
        for time, amount in zip(case.dividends.times, case.dividends.amounts, strict=True):
            x = path.x[np.isclose(path.time, time, rtol=1e-12, atol=0)].to_numpy()
            if x.size == 2 and path.time.max() > time:
                assert x[1] == pytest.approx(max(x[0] - amount, 0))
                drops += 1
        assert path.hit.all() or path.time.max() == pytest.approx(case.horizon)
    assert drops >= 4


def test_the_segment_that_is_taught_ends_at_the_dividend():
    case = bl.preset("dividend-share")
    assert first_round(case, "poisson", 1).length.max() == case.dividends.times[0]


def test_a_start_on_the_barrier_has_no_values():
    assert bl.draw_paths(problem(ou(), 1, 1, upper=1), [0, 1], 3).isna().all(axis=None)


@pytest.mark.parametrize("times", [[], [-0.1], [3], "soon", [[0.1, 0.2]], [float("nan")], None])
def test_bad_times_are_named(times):
    with pytest.raises(bl.ProblemError, match="times must"):
        bl.draw_paths(problem(ou(), 0, 1), times)
