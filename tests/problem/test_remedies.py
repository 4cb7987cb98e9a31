"""Following a message's remedy gives the problem that was meant, and a likely misreading is noted.

Each test makes the mistake, reads the remedy, follows it, and checks the value against a formula.
"""

import math
import re

import numpy as np
import pytest
from cases import cir, gbm, problem, struck, typed
from scipy.stats import norm

import barrierlab as bl
from barrierlab.errors import MissingParameters
from barrierlab.problem.formats.links import from_flat

# Brownian motion from 0.5, whose end value is paid
FREE = {
    "model.name": "custom",
    "model.drift": "0",
    "model.diffusion": "1",
    "x0": 0.5,
    "horizon": 2,
    "payoff.name": "terminal",
}
BELOW = {"barrier.lower": 0, "payoff.name": "survival"}
DRIFT = "model.drift"


def build(changes):
    return from_flat(FREE | changes)


def refusal(changes):
    with pytest.raises(bl.ProblemError) as caught:
        build(changes)
    return str(caught.value)


def value(changes):
    return pytest.approx(bl.reference(build(changes)).value, abs=1e-6)


def above(time):
    """The chance of being above zero at that time."""
    return norm.cdf(0.5 / math.sqrt(time))


def test_and_the_exit_law_sums_to_that_amount():
    times = np.linspace(0, 2, 101)
    chances = 1 - bl.exit_law(build(BELOW), times).survival.to_numpy()
    summed = np.diff(chances) @ np.exp(-(times[1:] + times[:-1]) / 2)
    root = math.sqrt(2)  # E[exp(-tau); tau < 2], from the inverse Gaussian law
    truth = sum(math.exp(s * root / 2) * norm.cdf((-0.5 - s * 2 * root) / root) for s in (1, -1))
    assert summed == pytest.approx(truth, abs=1e-4)


def test_t_in_a_payoff_is_the_horizon_only_if_that_was_meant():
    custom = {"payoff.name": "custom"}
    assert "if the horizon is meant, write T" in refusal(custom | {"payoff.formula": "x^2 - t"})
    assert value(custom | {"payoff.formula": "x^2 - T"}) == 0.25


def test_a_parameter_in_t_is_written_out_where_it_stands():
    assert "write this formula itself" in refusal({DRIFT: "a", "parameters.a": "3t"})
    assert value({DRIFT: "3t"}) == 0.5 + 3 * 2**2 / 2


@pytest.mark.parametrize("name", ["v", "V", "V(t)", "r", "y", "V_t"])
def test_a_state_under_another_name_is_told_to_become_x(name):
    drift = f"-{name}/tau"
    said = refusal({DRIFT: drift})
    assert f"If {name} is the state, write x" in said and "If tau is a parameter" in said
    assert value({DRIFT: drift.replace(name, "x"), "parameters.tau": 4}) == 0.5 * math.exp(-0.5)


def test_a_velocity_beside_the_state_is_a_parameter():
    assert "the state" not in refusal({DRIFT: "v - x"})


def test_the_state_is_pointed_out_in_whichever_formula_it_stands():
    with pytest.raises(MissingParameters, match="If v is the state"):
        build({DRIFT: "k", "model.diffusion": "sqrt(1 + v^2)"})


@pytest.mark.parametrize(
    ("mistake", "remedy", "followed", "mean"),
    [
        ("3 dt", "Leave out dt", "3", 6.5),
        ("S0", "If S0 is the start, write x0", "x0", 1.5),
        ("H(t - 1.5)", "heaviside(…) for a step", "heaviside(t - 1.5)", 1),
        ("3 if t < 1 else 1", "where(t < 1, a, b)", "where(t < 1, 3, 1)", 4.5),
        ("t > 1 and t < 1.5", "(t > 1)*(t < 2)", "(t > 1)*(t < 1.5)", 1),
        ("t < 0.5 or t > 1", "max(t < 1, t > 2)", "max(t < 0.5, t > 1)", 2),
        ("not t < 0.5", "1 - (t < 1)", "1 - (t < 0.5)", 2),
        ("1/2t", "(1/2)x or 1/(2x)", "(1/2)t", 1.5),
        ("1/t", "write (t + t0) for t", "1/(t + 1)", 0.5 + math.log(3)),
    ],
)
def test_a_drift_rewritten_as_advised_has_the_mean_that_was_meant(mistake, remedy, followed, mean):
    assert remedy in refusal({DRIFT: mistake})
    assert value({DRIFT: followed}) == mean


@pytest.mark.parametrize("changes", [{DRIFT: "1/t"}, {"model.diffusion": "1/sqrt(t)"}])
def test_no_horizon_is_advised_for_a_fault_at_the_start(changes):
    assert "at t = 0" in refusal(changes) and "horizon" not in refusal(changes)


def test_a_later_fault_is_avoided_by_an_earlier_horizon_unless_it_moves_with_it():
    assert "end horizon before then" in refusal({DRIFT: "1/(2 - t)"})
    assert "in place of T" not in refusal({DRIFT: "1/(2 - t)"})
    assert "put a number in place of T" in refusal({DRIFT: "1/(T - t)"})
    assert value({DRIFT: "1/(2 - t)", "horizon": 1}) == 0.5 + math.log(2)


@pytest.mark.parametrize("name", ["sinc", "np.exp2", "logit", "erfi"])
def test_a_function_that_is_not_offered_is_not_taken_for_a_slip(name):
    assert "did you mean" not in refusal({DRIFT: f"{name}(x)"})
    assert "did you mean 'sin'" in refusal({DRIFT: "sinn(x)"})


@pytest.mark.parametrize("dates", ["weekly", "1/52", "every 2 weeks", "n/a"])
def test_dates_in_words_or_as_a_spacing_are_told_the_count(dates):
    assert "26 if it is half" in refusal(BELOW | {"barrier.dates": dates})
    weeks = build(BELOW | {"barrier.dates": 26, "horizon": 0.5}).date_times
    assert np.diff(weeks) == pytest.approx(1 / 52)


@pytest.mark.parametrize(
    ("window", "time"),
    [({"barrier.watch_from": 2}, 2), ({"barrier.watch_from": 1, "barrier.watch_to": 1}, 1)],
)
def test_a_window_of_one_instant_becomes_that_date(window, time):
    dates = re.search(r"barrier.dates = (\[.*\])", refusal(BELOW | window))[1]
    assert value(BELOW | {"barrier.dates": dates}) == above(time)


@pytest.mark.parametrize("late", [{"barrier.watch_from": 30}, {"barrier.dates": "[30, 60]"}])
def test_a_time_past_the_horizon_is_asked_for_in_its_unit(late):
    assert "the same unit as the horizon" in refusal(BELOW | late)


def test_a_count_that_misses_the_window_becomes_a_list_inside_it():
    window = BELOW | {"barrier.watch_from": 0.1, "barrier.watch_to": 0.3}
    dates = re.search(r"\[.*\]", refusal(window | {"barrier.dates": 2}))[0]
    assert build(window | {"barrier.dates": dates}).date_times == (0.2, 0.3)


@pytest.mark.parametrize("level", ["inf", math.inf, "none", "off", "N/A"])
def test_no_barrier_is_had_by_leaving_it_out(level):
    assert re.search("leave (it|its key) out", refusal(BELOW | {"barrier.upper": level}))
    assert value(BELOW) == 2 * above(2) - 1


def test_an_endless_horizon_is_sent_to_the_exit_law():
    assert "ask exit_law for inf" in refusal(BELOW | {"horizon": "inf"})
    escapes = bl.exit_law(build(BELOW | {DRIFT: "1"}), [math.inf]).survival.iloc[0]
    assert escapes == pytest.approx(1 - math.exp(-1))


def test_the_state_in_a_level_is_the_start_only_if_that_was_meant():
    said = refusal(BELOW | {"barrier.lower": "x - 0.5"})
    assert "if the start is meant, write x0" in said and "follows the path is not offered" in said
    assert value(BELOW | {"barrier.lower": "x0 - 0.5"}) == 2 * above(2) - 1


def test_an_undefined_payoff_is_completed_and_the_contract_kept():
    custom = {"payoff.name": "custom"}
    with pytest.raises(bl.ProblemError, match="say what it pays there, as in where") as caught:
        bl.estimate(build(custom | {"payoff.formula": "log(x)"}), "euler", 100, 1)
    followed = build(custom | {"payoff.formula": re.search(r"where\(.*\)", str(caught.value))[0]})
    assert followed.payoff(np.array([-1.0, math.e])) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    "changes",
    [
        {"model.diffusion": "sqrt(2T)"},
        {DRIFT: "-x/T"},
        {DRIFT: "-x/D", "parameters.D": "2T"},
        {DRIFT: "(T - t)/T"},
    ],
)
def test_t_as_a_temperature_is_noted_in_the_problem_and_its_results(changes):
    (note,) = build(changes).notes
    assert "T is the horizon (2)" in note
    assert note in bl.estimate(build(changes), "euler", 100, 1).diagnostics["notes"]


@pytest.mark.parametrize(
    ("name", "note"), [("T", "T is the horizon"), ("x0", "x0 is the start"), ("E", "E is 2.718")]
)
def test_a_name_with_a_meaning_of_its_own_is_renamed_as_advised(name, note):
    (said,) = build({DRIFT: f"2*{name}"}).notes
    other = re.search(r"such as (\w+)", said)[1]
    followed = {DRIFT: f"2*{other}", f"parameters.{other}": 0.3}
    assert note in said and not build(followed).notes
    assert value(followed) == 0.5 + 0.6 * 2


@pytest.mark.parametrize(
    "changes",
    [
        {DRIFT: "-x*(T - t)"},
        {DRIFT: "-x/(T - t + 1)"},
        {DRIFT: "-x/T", "parameters.T": 300},
        {DRIFT: "e^(-t) + 1e-3"},
        BELOW | {"barrier.lower": "-t/T"},
    ],
)
def test_a_name_that_cannot_be_misread_has_no_note(changes):
    assert build(changes).notes == ()


def test_the_state_as_a_function_of_time_is_noted():
    assert "leave out (t)" in build({DRIFT: "-x(t)"}).notes[0]
    assert value({DRIFT: "-x"}) == 0.5 * math.exp(-2)


@pytest.mark.parametrize(
    ("watch", "note"), [({"dates": 2}, "sets no fixings"), ({"watch_to": 0.5}, "say only when")]
)
def test_a_lookback_with_a_barrier_says_that_its_watch_sets_no_fixings(watch, note):
    case = problem({"name": "bm", "mu": 0, "sigma": 1}, 0, 1, "lookback-put", upper=9, **watch)
    found = bl.estimate(case, "euler-bridge" if "watch_to" in watch else "exact", 4000, 1)
    assert any(note in said for said in found.diagnostics["notes"])
    assert abs(found.value - math.sqrt(2 / math.pi)) < 4 * found.std_error  # of the whole path


@pytest.mark.parametrize("dates", [None, 4])
@pytest.mark.parametrize(
    ("model", "upper"),
    [(typed("-sign(x)", 1), 1), (typed("t - sign(x)", 1), 1), (cir(0.5, 0.02, 0.5), "1 + t")],
    ids=["jump", "jump-in-time", "zero"],
)
def test_every_refusal_names_a_method_that_serves_the_same_problem(model, upper, dates):
    case = problem(model, 0.2, 1, struck("call", 0), upper=upper, dates=dates)
    reasons = bl.applicability(case)
    assert reasons["poisson"]
    for reason in filter(None, reasons.values()):
        named = re.findall(r"[a-z-]+", reason.rpartition("Use ")[2])
        assert any(reasons.get(name, "no method") is None for name in named), reason


def test_a_rate_in_t_discounts_by_its_integral():
    assert value({"rate": "0.1*t"}) == pytest.approx(0.5 * math.exp(-0.05 * 2**2))


def test_a_built_in_model_takes_t():
    found = bl.reference(problem(gbm(mu="0.1 + 0.2*t"), 100, 1, "terminal")).value
    assert found == pytest.approx(100 * math.exp(0.2), rel=1e-6)
