import numpy as np
import pytest
from cases import CASES

import barrierlab as bl


@pytest.mark.parametrize(("name", "rmse"), [("casella-roberts-1", 0.01), ("chen-huang-1", 0.002)])
def test_the_requested_error_is_met_over_seeds(name, rmse):
    values = [
        bl.estimate(bl.preset(name), "mlmc-bridge", seed=seed, rmse=rmse).value
        for seed in range(30)
    ]
    assert 0.4 * rmse < np.sqrt(np.mean((np.array(values) - CASES[name]["value"]) ** 2)) < rmse


@pytest.mark.parametrize(("method", "scheme"), [("mlmc", "euler"), ("mlmc-bridge", "euler-bridge")])
def test_each_level_is_the_difference_of_two_exact_means(method, scheme):
    case, below = bl.preset("casella-roberts-4"), 0.0  # with unit noise Milstein is Euler
    for level in bl.estimate(case, method, 200_000, 1).diagnostics["levels"]:
        mean = bl.scheme_mean(case, scheme, level["steps"])
        assert abs(level["mean"] - (mean - below)) < 4 * np.sqrt(level["variance"] / level["paths"])
        below = mean


def test_the_bridge_makes_corrections_shrink_faster():
    case = bl.preset("gbm-up-out-put-sigma0.4")
    plain, bridged = (
        bl.estimate(case, name, 100_000, 1).diagnostics["levels"]
        for name in ("mlmc", "mlmc-bridge")
    )
    assert (
        bridged[1]["variance"] / bridged[4]["variance"]
        > 2**3
        > plain[1]["variance"] / plain[4]["variance"]
    )


def test_an_impossible_error_is_refused_at_once():
    with pytest.raises(bl.NotApplicable, match="raise rmse"):
        bl.estimate(bl.preset("chen-huang-1"), "mlmc", seed=1, rmse=1e-7)


@pytest.mark.parametrize("name", ["casella-roberts-4", "chen-huang-5", "gbm-up-out-put-sigma0.4"])
@pytest.mark.parametrize("share", [0.05, 0.01])
def test_a_sound_run_to_a_tolerance_has_no_warning(name, share):
    rmse = share * abs(CASES[name]["value"])
    found = bl.estimate(bl.preset(name), "mlmc-bridge", seed=1, rmse=rmse)
    assert found.diagnostics["warnings"] == []
