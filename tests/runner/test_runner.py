import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from cases import SINE, gbm, problem, struck
from scipy import stats

import barrierlab as bl
from barrierlab.methods.tally import Moments

CASE = bl.preset("gbm-up-out-put-sigma0.4")


def test_merged_moments_equal_those_of_the_whole():
    values = 1e6 + np.random.default_rng(1).exponential(size=1000)
    merged = sum((Moments.of(part) for part in np.split(values, [1, 30, 700])), Moments())
    expected = [values.mean(), *(1000 * stats.moment(values, order) for order in (2, 3, 4))]
    assert [merged.mean, merged.second, merged.third, merged.fourth] == pytest.approx(
        expected, rel=1e-8
    )


def peak_memory(paths):
    with ThreadPoolExecutor(1) as pool:
        tracemalloc.start()
        bl.estimate(CASE, "euler", paths, 1, steps=2, executor=pool)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def test_memory_is_flat_in_the_paths():
    # tracemalloc counts the whole process, so the runs get one that no other test has used.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        many, few = fresh.map(peak_memory, [4_000_000, 200_000])
    assert many < 1.3 * few


def test_progress_counts_up_and_raising_from_it_cancels():
    seen, submitted = [], []
    bl.estimate(CASE, "euler", 100_000, 1, steps=2, progress=lambda *report: seen.append(report))
    assert seen == sorted(seen)
    assert len(seen) > 1
    assert seen[-1] == (100_000, 100_000)

    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            submitted.append(args)
            return super().submit(*args)

    def stop(done, total):
        raise KeyboardInterrupt

    with Counting(2) as pool, pytest.raises(KeyboardInterrupt):
        bl.estimate(CASE, "euler", 10**10, 1, executor=pool, progress=stop)
    assert len(submitted) == 4


def test_no_seed_gives_a_fresh_one_that_is_reported():
    first, second = (bl.estimate(CASE, "exact", 1000) for _ in range(2))
    assert first.value != second.value
    assert bl.estimate(CASE, "exact", 1000, first.diagnostics["seed"]).value == first.value


def test_processes_give_the_same_bits():
    case = bl.preset("custom-tanh")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert (
            bl.estimate(case, "poisson-qmc", 2**14, 1, executor=pool).value
            == bl.estimate(case, "poisson-qmc", 2**14, 1).value
        )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"paths": 0}, "paths"),
        ({"paths": 1e30}, "paths"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"steps": 10**9}, "steps"),
        ({"trials": 3}, "no option 'trials'"),
        ({"control": "yes"}, "control"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(bl.ProblemError, match=words):
        bl.estimate(CASE, "euler", **arguments)


def test_compare_keeps_a_row_for_a_method_that_does_not_apply():
    case = bl.preset("edge-cir-touches-zero")
    table = bl.compare(case, ["euler", "poisson"], paths=2000, seed=1, steps=8).set_index("method")
    assert table.value["euler"] == bl.estimate(case, "euler", 2000, 1, steps=8).value
    assert table.reason["poisson"] == bl.applicability(case)["poisson"]


@pytest.mark.parametrize(
    ("case", "method", "words"),
    [
        (problem(SINE, 0, 5, lower=-0.3, upper=0.3), "exact", "No path paid"),
        (problem(gbm(), 100, 1, upper=500), "euler", "same value"),
        (problem(gbm(), 100, 1, struck("call", 280)), "exact", "paths paid anything"),
        (problem(gbm(0, 4), 100, 1, "terminal"), "exact", "heavy-tailed"),
        (
            problem({"name": "bm", "mu": 0, "sigma": 1}, 1000, 1, "terminal", upper=1003.9),
            "poisson-stratified",
            "Hardly any path",
        ),
    ],
)
def test_a_doubtful_standard_error_comes_with_a_warning(case, method, words):
    found = bl.estimate(case, method, 10_000, 1)
    assert words in " ".join(found.diagnostics["warnings"])
    assert found.interval()[0] < found.interval()[1]


def test_an_ordinary_run_has_no_warning():
    table = bl.compare(bl.preset("chen-huang-5"), paths=20_000, seed=1, steps=16)
    assert set(table.warnings) == {""}
