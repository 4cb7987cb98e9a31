"""Interval arithmetic holds every value and slope, and is sharp where it can be."""

import math

import numpy as np
import pytest

from barrierlab.formulas.enclosure import enclose, enclosure_of
from barrierlab.formulas.formula import read_formula
from barrierlab.formulas.functions import UNARY

COMPOUND = [
    "x*t - x^2/(1 + t^2)",
    "exp(-(x^2 - 2*x*t + t^2))",
    "where(x > 0.3, sin(x*t), x^3 - x)",
    "max(x, x^2) - min(t, 1 - t)*sign(x - 1)",
    "(x > 1)*x - (x <= 2)*x^2",
    "2^x + (2 + sin(t))^x",
    "tan(x) - x",
    "1/x + x",
    "sqrt(x) - x",
]


@pytest.mark.parametrize("text", [f"{name}(x)" for name in UNARY if name != "neg"] + COMPOUND)
def test_every_value_and_slope_is_enclosed(text):
    formula, rng = read_formula("f", text), np.random.default_rng(1)
    middle, half = rng.normal(0, 2, (2, 400)), 10 ** rng.uniform(-3, 1, (2, 400))
    boxes = np.array([middle - half, middle + half])
    found = enclosure_of(formula.tree, boxes)
    t, x = middle[:, None] + half[:, None] * rng.uniform(-1, 1, (2, 200, 400))
    values, in_x, _ = formula.jet(x, t, "x")
    in_t = formula.jet(x, t, "t")[1]
    defined = np.isfinite(values)
    assert defined.mean() > 0.1
    for seen, (low, high) in zip(
        (values, in_t, in_x), (found.values, found.slopes[:, 0], found.slopes[:, 1]), strict=True
    ):
        slack = 1e-11 * (1 + np.abs(seen))
        assert ((low - slack <= seen) & (seen <= high + slack))[defined].all()


@pytest.mark.parametrize(
    ("text", "t", "expected"),
    [
        ("exp(-((t - 0.37)/1e-9)^2)", (0, 1), (0, 1)),
        ("1 - 0.1*t", (20, math.inf), (-math.inf, -1)),
        ("2 + sin(t)*exp(-t)", (0, math.inf), (1, 3)),
        ("exp(-1/t)", (0, 1), (0, math.exp(-1))),
        ("t - t^2", (0.6, 0.9), (0.09, 0.24)),
    ],
)
def test_ranges_are_sharp(text, t, expected):
    assert enclose(read_formula("f", text).tree, t) == pytest.approx(expected)


def test_a_logistic_step_has_slopes_far_from_the_step():
    jet = read_formula("f", "1/(1 + exp(-x/1e-4))").jet(np.array([-1.0, -0.05, 0.0]))
    assert np.allclose(jet, [[0, 0, 0.5], [0, 0, 2500], [0, 0, 0]], atol=1e-6)
