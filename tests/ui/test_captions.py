"""Each page's sentences against its own figures and tables."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from seen import charts_of, number, numbers_in, opened, said, trace, words_of

import barrierlab as bl
from barrierlab.methods import METHODS
from barrierlab.ui.views import bias_captions, captions

SINE, OPTION, DATED = "casella-roberts-4", "gbm-up-out-put-sigma0.4", "glasserman-staum-1a-binary"
TWO_DIGITS = 0.06  # the most by which a ratio of rounded figures can differ, relatively


def ratio(app, before, more, less):
    """A gain in words, as a number; 1 stands for "about the same"."""
    words = words_of(app).replace("*", "")
    size, way = re.search(
        re.escape(before) + r" (?:about the same|(\S+) times (\w+))", words
    ).groups()
    assert way in (more, less, None)
    return 1.0 if size is None else number(size) ** (1 if way == more else -1)


def assert_gain(told, shown):
    assert told == pytest.approx(shown, rel=0.2 if told == 1 else TWO_DIGITS)


def rule(chart, along="x0"):
    return next(shape[along] for shape in chart["layout"]["shapes"] if "true" in shape["name"])


@pytest.mark.parametrize("name", [SINE, OPTION, "chen-huang-2", "collapsing-bounds"])
def test_start_names_the_intervals_that_miss_with_the_width_of_their_bars(name):
    app = opened("Start", preset=name, paths=5000)
    chart, words = charts_of(app)["estimates"], words_of(app).replace("*", "")
    truth, settled = rule(chart), trace(chart, "where it settles with endless paths")["x"]
    assert said(app, "The true value is #") == [pytest.approx(truth, rel=1e-5)]
    for bar in (one for one in chart["data"] if "error_x" in one):
        value, half = bar["x"][0], bar["error_x"]["array"][0]
        if abs(value - truth) > half:
            told = said(app, f"{bar['name']} gives # ± #")
            assert told == [pytest.approx(value, abs=half / 10), pytest.approx(half, rel=0.06)]
        else:
            assert f"{bar['name']} gives" not in words
    assert ("on the other side" in words) == ((settled[0] - truth) * (settled[1] - truth) < 0)
    assert ("even further off" in words) == (abs(settled[1] - truth) > abs(settled[0] - truth))


@pytest.mark.parametrize("name", [SINE, OPTION, "collapsing-bounds"])
def test_a_hit_lights_up_at_the_barrier_and_only_once_it_has_happened(name):
    chart = charts_of(opened("Start", preset=name))["paths"]
    lit = trace(chart, "hit between looks")
    times, x = (numbers_in(lit[axis])[1:] for axis in "xy")
    lower, upper = bl.preset(name).levels_at(times)
    assert times.size
    assert np.all((x <= lower + 1e-12) | (x >= upper - 1e-12))
    for frame in chart["frames"]:
        now = frame["layout"]["xaxis2"]["range"][1]
        assert len(frame["data"][0]["x"]) - 1 == (times <= now).sum()


@pytest.mark.parametrize("name", [SINE, OPTION, "chen-huang-2", "step-barrier"])
def test_skeletons_counts_its_hits_and_draws_none_inside_the_corridor(name):
    app = opened("Skeletons", preset=name, count=20)
    hits = trace(charts_of(app)["skeletons"], "first hit")
    times, x = numbers_in(hits["x"]), numbers_in(hits["y"])
    assert said(app, "and # of # hit") == [times.size, 20]
    lower, upper = bl.preset(name).levels_at(times + 1e-8)  # a step hits the paths that it passes
    assert np.all((x <= lower + 1e-7) | (x >= upper - 1e-7))


@pytest.mark.parametrize("name", [SINE, "double-well-escape", "chen-huang-3"])
def test_rejection_reads_its_areas_and_its_pile(name):
    app = opened("Rejection", preset=name)
    charts = charts_of(app)
    x, y = (numbers_in(charts["areas"]["data"][1][axis]) for axis in "xy")
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert said(app, "B's area is #") == [pytest.approx(area, abs=0.006)]
    share, weight = said(app, "throws, # put no point in B's area; its weight is #")
    assert weight == pytest.approx(math.exp(-area), abs=0.006)
    assert share == pytest.approx(weight, abs=4 * math.sqrt(0.25 / 1000))
    proposed, accepted = said(app, "Of # proposals, # were accepted")
    assert charts["pile"]["layout"]["title"]["text"].endswith(f"{accepted:,.0f} accepted</b>")
    assert said(app, "share accepted is #") == [pytest.approx(accepted / proposed, abs=6e-4)]
    assert "to within the noise" in words_of(app)
    ends = numbers_in(trace(charts["segments"], "end of a segment")["x"])
    assert said(app, "This path took # segment") == [np.isfinite(ends).sum()]
    assert np.nanmax(ends) == pytest.approx(bl.preset(name).horizon)


@pytest.mark.parametrize("proposal", [1, 2, 3, 4])
def test_a_proposal_starts_unseen_and_ends_with_its_verdict_stamped(proposal):
    before = charts_of(opened("Rejection", proposal=proposal))["phi-path"]
    assert len(before["data"]) == 1  # the rectangle
    assert not before["layout"].get("annotations")
    app = opened("Rejection", proposal=proposal, point=99)
    after = charts_of(app)["phi-path"]
    word = (
        "Rejected" if any(one.get("name") == "point under" for one in after["data"]) else "Accepted"
    )
    assert word.upper() in after["layout"]["annotations"][0]["text"]
    assert f"**{word}**" in words_of(app)


@pytest.mark.parametrize("name", [SINE, "chen-huang-5", "chen-huang-2"])
def test_the_poisson_weight_is_the_product_of_the_columns_drawn(name):
    app = opened("Poisson", preset=name, path=2)
    charts = charts_of(app)
    foot = trace(charts["factors"], "baseline: factor 1")["y"][0]
    phi, top = numbers_in(trace(charts["factors"], "share above φ")["y"])[1:].reshape(-1, 3).T[:2]
    count, product = said(app, "Over its # point") + said(app, "multiply to #")
    assert (count, product) == (phi.size, pytest.approx(np.prod((top - phi) / (top - foot)), 0.01))
    phrases = ("#, the end factor", "#, for the area", "#, the chance of no", "full weight is #")
    end, lift, stay, weight = (said(app, phrase)[0] for phrase in phrases)
    assert lift == pytest.approx(math.exp(-foot * bl.preset(name).horizon), rel=0.01)
    assert weight == pytest.approx(product * end * lift * stay, rel=0.02)
    assert "true density** of the paths that never hit, to within noise" in words_of(app)
    plain, *others = charts["noise-against-paths"]["data"]
    for line in others:
        told = ratio(app, f"{line['name']} has an interval", "narrower", "wider")
        assert_gain(told, numbers_in(plain["y"])[-1] / numbers_in(line["y"])[-1])


@pytest.mark.parametrize(
    ("name", "grows"), [(SINE, True), (OPTION, False), ("chen-huang-1", False)]
)
def test_convergence_says_when_a_bias_first_grows(name, grows):
    app = opened("Convergence", preset=name, methods="euler", steps=64)
    chart = charts_of(app)["estimate-against-steps"]
    bias = numbers_in(chart["data"][0]["y"]) - trace(chart, "true value")["y"][0]
    assert said(app, "Euler is # too high at 64") == [pytest.approx(bias[-1], rel=0.06)]
    assert ("first moves *away*" in words_of(app)) == grows == (np.diff(abs(bias)) > 0).any()


@pytest.mark.parametrize("name", [SINE, OPTION, DATED])
def test_intervals_counts_the_bars_that_cross_the_truth(name):
    app = opened("Intervals", preset=name, each=500)
    charts = charts_of(app)
    assert next(iter(charts)) == "coverage"
    truth, held = rule(charts["coverage"], "y0"), {}
    for bars in (one for one in charts["coverage"]["data"] if "error_y" in one):
        inside = abs(numbers_in(bars["y"]) - truth) <= numbers_in(bars["error_y"]["array"])
        held[bars["name"]] = held.get(bars["name"], 0) + inside.sum()
    assert len(held) == 3
    for title, count in held.items():
        assert said(app, f"{title} holds it # time") == [count]


def test_an_honest_interval_that_misses_is_called_chance_even_beside_a_biased_one():
    rows = [("euler", 2.0, False), ("exact", 1.025, True), ("poisson", 1.0, True)]
    ran = pd.DataFrame(rows, columns=["method", "value", "unbiased"]).assign(reference=1.0)
    ran = ran.assign(low=ran.value - 0.02, high=ran.value + 0.02, z=(ran.value - 1) / 0.01)
    ran["far_off"] = False
    words = captions.verdict(ran).replace("*", "")
    assert "Euler gives 2.000 ± 0.020. That miss is bias" in words
    assert f"{METHODS['exact'].title} gives 1.025 ± 0.020. That miss is chance" in words


@pytest.mark.parametrize("name", [SINE, DATED, "glasserman-staum-1c-binary-63"])
def test_one_step_survival_is_judged_by_each_column_of_its_table(name):
    app = opened("Variance", preset=name, paths=5000)
    table = app.main.dataframe[0].value
    for before, column, words in (
        ("its variance is", "Variance a path", ("smaller", "larger")),
        ("steps simulated it is", "Variance × steps", ("better", "worse")),
        ("by the clock it is", "Variance × time", ("better", "worse")),
    ):
        told = ratio(app, before, *words)
        assert_gain(told, number(table[column][0]) / number(table[column][1]))
    assert ("So it pays here" in words_of(app)) == (told > 1)
    charts = charts_of(app)
    weights = numbers_in(trace(charts["survival-weights"], METHODS["standard"].title)["y"])
    hits = numbers_in(trace(charts["survival-paths"], "hit")["y"])
    lower, upper = bl.preset(name).levels
    assert (weights == 0).sum() == hits.size > 0
    assert np.all((hits <= lower) | (hits >= upper))


@pytest.mark.parametrize(("name", "helps"), [(SINE, False), ("cev-down-out-call-beta-0.5", True)])
def test_a_control_that_does_nothing_says_so(name, helps):
    app = opened("Variance", preset=name, topic="control", paths=5000)
    dots = trace(charts_of(app)["control-variate"], "a path")
    shown = np.corrcoef(numbers_in(dots["x"]), numbers_in(dots["y"]))[0, 1]
    (told,) = said(app, "a correlation of #")
    assert told == pytest.approx(shown, abs=4 / math.sqrt(600))
    assert ("the idea does nothing" in words_of(app)) != helps
    if helps:
        assert_gain(ratio(app, "the variance is", "smaller", "larger"), 1 / (1 - told**2))


@pytest.mark.parametrize("name", [SINE, "decision", DATED, "collapsing-bounds"])
def test_exits_reads_its_curves_and_its_table(name):
    app = opened("Exits", preset=name, paths=5000, steps=12)
    charts, table = charts_of(app), app.main.dataframe[0].value.set_index("Method").map(number)
    curve = trace(charts["survival"], "true")
    times, survival = numbers_in(curve["x"]), numbers_in(curve["y"])
    assert said(app, "has not left is # in truth") == [pytest.approx(survival[-1], abs=6e-4)]
    assert said(app, "the true mean is #") == [pytest.approx(np.trapezoid(survival, times), 2e-3)]
    drawn = numbers_in(trace(charts["survival"], "Euler")["y"])[-1]
    assert table["Not left yet"]["Euler"] == pytest.approx(drawn, abs=6e-4)
    for title in ("true", "Euler"):
        lines = [one for one in charts["sides"]["data"] if one["name"] == title]
        areas = [np.trapezoid(numbers_in(one["y"]), numbers_in(one["x"])) for one in lines]
        row = table.loc[title.capitalize()]
        assert areas == pytest.approx([-row["Lower side"], row["Upper side"]], abs=3e-3)


@pytest.mark.parametrize("name", [SINE, OPTION, DATED])
def test_the_table_of_derivatives_agrees_with_the_tangent_and_the_count(name):
    app = opened("Sensitivity", preset=name)
    table, line = app.main.table[0].value, charts_of(app)["tangent"]["data"][1]
    slope = np.diff(numbers_in(line["y"]))[0] / np.diff(numbers_in(line["x"]))[0]
    assert number(table["True"].iloc[0]) == pytest.approx(slope, rel=1e-3)
    way = "falls" if slope < 0 else "rises"
    assert said(app, f"the value {way} by #") == [pytest.approx(abs(slope), rel=0.01)]
    estimates = np.array([[*map(number, cell.split("±"))] for cell in table["Estimate (95%)"]])
    held = abs(estimates[:, 0] - table["True"].map(number)) <= estimates[:, 1]
    assert said(app, "# of # intervals hold") == [held.sum(), len(table)]
    assert (table.index.name == "Greek") == (name != SINE)


@pytest.mark.parametrize("name", [OPTION, "glasserman-staum-1c"])
def test_a_small_bump_ruins_euler_and_not_the_smooth_estimator(name):
    app = opened("Sensitivity", preset=name, view="bump", paths=2000, steps=12)
    euler, smooth = (numbers_in(one["y"]) for one in charts_of(app)["error-against-bump"]["data"])
    assert_gain(ratio(app, "the error ends up", "larger", "smaller"), euler[-1] / euler[0])
    assert euler[-1] > 10 * euler[0]
    assert smooth[-1] < 2 * smooth[0]


@pytest.mark.parametrize("name", [SINE, DATED, "edge-cir-touches-zero"])
def test_the_race_names_the_lowest_line_and_shows_the_biased_too(name):
    app = opened("Methods", preset=name)
    ends = {one["name"]: numbers_in(one["y"])[-1] for one in charts_of(app)["race"]["data"][:-1]}
    assert "Euler" in ends
    assert f"the least error is that of **{min(ends, key=ends.get)}**" in words_of(app)


def test_a_run_that_leans_on_the_solver_is_marked_and_never_wins():
    link = {"preset": "black-cox", "barrier.knock": "in"}
    assert bl.estimate(
        bl.preset("black-cox").changed("barrier.knock", "in"), "poisson-qmc", 512, 1
    ).diagnostics["uses_solver"]
    app = opened("Methods", **link)
    ends = {one["name"]: numbers_in(one["y"])[-1] for one in charts_of(app)["race"]["data"][:-1]}
    assert METHODS["poisson-qmc"].title not in ends
    assert app.main.success[0].value.split("**")[1] in ends
    assert "takes part of its number from the solver" in app.main.success[0].value
    table = opened("Intervals", methods="euler,poisson-qmc", **link).main.dataframe[0].value
    assert [name.endswith("+ solver") for name in table.Method] == [False, True]


@pytest.mark.parametrize("name", [SINE, "decision"])
def test_the_decay_controls_gain_is_that_of_its_two_bars(name):
    app = opened("Variance", preset=name, topic="decay", paths=5000)
    plain, controlled = (
        one["error_x"]["array"][0] for one in charts_of(app)["decay-control"]["data"]
    )
    assert_gain(ratio(app, "the variance is", "smaller", "larger"), (plain / controlled) ** 2)


def test_rejection_converts_the_drift_of_a_square_root_model():
    problem = bl.preset("chen-huang-3")
    push, noise, slope, alpha = said(
        opened("Rejection", preset="chen-huang-3"), "μ = #, σ = # and σ′ = #, so α = μ/σ − σ′/2 = #"
    )
    assert slope == pytest.approx(problem.model.sigma / (2 * math.sqrt(problem.x0)), rel=0.01)
    assert alpha == pytest.approx(push / noise - slope / 2, rel=0.01)


@pytest.mark.parametrize(("x0", "why"), [(0, "any bias hides"), (1, "no noise")])
def test_coverage_claims_no_bias_or_luck_that_is_not_there(x0, why):
    """The bridge test is exact for Brownian motion, and a start on the barrier is a sure hit."""
    barrier = bl.Barrier(upper=1)
    problem = bl.Problem(model=bl.BM(0, 1), x0=x0, horizon=1, payoff=bl.Survival(), barrier=barrier)
    runs = bl.coverage(problem, ["euler-bridge"], 200, 20, steps=2)
    assert why in bias_captions.held(runs, {"euler-bridge": False}, runs.attrs["reference"])
