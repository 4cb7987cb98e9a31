"""One of the processes that run jobs for the server, whose own has a single interpreter lock.

The pools of `concurrent.futures`, loky and Pebble cannot hear from a running call, and stop one
only by ending its process, with its caches. So the two ends exchange pickles over the child's
standard streams, which nobody else can reach. The child ends when its input does.
"""

import itertools
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from barrierlab.errors import ProblemError
from barrierlab.methods.registry import LOADED_FILES, load_methods
from barrierlab.ui.serving.job import Job, JobListener, portable
from barrierlab.work import BEAT

_ENDED = "its process was ended, most likely for want of memory"
# glibc would keep a heap for each thread, and give little of any back.
_ENVIRONMENT = {"MALLOC_ARENA_MAX": "2"}


class WorkerError(Exception):
    """The job failed for a reason other than its input, which the message gives."""


class _Channel:
    """One end of the pipe. Each message is a pickled triple: job number, kind and value."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes]) -> None:
        self._reader, self._writer, self._lock = reader, writer, threading.Lock()

    def send(self, number: int, kind: str, value: object = None) -> None:
        """Write one message."""
        message = pickle.dumps((number, kind, value), pickle.HIGHEST_PROTOCOL)
        with self._lock, suppress(OSError):  # the reader finds out that the other end has gone
            self._writer.write(message)
            self._writer.flush()

    def receive(self) -> tuple[int, str, Any] | None:
        """The next message; None once the other end has gone."""
        try:
            message: tuple[int, str, Any] = pickle.load(self._reader)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        return message


class _Process:
    """The server's end of one child process. It calls `on_end` when that has ended."""

    def __init__(self, on_end: Callable[["_Process"], object]) -> None:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self.child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *LOADED_FILES],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ENVIRONMENT | os.environ | {"PYTHONPATH": path},
        )
        assert self.child.stdin and self.child.stdout
        self._channel = _Channel(self.child.stdout, self.child.stdin)
        self._inboxes: dict[int, queue.SimpleQueue[tuple[str, Any]]] = {}
        self._numbers, self._on_end = itertools.count(1), on_end
        self.loaded = self.ended = False
        threading.Thread(target=self._listen, name="barrierlab-worker", daemon=True).start()

    def _listen(self) -> None:
        """Deliver the child's messages to their jobs, until it ends."""
        try:
            while message := self._channel.receive():
                self.loaded = True
                if inbox := self._inboxes.get(message[0]):
                    inbox.put(message[1:])
        finally:
            self.child.kill()
            self.child.wait()
            self._on_end(self)
            self.ended = True

    def run(self, job: Job, listener: JobListener) -> tuple[Any, bytes]:
        """Send a job to the child, relay its progress, and return its result and pickle."""
        while not (self.loaded or self.ended):
            time.sleep(BEAT)
            listener.heartbeat()
        number = next(self._numbers)
        inbox = self._inboxes.setdefault(number, queue.SimpleQueue())
        self._channel.send(number, "run", pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
        try:
            while not self.ended:
                try:
                    kind, value = inbox.get(timeout=BEAT)
                except queue.Empty:
                    kind, value = "heartbeat", ()
                if kind == "result":
                    return pickle.loads(value), value
                if kind == "error":
                    raise value
                getattr(listener, kind)(*value)
            raise WorkerError(_ENDED)
        finally:
            del self._inboxes[number]
            self._channel.send(number, "stop")


class Worker:
    """A place to run jobs, whose process is replaced whenever it ends."""

    def __init__(self) -> None:
        self._replaced = self._closed = False
        self._second_try = threading.Lock()
        self._process = _Process(self._replace)

    @property
    def pid(self) -> int:
        """The id of its present process."""
        return self._process.child.pid

    @property
    def alive(self) -> bool:
        """Whether that process is running."""
        return not self._process.ended

    @property
    def ready(self) -> bool:
        """Whether its first process has loaded the libraries. Jobs wait for a later one."""
        return self.alive and (self._process.loaded or self._replaced)

    def close(self) -> None:
        """End the process, and start no other."""
        self._closed = True
        self._process.child.kill()

    def _replace(self, ended: _Process) -> None:
        """Start a new process in place of one that has ended."""
        killed = ended.child.returncode < 0  # one that fails by itself as it loads would again
        if (ended.loaded or killed) and not self._closed:
            with suppress(OSError):
                self._process, self._replaced = _Process(self._replace), True

    def run(self, job: Job, listener: JobListener) -> tuple[Any, bytes]:
        """The job's result. If it fails for any reason but its input, it has one more try."""
        with suppress(WorkerError):
            return self._process.run(job, listener)
        # One at a time, so that a job that ends its process takes no other with it twice.
        while not self._second_try.acquire(timeout=BEAT):
            listener.heartbeat()
        try:
            return self._process.run(job, listener)
        except WorkerError as error:
            raise ProblemError(
                f"This run failed twice on the server: {error}. Lower the paths or steps, or run "
                "it from Python."
            ) from None
        finally:
            self._second_try.release()


class _Stopped(BaseException):
    """Not an Exception, so that no study can mistake it for a failure of its own."""


class _RunningJob:
    """One job in the worker process. It is that job's listener, and reports down the pipe."""

    def __init__(self, channel: _Channel, number: int) -> None:
        self._channel, self._number, self.wanted = channel, number, True

    def heartbeat(self) -> None:
        if not self.wanted:
            raise _Stopped

    def report(self, done: float, total: float) -> None:
        self.heartbeat()
        self._channel.send(self._number, "report", (done, total))

    def partial(self, table: Any) -> None:
        self.heartbeat()
        self._channel.send(self._number, "partial", (table,))

    def run(self, job: bytes) -> None:
        """Run the pickled job, and send back its result or its error."""
        try:
            self._channel.send(self._number, "result", pickle.loads(job).run(self)[1])
        except _Stopped:
            pass
        except ProblemError as refusal:
            self._channel.send(self._number, "error", portable(refusal))
        except MemoryError:
            os._exit(1)  # the server starts a fresh process
        except Exception as error:
            traceback.print_exc()
            reason = f"it met an internal error ({type(error).__name__})"
            self._channel.send(self._number, "error", WorkerError(reason))


def _serve() -> None:
    """The worker's main loop: start and stop jobs as the server says."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to answer
    # The exchange moves to a descriptor of its own, since compiled code prints straight to 1.
    channel = _Channel(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    for path in sys.argv[1:]:
        load_methods(path)
    import_module("barrierlab.ui.figure_json").warm_up()
    channel.send(0, "ready")
    running: dict[int, _RunningJob] = {}
    while message := channel.receive():
        number, kind, job = message
        if kind == "run":
            running[number] = _RunningJob(channel, number)
            threading.Thread(target=running[number].run, args=(job,), daemon=True).start()
        else:
            running.pop(number).wanted = False
    os._exit(0)  # without waiting for batches that nobody wants


if __name__ == "__main__":
    # By its full name, so that what is pickled here can be found at the other end.
    import_module("barrierlab.ui.serving.worker")._serve()
