"""The cells of a formula, and the checks of a typed problem that rest on them."""

import numpy as np
import pytest
from cases import problem, target, typed

import barrierlab as bl
from barrierlab.formulas.formula import read_formula
from barrierlab.stepping.narrow import narrow_features

SHAPES = [
    "exp(-({u})^2)",
    "1/(1 + ({u})^2)",
    "1/(1 + ({u})^8)",
    "tanh({u})",
    "1/(1 + exp(-({u})))",
    "atan({u})",
    "sech({u})",
    "erf({u})",
    "exp(-abs({u}))",
    "5*t + 1e-6*exp(-({u})^2)",
    "sqrt(2 + t + norm.pdf({u}))",
    "exp(-({u})*({u}))",
    "exp(-({u})^2 - x^2)",
]


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_feature_lies_in_cells_of_its_own_size(shape, width):
    formula = read_formula("drift", shape.format(u=f"(t - 0.3721)/{width}"))
    cells = formula.t_cells((0.0, 1.0), (-1.0, 1.0))
    assert cells.narrowest(0.3721 - width, 0.3721 + width) < 32 * width
    assert cells.left.size < 200
    assert not cells.unresolved.size


@pytest.mark.parametrize(
    "text", ["1 + t*x - x^3", "sqrt(t)", "sin(t)/t", "exp(-t)*x", "sin(x + t)", "0.2*sqrt(x + 9)"]
)
def test_a_plain_formula_adds_no_knot(text):
    formula, grid = read_formula("drift", text), np.linspace(0, 1, 3)
    assert not formula.t_cells((0.0, 1.0), (-5.0, 5.0)).knots(grid).size
    assert not narrow_features(problem(typed(text, "1"), 0, 0.1, lower=-5, upper=5))


@pytest.mark.parametrize("test", ["abs(x - 0.5) < 1e-7", "(x - 0.4999999)*(x - 0.5000001) < 0"])
def test_both_edges_of_a_narrow_box_are_found(test):
    breaks = read_formula("drift", test).breaks(np.linspace(0, 1.1, 5))
    assert [breaks.min(), breaks.max()] == pytest.approx([0.4999999, 0.5000001], abs=1e-12)


@pytest.mark.parametrize(
    ("drift", "diffusion", "said"),
    [
        ("0", "1 - 2*exp(-((t - 0.37)/1e-6)^2)", "vanishes at t = 0.369999"),
        ("0", "1 - 2*exp(-((x - 0.37)/1e-6)^2)", "vanishes at x = 0.369999"),
        ("sqrt(1 - 2*exp(-((x - 0.37)/1e-6)^2))", "1", "is not finite at x = 0.369999"),
    ],
)
def test_a_fault_between_the_samples_is_found(drift, diffusion, said):
    with pytest.raises(bl.ProblemError, match=said):
        problem(typed(drift, diffusion), 0, 1)


def test_barriers_that_meet_in_a_narrow_dip():
    case = problem(typed("0", "1"), 0, 1, lower=-1, upper="1 - 3*exp(-((t - 0.37)/1e-6)^2)")
    assert case.meets_at == pytest.approx(0.37 - 1e-6 * np.sqrt(np.log(1.5)), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("narrow-spike", "model.drift has a narrow feature near t = 0.373"),
        ("narrow-event-day", "model.diffusion has a narrow feature near t = 0.4"),
        ("narrow-barrier-dip", "barrier.upper has a narrow feature near t = 0.37"),
        ("narrow-bump", "model.drift has a narrow feature near x = 0.43"),
    ],
)
def test_a_feature_is_named_with_its_position(name, said):
    assert list(map(str, narrow_features(target(name)))) == [said]
