"""10^9 samples of each scheme through `shofa run`: every frame is accounted for, and memory is flat."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from measuring import SHOFA, Row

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


PARTS = (cell, unslotted)
