import math

import numpy as np
import pyddm
import pytest
from cases import SINE, TARGETS, cev, cir, gbm, ou, problem, target, targets, typed
from scipy import integrate, stats
from truths import bm, touch

import barrierlab as bl
from barrierlab.reference import free_law
from barrierlab.reference.space.mesh import Mesh

COLUMNS = ["time", "survival", "lower", "upper", "density_lower", "density_upper"]


@pytest.mark.parametrize("name", targets("exit-"))
def test_exit_targets(name):
    known, case = TARGETS[name], target(name)
    law = bl.exit_law(case, [*known["times"], math.inf])
    assert list(law) == COLUMNS
    assert law.attrs["error"] < 2e-6
    in_the_end = known["upper_in_the_end"]
    assert law.upper.tolist() == pytest.approx([*known["upper"], in_the_end], abs=5e-8)
    assert law.lower.tolist() == pytest.approx([*known["lower"], 1 - in_the_end], abs=5e-8)
    mean = bl.mean_exit_time(case)
    assert abs(mean.value - known["mean_exit_time"]) <= mean.error < 1e-6 * mean.value


@pytest.mark.parametrize(
    ("mu", "x0", "barrier", "times"),
    [
        (0.4, 1.155, {"lower": 0, "upper": 2.1}, np.linspace(0, 4, 200)),
        (-2, 0.99, {"lower": 0, "upper": 1}, np.geomspace(1e-6, 10, 30)),
        (-1, 0, {"upper": 1}, [1e9, 0.5, math.inf, 0.5]),
        (20, 0, {"upper": 20}, np.linspace(0.5, 1.5, 50)),
    ],
)
def test_the_solver_matches_the_series(mu, x0, barrier, times):
    solved = bl.exit_law(problem(typed(mu, 1), x0, 1, **barrier), times)
    known = bl.exit_law(problem(bm(mu), x0, 1, **barrier), times)
    assert solved.time.tolist() == list(times)
    for column in COLUMNS[1:]:
        gap = np.abs(solved[column] - known[column]).max() / max(known[column].max(), 1)
        assert gap <= min(solved.attrs["error"], 1e-6)


@pytest.mark.parametrize("model", [bm(1, 1e-7), typed("1", "1e-7")], ids=["formula", "expansion"])
def test_almost_no_noise(model):
    law = bl.exit_law(problem(model, 0, 2, upper=1), [0.5, 1 - 1e-7, 1.5])
    assert law.upper.tolist() == pytest.approx([0, stats.norm.cdf(-1), 1], abs=1e-6)


def ddm_densities(case, **terms):
    solved = pyddm.gddm(mixture_coef=0, dx=0.005, dt=0.001, T_dur=case.horizon, **terms).solve()
    law = bl.exit_law(case, solved.t_domain)
    return law[["density_upper", "density_lower"]].T.to_numpy(), [
        solved.pdf("correct"),
        solved.pdf("error"),
    ]


def test_densities_match_pyddm():
    case = problem(bm(0.7, 1.2), 0.25, 1.5, lower=-1, upper=1)
    ours, theirs = ddm_densities(case, drift=0.7, noise=1.2, bound=1, starting_position=0.25)
    assert np.abs(ours - theirs).max() < 1e-4  # its series is cut at this
    case = problem(ou(1, 0.6), 0, 1.5, lower=-1, upper=1)
    ours, theirs = ddm_densities(case, drift=lambda x: 0.6 - x, noise=1, bound=1)
    assert np.abs(ours - theirs).max() < 0.02  # its steps are of first order


def test_collapsing_bounds_match_pyddm():
    ours, theirs = ddm_densities(
        target("time-collapsing"),
        drift=lambda x: 0.6 - x,
        noise=1,
        bound=lambda t: 1.5 * np.exp(-0.6 * t),
    )
    assert np.abs(np.cumsum(ours - theirs, axis=1)).max() * 0.001 < 2e-3


@pytest.mark.parametrize(
    "name", ["zero-cir-reached", "zero-cev-absorbs", "own-wright-fisher", "stall-spiking-neuron"]
)
def test_the_law_agrees_with_the_backward_solver_and_with_its_density(name):
    case = target(name)
    times = np.linspace(0.5, 1, 101) * case.horizon
    law = bl.exit_law(case, times)
    survival = bl.reference(case.changed("payoff", {"name": "survival"}, {"rate": 0})).value
    assert law.survival.iloc[-1] == pytest.approx(survival, abs=2e-7)
    for side in ("lower", "upper"):
        gained = integrate.simpson(law[f"density_{side}"], x=times)
        assert gained == pytest.approx(law[side].iloc[-1] - law[side].iloc[0], abs=2e-7)


@pytest.mark.parametrize("dates", [2, [0.5, 1]])
def test_dates_make_a_staircase_that_ends_with_them(dates):
    case = problem(bm(), 0, 1, lower=-0.5, upper=1, dates=dates)
    law = bl.exit_law(case, [0, 0.49, 0.5, 0.99, 1, math.inf])
    first = stats.norm.cdf(-1 / math.sqrt(0.5))
    last = bl.reference(problem(bm(), 0, 1, touch("upper"), lower=-0.5, upper=1, dates=2)).value
    assert law.upper.tolist() == pytest.approx([0, 0, first, first, last, last], abs=1e-7)
    assert not law.density_upper.any()
    assert bl.mean_exit_time(case).value == math.inf


def test_a_step_inward_is_an_atom():
    law = bl.exit_law(problem(bm(), 0, 1, upper="9 - 8.5*(t > 0.5)"), [0.4999, 0.5, 0.5001])
    assert law.upper[:2].tolist() == pytest.approx([0, stats.norm.cdf(-math.sqrt(0.5))], abs=1e-7)
    # Just after it, the density left at the level flows out like 1/sqrt(time), plus half its slope.
    flow = stats.norm.pdf(0.5, scale=math.sqrt(0.5)) * (1 / math.sqrt(2 * math.pi * 1e-4) + 0.5)
    assert law.density_upper[2] == pytest.approx(flow, rel=1e-3)


def test_a_start_on_the_barrier_and_no_barrier():
    assert bl.exit_law(problem(bm(), 1, 1, upper=1), [0, 1]).upper.tolist() == [1, 1]
    assert bl.mean_exit_time(problem(bm(), 1, 1, upper=1)).value == 0
    assert bl.exit_law(problem(gbm(), 1, 1, lower=0), [1, math.inf]).survival.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("model", "x0", "barrier", "mean", "upper"),
    [
        (bm(0.5), 0, {"upper": 1}, 2, 1),
        (bm(), 0, {"upper": 1}, math.inf, 1),
        (bm(-1), 0, {"upper": 1}, math.inf, math.exp(-2)),
        (SINE, 0, {"upper": 1}, math.inf, 1),
        (gbm(0.05, 0.3), 100, {"upper": 120}, math.log(1.2) / 0.005, 1),
        (ou(1, 0, 1e-6), 2, {"lower": 1}, math.log(2), 0),
        (cev(-1, 0), 100, {"upper": 125}, math.inf, 0.8),
        (cir(1e-9, 1e8, 1), 0.25, {"upper": 1}, 7.5, 1),  # reflects, and X - 0.1t is a martingale
        (typed("0.5/x", "1"), 0.5, {"upper": 2}, 1.875, 1),
        (typed("-1/x", "1"), 1, {"lower": 0}, 1, 0),
        (typed("-0.5/x", "1"), 1, {"lower": 0}, math.inf, 0),
        (typed("0", "sqrt(x*(1-x))"), 0.5, {"lower": 0, "upper": 1}, 2 * math.log(2), 0.5),
        (bm(), 0, {"upper": "1 - 0.5*t"}, 2, 1),
        (bm(), 0, {"upper": "1 + 0.5*t"}, math.inf, math.exp(-1)),
        (bm(0.5), 0, {"upper": "9*(t < 0.01) + 1"}, 2, 1),
        (bm(-1), 0, {"upper": 1, "watch_from": 0.01}, math.inf, math.exp(-2)),
    ],
)
def test_with_no_horizon(model, x0, barrier, mean, upper):
    case = problem(model, x0, 1, **barrier)
    found = bl.mean_exit_time(case)
    assert found.value == pytest.approx(mean, abs=found.error + 1e-12)
    assert found.error < 1e-6 * max(mean, 1)
    assert bl.exit_law(case, math.inf).upper[0] == pytest.approx(upper, abs=1e-7)


def test_an_escape_that_takes_an_age_follows_kramers():
    mean = bl.mean_exit_time(problem({"name": "double-well", "sigma": 0.05}, -1, 1, upper=0.5))
    assert mean.value == pytest.approx(math.sqrt(2) * math.pi * math.exp(200), rel=0.005)


def test_the_horizon_in_a_formula_stays_when_later_times_are_asked():
    law = bl.exit_law(problem(bm(), 0, 1, upper="2*T - t/2"), [3])
    assert law.upper[0] == pytest.approx(bl.exit_law(problem(bm(0.5), 0, 1, upper=2), 3).upper[0])


@pytest.mark.parametrize("times", [[-1], [math.nan], "soon", None, [[1, 2]], [1, "2"], [True]])
def test_bad_times_are_refused(times):
    with pytest.raises(bl.ProblemError, match="times"):
        bl.exit_law(target("exit-decision"), times)


def test_the_free_paths_laws():
    x = np.array([-1.5, -0.2, 0.3, 0.9, 2.5])
    end = stats.norm.cdf(x, 0.5 * math.exp(-1), math.sqrt(-math.expm1(-2) / 2))
    assert free_law(problem(ou(), 0.5, 1, upper=1), "terminal", x) == pytest.approx(end, abs=1e-4)
    for model in (bm(), typed("0", "1")):
        case = problem(model, 0, 1, upper=1)
        both = 2 * stats.norm.cdf(x)
        assert free_law(case, "maximum", x) == pytest.approx(np.maximum(both - 1, 0), abs=1e-4)
        assert free_law(case, "minimum", x) == pytest.approx(np.minimum(both, 1), abs=1e-4)


def test_the_stated_errors_allow_for_rounding_on_a_fine_mesh(monkeypatch):
    monkeypatch.setattr(Mesh, "rounding", lambda *_: 1e-4)
    moving = problem(bm(), 0, 1, upper="1.25 - 0.5*t")
    for case in (moving, problem(ou(), 0, 1, upper=1), problem(ou(), 0, 1, upper=1, dates=4)):
        assert bl.exit_law(case, 1).attrs["error"] >= 1e-4
    assert bl.exit_law(moving, math.inf).attrs["error"] >= 0.99e-4
    mean = bl.mean_exit_time(moving)
    assert mean.error >= 1e-4 * mean.value
