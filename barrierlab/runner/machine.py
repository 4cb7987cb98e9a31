"""The number of cores that this process may use, and the processor time that a batch takes."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_FEWEST_TICKS = 20  # in a time read from the processor's clock, so that it is good to 5%


def _groups(root: Path) -> Iterator[Path]:
    """This process's control groups and those above them, any of which may set a quota.

    A container sees its own group at the top of the tree, whatever name the list gives it.
    """
    tree, lines = root / "sys/fs/cgroup", []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            top, own = tree / "cpu" if controllers else tree, Path(name.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def _quota(group: Path) -> float:
    """A control group's quota in cores. For no limit, cgroup v2 writes "max" and v1 writes -1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            allowed, period = " ".join((group / file).read_text() for file in files).split()
            if int(allowed) > 0:
                return int(allowed) / int(period)
    return math.inf


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that a container allows; infinite if there is no limit."""
    return min(map(_quota, _groups(root)), default=math.inf)


def cores() -> int:
    """The usable cores: those that the scheduler allows, within any container's quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(seen or 1, cpu_quota()))


@cache
def clock_tick() -> float:
    """The step of a thread's processor clock. It is measured: Windows claims 1e-7 for 16 ms."""
    first = time.thread_time()
    while (now := time.thread_time()) == first:
        pass
    return now - first


class Stopwatch:
    """This thread's processor time, or the wall time of work too short for that clock."""

    def __init__(self) -> None:
        self._shortest = _FEWEST_TICKS * clock_tick()
        self._processor, self._wall = time.thread_time(), time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time since it was made."""
        wall = time.perf_counter() - self._wall
        return wall if wall < self._shortest else time.thread_time() - self._processor
