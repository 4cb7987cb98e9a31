"""A class of 30 on one server, all on 127.0.0.1: `python -m benchmarks.classroom`.

Each student is a WebSocket session that speaks Streamlit's protocol as a browser tab does, and has
a problem of their own. Each opens a link and then changes the sidebar's start a fixed number of
times. Every answer is checked against that student's own true value. Thirty real tabs would measure
the browser more than the server; the browser tests cover the tab itself.
"""

import asyncio
import re
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from urllib.parse import parse_qs, urlencode

import numpy as np
import psutil
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect
from websockets.typing import Subprotocol

import barrierlab as bl
from barrierlab.text import true_value
from barrierlab.ui.shell import PAGES

STUDENTS, ROUNDS = 30, 20
_PRESETS = (
    "casella-roberts-4",
    "chen-huang-1",
    "chen-huang-3",
    "gbm-up-out-put-sigma0.4",
    "logistic-double",
    "glasserman-staum-1a",
)
_LONG_RUN = {"preset": "chen-huang-5", "paths": "10000000", "steps": "128"}
_PATIENCE = 180  # seconds for any one answer


class Tab:
    def __init__(self, wire: ClientConnection) -> None:
        self.wire, self.page, self.query, self.start_widget = wire, "", "", ""
        self.text: list[str] = []
        self.first_figure = 0.0

    async def send(self, x0: float | None = None) -> None:
        message = BackMsg()
        message.rerun_script.query_string, message.rerun_script.page_name = self.query, self.page
        if x0 is not None:
            widget = message.rerun_script.widget_states.widgets.add()
            widget.id, widget.double_value = self.start_widget, x0
        await self.wire.send(message.SerializeToString())

    async def read(self, until: str = "script_finished") -> float:
        """Seconds until the run finishes, or until an element of that kind is drawn."""
        began, self.text, self.first_figure = time.perf_counter(), [], 0.0
        while True:
            data = await asyncio.wait_for(self.wire.recv(decode=False), _PATIENCE)
            message = ForwardMsg.FromString(data)
            element, now = message.delta.new_element, time.perf_counter() - began
            kind = element.WhichOneof("type") or message.WhichOneof("type")
            if kind == "exception":
                raise RuntimeError("A page showed an exception.")
            if kind == "page_info_changed":
                self.query = message.page_info_changed.query_string
            elif kind == "number_input" and element.number_input.id.endswith("-x0"):
                self.start_widget = element.number_input.id
            elif kind == "markdown":
                self.text.append(element.markdown.body)
            elif kind == "plotly_chart":
                self.first_figure = self.first_figure or now
            if kind == until and message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY:
                return now


@asynccontextmanager
async def tab_at(port: int, link: dict[str, str], page: str = "") -> AsyncIterator[Tab]:
    address, protocols = f"ws://127.0.0.1:{port}/_stcore/stream", [Subprotocol("streamlit")]
    async with connect(
        address,
        subprotocols=protocols,
        max_size=None,
        proxy=None,
        ping_interval=None,
        open_timeout=_PATIENCE,
    ) as wire:
        tab = Tab(wire)
        tab.page, tab.query = page, urlencode(link)
        await tab.send()
        yield tab


async def student(port: int, number: int, rounds: int, together: asyncio.Barrier) -> list[float]:
    name, waits = _PRESETS[number % len(_PRESETS)], []
    async with tab_at(port, {"preset": name, "seed": str(number)}) as tab:
        await tab.read()
        for turn in range(rounds):
            x0 = round(bl.preset(name).x0 * (1 + (number * rounds + turn + 1) / 20_000), 9)
            truth = true_value(bl.reference(bl.preset(name).changed("x0", x0)).value, 0)
            await together.wait()
            await tab.send(x0)
            waits.append(await tab.read())
            shown, link = (
                re.search(r"true value is \*\*(.*?)\*\*", " ".join(tab.text)),
                parse_qs(tab.query),
            )
            if not shown or (shown[1], float(link["x0"][0]), link["seed"]) != (
                truth,
                x0,
                [str(number)],
            ):
                raise RuntimeError(f"Student {number} saw another problem than their own.")
    return waits


async def whole_class(port: int, server: psutil.Process, students: int, rounds: int) -> None:
    together = asyncio.Barrier(students + 1)

    async def memory() -> list[int]:
        sizes = []
        for _ in range(rounds):
            await together.wait()
            sizes.append(server.memory_info().rss >> 20)
        return sizes

    async with asyncio.TaskGroup() as group:
        sizes = group.create_task(memory())
        tasks = [group.create_task(student(port, k, rounds, together)) for k in range(students)]
    waits = np.concatenate([task.result() for task in tasks])
    print(
        f"{students} students, {rounds} changes each, all at the same moment: no error, no mix-up."
    )
    print(f"Wait for the whole page: median {np.median(waits):.1f} s, longest {waits.max():.1f} s.")
    print(f"Server memory before each round, MB: {' '.join(map(str, sizes.result()))}")


async def seconds_to_idle(server: psutil.Process) -> float:
    began = time.perf_counter()
    while await asyncio.to_thread(server.cpu_percent, 0.25) > 15:
        if time.perf_counter() - began > 20:
            raise RuntimeError("The server kept working for nobody.")
    return time.perf_counter() - began - 0.25


async def beside_a_long_run(port: int, server: psutil.Process) -> None:
    alone = np.median(await student(port, 102, 5, asyncio.Barrier(1)))
    async with tab_at(port, _LONG_RUN) as tab:
        await tab.read("progress")
        shared = np.median(await student(port, 108, 5, asyncio.Barrier(1)))
        print(f"One student's wait: {alone:.2f} s alone, {shared:.2f} s beside another's long run.")
    print(f"The long run stopped {await seconds_to_idle(server):.1f} s after its tab closed.")
    async with tab_at(port, _LONG_RUN) as tab:
        await tab.read("progress")
        await tab.send(3.0)  # past the barrier, so there is nothing left to simulate
        print(f"It stopped {await seconds_to_idle(server):.1f} s after a control changed.")


async def page_times(port: int) -> None:
    print("\n| Page | First figure | Finished |\n|---|--:|--:|")
    for number, page in enumerate(PAGES):
        async with tab_at(port, {}, page) as tab:
            await tab.read()
            times = []
            for turn in range(3):
                x0 = 2.1 + number / 50 + turn / 200
                if page == "Papers":  # it does not follow the sidebar's problem
                    tab.query = urlencode({"seed": turn + 2})
                await tab.send(None if page == "Papers" else x0)
                finished = await tab.read()
                times.append((tab.first_figure, finished))
        print("| {} | {:.1f} s | {:.1f} s |".format(page, *np.median(times, axis=0)))


@contextmanager
def own_server() -> Iterator[tuple[int, psutil.Process]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "barrierlab", "--headless", "--port", str(port)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield port, psutil.Process(process.pid)
    finally:
        process.kill()
        process.wait()


async def main() -> None:
    with own_server() as (port, server):
        await page_times(port)
        print()
        await beside_a_long_run(port, server)
        await whole_class(port, server, STUDENTS, ROUNDS)


if __name__ == "__main__":
    asyncio.run(asyncio.wait_for(main(), 900))
