import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, cev, cir, gbm, problem

import barrierlab as bl
from barrierlab.problem import MODELS, preset_groups, preset_titles
from barrierlab.problem.formats.links import as_text, flatten, from_flat
from barrierlab.problem.models import Diffusion

BASE = bl.preset("gbm-up-out-put-sigma0.4")


def example(name):
    parts = MODELS[name].example
    return bl.Problem.from_dict(parts | {"model": {"name": name, **parts["model"]}})


@pytest.mark.parametrize("name", preset_titles())
def test_presets_round_trip_through_dicts_pickles_and_links(name):
    original = bl.preset(name)
    link = {key: as_text(value) for key, value in flatten(original.to_dict()).items()}
    copies = (
        bl.Problem.from_dict(original.to_dict()),
        pickle.loads(pickle.dumps(original)),
        from_flat(link),
    )
    assert {original, *copies} == {original}
    assert original.to_dict()["format"] == 1 or name not in CASES
    assert not original.notes


def test_each_preset_has_a_field_and_a_title_of_its_own():
    titles = preset_titles()
    assert sorted(name for names in preset_groups().values() for name in names) == sorted(titles)
    assert len(set(titles.values())) == len(titles)


def test_every_reference_case_is_a_preset():
    assert set(CASES) <= set(preset_titles())


def test_typed_constructors_equal_the_file_format():
    built = bl.Problem(
        model=bl.GBM(mu=0.05, sigma=0.4),
        x0=100,
        horizon=1,
        rate=0.08,
        barrier=bl.Barrier(upper=130),
        payoff=bl.Put(strike=100),
    )
    assert built == BASE


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("barrier.lower", 140, "barrier.lower .* below barrier.upper"),
        ("model.sigma", -0.1, "model.sigma must be positive"),
        ("horizon", -1, "horizon must be positive"),
        ("horizon", 0, "horizon must be positive"),
        ("x0", math.nan, "x0 must be a finite"),
        ("x0", -5, "x0 must be positive"),
        ("x0", True, "x0 must be a number"),
        ("x0", 10**400, "x0 must be a finite"),
        ("rate", math.inf, "rate must be a finite"),
        ("rate", "0,05", "comma is ambiguous"),
        ("rate", 1e6, "rate × horizon"),
        ("model.sigma", 40, "20% is 0.2"),
        ("model.name", "gmb", "did you mean 'gbm'"),
        ("model.sigmaa", 1, "did you mean 'sigma'"),
        ("horizn", 1, "did you mean 'horizon'"),
        ("payoff.name", "putt", "did you mean 'put'"),
        ("barrier.knock", "sideways", "barrier.knock"),
        ("barrier.dates", 2.5, "whole number"),
        ("barrier.dates", 10**7, "at most 10,000"),
        ("barrier", {"rebate": 3}, "needs a level"),
        ("model", {"name": "gbm", "mu": 0}, "lacks the key 'sigma'"),
        ("model", {"nam": "gbm"}, "did you mean 'name'"),
        ("model", "gbm", "must be a table"),
        ("format", 5, "newer"),
    ],
)
def test_bad_input_names_the_field(key, value, words):
    with pytest.raises(bl.ProblemError, match=words):
        BASE.changed(key, value)


def test_an_unknown_preset_suggests_the_nearest():
    with pytest.raises(bl.ProblemError, match="did you mean 'chen-huang-"):
        bl.preset("chen-hung-1")


@pytest.mark.parametrize(
    ("payoff", "paid", "reads_high"),
    [
        (bl.LookbackCall(), 3, False),
        (bl.LookbackCall(so_far=1), 4, False),
        (bl.LookbackCall(strike=6), 3, True),
        (bl.LookbackCall(strike=6, so_far=10), 4, True),
        (bl.LookbackPut(so_far=7), 4, True),
        (bl.LookbackPut(strike=6, so_far=1), 5, False),
        (bl.LookbackPut(strike=1), 0, False),
    ],
)
def test_a_lookback_reads_one_extreme(payoff, paid, reads_high):
    assert (payoff.uses_high, payoff.uses_low) == (reads_high, not reads_high)
    assert payoff(np.array([5.0]), *((9.0, None) if reads_high else (None, 2.0))) == paid


@pytest.mark.parametrize(
    ("side", "barrier", "words"),
    [
        ("either", {}, "add barrier.lower or barrier.upper"),
        ("lower", {"upper": 2}, "add barrier.lower, or change payoff.side"),
        ("upper", {"upper": 2, "knock": "in"}, "barrier.knock"),
    ],
)
def test_a_touch_needs_its_level_and_a_knock_out(side, barrier, words):
    with pytest.raises(bl.ProblemError, match=words):
        problem(gbm(), 1, 1, {"name": "touch", "side": side}, **barrier)


def test_cev_level_defaults_to_the_start():
    assert problem(cev(-1), 42, 1).model.level == 42


def test_a_barrier_that_cannot_be_touched_is_none():
    assert not problem(gbm(), 1, 1, lower=0).has_barrier
    assert not problem(cir(), 0.06, 1, lower=0).has_barrier
    assert problem(cir(sigma=0.5), 0.06, 1, lower=0).has_barrier


def test_a_link_can_change_a_preset():
    assert from_flat({"preset": "casella-roberts-4", "x0": "3", "barrier.lower": ""}) == bl.preset(
        "casella-roberts-2"
    ).changed("x0", 3)


@pytest.mark.parametrize("name", [name for name in MODELS if issubclass(MODELS[name], Diffusion)])
def test_lamperti_transform_follows_from_the_coefficients(name):
    case = example(name)
    model, unit, (lower, upper) = case.model, case.unit, case.levels
    y, h = np.linspace(unit.level(lower), unit.level(upper), 401)[1:-1], 1e-4
    x = unit.from_unit(y)

    def slope(function):
        return (function(y + h) - function(y - h)) / (2 * h)

    sigma = model.diffusion(x) + 0 * x
    assert unit.to_unit(x) == pytest.approx(y, abs=1e-8)
    assert slope(unit.from_unit) == pytest.approx(sigma, rel=1e-6)
    assert unit.alpha(y) == pytest.approx(
        model.drift(x) / sigma - model.diffusion_slope(x) / 2, abs=1e-8
    )
    assert slope(unit.potential) == pytest.approx(unit.alpha(y), abs=1e-6)
    assert unit.phi(y) == pytest.approx((unit.alpha(y) ** 2 + slope(unit.alpha)) / 2, abs=1e-6)
    for quantity in ("alpha", "slope", "phi"):
        least, most = unit.extent(quantity, y[50], y[350])
        values = getattr(unit, quantity)(y[50:351])
        assert least <= values.min() + 1e-12
        assert values.max() <= most + 1e-12


def test_importing_the_library_loads_no_dashboard():
    code = (
        "import sys, barrierlab; sys.exit(len({'streamlit', 'plotly', 'sympy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
