"""10^9 samples of each scheme, and restarts of each process: every frame is accounted for, and memory is flat."""

import itertools
import json
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from measuring import SHOFA, Row

FRAMES, FRAME_SAMPLES = 11_100, 90_144
DROP_EVERY_S, DROP_SAMPLES = 60, 250_000
# One decoder outlives six simulators, one simulator outlives six decoders, and then they take turns.
OUTLIVED = 6
RESTARTS = ["simulator"] * OUTLIVED + ["decoder"] * OUTLIVED + ["simulator", "decoder"] * 2
FRAMES_BETWEEN_RESTARTS = 150
# A simulator that is killed takes with it the frames in its socket's queue, and the one that it was making.
MOST_QUEUED_FRAMES = 24


def _resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def watched(frames: int, *arguments: str) -> tuple[list[int], dict[str, Any], Row]:
    """The frames that `shofa run` reports, its summary, and whether its memory stays flat."""
    command = [*SHOFA, "run", "--frames", str(frames), *arguments, "--out", "-", "--json"]
    numbers, memory_mb = [], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        for line in run.stdout:
            numbers.append(json.loads(line)["frame"])
            if len(numbers) % 100 == 0 and len(numbers) < frames - 200:
                child = int(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()[0])
                memory_mb.append((_resident_mb(run.pid), _resident_mb(child)))
        summary = json.loads(run.stderr.read().splitlines()[-1])
    early, late = np.median(memory_mb[5:15], axis=0), np.median(memory_mb[-10:], axis=0)
    memory = f"decoder {early[0]:.0f} to {late[0]:.0f} MB, simulator {early[1]:.0f} to {late[1]:.0f} MB"
    return numbers, summary, Row("memory, frame 1,000 to 10,000", memory, "flat", bool(np.all(late < 1.03 * early)))


def cell() -> list[Row]:
    """Samples are lost on the way."""
    drops = [f"--set=impairments.drop_every_s={DROP_EVERY_S}", f"--set=impairments.drop_samples={DROP_SAMPLES}"]
    began_s = time.perf_counter()
    frames, summary, memory = watched(FRAMES, *drops)
    gaps = FRAMES * FRAME_SAMPLES // (DROP_EVERY_S * 1_024_000 + DROP_SAMPLES)
    accounted = frames == list(range(FRAMES)) and summary["gaps"] == gaps
    missed = summary["frames_missed"]
    counts = f"{FRAMES:,} in, {len(frames) - missed:,} decoded and {missed} missed in {summary['gaps']} of {gaps} gaps"
    return [
        Row(
            f"frames of 10^9 samples, in {time.perf_counter() - began_s:.0f} s", counts, "all accounted for", accounted
        ),
        memory,
        Row("false phones", f"{summary['false']} in {summary['sent']:,}", "2 in a million", summary["false"] <= 6),
    ]


def unslotted() -> list[Row]:
    _, summary, memory = watched(10_000, "unslotted", "--seed", "2027")
    sent, false = summary["sent"], summary["false"]
    return [
        memory,
        Row("lost", f"{summary['lost']:,} of {sent:,}", "0.003", summary["loss_rate"] <= 0.003),
        Row("false phones", f"{false} in {sent:,}", "2 in a million", false <= 2e-6 * sent),
    ]


class _Link:
    """A simulator and a decoder in one folder, either of which can be replaced."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.simulators = folder, 0
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.killed_simulators: set[int] = set()
        (folder / "log").touch()

    def start(self, name: str) -> None:
        arguments = ["decode", "--from=ipc://air", "--follow", "--out=log", "--append"]
        if name == "simulator":
            self.simulators += 1
            own = [f"--seed={self.simulators}", f"--truth=truth{self.simulators}"]
            arguments = ["simulate", "--to=ipc://air", "--frames=0", "--wait=inf", "--set=traffic.phones=30", *own]
        quiet = subprocess.DEVNULL
        self.processes[name] = subprocess.Popen([*SHOFA, *arguments], cwd=self.folder, stdout=quiet, stderr=quiet)

    def end(self, name: str, kills: bool) -> None:
        with self.processes.pop(name) as process:
            process.kill() if kills else process.terminate()
        if kills and name == "simulator":
            self.killed_simulators.add(self.simulators)

    def await_frames(self, count: int) -> None:
        with open(self.folder / "log", "rb") as log:
            log.seek(0, 2)
            while (count := count - log.read().count(b"\n")) > 0:
                if any(process.poll() is not None for process in self.processes.values()):
                    raise RuntimeError("a process ended by itself")
                time.sleep(0.1)

    def lines(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(row) for row in (self.folder / name).read_text().split("\n")[:-1]]


def _fates(link: _Link) -> tuple[Counter[str], int, int]:
    """What became of the frames, the packets that are false or repeated, and those that whole frames lack."""
    log, fates, false, lost = link.lines("log"), Counter[str](), 0, 0
    truths = [link.lines(f"truth{number}") for number in range(1, link.simulators + 1)]
    sent = {(line["run"], line["frame"]): line for truth in truths for line in truth}
    given = Counter((line["run"], line["frame"]) for line in log)
    places = {frame: place for place, frame in enumerate(sent)}
    in_breaks = {
        place
        for before, line in itertools.pairwise(log)
        if line.get("resumed")
        for place in range(places[before["run"], before["frame"]], places[line["run"], line["frame"]])
    }
    last_given = {line["run"]: line["frame"] for line in log}
    queued = {
        (line["run"], line["frame"])
        for number in link.killed_simulators
        for line in truths[number - 1][-MOST_QUEUED_FRAMES:]
        if line["frame"] > last_given[line["run"]]
    }
    for frame, place in places.items():
        if given[frame] == 1:
            fates["logged once"] += 1
        elif given[frame] or not (place in in_breaks or frame in queued):
            fates["unaccounted for"] += 1
        else:
            fates["in a marked break" if place in in_breaks else "queued at a kill"] += 1
    heard = Counter(
        (line["run"], phone.get("frame", line["frame"]), phone["id"], phone["payload"])
        for line in log
        for phone in line["phones"]
    )
    whole = {(line["run"], line["frame"]) for line in log if not line.get("cut")}
    for frame, line in sent.items():
        for phone in line["phones"]:
            times = heard.pop((*frame, phone["id"], phone["payload"]), 0)
            false, lost = false + max(times - 1, 0), lost + (not times and frame in whole)
    return fates, false + heard.total(), lost


def restarts() -> list[Row]:
    """Each is ended by SIGTERM and by SIGKILL in turn."""
    memory_mb: dict[str, list[float]] = {"decoder": [], "simulator": []}
    with tempfile.TemporaryDirectory() as folder:
        link = _Link(Path(folder))
        try:
            link.start("decoder")
            link.start("simulator")
            link.await_frames(FRAMES_BETWEEN_RESTARTS)
            kills = {name: itertools.cycle([False, True]) for name in memory_mb}
            for count, name in enumerate(RESTARTS):
                link.end(name, next(kills[name]))
                link.start(name)
                link.await_frames(FRAMES_BETWEEN_RESTARTS)
                if count < 2 * OUTLIVED:
                    other = "decoder" if name == "simulator" else "simulator"
                    memory_mb[other].append(_resident_mb(link.processes[other].pid))
            link.end("simulator", kills=True)
            link.end("decoder", kills=False)
        finally:
            for name in list(link.processes):
                link.end(name, kills=True)
        fates, false, lost = _fates(link)
    counts = f"{fates.total():,} sent: " + ", ".join(f"{count:,} {fate}" for fate, count in fates.items())
    rows = [
        Row(f"frames across {len(RESTARTS)} restarts", counts, "all accounted for", not fates["unaccounted for"]),
        Row("packets", f"{false} false or repeated, {lost} lost from whole frames", "none false", not false),
    ]
    for name, sizes in memory_mb.items():
        measured = ", ".join(f"{size:.0f}" for size in sizes) + " MB"
        is_flat = np.mean(sizes[-2:]) < 1.05 * max(sizes[:3])
        rows.append(Row(f"the {name}'s memory after each restart of the other", measured, "flat", bool(is_flat)))
    return rows


PARTS = (cell, unslotted, restarts)
