"""Small jobs for the tests of serving, in a module that a worker process can import."""

import os
import time
from pathlib import Path

from barrierlab import NotApplicable
from barrierlab.work import checkpoint


class OwnError(NotApplicable):
    """It takes no message, so neither `copy` nor `pickle` can rebuild it."""

    def __init__(self):
        super().__init__("It does not apply.")


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
        checkpoint()


def gated(folder, progress, partial):
    """Notes that it began, runs until the file `open` exists, and notes that it ended."""
    with open(Path(folder, "began"), "a") as log:
        log.write("x")
    try:
        progress(1, 4)
        partial("so far")
        until(Path(folder, "open").exists)
    finally:
        Path(folder, "ended").touch()
    if Path(folder, "refuse").exists():
        raise OwnError()
    return [os.getpid()]


def runs_out_of_memory(folder):
    with open(Path(folder, "tried"), "a") as log:
        print(os.getpid(), file=log)
    raise MemoryError


def prints_as_compiled_code_does():
    os.write(1, b"past sys.stdout\n")
    return os.getpid()
