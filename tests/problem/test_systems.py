"""Systems of equations: how they are read, written, changed and refused."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import SYSTEMS

import barrierlab as bl
from barrierlab.formulas.algebra import derivative, unparse
from barrierlab.formulas.formula import Formula, read_formula
from barrierlab.formulas.functions import UNARY
from barrierlab.problem import preset_groups, read_problem, to_toml
from barrierlab.problem.formats.links import as_text, flatten, from_flat

HESTON = ["dS = 0.03*S*dt + sqrt(v)*S*dW1", "dv = 2*(0.04 - v)*dt + 0.3*sqrt(v)*dW2"]


def system(equations, x0, model=None, **keys):
    table = {"horizon": 1, "payoff": {"name": "survival"}, "x0": x0} | keys
    model = {"name": "system", "equations": equations} | (model or {})
    return bl.Problem.from_dict(table | {"model": model})


def coefficients(problem, *state):
    form = problem.vector
    return form.coefficients(0.0, form.truncated(np.array(state, float)))


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_survives_files_links_and_copies(name):
    problem = bl.Problem.from_dict(SYSTEMS[name]["problem"])
    table = problem.to_dict()
    link = {key: as_text(value) for key, value in flatten(table).items()}
    copies = [read_problem(to_toml(problem).encode()), read_problem(json.dumps(table).encode())]
    copies += [from_flat(link), replace(problem), pickle.loads(pickle.dumps(problem))]
    assert table["format"] == 4 and not problem.notes
    assert all(copy == problem and hash(copy) == hash(problem) for copy in copies)
    assert all(copy.to_dict() == table for copy in copies)


@pytest.mark.parametrize("name", preset_groups()["Several variables"])
def test_each_preset_is_the_case_whose_true_value_is_stored(name):
    def worked_out(problem):
        form, state = problem.vector, np.array([0.7, 0.3])
        drift, noise = form.coefficients(0.0, state)
        terms = [problem.horizon, problem.rate, problem.barrier, form.starts, form.payoff.tree]
        return drift, noise, form.factor.tolist(), terms

    assert worked_out(bl.preset(name)) == worked_out(bl.Problem.from_dict(SYSTEMS[name]["problem"]))


@pytest.mark.parametrize(
    "lines",
    [
        ["dS_t = r S_t dt + sqrt(v_t) S_t dW_1", "dv_t = κ(0.04 − v_t)dt + 0.3 √(v_t) dW_2"],
        ["dS(t)/S(t) = r dt + v(t)^0.5 dW(t)", "dv = 0.3*sqrt(v)*dW2 + κ*0.04*dt - κ*v*dt"],
        "dS = S*(r*dt + sqrt(v)*dW₁); 10*dv = 10*κ*(0.04 - v)*dt + 3*sqrt(v)*dW2",
    ],
)
def test_equations_are_read_as_papers_write_them(lines):
    problem = system(lines, {"S": 100, "v": 0.04}, parameters={"r": 0.03, "kappa": 2})
    drift, noise = coefficients(problem, 50, 0.09)
    assert drift == pytest.approx([1.5, -0.1])
    assert noise == [pytest.approx({0: 15}), pytest.approx({1: 0.09})]


def test_stratonovich_gains_half_the_derivative_of_the_noise():
    model = {"calculus": "stratonovich", "correlation": -0.7}
    problem = system(HESTON, {"S": 100, "v": 0.04}, model)
    for v in (0.09, 0.0):  # the roots cancel, so zero is no exception
        expected = [50 * (0.03 + v / 2 - 0.7 * 0.3 / 4), 2 * (0.04 - v) + 0.3**2 / 4]
        assert coefficients(problem, 50, v)[0] == pytest.approx(expected)
    case = SYSTEMS["stratonovich"]
    found = bl.reference(bl.Problem.from_dict(case["problem"]))
    assert found.value == pytest.approx(case["value"], abs=1e-8)


@pytest.mark.parametrize("name", [*(f"{name}(0.3*x)" for name in UNARY if name != "neg"), "x^x"])
def test_a_derivative_as_a_tree_is_the_chain_rule(name):
    formula = read_formula("f", f"-{name}/(1 + x^2) - max(x, 2)^3 + 2^-x")
    x = np.array([3.5, 4.0] if "acosh" in name else [0.7, 2.5])
    tree = derivative(formula.tree, "x")
    assert Formula(tree, tree)(x) == pytest.approx(formula.jet(x)[1], rel=1e-12)
    assert read_formula("f", unparse(tree))(x) == pytest.approx(formula.jet(x)[1], rel=1e-12)


@pytest.mark.parametrize(
    ("lines", "x0", "bounds"),
    [
        (HESTON, {"S": 100, "v": 0.04}, {1: (0, np.inf)}),
        (["dp = s*sqrt(p*(1 - p))*dW", "ds = 0"], {"p": 0.2, "s": 1}, {0: (0, 1)}),
        (["dy = sqrt(x)*dt", "dx = -x*dt + dW"], {"y": 0, "x": 1}, {}),  # x does go negative
    ],
)
def test_only_what_the_true_path_keeps_in_range_is_truncated(lines, x0, bounds):
    assert system(lines, x0).vector.bounds == bounds


def test_each_branch_of_a_barrier_has_its_gradient():
    barrier = {"on": "max(abs(x), 2*y) - t", "lower": -1, "upper": 1}
    form = system(["dx = dW1", "dy = dW2"], {"x": 0, "y": 0}, barrier=barrier).vector
    state = np.array([0.3, 0.1])
    assert [one(0.1, state) for one in form.branches["upper"]] == pytest.approx([0.2, -0.4, 0.1])
    assert [one.gradient(0, state) for one in form.branches["upper"]] == [{0: 1}, {0: -1}, {1: 2}]
    assert len(form.branches["lower"]) == 1


def test_starts_are_numbers_that_can_change():
    x0 = {"x": "a/2", "v": "normal(a, 0.8)"}
    problem = system(["dx = v*dt + dW", "dv = 0"], x0, parameters={"a": 1}, barrier={"upper": 1})
    assert "x0.x" in problem.numbers() and not {"x0", "x0.v"} & set(problem.numbers())
    moved = problem.changed("parameters.a", 3)
    assert moved.hit_at_start and moved.number("x0.x") == 1.5
    assert moved.vector.start(np.array([[-1.0, 2.0]])).tolist() == [[1.5, 1.5], [2.2, 4.6]]
    assert not problem.changed("x0.x", "uniform(0, 4)").hit_at_start


@pytest.mark.parametrize(
    ("payoff", "in_x"),
    [
        ({"name": "call", "strike": 1, "on": "exp(V)"}, "max(exp(x) - 1, 0)"),
        ({"name": "custom", "formula": "high - V"}, "high - x"),
    ],
)
def test_one_equation_is_the_custom_model(payoff, in_x):
    shared = {"barrier": {"lower": -1, "upper": 1}, "parameters": {"tau": 2}}
    own = system(["tau dV = -V dt + dW"], {"V": 0.2}, payoff=payoff, **shared)
    model = {"name": "custom", "drift": "-x/tau", "diffusion": "1/tau"}
    custom = own.changed("model", model, {"x0": 0.2, "payoff": {"name": "custom", "formula": in_x}})
    assert own.to_dict()["payoff"] == payoff and custom.to_dict()["format"] == 2
    assert bl.applicability(own) == bl.applicability(custom)
    assert bl.estimate(own, "exact", 500, 1).value == bl.estimate(custom, "exact", 500, 1).value


def test_parts_may_be_built_before_their_variables_are_known():
    problem = bl.Problem(
        model=bl.System(["dx = dW1", "dS = dW2"], [[1, "rho"], ["rho", 1]]),
        x0={"x": 0, "S": 1},
        horizon=1,
        barrier=bl.Barrier(upper=2, on="x + S", rebate="x > 0"),
        payoff=bl.CustomPayoff("S - 2*x"),
        parameters={"rho": 0.6},
    )
    form, state = problem.vector, np.array([[1.0, -1.0], [5.0, 1.0]])
    assert problem.pay(np.ones(2), state).tolist() == [3, 3]
    assert form.amount(problem.barrier, "rebate", 0.5, state).tolist() == [1, 0]
    assert form.factor == pytest.approx(np.array([[1, 0], [0.6, 0.8]]))


XY = {"x": 0, "y": 1}
INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


@pytest.mark.parametrize(
    ("lines", "x0", "keys", "said"),
    [
        (["dx = y*dt + dW"], {"x": 0}, {}, "'dx = y*dt + dW' uses y.*give it an equation"),
        (["dx = y*dt + dW"], XY, {}, "x0.y starts a variable that has no equation: add dy"),
        (["dy = x*dt + dW"], {"y": 0}, {}, "'dy = x*dt + dW' uses x, which has no equation"),
        (["dx = dW", "dy = dt"], {"x": 0}, {}, "x0.y is missing: the equation for dy"),
        (["dx = dW", "dy = dt"], 0, {}, "x0 must be a table"),
        (["dx = dW", "dy = x - y*dt"], XY, {}, "'dy = x - y*dt' has the term x, with no dt or dW"),
        (["dx = dW1*dW2", "dy = 0"], XY, {}, "'dx = dW1*dW2' .*a product of two noises"),
        (["dx = dW^2", "dy = 0"], XY, {}, "a product of two noises.*write dW2"),
        (["dx = sqrt(dt)", "dy = 0"], XY, {}, "write dW for"),
        (["dx = dW", "dy = x*dx"], XY, {}, "has dx on its right"),
        (["dx = dB", "dy = 0"], XY, {}, "name the noises dW1"),
        (["dx = dW", "dx = dt"], XY, {}, "a second equation for x"),
        (["dx = dW", "y = 2"], XY, {}, "'y = 2', which is no equation"),
        (["dx = x ∘ dW", "dy = 0"], XY, {}, 'model.calculus = "stratonovich"'),
        (["dx = dW", "dy = dt/x"], XY, {}, "'dy = dt/x' is not finite at the start"),
        (["dx = sqrt(x - 3)*dW"], {"x": 0}, {}, "model.equations 'dx = sqrt"),
        ([f"dx{i} = dW" for i in range(9)], XY, {}, "give 1 to 8"),
        (HESTON, {"S": 1, "v": "normal(0.04, 0.02)"}, {}, "x0.v can fall outside"),
        (HESTON, {"S": 1, "v": "N(1, 2)"}, {}, "x0.v .*normal\\(mean, sd\\)"),
        (HESTON, {"S": 1, "v": 1}, {"parameters": {"v": 1}}, "parameters.v is also a variable"),
        (HESTON, {"S": 1, "v": 1}, {"barrier": {"upper": "2*v"}}, "barrier.on"),
        (HESTON, {"S": 1, "v": 1}, {"rate": "v"}, "for a random rate.*add dR"),
        (HESTON, {"S": 1, "v": 1}, {"payoff": {"name": "put", "strike": "v"}}, "floating strike"),
        (HESTON, {"S": 1, "v": 1}, {"parameters": {"k": "2*v"}}, "write this formula itself"),
        (HESTON, [1, 1], {}, "x0 must be a table"),
        (HESTON, {"S": 1, "v": 1}, {"barrier": {"on": "2", "upper": 3}}, "reads no variable"),
        (
            HESTON,
            {"S": 1, "v": 1},
            {"model": {"correlation": INDEFINITE}},
            "not positive semidefinite",
        ),
        (
            HESTON,
            {"S": 1, "v": 1},
            {"model": {"correlation": [[1, 0.2], [0.3, 1]]}},
            "not symmetric",
        ),
        (
            HESTON,
            {"S": 1, "v": 1},
            {"model": {"correlation": [[2, 0], [0, 1]]}},
            "diagonal is not all 1",
        ),
        (
            HESTON,
            {"S": 1, "v": 1},
            {"model": {"correlation": [[1]]}},
            "a row for each of dW1 to dW2",
        ),
    ],
)
def test_bad_input_names_the_equation_and_the_remedy(lines, x0, keys, said):
    pattern = said.replace("*d", r"\*d").replace("+", r"\+")
    with pytest.raises(bl.ProblemError, match=pattern):
        system(lines, x0, **keys)


@pytest.mark.parametrize(
    "changes",
    [
        {"model.diffusion": "sqrt(v)*S"},
        {"model.drift": "-x + xi"},
        {"payoff": {"name": "custom", "formula": "max(average - 1, 0)"}},
        {"x0": "normal(0, 1)"},
        {"barrier.on": "x^2"},
        {"barrier.rebate": "x"},
    ],
)
def test_what_needs_a_system_is_pointed_to_one(changes):
    with pytest.raises(bl.ProblemError, match='name = "system"'):
        bl.preset("custom-tanh").changed("horizon", 1, changes)
