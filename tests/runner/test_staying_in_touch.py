"""A run reports as it goes, stops when asked, and stops itself if it runs away."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from cases import SINE, ou, problem, struck, target, typed

import barrierlab as bl
from barrierlab.methods import METHODS, plan_for
from barrierlab.methods.contract import pilot_generator
from barrierlab.runner.batches import Batches
from barrierlab.runner.meter import Meter
from barrierlab.studies.comparison import effort_of
from barrierlab.transform.table import TimeChanged
from barrierlab.work import checkpoint, listening

LONG = problem(SINE, 0, 6, struck("call", 0), lower=-5, upper=5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", [LONG, target("time-forced-well")], ids=["still", "timed"])
def test_every_method_checks_in_often_within_a_batch(method, case):
    try:
        plan, reported = plan_for(case, method), []
    except bl.NotApplicable:
        return
    with listening(reported.append):
        work = plan.sample(pilot_generator(), min(plan.batch, 4096)).work
    assert sum(reported) >= work / 2
    assert max(reported) * plan.batch / min(plan.batch, 4096) <= 2**22  # a twentieth of a second


def test_cancelling_stops_a_batch_in_its_middle():
    steps, taken = 10**6, []

    class Counting(ThreadPoolExecutor):
        def submit(self, *call):
            def counted():
                with listening(taken.append):
                    return call[0](*call[1:])

            return super().submit(counted)

    def stop(done, total):
        if taken:
            raise InterruptedError

    with Counting(1) as pool, pytest.raises(InterruptedError):
        bl.estimate(problem(ou(), 0, 1), "euler", 256, 1, steps=steps, executor=pool, progress=stop)
    assert 0 < len(taken) < steps


def test_progress_moves_inside_a_batch():
    seen, heard = [], threading.Event()

    def job(rng, size):
        checkpoint(size * 5)
        return heard.wait(60)

    def progress(done, total):
        seen.append(done)
        if done:
            heard.set()

    assert list(Batches(1, None, progress).map(job, 100, 100, cost=10)) == [True]
    assert [done for done in dict.fromkeys(seen) if done] == [50, 100]


@pytest.mark.parametrize("work", [10**6, 1], ids=["all paths", "one straggler"])
def test_a_batch_far_past_its_forecast_stops_with_a_reason(work):
    def runaway(rng, size):
        for _ in range(10**5):
            checkpoint(work)

    with pytest.raises(bl.NotApplicable, match="pilot run foretold"):
        list(Batches(1, None, None).map(runaway, 1000, 1000, cost=10))


def test_a_batch_within_its_forecast_runs_until_it_is_abandoned():
    meter = Meter(size=1, cost=10**5)
    for _ in range(10**5):
        meter.spend(1)
    meter.abandoned = True
    with pytest.raises(CancelledError):
        meter.spend(1)


@pytest.mark.parametrize("options", [{}, {"rmse": 0.002}])
def test_multilevel_progress_counts_every_level(options):
    seen = []
    found = bl.estimate(
        bl.preset("chen-huang-1"),
        "mlmc-bridge",
        20_000,
        1,
        progress=lambda done, total: seen.append(done / total),
        **options,
    )
    assert seen == sorted(seen)
    assert seen[0] < 0.5
    assert seen[-1] == 1
    assert len(set(seen)) >= len(found.diagnostics["levels"])


def test_a_comparison_s_progress_follows_each_method_s_cost():
    case, seen = bl.preset("chen-huang-1"), []
    cheap, dear = (effort_of(case, name, 1000, {}) for name in ("exact", "euler-bridge"))
    assert dear > 3 * cheap
    bl.compare(case, ["exact", "euler-bridge"], 1000, 1, progress=lambda *now: seen.append(now))
    shares = [done / total for done, total in seen]
    assert pytest.approx(cheap / (cheap + dear), abs=1e-5) in shares


@pytest.mark.parametrize("method", ["auto", "exact", "poisson-qmc"])
def test_planning_thousands_of_dates_in_t_reports_and_can_be_cancelled(method, monkeypatch):
    case = problem(typed("-x + sin(3*t)", "1 + t/2"), 0, 1, lower=-1, upper=1, dates=3000)
    planned, reports, to_unit = [], [], TimeChanged.to_unit
    monkeypatch.setattr(TimeChanged, "to_unit", lambda *call: planned.append(1) or to_unit(*call))
    # A clock by which each date takes 50 ms, so that nothing is timed.
    monkeypatch.setattr("barrierlab.work.monotonic", lambda: 0.05 * len(planned))

    def cancel(done, total):
        reports.append(len(planned))
        if len(planned) >= 100:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        bl.estimate(case, method, 256, 1, progress=cancel)
    assert len(planned) < 200
    assert len(set(reports)) >= 10
