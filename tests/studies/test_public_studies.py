"""`convergence`, `sweep` and `coverage`, as a notebook calls them."""

import numpy as np
import pytest

import barrierlab as bl
from barrierlab import plot

OPTION = bl.preset("gbm-up-out-put-sigma0.4")


def test_the_defaults_give_tables_that_can_be_drawn():
    usual, truth = ["euler", "euler-bridge", "exact-rb"], bl.reference(OPTION).value
    steps, runs = bl.convergence(OPTION, paths=200), bl.coverage(OPTION, paths=50, repeats=5)
    assert steps.method.unique().tolist() == runs.method.unique().tolist() == usual
    assert plot.convergence(steps).data[0].y[0] == bl.scheme_mean(OPTION, "euler", 4)
    assert plot.coverage(runs).layout.shapes[0].y0 == truth
    swept = bl.sweep(OPTION, "model.sigma", paths=200)
    assert swept.x.min() < 0.4 < swept.x.max()
    assert plot.sweep(swept).data[0].y[6] == pytest.approx(truth)


def test_a_swept_parameter_moves_every_formula_that_uses_it():
    tied = OPTION.changed("parameters.r", 0.1, {"rate": "r", "model.mu": "r"})
    table = bl.sweep(tied, "parameters.r", np.array([0.0, 0.2]), "exact-rb", 20_000)
    for row, (x, truth) in zip(table.itertuples(), table.attrs["reference"], strict=True):
        assert truth == pytest.approx(
            bl.reference(OPTION.changed("rate", x, {"model.mu": x})).value
        )
        assert abs(row.value - truth) < row.high - row.low


@pytest.mark.parametrize(
    ("study", "given", "words"),
    [
        (bl.convergence, {"problem": {}}, "must be a Problem"),
        (bl.convergence, {"methods": ["eular"]}, "did you mean 'euler'"),
        (bl.convergence, {"methods": []}, "methods is empty"),
        (bl.convergence, {"methods": 3}, "list of names"),
        (bl.convergence, {"most_steps": 0}, "most_steps"),
        (bl.convergence, {"seed": -1}, "seed"),
        (bl.sweep, {"key": "sigma"}, "did you mean 'model.sigma'"),
        (bl.sweep, {"key": "x0", "values": 100}, "list of numbers"),
        (bl.sweep, {"key": "x0", "values": []}, "values is empty"),
        (bl.sweep, {"key": "x0", "values": [float("nan")]}, "finite"),
        (bl.sweep, {"key": "x0", "paths": 0}, "paths"),
        (bl.sweep, {"key": "barrier.lower"}, "give values"),
        (bl.coverage, {"repeats": 0}, "repeats"),
        (bl.coverage, {"level": 95}, "between 0 and 1"),
        (bl.coverage, {"stpes": 4}, "did you mean 'steps'"),
    ],
)
def test_bad_input_names_the_field(study, given, words):
    with pytest.raises(bl.ProblemError, match=words):
        study(**{"problem": OPTION} | given)


def test_progress_goes_by_cost():
    shares = []
    bl.convergence(OPTION, "euler", 200, 256, progress=lambda done, all: shares.append(done / all))
    # Six of the seven runs have fewer steps between them than the last alone.
    assert max(share for share in shares if share < 0.99) < 0.6
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1, abs=1e-5)
