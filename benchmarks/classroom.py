"""A class of 30 on one server: `python -m benchmarks.classroom [crowds] [pages] [memory] [class]`.

`crowds` opens 30 tabs at once on release 0.1.0 and on this checkout, by turns, so it needs git and
the repository's history. `pages` times each page for one user. `memory` follows the
server's memory while ten visitors ask for a million draws each. In `class` every student changes a
problem of their own, again and again, and each answer is checked against their own true value.
"""

import asyncio
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from urllib.parse import parse_qs, urlencode

import numpy as np

import barrierlab as bl
from barrierlab.text import true_value
from barrierlab.ui.menu import PAGES
from benchmarks.tabs import Server, checkout, server_of

RELEASED = "5bbfa43"
STUDENTS, ROUNDS, CROWDS = 30, 20, 2
VISITORS, _AFTERWARDS = 10, 20  # the second in seconds
_PRESETS = (
    "casella-roberts-4",
    "chen-huang-1",
    "chen-huang-3",
    "gbm-up-out-put-sigma0.4",
    "logistic-double",
    "glasserman-staum-1a",
)
_LONG_RUN = {"preset": "chen-huang-5", "paths": 10**7, "steps": 128}
Link = Mapping[str, object]


def own_link(student: int, turn: int) -> dict[str, object]:
    """A problem that no other student has, and that this one has at no other turn."""
    name = _PRESETS[student % len(_PRESETS)]
    x0 = round(bl.preset(name).x0 * (1 + (turn * STUDENTS + student + 1) / 40_000), 9)
    return {"preset": name, "x0": x0, "seed": student}


# Each crowd's page, and a student's link at a turn. No link has been opened before.
_CROWDS: dict[str, tuple[str, Callable[[int, int], Link]]] = {
    "One Convergence link": ("Convergence", lambda _, turn: own_link(0, turn)),
    "Start, on different problems": ("", own_link),
}


async def at_once(server: Server, page: str, links: Sequence[Link]) -> list[float]:
    """Each tab's wait for its whole page."""
    async with AsyncExitStack() as stack:
        tabs = [await stack.enter_async_context(server.tab(page, link)) for link in links]
        for tab in tabs:
            await tab.send()
        waits = await asyncio.gather(*(tab.read() for tab in tabs))
    if not all(tab.first_figure for tab in tabs):
        raise RuntimeError("A page had no figure.")
    return waits


async def warm_up(server: Server) -> None:
    """Load the libraries, as the lecturer and the first to arrive would."""
    for page in ("", "Convergence"):
        await at_once(server, page, [{"seed": 100}, {"seed": 101}])
    await server.seconds_to_idle()


async def crowds(server: Server) -> None:
    print(f"| {STUDENTS} tabs open at once | Server | Median wait | Longest | Processor time |")
    print("|---|---|--:|--:|--:|")
    with checkout(RELEASED) as folder, server_of(folder) as released:
        await warm_up(released)
        for place, (title, (page, link_of)) in enumerate(_CROWDS.items()):
            waits: dict[Server, list[float]] = {released: [], server: []}
            seconds = {one: -one.cpu_seconds() for one in waits}
            for turn in range(ROUNDS + place * CROWDS, ROUNDS + (place + 1) * CROWDS):
                for one in waits:
                    waits[one] += await at_once(
                        one, page, [link_of(k, turn) for k in range(STUDENTS)]
                    )
                    await one.seconds_to_idle()
            for one, name in ((released, "0.1.0"), (server, bl.__version__)):
                median, used = np.median(waits[one]), (seconds[one] + one.cpu_seconds()) / CROWDS
                gain = f" ({np.median(waits[released]) / median:.1f}× sooner)" * (one is server)
                print(
                    f"| {title} | {name} | {median:.1f} s{gain} | {max(waits[one]):.1f} s "
                    f"| {used:.1f} s |"
                )


async def pages(server: Server) -> None:
    print("| Page | First figure | Finished |\n|---|--:|--:|")
    for number, page in enumerate(PAGES):
        async with server.tab(page, {}) as tab:
            await tab.send()
            await tab.read()
            if page == "Papers":  # it does not follow the sidebar's problem
                tab.query = urlencode({"seed": 2})
            await tab.send(None if page == "Papers" else 2.1 + number / 50)
            finished = await tab.read()
        print(f"| {page} | {tab.first_figure:.1f} s | {finished:.1f} s |")


async def student(
    server: Server, number: int, turns: range, together: asyncio.Barrier
) -> list[float]:
    name, waits = str(own_link(number, 0)["preset"]), []
    async with server.tab("", {"preset": name, "seed": number}) as tab:
        await tab.send()
        await tab.read()
        for turn in turns:
            x0 = float(str(own_link(number, turn)["x0"]))
            truth = true_value(bl.reference(bl.preset(name).changed("x0", x0)).value, 0)
            await together.wait()
            await tab.send(x0)
            waits.append(await tab.read())
            link = parse_qs(tab.query)
            own = float(link["x0"][0]) == x0 and link["seed"] == [str(number)]
            if not own or truth not in " ".join(tab.text):
                raise RuntimeError(f"Student {number} saw another problem than their own.")
    return waits


async def beside_a_long_run(server: Server) -> None:
    alone = np.median(await student(server, 0, range(-3, 0), asyncio.Barrier(1)))
    async with server.tab("", _LONG_RUN) as tab:
        await tab.send()
        await tab.read("progress")
        shared = np.median(await student(server, 0, range(-6, -3), asyncio.Barrier(1)))
        print(f"One student's wait: {alone:.2f} s alone, {shared:.2f} s beside another's long run.")
    print(f"The long run stopped {await server.seconds_to_idle():.1f} s after its tab closed.")
    async with server.tab("", _LONG_RUN) as tab:
        await tab.send()
        await tab.read("progress")
        await tab.send(3.0)  # past the barrier, so there is nothing left to simulate
        print(f"It stopped {await server.seconds_to_idle():.1f} s after a control changed.")


async def whole_class(server: Server) -> None:
    await beside_a_long_run(server)
    together, sizes = asyncio.Barrier(STUDENTS + 1), []
    async with asyncio.TaskGroup() as group:
        tasks = [
            group.create_task(student(server, k, range(ROUNDS), together)) for k in range(STUDENTS)
        ]
        for _ in range(ROUNDS):
            await together.wait()
            sizes.append(server.megabytes())
    waits = np.concatenate([task.result() for task in tasks])
    print(f"{STUDENTS} students, {ROUNDS} changes each, all at once: no error, no mix-up.")
    print(f"Wait for the whole page: median {np.median(waits):.1f} s, longest {waits.max():.1f} s.")
    print(f"Memory of the server and its workers before each round, MB: {sizes}")


async def memory(server: Server) -> None:
    links = [own_link(k, -1) | {"paths": 10**6} for k in range(VISITORS)]
    crowd, sizes = asyncio.create_task(at_once(server, "Extremes", links)), [server.megabytes()]
    while not crowd.done():
        await asyncio.sleep(0.1)
        sizes.append(server.megabytes())
    await asyncio.sleep(_AFTERWARDS)
    print(
        f"{VISITORS} visitors on Extremes: {sizes[0]} MB before, {max(sizes)} MB at the peak, and "
        f"{server.megabytes()} MB after {_AFTERWARDS} s. "
        f"The last page took {max(crowd.result()):.0f} s."
    )


async def main(names: Sequence[str]) -> None:
    parts = {"memory": memory, "crowds": crowds, "pages": pages, "class": whole_class}
    if not set(names) <= set(parts):
        sys.exit(__doc__)
    with server_of() as server:
        await warm_up(server)
        for name in names or parts:
            await parts[name](server)
            print(flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:]))
