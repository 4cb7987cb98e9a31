"""Jobs that are shared between users, remembered, queued and sent to a worker process."""

import os
import signal
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from jobs import gated, prints_as_compiled_code_does, runs_out_of_memory, until
from seen import assert_helpful, opened, words_of

import barrierlab as bl
from barrierlab import limits
from barrierlab.studies.distributions import distributions
from barrierlab.text import duration
from barrierlab.ui import shell
from barrierlab.ui.serving import compute, deduplication, scheduler
from barrierlab.ui.serving.cache import Cache, fingerprint
from barrierlab.ui.serving.job import Job
from barrierlab.ui.serving.progress import ProgressView
from barrierlab.ui.serving.worker import Worker


class Left(BaseException):
    """As Streamlit raises when a tab has closed."""


class User:
    def __init__(self):
        self.heard, self.present = set(), True

    def report(self, done, total):
        self.heard.add(done / total)
        self.heartbeat()

    def partial(self, table):
        self.heard.add(table)

    def heartbeat(self):
        if not self.present:
            raise Left


@pytest.fixture
def pool(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        yield pool
        (tmp_path / "open").touch()


def ask(pool, folder):
    """A new user, and their answer to come, once they have heard how the job is going."""
    user = User()
    answer = pool.submit(deduplication.result_of, Job(gated, (str(folder),), {}), user)
    until(lambda: user.heard == {0.25, "so far"})
    return user, answer


def test_users_who_ask_at_once_share_one_run_and_all_see_its_progress(pool, tmp_path):
    answers = [ask(pool, tmp_path)[1] for _ in range(3)]
    (tmp_path / "open").touch()
    later = deduplication.result_of(Job(gated, (str(tmp_path),), {}), User())
    assert all(answer.result() is later for answer in answers)
    assert (tmp_path / "began").read_text() == "x"


def test_one_waiter_takes_over_from_an_owner_who_leaves(pool, tmp_path):
    (owner, lost), *waiters = (ask(pool, tmp_path) for _ in range(3))
    owner.present = False
    assert isinstance(lost.exception(), Left)
    (tmp_path / "open").touch()
    assert [answer.result() for _, answer in waiters] == [[os.getpid()]] * 2
    assert (tmp_path / "began").read_text() == "xx"


def test_a_waiter_can_leave_and_the_run_goes_on(pool, tmp_path):
    (_, answer), (waiter, lost) = (ask(pool, tmp_path) for _ in range(2))
    waiter.present = False
    assert isinstance(lost.exception(), Left)
    assert not (tmp_path / "ended").exists()
    (tmp_path / "open").touch()
    assert answer.result() == [os.getpid()]


def test_a_refusal_reaches_every_waiter(pool, tmp_path):
    answers = [ask(pool, tmp_path)[1] for _ in range(2)]
    for name in ("refuse", "open"):
        (tmp_path / name).touch()
    assert all(isinstance(answer.exception(), bl.NotApplicable) for answer in answers)
    assert (tmp_path / "began").read_text() == "x"


def test_a_worker_reports_stops_and_refuses(pool, tmp_path, monkeypatch):
    worker = Worker()
    until(lambda: worker.ready)
    monkeypatch.setattr(deduplication.scheduler, "take", lambda heartbeat: worker)
    user, lost = ask(pool, tmp_path)
    user.present = False
    assert isinstance(lost.exception(), Left)
    until((tmp_path / "ended").exists)
    (tmp_path / "open").touch()
    assert ask(pool, tmp_path)[1].result() == [worker.pid]
    pid = worker.pid
    assert deduplication.result_of(Job(prints_as_compiled_code_does, (), {}), User()) == pid

    problem = bl.preset("custom-tanh")
    there = deduplication.result_of(Job(bl.estimate, (problem, "exact-rb", 500, 7), {}), User())
    assert there.value == bl.estimate(problem, "exact-rb", 500, 7).value
    (tmp_path / "refuse").touch()
    with pytest.raises(bl.NotApplicable, match="does not apply"):
        deduplication.result_of(Job(gated, (tmp_path,), {}), User())
    assert worker.ready
    worker.close()


def test_a_killed_worker_is_replaced_and_its_job_has_one_more_try(pool, tmp_path, monkeypatch):
    worker = Worker()
    monkeypatch.setattr(deduplication.scheduler, "take", lambda heartbeat: worker)
    answer, killed = ask(pool, tmp_path)[1], worker.pid
    os.kill(killed, signal.SIGKILL)
    (tmp_path / "open").touch()
    assert answer.result() == [worker.pid] != [killed]
    with pytest.raises(bl.ProblemError, match=r"failed twice.*memory"):
        deduplication.result_of(Job(runs_out_of_memory, (tmp_path,), {}), User())
    tried = set((tmp_path / "tried").read_text().split())
    assert len(tried) == 2 and str(os.getpid()) not in tried
    assert deduplication.result_of(Job(bl.preset, ("queue",), {}), User()) == bl.preset("queue")
    worker.close()


def test_a_page_finishes_though_its_worker_is_killed_in_mid_job(monkeypatch):
    own, killed, report = scheduler.Scheduler(workers=1), [], ProgressView.report
    monkeypatch.setattr(shell, "scheduler", own)
    monkeypatch.setattr(deduplication, "scheduler", own)

    def kill_once(view, done, total):
        if not killed:
            killed.append(own.workers[0].pid)
            os.kill(killed[0], signal.SIGKILL)
        report(view, done, total)

    monkeypatch.setattr(ProgressView, "report", kill_once)
    app = opened("Extremes", paths=200_000, seed=90210)
    assert_helpful(app)
    assert "Kolmogorov" in words_of(app)
    assert killed and own.workers[0].pid != killed[0]
    own.workers[0].close()


def test_only_a_few_run_at_once_and_the_rest_are_told_their_place(pool, monkeypatch):
    monkeypatch.setattr(scheduler, "JOB_SLICE", 0)
    line, told, running, gone = scheduler.Scheduler(workers=0), [], [], set()

    def visit(user):
        with line.visit(user, User().heartbeat, told.append), line.waiting(User().heartbeat):
            running.append(line.take(User().heartbeat))
            until(lambda: gone)

    try:
        visits = [pool.submit(visit, user) for user in range(scheduler.MOST_AT_ONCE + 2)]
        until(lambda: {1, 2} <= set(told))
        assert running == [None] * scheduler.MOST_AT_ONCE
    finally:
        gone.add("all")
    assert [one.result() for one in visits] == running
    assert told.count(0) == 2 and not line.workers


def refusals_of(**link):
    app = opened("Sensitivity", preset="well-escape", **link)
    return " ".join(one.value for one in (*app.error, *app.info))


def test_the_derivatives_are_priced_by_what_they_run(monkeypatch):
    monkeypatch.setattr(limits, "DASHBOARD_WORK", 1e9)
    refusal = refusals_of(view="derivatives", paths=100_000, horizon=12)
    assert "over the dashboard's limit" in refusal


def a_millisecond_a_step(problem, steps):
    """The price of a solve, in place of a timing that would depend on the machine."""
    return steps / 1000


def test_the_map_is_priced_by_its_cells_and_steps(monkeypatch):
    monkeypatch.setattr(compute, "seconds_to_solve", a_millisecond_a_step)
    refusal = refusals_of(view="map", cells=21, show="euler", steps=4096)
    assert f"441 solves, or about {duration(441 * 4.096)}, over the dashboard's limit" in refusal


def peak_of_a_histogram(size):
    # With several threads, the peak would depend on how their batches happen to overlap.
    with patch("barrierlab.runner.batches.cores", lambda: 1):
        tracemalloc.start()
        distributions(bl.preset("gbm-up-out-put-sigma0.4"), "maximum", "euler", 1, size, 1)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def test_draws_for_a_histogram_are_not_kept():
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # with no threads of other tests
        many, few = fresh.map(peak_of_a_histogram, [3_000_000, 500_000])
    assert many - few < 8 * 2_500_000 / 2


@pytest.mark.parametrize(("turn", "together"), [(60, 1), (0, 4)])
def test_visits_take_turns_in_order_of_arrival_unless_one_is_long(pool, turn, together):
    line, seated, waiting, gone = scheduler.VisitQueue(lambda visit: [None], turn), [], set(), set()

    def stand(visit):
        line.take(visit, lambda: waiting.add(visit.arrival))
        seated.append(visit.arrival)
        until(lambda: gone)
        line.leave(visit)

    try:
        for arrival in (0, 3, 1, 2):
            pool.submit(stand, scheduler.Visit(arrival, user=arrival))
            until(lambda arrival=arrival: arrival in waiting or arrival in seated)
        assert len(seated) == together
    finally:
        gone.add("all")
    until(lambda: len(seated) == 4)
    assert seated == ([0, 1, 2, 3] if turn else [0, 3, 1, 2])


def test_a_user_alone_stays_in_the_server_and_two_at_once_use_a_worker(pool, monkeypatch):
    monkeypatch.setattr(scheduler, "cores", lambda: 2)
    monkeypatch.setattr(scheduler, "_MOST_WORKERS", 1)
    queue = scheduler.Scheduler()

    def place_of(user):
        with queue.visit(user, User().heartbeat):
            return queue.take(User().heartbeat)

    assert [place_of("first"), place_of("second")] == [None, None]
    assert not queue.workers  # a reload, as for Dark, is one user after another
    with queue.visit("first", User().heartbeat), queue.waiting(User().heartbeat):
        until(lambda: pool.submit(place_of, "second").result())
        worker = pool.submit(place_of, "second").result()
    assert place_of("second") is None
    worker.close()
    until(lambda: not worker.ready)


def test_memory_forgets_the_least_recently_used_by_size():
    memory = Cache(capacity=3_500_000)
    for key in "abc":
        memory.keep(key, key, 1_000_000)
    assert memory["a"] == "a"
    memory.keep("d", "d", 2_000_000)
    memory.keep("too large", "e", 4_000_000)
    assert memory.values() == ["a", "d"]
    assert 3_000_000 < memory.size <= memory.capacity


def test_a_fingerprint_reads_every_digit_and_nothing_that_a_problem_has_kept():
    table, problem = pd.DataFrame({"x": np.arange(5000.0)}), bl.preset("custom-tanh")
    before, other = fingerprint(table, problem), table.copy()
    bl.reference(problem)
    assert fingerprint(other, bl.Problem.from_dict(problem.to_dict())) == before
    other.loc[2500, "x"] += 1e-9
    assert fingerprint(other, problem) != before
    assert fingerprint(table, problem.changed("x0", 0.2 + 1e-15)) != before
    assert fingerprint(bl.estimate) != fingerprint(bl.compare)
