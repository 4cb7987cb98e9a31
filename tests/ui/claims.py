"""What the pages' sentences claim, checked against the numbers behind their figures."""

import math
import re
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from seen import number, words_of

from barrierlab.methods import METHODS
from barrierlab.studies.comparison import truth_of
from barrierlab.ui import output

CODE_NAMES = "|".join([name for name in METHODS if "-" in name] + ["x0", r"barrier\.\w+"])
CHECKS = []


@contextmanager
def figures_drawn():
    """The arguments of each figure that a page draws, by the figure's name."""
    drawn, figure = {}, output.figure

    def noting(name, build, *arguments, **options):
        drawn[name] = arguments
        figure(name, build, *arguments, **options)

    with patch.object(output, "figure", noting):
        yield drawn


def check_claims(app, problem, drawn):
    words = words_of(app).replace("*", "").replace("\\", "").replace("\u2060", "")
    for notice in (*app.main.info, *app.main.warning):
        assert not re.match(r"Its? ", notice.value), f"no subject: {notice.value}"
        assert not re.search(CODE_NAMES, notice.value.replace("\\", "")), notice.value
    for check in CHECKS:
        check(words, problem, drawn)


@CHECKS.append
def the_true_value(words, problem, drawn):
    for said in re.findall(r"[Tt]he true value is ([−\d][−\d,.e+]*\d|0)", words):
        truth = truth_of(problem)
        assert number(said) == pytest.approx(truth.value, rel=1e-5, abs=20 * truth.error)
        assert not 0 < abs(number(said)) <= truth.error


@CHECKS.append
def which_intervals_hold(words, problem, drawn):
    if not (shown := drawn.get("estimates") or drawn.get("intervals")) or not truth_of(problem):
        return
    ran = shown[0][shown[0].reason == ""]
    missed = ran[(ran.z.abs() > 1.9) & ~ran.reference.between(ran.low, ran.high)]
    assert ("every 95% interval holds it" in words) == missed.empty
    assert words.count("1 honest interval in 20 misses") <= missed.unbiased.sum()
    assert "all narrow" not in words
    if "miss is bias" in words:
        assert not missed.unbiased.all()
    for name in ran.method:  # a method that has run needs no advice
        assert f"Use “{METHODS[name].title}”" not in words


@CHECKS.append
def coverage(words, problem, drawn):
    if "coverage" in drawn and truth_of(problem):
        for name, part in drawn["coverage"][0].groupby("method"):
            assert f"{METHODS[name].title} holds it {part.covers.sum()} time" in words


@CHECKS.append
def the_shape_and_sign_of_a_bias(words, problem, drawn):
    if "error-against-steps" not in drawn:
        return
    curves, runs, orders = drawn["error-against-steps"]
    for name in orders:
        if curves.empty:  # the order is fitted to runs, which must show a bias
            assert (runs.z[runs.method == name].abs() > 5).sum() >= 3
            continue
        bias = curves.bias[curves.method == name]
        if "falls along a straight line" in words:
            assert bias.abs().is_monotonic_decreasing
        side = re.search(rf"{METHODS[name].title} is \S+ too (high|low)", words)[1]
        assert (side == "high") == (bias.iloc[-1] > 0)


@CHECKS.append
def what_a_hit_pays(words, problem, drawn):
    if "wasted" in words or "unless it has hit" in words:
        assert problem.barrier.knock == "out" and problem.payoff.name != "touch"


@CHECKS.append
def exact_paths_leave_on_the_barrier(words, problem, drawn):
    if "exit-paths" in drawn and not problem.date_times and not problem.is_system:
        hits = drawn["exit-paths"][1].query("kind == 'hit'")
        lower, upper = problem.levels_at(hits.time.to_numpy())
        jumps = [*(piece.end for piece in problem.timeline.pieces)]
        on_level = np.isclose(hits.x, lower) | np.isclose(hits.x, upper)
        assert (on_level | np.isclose(hits.time.to_numpy()[:, None], jumps).any(axis=1)).all()


@CHECKS.append
def the_derivatives_that_miss(words, problem, drawn):
    if found := re.search(r"(\d+) of (\d+) intervals hold the true derivative", words):
        assert "1 honest interval in 20" not in words or int(found[2]) - int(found[1]) == 1


@CHECKS.append
def the_race(words, problem, drawn):
    if "race" in drawn:
        runs = drawn["race"][0].query("measured and error > 0")
        assert f"{METHODS[runs.method[runs.seconds.idxmin()]].title} answers first" in words
        assert f"precise run is that of {METHODS[runs.method[runs.error.idxmin()]].title}" in words


@CHECKS.append
def the_answer(words, problem, drawn):
    if "dragged" in drawn:
        table, _, here, *_ = drawn["dragged"]
        assert table.value[table.x == here].item() == truth_of(problem).value
        assert "disagrees" not in words or "biased" in words


@CHECKS.append
def the_diagnosis(words, problem, drawn):
    if "causes" in drawn:  # of an example that is correct code
        table = drawn["causes"][0]
        innocent = table[table.cause.isin(["none", "missed-hits"])]
        assert innocent.z.abs().min() < 4, table  # a fit is at 99%, so some presets miss by chance
        assert ("points to a mistake" in words) == (table.fits.any() and not innocent.fits.any())
        assert all(map(math.isfinite, table.value))
