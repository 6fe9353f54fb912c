"""Speed beside the first release, which is taken from git and given the same recordings in the same run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from measuring import SHOFA, Row, on_cores, show

RELEASE = "2c21617"
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3

# What `shofa decode` does after its start-up, with kernels loaded by a first pass.
_DECODE = """
import json, sys, time
from shofa.runner.tuning import tune_process
tune_process()
from shofa.runner.{module} import Job, LiveDecoder
from shofa.scenarios import load
for frames in (2, 0):
    began_s = time.perf_counter()
    with LiveDecoder(Job(scenario=load(), frames=frames)) as decoder:
        decoder.decode(sys.argv[1])
print(json.dumps([time.perf_counter() - began_s, decoder.summary(interval=False).decoded]))
"""


class Version:
    def __init__(self, path: Path | None, module: str) -> None:
        self._environment, self._module = os.environ | ({"PYTHONPATH": str(path)} if path else {}), module

    def call(self, *command: object, **environment: str) -> Any:
        done = subprocess.run(
            list(map(str, command)), env=self._environment | environment, capture_output=True, check=True
        )
        return json.loads(done.stdout or "null")

    def decode(self, recording: Path, cores: int) -> tuple[float, int]:
        with on_cores(cores):
            return self.call(sys.executable, "-P", "-c", _DECODE.format(module=self._module), recording)

    def run(self, *arguments: object) -> tuple[float, int]:
        """The seconds for each second of air, from the first sample to the last result."""
        with on_cores(2):
            summary = self.call(*SHOFA, "run", "--json", *arguments)
        return 1 / summary["realtime_factor"], summary["decoded"]

    def first_run_s(self) -> float:
        """What `make demo` takes longer with no kernel cache."""
        seconds = []
        with tempfile.TemporaryDirectory() as cache, on_cores(2):
            for _ in range(2):
                began_s = time.perf_counter()
                self.call(*SHOFA, "run", "cell", "--json", NUMBA_CACHE_DIR=cache)
                seconds.append(time.perf_counter() - began_s)
        return seconds[0] - seconds[1]


def in_turns(*works: partial[tuple[float, int]], rounds: int = ROUNDS) -> list[tuple[float, int]]:
    """Each one's median time, and its phones."""
    results = [[work() for work in works] for _ in range(rounds)]
    return [(median(seconds for seconds, _ in each), each[0][1]) for each in zip(*results, strict=True)]


def speed_up(work: str, old: tuple[float, int], new: tuple[float, int], least: float = 0, more: str = "") -> Row:
    measured = f"{old[0] / new[0]:.2f} times as fast{more}; {new[1]:,} phones against {old[1]:,}"
    return work, measured, f"at least {least}" if least else "", old[0] >= least * new[0] and new[1] >= old[1]


def decoding(old: Version, new: Version, folder: Path) -> list[Row]:
    massive, cell = folder / "massive.sigmf-meta", folder / "cell.sigmf-meta"
    new.call(
        *SHOFA,
        "simulate",
        "massive",
        "--set=traffic.phones=300",
        "--set=channel.snr_db=-3.1",
        "--frames=40",
        "--to",
        massive,
    )
    new.call(*SHOFA, "simulate", "cell", "--frames=600", "--to", cell)
    rows = []
    for name, recording, least in (("massive with 300 phones", massive, 5), ("cell", cell, 1.5)):
        for cores in (1, 2):
            before, now = in_turns(partial(old.decode, recording, cores), partial(new.decode, recording, cores))
            rate = f", {recording.with_suffix('.sigmf-data').stat().st_size / 8e6 / now[0]:.0f} MS/s" * (name == "cell")
            rows.append(speed_up(f"decoding {name}, {cores} of the cores", before, now, least * (cores == 2), rate))
    return rows


def running(old: Version, new: Version) -> list[Row]:
    large = ("--frames=30", "--set=air.slots=15000", "--set=traffic.phones=30000")
    before, now, now_large = in_turns(
        partial(old.run, "--frames=1000"), partial(new.run, "--frames=1000"), partial(new.run, *large), rounds=2
    )
    # A frame's beacon is 1.5% of the air at 300 phones, and next to nothing at 30,000.
    growth = now_large[0] / now[0] * (15_000 * 148 + 336) / (150 * 148 + 336) / 100
    rows = [
        speed_up("shofa run cell", before, now, 2, f", {1 / now[0]:.1f} times real time"),
        ("its time per phone, 30,000 a frame against 300", f"{growth:.2f} times", "within 1.5", growth <= 1.5),
    ]
    for name in ("benchmark-rayleigh", "benchmark-8-antennas"):
        ((seconds, _),) = in_turns(partial(new.run, name, "--frames=50"))
        rows.append((f"shofa run {name}", f"{1 / seconds:.1f} times real time", "over 1", seconds < 1))
    return rows


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        archive = subprocess.run(["git", "-C", ROOT, "archive", "--prefix=shofa/", RELEASE], capture_output=True)
        if archive.returncode:
            return [(f"commit {RELEASE}", "not in this clone's history, so nothing is compared", "", True)]
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        old, new = Version(folder, "receiving"), Version(None, "receive.live")
        rows = decoding(old, new, folder) + running(old, new)
        before_s, now_s = old.first_run_s(), new.first_run_s()
    compiling = f"{now_s:.0f} s against {before_s:.0f} s"
    return [*rows, ("compiling for the first make demo", compiling, "no longer", now_s <= before_s)]


if __name__ == "__main__":
    show(measure())
