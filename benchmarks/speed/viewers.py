"""What twenty viewers of the dashboard cost the decoder, and whether the server's and the page's memory stay flat.

The viewers are WebSocket clients that take every update as a page does. They do not draw: twenty browsers on the
decoder's own cores would measure Chromium. One of them keeps asking for updates and never reads any.
"""

import asyncio
import json
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp
from measuring import SHOFA, Row
from playwright.async_api import async_playwright

VIEWERS = 20
FRAMES, ROUNDS = 1000, 11
# The histories of the server and of the page are full after about 35 s.
FILLING_S, WATCHING_S = 40, 40


@asynccontextmanager
async def started(*arguments: object) -> AsyncIterator[asyncio.subprocess.Process]:
    process = await asyncio.create_subprocess_exec(
        *SHOFA, *map(str, arguments), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.communicate()


async def view(socket: aiohttp.ClientWebSocketResponse, received_bytes: list[int]) -> None:
    async for message in socket:
        received_bytes[0] += len(message.data)
        await socket.send_str("")


async def stall(socket: aiohttp.ClientWebSocketResponse) -> None:
    while True:
        await socket.send_str("")
        await asyncio.sleep(0.2)


@asynccontextmanager
async def watched(address: str) -> AsyncIterator[tuple[str, int]]:
    """A dashboard with its viewers; yields its URL and process id."""
    async with started("dashboard", "--from", address, "--port", 0) as server, aiohttp.ClientSession() as session:
        assert server.stderr is not None
        url = (await server.stderr.readline()).decode().split()[-1]
        stalled, *others = [await session.ws_connect(url + "updates") for _ in range(VIEWERS)]
        received = [[0] for _ in others]
        tasks = [asyncio.create_task(work) for work in (stall(stalled), *map(view, others, received))]
        try:
            yield url, server.pid
            assert not any(task.done() for task in tasks), "a viewer was dropped"
            assert min(received)[0] > 100_000, "a viewer was sent hardly any frames"
        finally:
            for task in tasks:
                task.cancel()


async def speed(recording: Path, *options: object) -> float:
    async with started("decode", "--from", recording, "--json", *options) as decoder:
        summary = json.loads((await decoder.communicate())[0])
    assert summary["frames"] == FRAMES
    return summary["realtime_factor"]


async def slowdown(folder: Path) -> list[Row]:
    """A recording keeps the decoder flat out, so that any cost shows."""
    recording, address = folder / "cell.sigmf-meta", f"ipc://{folder}/results"
    subprocess.run([*SHOFA, "simulate", "--frames", str(FRAMES), "--to", recording], check=True, capture_output=True)
    await speed(recording, "--publish", address)  # compiles, and fills the page cache
    losses: list[tuple[float, float]] = []
    for _ in range(ROUNDS):
        unwatched, alone = await speed(recording, "--publish", address), await speed(recording)
        async with watched(address):
            viewed = await speed(recording, "--publish", address)
        losses.append((1 - viewed / alone, 1 - unwatched / alone))
    by_viewers, by_nobody = map(statistics.median, zip(*losses, strict=True))
    work = "Decoder slowed, against not publishing, by publishing to"
    return [
        Row(f"{work} {VIEWERS} viewers, one stalled", f"{by_viewers:.1%}", "under 10%", by_viewers < 0.1),
        Row(f"{work} nobody", f"{by_nobody:.1%}"),
    ]


def resident_mb(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


async def memory(folder: Path) -> list[Row]:
    address = f"ipc://{folder}/results"
    server_mb, page_mb = [], []
    async with (
        async_playwright() as playwright,
        watched(address) as (url, pid),
        started("run", "--frames", 0, "--realtime", "--set", "radio.sample_rate_hz=2048000", "--publish", address),
    ):
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        if not chromium:
            raise SystemExit("needs chromium on PATH (apt install chromium)")
        page = await (await playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])).new_page()
        await page.goto(url)
        await page.wait_for_selector("#frame", timeout=300_000)
        inspector = await page.context.new_cdp_session(page)
        for wait_s in (FILLING_S, WATCHING_S):
            await asyncio.sleep(wait_s)
            await inspector.send("HeapProfiler.collectGarbage")
            page_mb.append((await inspector.send("Runtime.getHeapUsage"))["usedSize"] / 2**20)
            server_mb.append(resident_mb(pid))
    return [
        Row(f"{work}, over {WATCHING_S} s", f"{first:.1f} to {last:.1f} MB", "grows under 2 MB", last - first < 2)
        for work, (first, last) in (
            (f"Dashboard server's memory with {VIEWERS} viewers", server_mb),
            ("Dashboard page's heap", page_mb),
        )
    ]


def cost() -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="shofa-") as folder:
        return [*asyncio.run(slowdown(Path(folder))), *asyncio.run(memory(Path(folder)))]


PARTS = (cost,)
