"""A dashboard server on 127.0.0.1, and connections that speak Streamlit's protocol as tabs do.

Thirty real tabs would measure the browser more than the server; the browser tests cover the tab.
"""

import asyncio
import io
import os
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from urllib.parse import urlencode

import psutil
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect
from websockets.typing import Subprotocol

ROOT = Path(__file__).resolve().parents[1]
_PATIENCE = 300  # seconds for any one answer
_GLANCE, _IDLE = 0.25, 0.15  # a server is idle if, for so many seconds, it uses this much of a core


class Tab:
    def __init__(self, channel: ClientConnection, page: str, link: Mapping[str, object]) -> None:
        self.channel, self.page, self.query, self.start_widget = channel, page, urlencode(link), ""
        self.text: list[str] = []
        self.first_figure = self.sent = 0.0

    async def send(self, x0: float | None = None) -> None:
        """Open the link, or type this start into the sidebar."""
        message = BackMsg()
        message.rerun_script.query_string, message.rerun_script.page_name = self.query, self.page
        if x0 is not None:
            widget = message.rerun_script.widget_states.widgets.add()
            widget.id, widget.string_value = self.start_widget, repr(x0)
        self.sent = time.perf_counter()
        await self.channel.send(message.SerializeToString())

    async def read(self, until: str = "script_finished") -> float:
        """Seconds from `send` until the run finishes, or until an element of that kind is drawn."""
        self.text, self.first_figure = [], 0.0
        while True:
            async with asyncio.timeout(_PATIENCE):
                message = ForwardMsg.FromString(await self.channel.recv(decode=False))
            element, now = message.delta.new_element, time.perf_counter() - self.sent
            kind = element.WhichOneof("type") or message.WhichOneof("type")
            if kind == "exception":
                raise RuntimeError("A page showed an exception.")
            if kind == "page_info_changed":
                self.query = message.page_info_changed.query_string
            elif kind == "text_input" and element.text_input.id.endswith("-x0"):
                self.start_widget = element.text_input.id
            elif kind == "markdown":
                self.text.append(element.markdown.body)
            elif kind == "plotly_chart":
                self.first_figure = self.first_figure or now
            if kind == until and message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY:
                return now


class Server:
    """Its figures take in its worker processes."""

    def __init__(self, port: int, process: int) -> None:
        self.port, self._process = port, psutil.Process(process)

    def _family(self) -> list[psutil.Process]:
        return [self._process, *self._process.children()]

    def megabytes(self) -> int:
        """The proportional set size, which counts a shared page once; else the resident one."""
        sizes = [member.memory_full_info() for member in self._family()]
        return int(sum(getattr(size, "pss", size.rss) for size in sizes)) >> 20

    def cpu_seconds(self) -> float:
        return float(sum(sum(member.cpu_times()[:2]) for member in self._family()))

    async def seconds_to_idle(self) -> float:
        began = time.perf_counter()
        while (waited := time.perf_counter() - began) < _PATIENCE:
            before = self.cpu_seconds()
            await asyncio.sleep(_GLANCE)
            if self.cpu_seconds() - before < _IDLE * _GLANCE:
                return waited
        raise RuntimeError("The server kept working for nobody.")

    @asynccontextmanager
    async def tab(self, page: str, link: Mapping[str, object]) -> AsyncIterator[Tab]:
        """Connected, but with nothing sent yet."""
        async with connect(
            f"ws://127.0.0.1:{self.port}/_stcore/stream",
            subprotocols=[Subprotocol("streamlit")],
            max_size=None,
            proxy=None,
            ping_interval=None,
            open_timeout=_PATIENCE,
        ) as channel:
            yield Tab(channel, page, link)


@contextmanager
def server_of(folder: Path = ROOT) -> Iterator[Server]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    process = subprocess.Popen(
        [sys.executable, "-m", "barrierlab", "--headless", "--port", str(port)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdout=subprocess.DEVNULL,
    )
    try:
        for _ in range(10 * _PATIENCE):
            with socket.socket() as probe:
                if process.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield Server(port, process.pid)
    finally:
        process.kill()
        process.wait()


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """That commit of this repository, in a temporary folder."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)
