"""The staircase under which a periodic drift's endpoints are drawn."""

import numpy as np
import pytest
from cases import assert_agrees, problem
from scipy import stats

import barrierlab as bl
from barrierlab.methods.exact import staircase
from barrierlab.runner import generator


@pytest.mark.parametrize("deviations", [staircase._DEVIATIONS, 0.3])  # the second tries the tails
@pytest.mark.parametrize(
    ("amplitude", "start", "length"), [(1, 2, 1.2), (-2.5, -7.1, 0.3), (0.2, 0, 4)]
)
def test_kept_tries_have_the_endpoints_law(amplitude, start, length, deviations, monkeypatch):
    monkeypatch.setattr(staircase, "_DEVIATIONS", deviations)
    unit, rng = problem({"name": "sine", "amplitude": amplitude}, start, 1).unit, generator(1)

    def log_density(end):
        return unit.potential(end) - (end - start) ** 2 / (2 * length)

    stairs = staircase.Staircase.of(unit, unit.period, length)
    end, height = stairs.draw(np.full(300_000, float(start)), rng)
    assert np.all(height >= log_density(end))
    kept = end[rng.standard_exponential(end.size) > height - log_density(end)]
    grid = start + np.sqrt(length) * np.linspace(-9, 9, 40_001)
    mass = np.cumsum(np.exp(log_density(grid)))
    assert stats.kstest(kept, lambda z: np.interp(z, grid, mass / mass[-1])).pvalue > 1e-4


def test_whole_and_broken_segments_mix():
    """A rebate's random probe leaves each path with its own time to go."""
    case = problem({"name": "sine"}, 2, 5, "terminal", 0.4, lower=1, rebate=3, rebate_at="hit")
    assert_agrees(bl.estimate(case, "exact-rb", 200_000, 1), bl.reference(case).value)


def test_small_runs_that_propose_several_at_once_keep_the_law_and_the_counts():
    case = bl.preset("casella-roberts-1")
    small = [bl.estimate(case, "exact-rb", 400, seed) for seed in range(150)]
    values, large = np.array([run.value for run in small]), bl.estimate(case, "exact-rb", 60_000, 1)
    assert abs(values.mean() - bl.reference(case).value) < 4 * stats.sem(values)
    for key in ("acceptance_rate", "points_per_path"):
        seen = np.mean([run.diagnostics[key] for run in small])
        assert seen == pytest.approx(large.diagnostics[key], rel=0.03)
