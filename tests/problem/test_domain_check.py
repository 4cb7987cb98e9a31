import math

import pytest
from cases import problem, typed

import barrierlab as bl
from barrierlab.analysis import feller


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0", "point", "reachable"),
    [
        ("0.5/x", "1", 0.5, 0, False),  # Bessel: reached below dimension 2
        ("0.499/x", "1", 0.5, 0, True),
        ("0.5/(x - 3)", "1", 2.5, 3, False),
        ("0.49/(x - 3)", "1", 2.5, 3, True),
        ("0.5*(0.04 - x)", "0.2*sqrt(x)", 0.04, 0, False),  # CIR: on Feller's condition
        ("0.5*(0.04 - x)", "0.201*sqrt(x)", 0.04, 0, True),
        ("0", "sqrt(x*(1 - x))", 0.4, 1, True),  # Wright–Fisher, and with mutation
        ("0.5*(1 - x) - 0.5*x", "sqrt(x*(1 - x))", 0.4, 1, False),
        ("0", "x*(1 - x)", 0.4, 1, False),
        ("-x", "2*x", 1, 0, False),
        ("0", "5*x^0.9", 1, 0, True),
        ("-x*log(x)", "x", 1, 0, False),
        ("1/x^2", "1", 1, 0, False),
        ("-1/x^2", "1", 1, 0, True),
        ("-tan(x)", "1", 0.2, math.pi / 2, False),
        ("0", "sqrt(abs(sin(x)))", 2, math.pi, True),
    ],
)
def test_fellers_test_decides_what_can_be_reached(drift, diffusion, x0, point, reachable):
    side, other = ("upper", "lower") if point > x0 else ("lower", "upper")
    shield = {other: x0 - (point - x0) / 4}
    stopped = problem(typed(drift, diffusion), x0, 1, **shield, **{side: point})
    assert math.isfinite(stopped.levels[point > x0]) == reachable
    if reachable:
        with pytest.raises(bl.ProblemError, match=f"which the path can reach.*barrier.{side}"):
            problem(typed(drift, diffusion), x0, 1, **shield)
    else:
        problem(typed(drift, diffusion), x0, 1, **shield)


@pytest.mark.parametrize(
    ("barrier", "remedy"),
    [
        ({"lower": 0, "dates": 4}, "make barrier.lower a knock-out"),
        ({"lower": 0, "knock": "in"}, "make barrier.lower a knock-out"),
        ({"lower": -1}, "move barrier.lower"),
    ],
)
def test_no_remedy_asks_for_a_barrier_that_is_there(barrier, remedy):
    with pytest.raises(bl.ProblemError, match=remedy):
        problem(typed("0", "sqrt(x)"), 1, 1, **barrier)


def test_the_free_path_is_refused_without_a_remedy():
    with pytest.raises(bl.NotApplicable, match=r"which the path can reach\.$"):
        problem(typed("0", "sqrt(x)"), 1, 1, lower=0).without_barrier()


@pytest.mark.parametrize("push", [-2, 0.3, 40, 1e6])
def test_fellers_integrals_for_a_constant_drift(push):
    found = feller.integrals(lambda x: push, lambda x: 1.0, 0.0, 1.5)
    scale = -math.expm1(-3 * push) / (2 * push)
    assert found.scale == pytest.approx(math.log(scale), abs=1e-10)
    assert found.speed == pytest.approx(3 * push + math.log(2 * scale), rel=1e-12, abs=1e-10)
    assert found.time == pytest.approx(math.log((1.5 - scale) / push), abs=1e-10)
