import contextlib
import math

import numpy as np
import pytest
from cases import cir, gbm, problem, struck, typed
from hypothesis import given, settings
from hypothesis import strategies as st

import barrierlab as bl
from barrierlab.formulas.formula import read_formula
from barrierlab.formulas.functions import UNARY
from barrierlab.formulas.names import Scope
from barrierlab.formulas.typeset import typeset


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x^2", 4),
        ("2x", 4),
        ("2X + x", 6),
        ("ln(x)", math.log(2)),
        ("−x", -2),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x(1-x)", -2),
        ("(x+1)(x-1)", 3),
        ("3x² − x⁻¹", 11.5),
        ("2 sin x", 2 * math.sin(2)),
        ("x^2 sin(x)", 4 * math.sin(2)),
        ("0.5·√x", math.sqrt(0.5)),
        ("1e-2x", 0.02),
        ("e^-x", math.exp(-2)),
        ("2π", 2 * math.pi),
        ("|1 - x|", 1),
        ("max(x, 3) * (x > 1)", 3),
        ("007", 7),
        ("np.exp(-x) * math.pi", math.exp(-2) * math.pi),
        ("pow(x, 3) + np.power(x, 2) + np.square(x)", 16),
        ("np.maximum(x, 3) + max(1, 5, x) + np.clip(x, 0, 1)", 9),
        ("scipy.special.erf(x)", math.erf(2)),
        ("Φ(x) + stats.norm.cdf(-x)", 1),
        ("Phi(x)", (1 + math.erf(math.sqrt(2))) / 2),
        ("log10(50x) + log2(x)", 3),
        ("cot(x) coth(x)", 1 / math.tan(2) / math.tanh(2)),
        ("np.arcsin(1/x) + acos(1/x) + asinh(x)", math.pi / 2 + math.asinh(2)),
        ("np.where(x > 3, log(-x), 4) + np.heaviside(x - 2, 0.5)", 4.5),
        ("20%*x", 0.4),
    ],
)
def test_formulas_read_as_people_mean_them(text, value):
    assert read_formula("drift", text)(2.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9^9^9^9", "too large"),
        ("x+" * 300 + "x", "500 characters"),
        ("(" * 60 + "x" + ")" * 60, "nests"),
        ("-" * 400 + "x", "nests"),
        ("__import__('os')", "character"),
        ("x.real", "character"),
        ("lambda: 1", "character"),
        ("sinn(x)", "did you mean 'sin'"),
        ("np.load(x)", "Unknown name"),
        ("np.sin.x", "character"),
        ("x if x else x", "write where"),
        ("x % 2", "character"),
        ("log(x, 2)", "1 argument"),
        ("where(x, 1, 2)", "comparison first"),
        ("max(" + "x," * 200 + "x)", "nests"),
        ("k" * 50, "no name"),
        ("0,3*x", "comma"),
        ("1/2x", "two ways"),
        ("e^2x", "two ways"),
        ("2 3", "lacks an operator"),
        ("1/0", "undefined"),
        ("x +", "not a formula"),
        ("", "empty"),
    ],
)
def test_bad_formulas_are_refused_by_name(text, words):
    with pytest.raises(bl.ProblemError, match=words) as refusal:
        bl.Custom(drift=text, diffusion="1")
    assert "model.drift" in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["x^x", "tanh(x)/(1+x^2)", "sqrt(x) ln(x) atan(x)", "exp(-cosh(x)) tan(x/4)", "sinh(cos(x))^3"],
)
def test_derivatives_match_differences(text):
    formula, x, h = read_formula("drift", text), np.linspace(0.5, 2, 7), 1e-4
    value, first, second = formula.jet(x)
    assert first == pytest.approx((formula(x + h) - formula(x - h)) / (2 * h), abs=1e-6)
    assert second == pytest.approx((formula(x + h) - 2 * value + formula(x - h)) / h**2, abs=1e-5)


@pytest.mark.parametrize("name", [name for name in UNARY if name != "neg"])
@pytest.mark.parametrize("variable", ["x", "t"])
def test_every_function_has_its_derivatives(name, variable):
    shift = 1 if name == "acosh" else 0
    formula, h = read_formula("drift", f"{name}({shift} + {variable}^2)"), 1e-4
    at = np.linspace(0.5, 0.8, 4)
    value, first, second = formula.jet(at, at, variable)
    above, below = (formula(at + step, t=at + step) for step in (h, -h))
    assert first == pytest.approx((above - below) / (2 * h), rel=1e-5, abs=1e-7)
    assert second == pytest.approx((above - 2 * value + below) / h**2, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "pole"),
    [
        *((f"{name}(x - 0.31)", 0.31) for name in ("cot", "coth", "csc", "csch")),
        ("sec(2x)", math.pi / 4),
        ("log10(abs(x - 0.31))", 0.31),
        ("pow(x - 0.31, -2)", 0.31),
    ],
)
def test_a_pole_is_found_between_grid_points(text, pole):
    assert read_formula("drift", text).poles(np.linspace(0, 1, 50)) == pytest.approx([pole])


def test_a_formula_is_typeset_as_it_was_written():
    assert (
        typeset(read_formula("drift", "2x^2 - 3(X+1)").typed) == r"2 X^{2} - 3 \left(X + 1\right)"
    )


@pytest.mark.parametrize(
    ("model", "barrier", "words"),
    [
        (typed("-1", "x"), {"lower": -1, "upper": 2}, "diffusion vanishes at x = 0"),
        (typed("-1", "(x-0.123456)^2"), {"lower": -1, "upper": 2}, "vanishes at x = 0.123456"),
        (typed("2", "1+cos(x)"), {"lower": 0, "upper": 4}, "vanishes at x = 3.14159"),
        (typed("1e-9/(x-0.31)", "1"), {"lower": -1, "upper": 2}, "drift .* not finite at x = 0.31"),
        (typed("ln(x)", "1"), {"lower": -1, "upper": 2}, "drift .* not finite"),
        (typed("0", "sqrt(x)"), {"upper": 2}, "diffusion vanishes at x = 0"),
    ],
)
def test_a_model_that_breaks_on_the_path_is_refused(model, barrier, words):
    with pytest.raises(bl.ProblemError, match=words):
        problem(model, 1, 1, **barrier)


@pytest.mark.parametrize(
    "model", [typed("-sign(x)", "1"), typed("0", "1+abs(x)"), typed("0", "1+(x>0)")]
)
def test_a_jump_in_alpha_rules_out_only_the_methods_that_need_phi(model):
    reasons = bl.applicability(problem(model, 0.3, 1, lower=-1, upper=1))
    assert all(
        "formulas break" in reasons[name]
        for name in ("exact", "exact-rb", "poisson", "poisson-qmc")
    )
    assert reasons["euler"] is None


@pytest.mark.parametrize(
    ("known", "written", "x0", "barrier"),
    [
        (gbm(), typed("0.05S", "0.3S"), 100, {"upper": 130}),
        (cir(), typed("0.5(0.06-x)", "0.15√x"), 0.06, {"upper": 0.08}),
    ],
)
def test_a_typed_model_equals_the_built_in_one(known, written, x0, barrier):
    first, second = (
        problem(model, x0, 1, struck("put", x0), **barrier) for model in (known, written)
    )
    truth, run = bl.reference(first).value, bl.estimate(second, "exact-rb", 100_000, 1)
    assert bl.reference(second).value == pytest.approx(truth, rel=1e-7)
    assert abs(run.value - truth) < 4 * run.std_error
    assert "numerically" in run.diagnostics["notes"][0]


PIECES = [
    *"x 2 0.5 1e308 + - * / ^ ( ) , < | e pi sin ln sqrt max tan ² . \\ $ ` _ \0".split(),
    *"np. math. norm.cdf pow where clip erf Φ σ µ ₁ % k T t S lambda".split(),
    " ",
]


@settings(max_examples=600)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=9).map("".join)))
def test_any_text_is_a_formula_or_a_problem_error(text):
    with contextlib.suppress(bl.ProblemError):
        scope = Scope.of({"k": 2, "sigma": 0, "T": 1, "lambda": -1}, complete=True)
        model = bl.Custom(drift=text, diffusion="1").bind(scope)
        assert model.formulas[0].jet(np.ones(3), 0.5)[2].shape == (3,)
        assert not set("$`<>") & set(model.latex() + "".join(model.unit_latex())) - set(text)
