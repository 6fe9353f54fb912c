"""10^9 samples through `shofa run`, with samples lost on the way: every frame is accounted for, and memory is flat."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from measuring import SHOFA, Row, show

FRAMES, FRAME_SAMPLES = 11_100, 90_144
DROP_EVERY_S, DROP_SAMPLES = 60, 250_000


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
    return numbers, summary, ("memory, frame 1,000 to 10,000", memory, "flat", bool(np.all(late < 1.03 * early)))


def measure() -> list[Row]:
    drops = [f"--set=impairments.drop_every_s={DROP_EVERY_S}", f"--set=impairments.drop_samples={DROP_SAMPLES}"]
    began_s = time.perf_counter()
    frames, summary, memory = watched(FRAMES, *drops)
    gaps = FRAMES * FRAME_SAMPLES // (DROP_EVERY_S * 1_024_000 + DROP_SAMPLES)
    accounted = frames == list(range(FRAMES)) and summary["gaps"] == gaps
    missed = summary["frames_missed"]
    counts = f"{FRAMES:,} in, {len(frames) - missed:,} decoded and {missed} missed in {summary['gaps']} of {gaps} gaps"
    return [
        (f"frames of 10^9 samples, in {time.perf_counter() - began_s:.0f} s", counts, "all accounted for", accounted),
        memory,
        ("false phones", f"{summary['false']} in {summary['sent']:,}", "2 in a million", summary["false"] <= 6),
    ]


if __name__ == "__main__":
    show(measure())
