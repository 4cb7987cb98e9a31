"""`diagnose`, on mistakes that are written into a simulator of the test's own."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
from mistakes import MISTAKES, PROBLEMS, can_make, code_with, exit_times_with

import barrierlab as bl
from barrierlab.studies.diagnosis.summary import bridge_code

CALL, UP_OUT, CORRIDOR = (PROBLEMS[k] for k in ("down-out-call", "up-out-call", "corridor"))


def fitting(table):
    return set(table.cause[table.fits])


def verdicts(problems, step_counts, bridges, repeats):
    """Their counts, for correct code and for mistakes that move the mean by over 2%."""
    found, rng = {"correct": Counter(), "mistaken": Counter()}, np.random.default_rng(1)
    for problem, steps, bridge in product(problems, step_counts, bridges):
        style = {"bridge": bridge, "log_step": problem is not UP_OUT}

        def mean(code, problem=problem, steps=steps):  # on the same random numbers
            return code(problem, np.random.default_rng(0), 40_000, steps).mean()

        codes = [("correct", code_with(**style))] * repeats
        correct = mean(codes[0][1])
        for mistake in (one for one in MISTAKES if can_make(problem, one)):
            if abs(mean(code := code_with(mistake, **style)) / correct - 1) > 0.02:
                codes.append(("mistaken", code))
        for (kind, code), paths in product(codes, (4_000, 100_000)):
            if (payoffs := code(problem, rng, paths, steps)).size < 2:
                continue
            for given in (steps, None):
                verdict = bl.diagnose(problem, payoffs, steps=given).attrs["verdict"]
                found[kind].update(["all", verdict, (verdict, paths, bool(given))])
    return found["correct"], found["mistaken"]


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(([UP_OUT, CORRIDOR], [12], [False], 13), id="small"),
        pytest.param(
            (PROBLEMS.values(), [16, 40], [False, True], 6), id="full", marks=pytest.mark.slow
        ),
    ],
)
def test_mistakes_are_seldom_cleared_and_correct_code_is_seldom_accused(design):
    with np.errstate(all="ignore"):
        correct, mistaken = verdicts(*design)
    print("correct:", dict(correct), "mistaken:", dict(mistaken), sep="\n")
    assert mistaken["agrees"] <= mistaken["all"] / 100
    assert correct["differs"] <= 2 * correct["all"] / 100
    # Nor is that achieved by never deciding.
    assert mistaken["differs"] > mistaken["all"] / 2
    assert correct["agrees", 100_000, True] > correct["all"] / 4 / 3


def test_a_missing_discount_is_not_explained_away_by_invented_steps():
    table = bl.diagnose(CALL, 9.66, 0.05)
    assert table.attrs["verdict"] == "undecided"
    assert {"missed-hits", "no-discount"} <= fitting(table)
    assert "give your number of steps" in table.attrs["summary"]
    assert bl.diagnose(CALL, result=9.66, std_error=0.05, steps=50).attrs["verdict"] == "differs"


def test_the_second_run_gives_what_each_cause_predicts_for_it():
    table = bl.diagnose(CALL, 9.4196, 0.1525, 50)
    assert table.attrs["verdict"] == "undecided"
    second, row = table.attrs["second_run"], table.set_index("cause").loc["no-discount"]
    assert row.value == pytest.approx(9.66, abs=0.02)  # at those steps, and not in the limit
    assert row.with_bridge == pytest.approx(8.6655 * np.exp(0.05), abs=0.01)
    level = re.fullmatch(r"the lower barrier at (.+)", second["change"])[1]
    for cause in ("missed-hits", "no-discount"):
        run = code_with(cause)(
            CALL.changed("barrier.lower", level), np.random.default_rng(1), 10**5, 50
        )
        assert abs(run.mean() - second["predictions"][cause]) < 4 * run.std() / run.size**0.5
    assert second["change"] in table.attrs["summary"]


def test_saying_that_there_is_no_bridge_test_rules_out_the_mistakes_that_need_it():
    assert bl.diagnose(CALL, 9.19, 0.047, 50).attrs["verdict"] == "undecided"
    assert bl.diagnose(CALL, 9.19, 0.047, 50, bridge=False).attrs["verdict"] == "agrees"
    assert bl.diagnose(CALL, 9.19, 0.047, 50, bridge=True).attrs["verdict"] == "differs"
    assert bl.diagnose(CALL, 8.6655, 0.01, 50, bridge=False).attrs["verdict"] == "differs"


def name_the_mistakes(problem, mistakes, **style):
    table = bl.diagnose(problem, code_with(*mistakes, **style), steps=12, paths=50_000)
    assert table.attrs["verdict"] == ("differs" if mistakes else "agrees"), table.attrs["summary"]
    if mistakes:
        assert set(mistakes) in map(set, table.attrs["leads"]), table.attrs["summary"]
        assert set(mistakes) <= fitting(table)
    return table


@pytest.mark.parametrize(
    "mistakes",
    [
        *[(), ("step-long",), ("end-only",), ("survivors-only",), ("root-of-volatility",)],
        *[("no-discount", "half-variance"), ("no-dividend", "step-short")],
    ],
    ids="+".join,
)
def test_a_function_is_run_until_its_mistakes_stand_alone(mistakes):
    assert len(name_the_mistakes(UP_OUT, mistakes).attrs["leads"]) == bool(mistakes)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["down-in-put", "neuron"])
def test_every_mistake_in_a_function_is_found(name):
    problem = PROBLEMS[name]
    name_the_mistakes(problem, ())
    name_the_mistakes(problem, (), bridge=True)
    for mistake in (one for one in MISTAKES if can_make(problem, one)):
        name_the_mistakes(problem, (mistake,))


def test_a_step_that_no_hypothesis_has_is_not_taken_for_a_mistake():
    milstein = bl.Scheme("x + mu*dt + sigma*dW + sigma*sigma_x*(dW^2 - dt)/2")
    assert bl.diagnose(UP_OUT, milstein, steps=12).attrs["verdict"] == "agrees"


def test_a_function_that_ignores_its_problem_is_not_accused():
    def fixed(problem, rng, paths, steps):
        return code_with()(UP_OUT, rng, paths, 12)

    table = bl.diagnose(UP_OUT, fixed, steps=12, paths=20_000)
    assert table.attrs["verdict"] == "undecided" and "reads every number" in table.attrs["summary"]


@pytest.mark.parametrize(
    "mistake", ["missed-hits", "double-variance", "survivors-only", "censored"]
)
def test_a_mean_exit_time_is_checked(mistake):
    times = exit_times_with(mistake)(CORRIDOR, np.random.default_rng(1), 50_000, 100)
    table = bl.diagnose(CORRIDOR, times, steps=100, quantity="mean-exit-time", bridge=False)
    assert table.attrs["verdict"] == ("agrees" if mistake == "missed-hits" else "differs")
    assert table.cause[0] == mistake
    assert table.attrs["reference"] == pytest.approx(np.tanh(0.3 / 0.49) / 0.3)


@pytest.mark.parametrize(
    "text", ["9.10-9.28", "[9.10,9.28]", "(9.10, 9.28)", "9.10 to 9.28", "9,10–9,28", "9.10 9.28"]
)
def test_a_text_with_two_ends_is_an_interval(text):
    for given in ({"value": text}, {"interval": text}, {"value": 9.19, "std_error": text}):
        found = bl.diagnose(CALL, steps=50, **given).attrs
        assert (found["value"], found["std_error"]) == pytest.approx((9.19, 0.09 / 1.96))


def test_a_standard_deviation_given_as_the_error_is_queried():
    found = bl.diagnose(CALL, 9.19, 14.8, 50, paths=10_000).attrs
    assert found["verdict"] == "undecided"
    assert "standard deviation" in found["summary"] and "0.15" in found["summary"]
    assert "standard deviation" not in bl.diagnose(CALL, 9.19, 0.5, 50).attrs["summary"]


def test_the_steps_that_it_calls_enough_are_enough():
    found = bl.diagnose(UP_OUT, bl.scheme_mean(UP_OUT, "lamperti", 52), 0.15, 52)
    words = found.set_index("cause").explanation["missed-hits"]
    enough = int(words.split("About ")[1].split()[0].replace(",", ""))
    bias = bl.scheme_mean(UP_OUT, "lamperti", enough) - found.attrs["reference"]
    assert bias == pytest.approx(0.15, rel=0.15)


def test_a_result_that_nothing_explains_is_called_so():
    table = bl.diagnose(UP_OUT, 77, interval=(76, 78), steps=12)
    assert not table.fits.any() and "None of the listed" in table.attrs["summary"]


def test_a_lookback_is_checked_by_simulation():
    problem = bl.preset("gbm-lookback-put")
    run = bl.estimate(problem, "euler", 50_000, 5, steps=12)
    assert bl.diagnose(problem, run.value, run.std_error, 12).cause[0] == "missed-hits"


def test_the_lines_that_it_offers_remove_the_bias():
    problem, rng, size, dt = UP_OUT, np.random.default_rng(1), 400_000, 1 / 4
    names = {"np": np, "rng": rng, "sigma": 0.3, "upper": 140, "dt": dt}
    names |= {"x": np.full(size, 100.0), "alive": np.ones(size, bool)}
    for _ in range(4):
        names["x_new"] = names["x"] * np.exp(-0.015 * dt + 0.3 * rng.normal(0, dt**0.5, size))
        exec(bridge_code(problem), names)
        names["x"] = names["x_new"]
    payoffs = problem.discount * problem.payoff(names["x"]) * names["alive"]
    assert abs(payoffs.mean() - bl.reference(problem).value) < 4 * payoffs.std() / size**0.5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("1\n#N/A\n3",), "Line 2"),
        (("NaN\n1\n3",), "Line 1"),
        (("a,b\n1.5,2\n3,4",), "any of the columns a, b"),
        (('"1,234"\n"2,345"',), "decimals or thousands"),
        ((b"PK\x03\x04",), "workbook"),
        (([1, np.nan],), "payoff number 2"),
        (([[1, 2], [3, 4]],), "flat list"),
        (([1, 2], 0.1), "remove std_error"),
        ((0.8,), "std_error"),
        ((0.8, -1), "std_error"),
        ((0.8, 0.1, 0), "steps"),
        ((0.8, 0.1, 8, "price"), "quantity"),
        (("9.1 ± 0.1",), "half an interval"),
        ((code_with(), 0.1), "remove std_error"),
        ((lambda problem, rng, paths, steps: np.full(paths, np.nan),), "NaN"),
        ((lambda paths: 0,), "must be defined as"),
        ((0.8, 0.1, 8, "mean-exit-time"), "infinite"),
    ],
)
def test_a_result_that_cannot_be_read_gets_a_clear_error(arguments, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.diagnose(CALL, *arguments)
