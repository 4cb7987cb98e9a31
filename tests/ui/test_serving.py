"""Jobs that are shared between users, remembered, queued and sent to a worker process."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from jobs import ends_unless_in, gated, until

import barrierlab as bl
from barrierlab.ui.serving import deduplication, scheduler
from barrierlab.ui.serving.cache import Cache, fingerprint
from barrierlab.ui.serving.job import Job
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


def test_a_worker_reports_stops_refuses_and_is_not_missed_if_it_dies(pool, tmp_path, monkeypatch):
    worker = Worker()
    until(lambda: worker.ready)
    monkeypatch.setattr(deduplication.scheduler, "take", lambda heartbeat: worker)
    user, lost = ask(pool, tmp_path)
    user.present = False
    assert isinstance(lost.exception(), Left)
    until((tmp_path / "ended").exists)
    (tmp_path / "open").touch()
    assert ask(pool, tmp_path)[1].result() == [worker.process.pid]

    problem = bl.preset("custom-tanh")
    there = deduplication.result_of(Job(bl.estimate, (problem, "exact-rb", 500, 7), {}), User())
    assert there.value == bl.estimate(problem, "exact-rb", 500, 7).value
    (tmp_path / "refuse").touch()
    with pytest.raises(bl.NotApplicable, match="does not apply"):
        deduplication.result_of(Job(gated, (tmp_path,), {}), User())
    assert worker.ready
    assert deduplication.result_of(Job(ends_unless_in, (os.getpid(),), {}), User()) == "done here"
    assert not worker.ready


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


def test_a_user_alone_stays_in_the_server_and_two_at_once_use_a_worker(pool):
    queue = scheduler.Scheduler(workers=1)

    def place_of(user):
        with queue.visit(user, User().heartbeat):
            return queue.take(User().heartbeat)

    assert [place_of("first"), place_of("second")] == [None, None]
    with queue.visit("first", User().heartbeat), queue.waiting(User().heartbeat):
        until(lambda: pool.submit(place_of, "second").result())
        worker = pool.submit(place_of, "second").result()
    assert place_of("second") is None
    worker.process.stdin.close()  # as when its server ends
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
