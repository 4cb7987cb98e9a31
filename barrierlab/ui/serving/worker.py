"""One of the processes that run jobs for the server, whose own has a single interpreter lock.

`concurrent.futures` cannot stop a running call or hear from it, and `multiprocessing` would import
the dashboard's script again. So the two ends exchange pickles over the child's standard streams,
which nobody else can reach. The child ends when its input does, however the server went.
"""

import itertools
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from barrierlab.errors import ProblemError
from barrierlab.methods.registry import LOADED_FILES, load_methods
from barrierlab.ui.serving.job import Job, JobListener, portable
from barrierlab.work import BEAT


class WorkerError(Exception):
    """The job failed for a reason other than its input. The server then runs it itself."""


class _Channel:
    """One end of the pipe. Each message is a pickled triple: job number, kind and value."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes]) -> None:
        self._reader, self._writer, self._lock = reader, writer, threading.Lock()

    def send(self, number: int, kind: str, value: object = None) -> None:
        message = pickle.dumps((number, kind, value), pickle.HIGHEST_PROTOCOL)
        with self._lock, suppress(OSError):  # the reader finds out that the other end has gone
            self._writer.write(message)
            self._writer.flush()

    def receive(self) -> tuple[int, str, Any] | None:
        try:
            message: tuple[int, str, Any] = pickle.load(self._reader)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        return message


class Worker:
    """The server's end. It is `ready` from when its libraries are loaded until it dies."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *LOADED_FILES],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        assert self.process.stdin and self.process.stdout
        self._channel = _Channel(self.process.stdout, self.process.stdin)
        self._inboxes: dict[int, queue.SimpleQueue[tuple[str, Any]]] = {}
        self._numbers, self.ready = itertools.count(1), False
        threading.Thread(target=self._listen, name="barrierlab-worker", daemon=True).start()

    def _listen(self) -> None:
        try:
            while message := self._channel.receive():
                self.ready = True
                if inbox := self._inboxes.get(message[0]):
                    inbox.put(message[1:])
        finally:
            self.ready = False
            self.process.kill()
            self.process.wait()

    def run(self, job: Job, listener: JobListener) -> tuple[Any, bytes]:
        number = next(self._numbers)
        inbox = self._inboxes.setdefault(number, queue.SimpleQueue())
        self._channel.send(number, "run", pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
        try:
            while self.ready:
                try:
                    kind, value = inbox.get(timeout=BEAT)
                except queue.Empty:
                    kind, value = "heartbeat", ()
                if kind == "result":
                    return pickle.loads(value), value
                if kind == "error":
                    raise value
                getattr(listener, kind)(*value)
            raise WorkerError("The worker has ended.")
        finally:
            del self._inboxes[number]
            self._channel.send(number, "stop")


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
        try:
            self._channel.send(self._number, "result", pickle.loads(job).run(self)[1])
        except _Stopped:
            pass
        except ProblemError as refusal:
            self._channel.send(self._number, "error", portable(refusal))
        except Exception as error:
            self._channel.send(self._number, "error", WorkerError(repr(error)))


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to answer
    channel = _Channel(sys.stdin.buffer, sys.stdout.buffer)
    sys.stdout = sys.stderr  # a stray print must not enter the exchange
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
