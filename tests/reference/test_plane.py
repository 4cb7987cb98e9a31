"""The solver for two variables: its error must cover the truth, or it must refuse."""

import math

import numpy as np
import pytest
from cases import SYSTEMS, TARGETS, target
from oracles import systems

import barrierlab as bl

HESTON = bl.Problem.from_dict(SYSTEMS["heston-up-out-call"]["problem"])
PLANE = ["dx = dW1", "dy = dW2"]
SLOW = pytest.mark.slow


def covers(found, truth, most, truth_error=1e-9):
    return abs(found.value - truth) <= found.error + truth_error and found.error <= most


def system(equations, x0, payoff=None, correlation=0, horizon=1, **barrier):
    return bl.Problem(
        model=bl.System(equations, correlation),
        x0=x0,
        horizon=horizon,
        payoff=payoff or bl.Survival(),
        barrier=bl.Barrier(**barrier),
    )


def beside_another(problem):
    """The same question, with a second variable that is correlated with the first."""
    drift, diffusion = problem.model.formula_texts
    equations = ["dy = -y*dt + dW2", f"dx = ({drift})*dt + ({diffusion})*dW1"]
    changes = {"x0": {"x": problem.x0, "y": 0}, "barrier.on": "x", "payoff.on": "x"}
    model = {"name": "system", "equations": equations, "correlation": 0.5}
    return problem.changed("model", model, changes)


@pytest.mark.parametrize("name", [name for name in SYSTEMS if name != "disc"])
def test_the_stored_cases(name):
    case = SYSTEMS[name]
    tolerance = case["solver"] or 2e-3
    found = bl.reference(bl.Problem.from_dict(case["problem"]), tolerance)
    assert covers(found, case["value"], tolerance, case["error"])


@pytest.mark.parametrize(
    "name",
    [
        *("time-step-barrier", "time-late-window", "touch-sine-upper", "zero-cev-absorbs"),
        *("time-square-root", "rare-touch"),
        *(
            pytest.param(name, marks=SLOW)
            for name in TARGETS
            if name.startswith(("time-", "touch-", "rare-", "narrow-pulse", "narrow-event"))
        ),
    ],
)
def test_every_kind_of_barrier_beside_a_second_variable(name):
    truth = TARGETS[name]["value"]
    found = bl.reference(beside_another(target(name)), 1e-3)
    assert covers(found, truth, 5e-3 * max(truth, 1), 1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"barrier.knock": "in", "barrier.rebate": 2},
        {"barrier.dates": 4, "barrier.rebate": "1 + t", "barrier.lower": [70, 75, 80, 85]},
        {"barrier.rebate": 3, "x0": 135},
        {"barrier.rebate": 3, "barrier.rebate_at": "expiry", "rate": "0.05 + 0.1*t"},
    ],
)
def test_every_kind_of_contract_beside_a_second_variable(changes):
    alone = bl.preset("gbm-up-out-put-sigma0.4").changed("horizon", 1, changes)
    assert covers(bl.reference(beside_another(alone), 1e-3), bl.reference(alone).value, 1e-3, 1e-6)


def test_a_payoff_whose_kink_is_oblique_is_margrabes():
    equations = ["dA = 0.2*A*dt + 0.2*A*dW1", "dB = 0.2*B*dt + 0.4*B*dW2"]
    problem = system(equations, {"A": 1e-4, "B": 1e-4}, bl.Call(0, on="A - B"), -0.5)
    truth = 1e-4 * math.exp(0.2) * math.erf(math.sqrt(0.04 + 0.16 + 0.08) / 2 / math.sqrt(2))
    assert covers(bl.reference(problem), truth, 1e-3 * truth, 0)


def test_a_call_on_the_exponential_of_a_variable_that_spreads_far():
    equations = ["dx = -0.32*dt + 0.8*dW1", "dy = dW2"]
    problem = system(equations, {"x": 0, "y": 0}, bl.Call(1, on="exp(x)"), horizon=4)
    assert covers(bl.reference(problem, 1e-3), math.erf(0.8 / math.sqrt(2)), 1e-3)


def test_one_variable_with_a_random_start_or_a_barrier_on_a_formula():
    # Those that start past the level have hit. The rest survive with chance erf(gap / √2).
    spread = system(["dx = dW"], {"x": "uniform(0, 2)"}, upper=1)
    truth = (math.erf(0.5**0.5) + math.sqrt(2 / math.pi) * math.expm1(-0.5)) / 2
    assert covers(bl.reference(spread), truth, 1e-5)
    squared = system(["dx = dW"], {"x": 0.2}, on="x^2", upper=1)
    plain = system(["dx = dW"], {"x": 0.2}, lower=-1, upper=1)
    assert covers(bl.reference(squared), bl.reference(plain).value, 1e-5)


def test_a_rebate_reads_the_state_at_the_hit():
    # y is a martingale, so stopped or not its mean is its start.
    problem = system(
        ["dx = dW1", "dy = (1 + tanh(x)/2)*dW2"],
        {"x": 0, "y": 0.7},
        bl.Terminal(on="y"),
        0.8,
        on="max(abs(x), y/2)",
        upper=1,
        rebate="y",
    )
    assert covers(bl.reference(problem, 1e-4), 0.7, 1e-4)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=SLOW) for seed in range(1, 25))])
def test_random_heston_options_against_quantlib(seed):
    low, high = [0.01, 0.2, 0.01, 0.1, -0.95, 70, 0.1], [0.3, 5, 0.3, 1.2, 0.3, 140, 4]
    v0, kappa, theta, xi, rho, strike, years = (
        np.random.default_rng(seed).uniform(low, high).tolist()
    )
    days = round(365 * years)
    equations = [HESTON.model.equations[0], f"dv = {kappa}*({theta} - v)*dt + {xi}*sqrt(v)*dW2"]
    problem = system(equations, {"S": 100, "v": v0}, bl.Call(strike), rho, days / 365)
    truth = systems.heston_call(strike, days, 0.03, v0, kappa, theta, xi, rho)
    assert covers(bl.reference(problem.changed("rate", 0.03), 1e-3), truth, 1e-2, 1e-7)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=SLOW) for seed in range(1, 10))])
def test_random_asian_options_against_quantlib(seed):
    low, high = [0.0, 0.1, 80, 0.2], [0.1, 0.6, 120, 3]
    rate, sigma, strike, years = np.random.default_rng(seed).uniform(low, high).tolist()
    days = round(365 * years)
    equations = [f"dS = {rate}*S*dt + {sigma}*S*dW", "dA = log(S)*dt"]
    problem = system(equations, {"S": 100, "A": 0}, bl.Call(strike, on="exp(A/T)"), 0, days / 365)
    truth = systems.geometric_asian_call(strike, days, rate, sigma)
    assert covers(bl.reference(problem.changed("rate", rate), 1e-3), truth, 2e-2)


@pytest.mark.parametrize(
    ("own", "key", "order"),
    [
        ("x0.x", "x0", 1),
        ("x0.x", "x0", 2),
        *(pytest.param(key, key, 1, marks=SLOW) for key in ("barrier.upper", "payoff.strike", "t")),
    ],
)
def test_derivatives(own, key, order):
    alone = bl.preset("gbm-up-out-put-sigma0.4")
    truth = bl.derivative(alone, key, order)
    found = bl.derivative(beside_another(alone), own, order)
    assert covers(found, truth.value, 1e-3 * abs(truth.value), truth.error)


@pytest.mark.parametrize(
    ("problem", "said"),
    [
        (bl.Problem.from_dict(SYSTEMS["disc"]["problem"]), "rectangle"),
        (system(["dx = dW1", "dy = dW2"], {"x": 0, "y": 0}, on="min(x, y)", upper=1), "rectangle"),
        (system(["dx = dW", "dy = dt", "dz = dt"], dict.fromkeys("xyz", 0)), "more than two"),
        (system(["dx = dt/(2*x) + dW", "dy = dt"], {"x": 0.5, "y": 0}, upper=1), "finite"),
        (system(["dx = (1 + (x > 0))*dW", "dy = dt"], {"x": 0, "y": 0}), "does not jump"),
        (system(PLANE, {"x": 0, "y": 0}, bl.CustomPayoff("(x - 1)^2 + y^2 < 1e-4")), "too small"),
        (system(PLANE, {"x": 0, "y": 0}, bl.CustomPayoff("exp(x^2/2)")), "too many elements"),
        (HESTON.changed("barrier", {"on": "v", "lower": 0}), "noise of v vanishes"),
        (HESTON.changed("barrier.dates", 10_000), "too long"),
    ],
)
def test_what_it_cannot_solve_is_refused(problem, said):
    with pytest.raises(bl.NotApplicable, match=said):
        bl.reference(problem)
