import copy
import json
import math
import pickle
import re
from dataclasses import replace

import pytest
from cases import gbm, ou, problem, struck, target, targets, typed

import barrierlab as bl
from barrierlab.errors import MissingParameters
from barrierlab.problem import read_problem, to_toml
from barrierlab.problem.fields import Number
from barrierlab.problem.formats.links import as_text, flatten, from_flat

OPTION = bl.Problem(
    model=bl.GBM(mu="r - q", sigma="σ"),
    x0=100,
    horizon="180/365",
    rate="r",
    barrier=bl.Barrier(lower="K*exp(-r*T) - 10"),
    payoff=bl.Call(strike="K"),
    parameters={"r": "5%", "q": "r/2", "sigma": 0.2, "K": 100},
)


def spring(drift, **parameters):
    model = bl.Custom(drift=drift, diffusion=1)
    rest = {"barrier": bl.Barrier(-9, 9), "payoff": bl.Terminal(), "parameters": parameters}
    return bl.Problem(model=model, x0=1, horizon=2, **rest)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5%", 0.05),
        ("5.1 %", 0.051),
        ("−2%", -0.02),
        ("1/12", 1 / 12),
        ("max(1, 2)", 2),
        ("2^3", 8),
    ],
)
def test_a_number_reads_what_was_typed(text, value):
    assert Number("n").read("n", text) == value


@pytest.mark.parametrize(
    "text",
    [
        *"0,05 1,000 5%% % 1e 1_000 1.000.000 2024-01-15 15/01/2024".split(),
        *"$5 10k inf NaN true t x".split(),
        *["1 000", "1 1/2", "7 % (2)", ""],
    ],
)
def test_or_refuses_it(text):
    with pytest.raises(bl.ProblemError, match="field"):
        Number("n").read("field", text)


@pytest.mark.parametrize("text", [str(2**63 + 1), f"{2**63 + 1}.0", f" +{2**63 + 1}"])
def test_a_large_whole_number_keeps_every_digit(text):
    assert Number("Seed", 0, 2.0**64, whole=True).read("seed", text) == 2**63 + 1


def test_attributes_hold_numbers_and_tables_keep_formulas():
    assert OPTION.parameters == {"r": 0.05, "q": 0.025, "sigma": 0.2, "K": 100}
    assert (OPTION.rate, OPTION.horizon, OPTION.model.mu) == (0.05, 180 / 365, 0.025)
    assert OPTION.barrier.lower == pytest.approx(100 * math.exp(-0.05 * 180 / 365) - 10)
    table = OPTION.to_dict()
    assert (table["format"], table["rate"], table["model"]["mu"]) == (2, "r", "r - q")
    assert table["parameters"] == {"r": "5%", "q": "r/2", "sigma": 0.2, "K": 100}


@pytest.mark.parametrize("name", [None, *targets("own-", "time-", "touch-")])
def test_a_problem_survives_every_form(name):
    original = target(name) if name else OPTION
    table = original.to_dict()
    copies = (
        read_problem(to_toml(original).encode()),
        read_problem(json.dumps(table).encode()),
        from_flat({key: as_text(value) for key, value in flatten(table).items()}),
        pickle.loads(pickle.dumps(original)),
        copy.deepcopy(original),
    )
    for other in (*copies, *map(replace, copies)):
        assert (other, hash(other), repr(other)) == (original, hash(original), repr(original))
        assert other.to_dict() == table
    assert "Model:" in str(original)
    assert original._repr_latex_().count("{") == original._repr_latex_().count("}")


def test_a_changed_parameter_reaches_all_that_depends_on_it():
    changed = OPTION.changed("parameters.r", 0.1)
    assert (changed.rate, changed.model.mu, changed.parameters["q"]) == (0.1, 0.05, 0.05)
    assert replace(OPTION, parameters=OPTION.parameters | {"r": 0.1}) == changed
    assert replace(OPTION, horizon=2).barrier.lower == pytest.approx(100 * math.exp(-0.1) - 10)


def test_a_replaced_field_loses_its_formula_and_the_others_keep_theirs():
    # The new values equal the old, so only the later change shows that the formulas are gone.
    fixed = replace(OPTION, rate=0.05, model=replace(OPTION.model, sigma=0.2))
    moved = fixed.changed("parameters.r", 0.1, {"parameters.σ": 0.4})
    assert (moved.rate, moved.model.sigma, moved.model.mu) == (0.05, 0.2, 0.05)
    soft = spring("-k*x", k=2)
    assert replace(soft, model=replace(soft.model, drift="k*x")).model.drift(1.0) == 2


def test_problems_that_can_differ_have_different_keys():
    soft, stiff = spring("-k*x", k=1), spring("-k*x", k=2)
    fixed = OPTION.changed("model.mu", OPTION.model.mu)
    for first, second in ((soft, stiff), (soft.model, stiff.model), (OPTION, fixed)):
        assert first != second
        assert repr(first) != repr(second)
    assert bl.reference(stiff).value == pytest.approx(math.exp(-4), abs=1e-7)
    assert bl.reference(soft).value == pytest.approx(math.exp(-2), abs=1e-7)


@pytest.mark.parametrize(
    ("drift", "parameters", "at_two"),
    [
        ("s*x*(1-x)", {"s": 0.5}, -1),
        ("-X*x", {"X": 3}, -6),
        ("-D*x + d", {"D": 2, "d": 1}, -3),
        ("e - x", {"e": 5}, 3),
        ("np.e*0 + e - x", {"e": 5}, 3),
        ("T - x", {}, 0),
        ("T - x", {"T": 300}, 298),
        ("exp(1 - x) - sign*x", {"exp": 2, "sign": 1}, -4),
        ("κ(θ - x)", {"kappa": 2, "θ": 1}, -2),
        ("-µx + lambda", {"μ": 2, "lambda": 1}, -3),
        ("(V_rest - x)/τ₁", {"V_rest": 4, "tau1": 2}, 1),
    ],
)
def test_a_declared_name_wins_and_keeps_its_case(drift, parameters, at_two):
    assert spring(drift, **parameters).model.drift(2.0) == at_two


def test_a_file_may_declare_a_name_that_looks_like_a_misspelt_function():
    case = spring("-x").changed("parameters.cost", 2, {"model.drift": "cost(1 - x)"})
    assert replace(case).model.drift(2.0) == -2


@pytest.mark.parametrize(
    ("drift", "names"),
    [
        ("-x/tau", ("tau",)),
        ("a*x - b*x^3", ("a", "b")),
        ("k(1 - x)", ("k",)),
        ("s*x*(1-x)", ("s",)),
    ],
)
def test_a_name_without_a_value_says_how_to_give_one(drift, names):
    with pytest.raises(MissingParameters, match=r"model.drift.*\[parameters\]") as refusal:
        spring(drift)
    assert pickle.loads(pickle.dumps(refusal.value)).names == names
    assert "did you mean" not in str(refusal.value)


def test_missing_names_are_reported_together():
    with pytest.raises(MissingParameters) as refusal:
        problem(gbm("r - q", "σ"), 100, 1, struck("call", "K"), rate="r", lower="B")
    assert set(refusal.value.names) == {"r", "q", "σ", "K", "B"}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("parameters.r", "2*q", "parameters.[rq] needs parameters.[rq] needs .*circle"),
        ("parameters.K", "K + 1", "circle"),
        ("parameters.x", 1, "reserved"),
        ("parameters.t", 1, "reserved"),
        ("parameters.2a", 1, "letter first"),
        ("parameters.r", "0,05", "parameters.r .*comma"),
        ("parameters.r", [1], "parameters.r must be a number"),
        ("parameters.r", "x", "uses the state"),
        ("parameters.sigma", -1, r"model.sigma \('σ'\) must be positive"),
        ("parameters", {"σ": 1, "sigma": 2}, "twice"),
        ("parameters", 3, "table"),
        ("horizon", "T", "uses T, with no value"),
        ("payoff.strike", "k", "case matters: K"),
        ("payoff.strike", "K/(r - 2q)", "undefined"),
        ("payoff.strike", "floor(K)", "no function"),
        ("payoff.strike", "N(K)", "Phi"),
        ("x0.y", 1, "no key"),
    ],
)
def test_bad_parameters_are_refused_by_name(key, value, words):
    with pytest.raises(bl.ProblemError, match=words):
        OPTION.changed(key, value)


def test_the_format_is_new_only_if_the_problem_needs_it():
    old = problem(typed("2e-1*SIN(X) − π", "1"), "0.5", 1, lower=-9)
    assert old.to_dict()["format"] == 1
    for key, value in (
        ("x0", "1/2"),
        ("model.drift", "erf(x)"),
        ("model.drift", "np.sin(x)"),
        ("model.drift", "T"),
        ("barrier.dates", [0.5]),
        ("barrier.watch_to", 0.5),
        ("payoff.name", "touch"),
    ):
        assert old.changed(key, value).to_dict()["format"] == 2


def test_numbers_are_listed_and_read_by_key():
    assert {"parameters.r", "model.mu", "barrier.lower", "horizon"} <= set(OPTION.numbers())
    assert OPTION.number("parameters.q") == OPTION.number("model.mu") == 0.025
    for key, words in (("r", "parameters.r"), ("barrier.upper", "Unknown"), (3, "Unknown")):
        with pytest.raises(bl.ProblemError, match=words):
            OPTION.number(key)


@pytest.mark.parametrize(
    ("model", "equation"),
    [
        (bl.BM(-1, 1), "dX = -dt + dW"),
        (bl.BM(11, 0.1), r"dX = 11\,dt + 0.1\,dW"),
        (bl.OU(1, 2, 1), r"dX = (2 - X)\,dt + dW"),
        (bl.GBM(1, 1), r"dX = X\,dt + X\,dW"),
    ],
)
def test_a_coefficient_of_one_is_not_written(model, equation):
    assert model.latex() == equation


def test_parameters_are_typeset_by_name():
    assert OPTION.model.latex() == r"dX = \left(r - q\right)\,X\,dt + \sigma\,X\,dW"
    assert (
        r"\frac{V_{\mathrm{rest}} - X}{\tau}"
        in spring("(V_rest-x)/tau", V_rest=1, tau=1).model.latex()
    )


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (problem(gbm(), 1, 1, "lookback-put", dates=12), "barrier.dates has no effect"),
        (problem(gbm(), 1, 1, watch_to=0.5), "barrier.watch_to has no effect"),
        (problem(gbm(), 1, 1, upper=2, watch_to=3), "barrier.watch_to has no effect"),
        (problem(gbm(), 1, 1, upper=2, knock="in", rebate=1, rebate_at="hit"), "at expiry"),
        (problem(gbm(), 1, 1, upper=2, rebate_at="expiry"), "no barrier.rebate"),
        (problem(gbm(), 1, 1, lower=0, upper=2), "barrier.lower .* never touch"),
        (problem(gbm(), 1, 1, lower="-1 - t"), "barrier.lower .* never touch"),
        (problem(gbm(), 1, 1, upper="3 - (t >= T)"), "step of barrier.upper at t = 1"),
        (problem(gbm(), 1, 1, upper=2, dates=[0.2, 0.8], watch_to=0.5), "1 of the times"),
        (problem(gbm(), 1, 1, {"name": "lookback-call", "so_far": 2}), "payoff.so_far"),
        (problem(ou(kappa=0, theta=1), 1, 1), "model.theta"),
        (problem(typed("-s", "1 + tanh(x)/2"), 1, 1), "s is the state"),
        (OPTION.changed("parameters.spare", "2*K"), "parameters.spare"),
    ],
)
def test_a_key_without_effect_has_a_note_that_survives_a_file(case, words):
    for same in (case, read_problem(to_toml(case).encode()), pickle.loads(pickle.dumps(case))):
        assert re.search(words, same.notes[0])


def test_a_problem_as_meant_has_no_notes():
    knock_in = problem(gbm(), 1, 1, upper=2, knock="in", rebate=1)
    assert not knock_in.notes
    assert not OPTION.notes
    assert not any(target(name).notes for name in targets(""))


def test_problems_differ_if_only_the_formula_of_a_parameter_does():
    """They are equal now, but part as soon as `a` changes, so no cache may confuse them."""
    doubled, squared, fixed = (spring("-b*x", a=2, b=b) for b in ("2a", "a^2", 4))
    assert dict(doubled.parameters) == dict(squared.parameters) == dict(fixed.parameters)
    assert doubled.parameters != squared.parameters != fixed.parameters
    assert len({doubled, squared, fixed}) == 3
    moved = [one.changed("parameters.a", 3).parameters["b"] for one in (doubled, squared, fixed)]
    assert moved == [6, 9, 4]
    assert spring("-b*x", a=2, b="8/2") == fixed  # a formula without names is only its number
