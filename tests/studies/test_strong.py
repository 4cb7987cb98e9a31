import math

import numpy as np
import pytest

import barrierlab as bl
from barrierlab.studies.strong import strong_orders

GBM = bl.Problem(model=bl.GBM(0.05, 0.5), x0=1, horizon=1, payoff=bl.Terminal())


def true_rmse(steps, milstein, mu=0.05, sigma=0.5):
    """Both ends are products of independent factors, whose moments are known."""
    dt = 1 / steps
    v, mean = sigma**2 * dt, 1 + mu * dt
    own = mean**2 + v + milstein * v * v / 2
    cross = math.exp(mu * dt) * (mean + v + milstein * v * v / 2)
    return math.sqrt(own**steps - 2 * cross**steps + math.exp(2 * mu + sigma**2))


def test_the_strong_error_of_black_scholes_is_the_formulas():
    table = bl.strong_error(GBM, ["euler", "milstein", "lamperti"], 200_000, 16, 1)
    assert table.steps.unique().tolist() == [2, 4, 8, 16]
    for row in table[table.method != "lamperti"].itertuples():
        assert abs(row.rmse - true_rmse(row.steps, row.method == "milstein")) < 4 * row.std_error
    assert table.rmse[table.method == "lamperti"].max() < 1e-12


def test_a_fine_grid_stands_in_for_the_formula_and_states_its_error():
    typed = bl.Problem(model=bl.Custom("0.05*x", "0.5*x"), x0=1, horizon=1, payoff=bl.Terminal())
    table = bl.strong_error(typed, None, 8_000, 32, 1)
    assert 0 < table.attrs["reference_error"] < table.rmse.min() / 10
    for row in table.itertuples():
        assert abs(row.rmse - true_rmse(row.steps, row.method == "milstein")) < 4 * row.std_error


def test_under_additive_noise_euler_has_strong_order_one():
    table = bl.strong_error(bl.preset("forced-well"), ["euler"], 500, 256, 1)
    assert strong_orders(table)["euler"] == pytest.approx(1, abs=0.15)
    assert not np.isnan(table.rmse).any()


@pytest.mark.parametrize("method", ["exact", "exp-step", "auto"])
def test_a_method_without_a_brownian_path_is_refused(method):
    with pytest.raises(bl.NotApplicable, match="no strong error"):
        bl.strong_error(GBM, [method])
