"""Containers, coarse clocks and pools that close."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import barrierlab as bl
from barrierlab.runner import machine

V1, V2 = "3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n", "0::/user/job\n"


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        (V2, {"cpu.max": "150000 100000\n"}, 1.5),
        (V2, {"cpu.max": "max 100000\n"}, math.inf),
        (V2, {"user/cpu.max": "50000 100000\n", "user/job/cpu.max": "300000 100000\n"}, 0.5),
        (V1, {"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "50000\n"}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_a_container_s_quota_is_read(tmp_path, groups, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("quota", "cores"), [(0.5, 1), (2.5, 3), (100, 64), (math.inf, 64)])
def test_the_cores_are_those_seen_within_the_quota(monkeypatch, quota, cores):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "cpu_quota", lambda: quota)
    assert machine.cores() == cores


def test_a_short_run_is_not_timed_in_the_ticks_of_a_coarse_clock(monkeypatch):
    fine, tick = time.thread_time, 1 / 64  # as on Windows
    monkeypatch.setattr(time, "thread_time", lambda: fine() // tick * tick)
    monkeypatch.setattr(machine, "clock_tick", machine.clock_tick.__wrapped__)
    assert machine.clock_tick() == tick
    for seed in range(10):
        found = bl.estimate(bl.preset("chen-huang-1"), "euler", 2000, seed, steps=64)
        assert found.cpu_seconds % tick
        assert 0 < found.cpu_seconds < found.seconds


def test_a_pool_that_closes_in_mid_run_is_a_clear_error():
    pool = ThreadPoolExecutor(1)

    def close(done, total):
        pool.shutdown(wait=False, cancel_futures=True)

    with pytest.raises(bl.ProblemError, match="executor closed"):
        bl.estimate(bl.preset("chen-huang-1"), "euler", 10**8, 1, executor=pool, progress=close)
