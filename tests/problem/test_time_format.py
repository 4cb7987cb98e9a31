import contextlib
import math
import pickle

import numpy as np
import pytest
from cases import gbm, problem, target, typed
from hypothesis import given, settings
from hypothesis import strategies as st

import barrierlab as bl
from barrierlab.problem import MODELS
from barrierlab.problem.models import Diffusion
from barrierlab.reference.forward.valuation import needs_forward_solver

BM = {"name": "bm", "mu": 0, "sigma": 1}
INF = math.inf


def ends(case):
    return [piece.end for piece in case.pieces]


@pytest.mark.parametrize(
    ("upper", "cuts"),
    [
        ("1 + t", []),
        ("2 - (t > 0.25)", [0.25]),
        ("2 - (t > 1/3) + (3t >= 1)*t", [1 / 3]),
        ("2 - (abs(t - 0.5) < 1e-6)", [0.5 - 1e-6, 0.5 + 1e-6]),
        ("2 - ((t - 0.3)^2 < 1e-12)", [0.3 - 1e-6, 0.3 + 1e-6]),
        ("max(1, 2t, 6t - 3)", [0.5, 0.75]),
        ("2 + sign(sin(7t))", [math.pi / 7, 2 * math.pi / 7]),
        ("1 + sqrt((t - 0.3)^2)", [0.3]),
        ("2 + atan(1/(t - 0.3))", [0.3]),
        ("np.where(t < 0.4, 1, 1 + sqrt(t - 0.4))", [0.4]),
        ("2 - (t > 5)", []),
    ],
)
def test_the_horizon_is_cut_at_every_step_and_kink(upper, cuts):
    case = problem(BM, 0, 1, upper=upper)
    assert ends(case) == pytest.approx([*cuts, 1], abs=1e-12)
    for piece in pickle.loads(pickle.dumps(case.pieces)):
        times = np.linspace(piece.start, piece.end, 7)
        levels = piece.levels(times)[1]
        assert levels[1:-1] == pytest.approx(case.levels_at(times[1:-1])[1])
        inside = times[[0, -1]] + np.array([1e-12, -1e-12])
        assert levels[[0, -1]] == pytest.approx(piece.levels(inside)[1], abs=1e-5)


def test_each_stretch_has_its_own_side_of_a_step():
    case = target("time-vol-steps")
    assert [float(part.diffusion(0.25, 100.0)) for part in case.pieces] == [15, 30]
    assert all(part.constant_model and part.constant_levels for part in case.pieces)
    case = target("time-step-barrier")
    assert [float(part.levels(0.5)[0]) for part in case.pieces] == [80, 95]
    assert case.levels_at([0.5, 0.5 + 1e-16, 0.51])[0].tolist() == [80, 80, 95]
    assert (case.setting.lower, case.setting.upper) == (80, INF)


@pytest.mark.parametrize(
    ("upper", "level", "slope"),
    [
        ("0.5 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4)", 0.5, math.log(2)),
        ("1 + sqrt(t)", 1, INF),
        ("1 + t*sqrt(t)", 1, 0),
        ("1 - t*log(t)", 1, INF),
        ("(1 - exp(-t))/t", 1, -0.5),
    ],
)
def test_a_formula_that_fails_at_time_zero_takes_its_limit(upper, level, slope):
    case = problem(BM, 0, 1, upper=upper)
    assert case.levels_at(0.0)[1] == pytest.approx(level, abs=1e-7)
    assert case.pieces[0].level_slopes(np.array([0, 0.5]))[1][0] == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    ("lower", "upper", "time", "level"),
    [
        ("-1 + t/3", "1 - t/3", 3, 0),
        ("-1 + t", 1, 2, 1),
        ("-(1.1 - t)^2", "(1.1 - t)^2", 1.1, 0),
        (-1, "cos(2t)", math.pi / 2, -1),
        ("-sqrt(1.5 - t)", "sqrt(1.5 - t)", 1.5, 0),
        ("-1 + 4*(t > 0.7)", 1, 0.7, 2),
    ],
)
def test_barriers_that_meet_end_the_stretches(lower, upper, time, level):
    case = problem(BM, 0, 3, lower=lower, upper=upper)
    assert case.meets_at == ends(case)[-1] == pytest.approx(time, abs=1e-12)
    assert np.array(case.levels_at(3.0)) == pytest.approx(level, abs=1e-7)


def test_barriers_that_only_come_close_do_not_meet():
    assert problem(BM, 0, 3, lower="-exp(-20t)", upper="exp(-20t)").meets_at is None
    assert problem(BM, 0, 3, lower=-1, upper="cos(2t) + 1e-9").meets_at is None


def test_a_window_leaves_the_rest_unwatched():
    case = problem(gbm(), 95, 1, lower=100, watch_from=0.25, watch_to="T/2")
    assert [(part.end, part.monitored) for part in case.pieces] == [
        (0.25, False),
        (0.5, True),
        (1, False),
    ]
    assert case.levels_at([0, 0.25, 0.5, 0.6])[0].tolist() == [-INF, 100, 100, -INF]
    assert (case.hit_at_start, case.setting.lower) == (False, -INF)
    assert case.changed("barrier.dates", 10).date_times == (0.3, 0.4, 0.5)
    assert case.changed("barrier.watch_from", 0).hit_at_start
    assert not case.changed("barrier.watch_from", 0, {"barrier.watch_to": 1}).time_dependent


def test_a_level_under_zero_is_none_for_a_positive_model():
    case = problem(gbm(), 100, 1, lower="50 - 100t")
    assert [float(part.levels(0.5)[0]) for part in case.pieces] == [0, -INF]
    assert case.levels_at([0.25, 0.75])[0].tolist() == [25, -INF]


@pytest.mark.parametrize(
    "dates", [[0.25, 1], (0.25, "T"), np.array([0.25, 1]), "[1/4, T]", "0.25, 1", "0.25,1.0"]
)
def test_dates_may_be_listed(dates):
    case = problem(BM, 0, 1, upper=1, dates=dates)
    assert (case.date_times, needs_forward_solver(case), case.time_dependent) == (
        (0.25, 1),
        True,
        False,
    )
    assert bl.Problem.from_dict(case.to_dict()) == case


@pytest.mark.parametrize(
    ("model", "barrier", "words"),
    [
        (BM, {"upper": "1/(0.5 - t)^2"}, "barrier.upper .* not finite at t = 0.5"),
        (BM, {"upper": "1 + tan(2t)^2"}, "not finite at t = 0.785398"),
        (BM, {"upper": "1 + sqrt(0.3 - t)"}, "not finite at t = 0.3"),
        (BM, {"lower": "log(t)"}, "barrier.lower .* not finite at t = 0"),
        (BM, {"upper": "1/(t - 0.5)", "dates": 4}, "not finite at t = 0.5"),
        (BM, {"lower": "2 - t", "upper": 1}, "must be below .* at t = 0"),
        (BM, {"lower": "2 + t", "upper": 1, "watch_from": 0.5}, "at t = 0.5"),
        (gbm(), {"upper": "1 - 2t"}, "not positive.* at t = 0.5"),
        (typed("0", "1 - 2t"), {}, "model.diffusion .* vanishes at t = 0.5"),
        (typed("0", "(t - 0.3)^2"), {}, "vanishes at t = 0.3"),
        (typed("0", "t < 0.6"), {}, "vanishes at t = 0.6"),
        (typed("-x/(1 - t)", "1"), {}, "model.drift .* not finite.* at t = 1"),
        (typed("x > t", "1"), {}, "x and t together"),
        (BM, {"upper": "2 + sign(sin(9000t))"}, "over 500 steps"),
        (BM, {"upper": "1 + x"}, "uses the state"),
        (BM, {"upper": 1, "rebate": "t", "knock": "in"}, "barrier.rebate uses t"),
        (BM, {"upper": 1, "dates": [0.5, 0.2]}, "time 0.2 after 0.5"),
        (BM, {"upper": 1, "dates": [0.5, 1.5]}, "time 1.5, past the horizon"),
        (BM, {"upper": 1, "dates": [0, 1]}, "after the start"),
        (BM, {"upper": 1, "dates": []}, "must list"),
        (BM, {"upper": 1, "dates": 0.5}, "square brackets"),
        *((BM, {"upper": 1, "dates": text}, "comma") for text in ("0,5", "1,000", "[0,2, 0,5]")),
        (BM, {"upper": 1, "watch_from": 1}, "watch_from .* t = 1"),
        (BM, {"upper": 1, "watch_from": 0.6, "watch_to": 0.5}, "must be below"),
        (BM, {"upper": 1, "dates": 2, "watch_to": 0.4}, "no date from t = 0 to t = 0.4"),
    ],
)
def test_a_fault_is_refused_with_its_time(model, barrier, words):
    with pytest.raises(bl.ProblemError, match=words):
        problem(model, 0.1, 1, **barrier)


def test_a_level_need_not_be_finite_while_unwatched():
    assert problem(BM, 0, 1, lower="log(t)", watch_from=0.1).levels_at(0.0)[0] == -INF
    assert problem(BM, 0, 1, upper="1/t", dates=4).levels_at(0.25)[1] == 4


@pytest.mark.parametrize(
    "name",
    [name for name, model in MODELS.items() if issubclass(model, Diffusion) and name != "custom"],
)
def test_time_in_a_built_in_model_is_that_model_at_each_time(name):
    example = MODELS[name].example
    case = bl.Problem.from_dict(example | {"model": {"name": name, **example["model"]}})
    key, value = next(iter(case.model.to_table().items()))
    later, x = case.changed(f"model.{key}", value + 0.25).model, np.array([0.9, 1.1]) * case.x0
    (offered,) = case.changed(f"model.{key}", f"{value} + t").pieces
    assert offered.drift(0.25, x) == pytest.approx(later.drift(x))
    assert offered.diffusion(0.25, x) == pytest.approx(later.diffusion(x))
    assert offered.diffusion_slope(0.25, x) == pytest.approx(later.diffusion_slope(x))


def test_what_ignores_time_is_refused():
    for name, read in (
        ("time-sloped", lambda case: case.levels),
        ("time-late-window", lambda case: case.levels),
        ("time-uneven-dates", lambda case: case.dates),
        ("time-forced-well", lambda case: case.unit),
        ("time-forced-well", lambda case: case.model.drift(0.0)),
    ):
        case = target(name)
        with pytest.raises(bl.NotApplicable):
            read(case)


def test_a_formula_whose_time_is_multiplied_by_zero_stands_still():
    flat = target("time-black-cox").changed("parameters.g", 0)
    assert (flat.time_dependent, flat.levels) == (False, (70, INF))
    assert problem(BM, 0, 1, upper="1 + 0*t") == problem(BM, 0, 1, upper=1)


FORMULAS = st.recursive(
    st.sampled_from(["t", "t", "T", "0", "0.5", "2"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^<>"), inner)
        | st.builds(
            "{}({})".format, st.sampled_from("sqrt log abs tan exp sign asin".split()), inner
        )
    ),
    max_leaves=6,
)


@settings(max_examples=150, deadline=None)
@given(FORMULAS, FORMULAS)
def test_any_corridor_is_sound_or_refused(lower, upper):
    with contextlib.suppress(bl.ProblemError):
        case = problem(BM, 0, 1, lower=f"{lower} - 2", upper=f"{upper} + 1")
        assert isinstance(case.notes, tuple)
        for part in case.pieces:
            low, high = part.levels(np.linspace(part.start, part.end, 41))
            assert np.isfinite([low, high]).all()
            assert (low < high)[:-1].all()
