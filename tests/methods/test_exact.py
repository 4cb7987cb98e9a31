import math
from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, SINE, assert_agrees, cev, cir, gbm, ou, problem, struck
from scipy import stats

import barrierlab as bl
from barrierlab.methods.exact import bounds, tracing
from barrierlab.methods.exact.proposals import propose
from barrierlab.studies.common.plans import exact_plan
from barrierlab.studies.paths.skeletons import exact_paths, missed_crossing
from barrierlab.studies.rejection.proposals import acceptance, trial

PAPERS = [f"casella-roberts-{k}" for k in range(1, 5)] + [f"chen-huang-{k}" for k in range(1, 6)]
OTHERS = [name for name in CASES if name.startswith("cev-")] + [
    "logistic-double",
    "double-well-escape",
    "custom-tanh",
]


@pytest.mark.parametrize(
    ("method", "name"),
    [("exact", name) for name in PAPERS] + [("exact-rb", name) for name in PAPERS + OTHERS],
)
def test_a_million_paths_find_the_true_value(method, name):
    assert_agrees(bl.estimate(bl.preset(name), method, 10**6, 1), CASES[name]["value"])


@pytest.mark.parametrize("method", ["exact", "exact-rb"])
@pytest.mark.parametrize(
    ("name", "options", "ran"),
    [
        ("casella-roberts-4", {"test": "series"}, "ea1"),
        ("casella-roberts-4", {"algorithm": "truncated"}, "truncated"),
        ("chen-huang-5", {"algorithm": "ea2"}, "truncated+ea2"),
        ("custom-tanh", {"algorithm": "ea1"}, "ea1"),
        ("chen-huang-2", {"test": "series"}, "truncated"),
        ("chen-huang-2", {"algorithm": "ea2"}, "truncated+ea2"),
        ("chen-huang-3", {"algorithm": "local"}, "truncated+local"),
        ("chen-huang-1", {"test": "series"}, "truncated+local"),
    ],
)
def test_every_variant_is_exact(method, name, options, ran):
    found = bl.estimate(bl.preset(name), method, 200_000, 2, **options)
    assert found.diagnostics["algorithm"] == ran
    assert 0 < found.diagnostics["acceptance_rate"] < 1 < found.diagnostics["points_per_path"]
    assert_agrees(found, CASES[name]["value"])


@pytest.mark.parametrize(
    "case",
    [
        problem({"name": "sine", "amplitude": -3}, 7, 1, "terminal", lower=5.5),
        problem(
            {"name": "logistic", "growth": 1, "capacity": 100, "sigma": 0.4},
            50,
            2,
            "terminal",
            lower=35,
        ),
        problem({"name": "double-well", "sigma": 1}, 0.2, 1, struck("call", 0)),
        problem(cir(theta=0.035), 0.01, 1, upper=0.05),
        problem(cir(sigma=0.4), 0.06, 1, lower=1e-4),
        problem(cev(-4), 100, 1, struck("call", 90), lower=40),
    ],
)
def test_harder_shapes_of_phi(case):
    assert_agrees(bl.estimate(case, "exact-rb", 100_000, 3), bl.reference(case).value)


@pytest.mark.parametrize("options", [{"test": "series"}, {"test": "poisson", "segment": 8 / 9}])
def test_the_sine_acceptance_rate(options):
    choice, size = exact_plan(problem(SINE, 0, 5), **options), 10**6
    accepted = propose(
        choice.algorithm, np.zeros(size), np.full(size, 5.0), np.random.default_rng(1)
    ).accepted
    assert abs(accepted.mean() - 0.402241) < 4 * stats.sem(accepted)


@pytest.mark.parametrize(
    ("name", "test"),
    [
        ("casella-roberts-1", "series"),
        ("casella-roberts-4", "poisson"),
        ("double-well-escape", "poisson"),
    ],
)
def test_the_rejection_picture_shows_the_real_verdicts(name, test):
    table = acceptance(bl.preset(name), test, 1, 20_000)
    assert abs(table.accepted.mean() - table.true_rate[0]) < 4 * table.accepted.sem()
    for number in range(1, 40):
        one = trial(bl.preset(name), test, number, 1)
        assert one.accepted == table.accepted[number - 1]
        assert one.accepted == (
            len(one.points) % 2 == 1 if test == "series" else not one.points.under.any()
        )
        assert one.curve.phi.between(one.phi_min - 1e-9, one.phi_max + 1e-9).all()


def test_a_bound_that_is_too_small_raises():
    algorithm = exact_plan(problem(SINE, 1, 5)).algorithm
    wrong = replace(algorithm, table=algorithm.table._replace(phi_max=0.5))
    with pytest.raises(bl.NotApplicable, match="left the bounds"):
        propose(wrong, np.ones(1000), np.ones(1000), np.random.default_rng(1))


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (problem(cir(theta=0.03), 0.06, 1, upper=0.1), {"algorithm": "ea2"}, "no floor"),
        (problem(cev(-0.5), 100, 1, upper=120), {"algorithm": "truncated"}, "reach zero"),
        (problem(ou(), 0, 1, upper=1), {"algorithm": "ea1"}, "unbounded"),
        (
            problem(ou(), 0, 1, lower=-1, upper=1, dates=3),
            {"algorithm": "truncated"},
            "after its first hit",
        ),
        (
            problem(ou(), 0, 1, lower=-1, upper=1),
            {"algorithm": "truncated", "control": True},
            "after its first hit",
        ),
        (problem(SINE, 0, 5), {"test": "series", "segment": 1}, "at most 0.888"),
        (problem(ou(kappa=1e6), 0, 10, lower=-1, upper=1), {}, "would take hours"),
        (problem(SINE, 0, 5000), {}, "A pilot run needed"),
    ],
)
def test_refusals_say_why(case, options, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate(case, "exact-rb", 10**6, 1, **options)


def test_work_is_linear_in_the_horizon():
    short, long = (
        bl.estimate(problem(SINE, 3, horizon, "terminal"), "exact", 4000, 1).work
        for horizon in (20, 80)
    )
    assert long / short == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize("options", [{}, {"algorithm": "ea2"}])
def test_filled_in_points_have_the_law_of_the_diffusion(options):
    rng, case = np.random.default_rng(1), problem(ou(), 1, 1, upper=9)
    choice = exact_plan(case if options else case.without_barrier(), **options)
    filled = tracing.exact_paths(choice.sampler, 1500, np.array([0.37]), rng)
    values = [path.x[path.time == 0.37][0] for path in filled]
    assert (
        stats.kstest(values, "norm", (math.exp(-0.37), math.sqrt(-math.expm1(-0.74) / 2))).pvalue
        > 1e-4
    )


def test_drawn_skeletons_are_killed_at_the_true_rate():
    hits = exact_paths(bl.preset("chen-huang-1"), 250, 1).groupby("path").hit.first()
    assert abs(1 - hits.mean() - CASES["chen-huang-1"]["value"]) < 4 * hits.sem()
    path = missed_crossing(problem(gbm(), 100, 1, upper=120), 4, 1)
    assert path.x[path.on_grid].max() < 120 <= path.x.max()


def test_a_segment_leaves_its_window_with_the_chance_that_the_note_states():
    """No simulation could see this. Ornstein–Uhlenbeck's end is normal, and so gives a floor."""
    found = bounds.local(problem(ou(), 0, 1).unit, 0.0, 1.0, False, None, 0.0)
    table, (left, right) = found.table, (found.cells[:-1], found.cells[1:])
    decay, spread = np.exp(-table.length), np.sqrt(-np.expm1(-2 * table.length) / 2)
    for room in (table.high - right * decay, left * decay - table.low):
        assert stats.norm.sf(room / spread).max() < 1e-18
