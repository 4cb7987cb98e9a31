"""run.py, with this environment in place of the one that it would set up."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

LAUNCH = "import run, sys; run.prepare = lambda _: sys.executable; sys.exit(run.main(sys.argv[1:]))"


def launched(*arguments):
    command = [sys.executable, "-c", LAUNCH, *arguments]
    return subprocess.Popen(command, cwd=Path(__file__).parents[1], stdout=subprocess.DEVNULL)


def is_served(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.skipif(os.name == "nt", reason="Windows has no signals to send")
def test_a_signal_ends_the_server():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    launcher, children = launched("--headless", "--address", "127.0.0.1", "--port", str(port)), []
    try:
        while not is_served(port):
            assert launcher.poll() is None
            time.sleep(0.1)
        children = psutil.Process(launcher.pid).children(recursive=True)
        launcher.send_signal(signal.SIGTERM)
        launcher.wait(60)
        assert not is_served(port)
    finally:
        for process in (launcher, *(child for child in children if child.is_running())):
            process.kill()


def test_the_exit_code_is_the_command_s():
    assert launched("--port", "0").wait() == 2
