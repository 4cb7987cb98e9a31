"""`diagnose`, on mistakes that are planted in a simulator which shares no code with the library."""

import numpy as np
import pytest

import barrierlab as bl
from barrierlab.studies.diagnosis.payoffs import read_payoffs
from barrierlab.studies.diagnosis.summary import bridge_code

CALL = {"mu": 0.03, "sigma": 0.3, "rate": 0.09, "upper": 140, "strike": 100, "side": 1}
PUT = {"mu": 0.02, "sigma": 0.45, "rate": 0.1, "lower": 65, "strike": 105, "side": -1}
KNOCK_IN = PUT | {"knock": "in", "lower": 75}
MISTAKES = [
    *("missed-hits", "end-only", "no-barrier", "knock-swapped", "no-discount", "no-ito"),
    *("variance-for-volatility", "dt-for-root", "step-short", "no-dividend"),
]


def problem_of(terms):
    barrier = bl.Barrier(terms.get("lower"), terms.get("upper"), terms.get("knock", "out"))
    payoff = (bl.Call if terms["side"] > 0 else bl.Put)(terms["strike"])
    model = bl.GBM(terms["mu"], terms["sigma"])
    return bl.Problem(
        model=model, x0=100, horizon=1, rate=terms["rate"], barrier=barrier, payoff=payoff
    )


def simulate(terms, mistake, steps, paths, seed, log_step=True):
    rng, dt = np.random.default_rng(seed), 1 / steps
    mu = terms["rate"] if mistake == "no-dividend" else terms["mu"]
    sigma = terms["sigma"] ** (2 if mistake == "variance-for-volatility" else 1)
    level = terms.get("lower") or terms["upper"]
    x, hit = np.full(paths, 100.0), np.zeros(paths, bool)
    for _ in range(steps - (mistake == "step-short")):
        noise = sigma * rng.normal(0, dt if mistake == "dt-for-root" else dt**0.5, paths)
        ito = 0 if mistake == "no-ito" else sigma**2 / 2
        new = x * (np.exp((mu - ito) * dt + noise) if log_step else 1 + mu * dt + noise)
        past = (new - level) * (100 - level) <= 0
        if mistake == "none":
            exponent = -2 * np.log(level / x) * np.log(level / new) / (sigma**2 * dt)
            past |= np.log(rng.random(paths)) < exponent
        x, hit = new, past if mistake == "end-only" else hit | past
    pays = hit if (terms.get("knock") == "in") != (mistake == "knock-swapped") else ~hit
    discount = 1 if mistake == "no-discount" else np.exp(-terms["rate"])
    payoff = np.maximum(terms["side"] * (x - terms["strike"]), 0)
    return discount * payoff * (pays | (mistake == "no-barrier"))


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("terms", [CALL, PUT, KNOCK_IN], ids=["call", "put", "knock-in"])
def test_a_planted_mistake_is_named(terms, mistake):
    log_step = mistake == "no-ito" or terms is not CALL
    table = bl.diagnose(problem_of(terms), simulate(terms, mistake, 8, 10**6, 1, log_step), steps=8)
    fitting = table.cause[table.fits].tolist()
    assert mistake in fitting and "none" not in fitting
    if len(fitting) > 1:  # then it must say so
        assert "also fits" in table.attrs["summary"] and "paths" in table.attrs["summary"]
    assert len(fitting) <= 2


@pytest.mark.parametrize("mistake", ["end-only", "variance-for-volatility", "dt-for-root"])
def test_a_mistake_is_named_on_a_typed_neuron(mistake):
    model, barrier = bl.Custom("1 - x", "0.6"), bl.Barrier(upper=1.05)
    neuron = bl.Problem(model=model, x0=0, horizon=3, barrier=barrier, payoff=bl.Touch())
    rng, x, hit, dt = np.random.default_rng(1), np.zeros(10**5), False, 0.1
    size = {"variance-for-volatility": 0.36 * dt**0.5, "dt-for-root": 0.6 * dt}
    for _ in range(30):
        x += (1 - x) * dt + size.get(mistake, 0.6 * dt**0.5) * rng.standard_normal(x.size)
        hit = (x >= 1.05) | (hit & (mistake != "end-only"))
    assert bl.diagnose(neuron, hit, steps=30).cause[0] == mistake


@pytest.mark.parametrize("kind", ["none", "missed-hits"])
def test_correct_code_is_seldom_accused(kind):
    tables = [
        bl.diagnose(problem_of(CALL), simulate(CALL, kind, 8, 1_000, seed), steps=8)
        for seed in range(200)
    ]
    cleared = [table.fits[0] and table.cause[0] in ("none", kind) for table in tables]
    assert cleared.count(False) <= len(tables) / 20


def test_without_steps_it_says_how_many_would_explain_the_gap():
    payoffs = simulate(CALL, "missed-hits", 52, 400_000, 1)
    first = bl.diagnose(problem_of(CALL), payoffs).iloc[0]
    assert first.cause == "missed-hits" and 40 < first.steps < 70
    assert "would explain the gap" in first.explanation


def test_the_steps_that_it_calls_enough_are_enough():
    problem = problem_of(CALL)
    found = bl.diagnose(problem, bl.scheme_mean(problem, "lamperti", 52), 0.15, 52)
    enough = int(found.explanation[0].split("About ")[1].split()[0].replace(",", ""))
    bias = bl.scheme_mean(problem, "lamperti", enough) - found.attrs["reference"]
    assert bias == pytest.approx(0.15, rel=0.15)


def test_a_result_that_nothing_explains_is_called_so():
    table = bl.diagnose(problem_of(CALL), 77, interval=(76, 78), steps=8)
    assert not table.fits.any() and table.attrs["summary"].startswith("None of these")


def test_a_lookback_is_checked_by_simulation():
    problem = bl.preset("gbm-lookback-put")
    run = bl.estimate(problem, "euler", 50_000, 5, steps=12)
    assert bl.diagnose(problem, run.value, run.std_error, 12).cause[0] == "missed-hits"


def test_the_lines_that_it_offers_remove_the_bias():
    problem, rng, size, dt = problem_of(CALL), np.random.default_rng(1), 400_000, 1 / 4
    names = {"np": np, "rng": rng, "sigma": 0.3, "upper": 140, "dt": dt}
    names |= {"x": np.full(size, 100.0), "alive": np.ones(size, bool)}
    for _ in range(4):
        names["x_new"] = names["x"] * np.exp(-0.015 * dt + 0.3 * rng.normal(0, dt**0.5, size))
        exec(bridge_code(problem), names)
        names["x"] = names["x_new"]
    payoffs = problem.discount * problem.payoff(names["x"]) * names["alive"]
    assert abs(payoffs.mean() - bl.reference(problem).value) < 4 * payoffs.std() / size**0.5


@pytest.mark.parametrize(
    "text",
    [
        "0\n12.5\n1234.25\n",
        "\ufeffpayoff\r\n0\r\n12.5\r\n1234.25\r\n\r\n",
        "0\n12,5\n1234,25",
        'Auszahlung\n0\n"12,5"\n"1.234,25"',
        "sep=;\nPfad;Wert\n1;0\n2;12,5\n3;1234,25\n;\n",
        ",payoff\n0,0.0\n1,12.5\n2,1234.25\n",
        ",0\n0,0.0\n1,12.5\n2,1234.25\n",
        'path,end,discounted payoff\n1,80,$0.00\n2,113,$12.50\n3,1400,"$1,234.25"',
        "1\t0\n2\t12.5\n3\t1.23425E+03",
        "[0, 12.5, 1234.25]",
        "0,12.5,1234.25",
        "payoff\n0\n12.5\n1234.25".encode("utf-16"),
        "Größe\n0\n12.5\n1234.25".encode("cp1252"),
    ],
)
def test_payoffs_are_read_as_a_spreadsheet_saves_them(text):
    assert read_payoffs(text).tolist() == [0, 12.5, 1234.25]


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
    ],
)
def test_a_result_that_cannot_be_read_gets_a_clear_error(arguments, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.diagnose(problem_of(CALL), *arguments)
