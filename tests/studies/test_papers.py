import pytest

import barrierlab as bl
from barrierlab.figures.papers import panel
from barrierlab.studies.papers import EXPERIMENTS, rerun


def rows(name, paths=None):
    return rerun(name, paths, seed=1)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "beskos-roberts-figure-7"))
        for name in EXPERIMENTS
    ],
)
def test_every_experiment_fills_its_panels_and_agrees_with_the_truth(name):
    experiment, table = EXPERIMENTS[name], rows(name)
    assert set(table.panel) == set(experiment.panels)
    assert not experiment.listing(table).empty
    for title, part in table.groupby("panel"):
        assert panel(part, experiment.panels[title]).data
    checked = table[table.std_error > 0].dropna(subset="true")
    checked = checked[
        ~checked.series.str.startswith(("euler", "mlmc")) | (checked.panel != "Estimates")
    ]
    assert ((checked.recomputed - checked["true"]).abs() < 4 * checked.std_error + 1e-12).all()


def test_the_acceptance_figures():
    accepted, quick = rows("beskos-roberts-acceptance", 100_000).head(2).itertuples()
    assert accepted.true == pytest.approx(0.402241, abs=1e-6)
    # The published share is from 12,320 proposals, and rounded.
    assert quick.recomputed == pytest.approx(quick.published, abs=0.005 + 4 * 0.0045)


@pytest.mark.parametrize(
    ("name", "ratio"), [("alzubaidi-figure-1", 6.15), ("alzubaidi-figure-2", 8.2)]
)
def test_alzubaidis_orders_and_variances(name, ratio):
    table = rows(name, 20_000)
    orders = table[table.panel == "Fitted order"]
    # With the control, the paper's standard error exceeds the smallest bias, so its fitted order
    # is mostly noise. Theory gives one.
    assert orders["true"].tolist() == pytest.approx([*orders.published[:2], 1], abs=0.06)
    variances = table[table.panel.str.startswith("Variance")]
    assert ((variances.recomputed - variances.published).abs() < 4 * variances.std_error).all()
    assert variances.recomputed.iloc[0] / variances.recomputed.iloc[1] == pytest.approx(
        ratio, rel=0.15
    )


@pytest.mark.parametrize(
    "number", [1, 2, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in (4, 5))]
)
def test_glasserman_and_staums_ratios(number):
    name = f"glasserman-staum-table-{number}"
    table = rows(name, 3 * EXPERIMENTS[name].paths)
    if number == 3:  # its negative binomial rows are misprinted; see the next test
        table = table[table.series == "survival-binomial"]
    table = table[~table.panel.str.contains("rice")].dropna(subset="published")
    # The published figures have unstated sampling errors, and as little as one digit.
    slack = table.published / 8 + 0.05 + 4 * table.std_error.fillna(0)
    assert table[(table.recomputed - table.published).abs() > slack].empty


def test_table_1_against_an_independent_recomputation():
    table = rows("glasserman-staum-table-1", 10**6).head(4)
    assert ((table.recomputed - [1.4, 1.7, 4.1, 5.6]).abs() < 0.05 + 4 * table.std_error).all()


def test_table_3_prints_figures_that_the_estimator_cannot_reach():
    table = rows("glasserman-staum-table-3").query("panel == 'Example 2b'").set_index("x")
    floor, method = (
        table[table.series == name]
        for name in ("survival, times the trials", "survival-negbinomial")
    )
    assert (method.published < floor.recomputed / 5).all()
    assert (method.recomputed + 4 * method.std_error > floor.recomputed).all()


def test_each_row_that_misses_is_named_with_its_cause():
    experiment, table = EXPERIMENTS["chen-huang-table-1"], rows("chen-huang-table-1")
    far = table.query("panel == 'Estimates' and abs(recomputed - true) > 3 * std_error")
    misses = experiment.misses(table)
    assert len(misses) >= len(far) >= 3
    assert "Euler, Row 1" in misses[0] and "its bias" in misses[0] and "64 steps" in misses[0]
    table.loc[table.series == "poisson", "recomputed"] += 0.2
    assert "No cause is known" in experiment.misses(table)[0]


def test_the_negative_binomials_interval_holds_a_large_rerun():
    row = rows("glasserman-staum-table-2").query("panel == 'Example 1a' and x == 2").iloc[-1]
    problem = bl.preset("glasserman-staum-1a-binary")
    runs = [
        bl.estimate(problem, "survival-negbinomial", 500_000, 9, trials=2),
        bl.estimate(problem, "standard", 500_000, 9),
    ]
    top, bottom = (run.work * run.std_error**2 for run in runs)
    assert abs(row.recomputed - 100 * top / bottom) < 4 * row.std_error < 0.4 * row.recomputed
