"""A sweep's throughput on two cores against one, start-up included: python benchmarks/scaling.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.7
POINTS, FRAMES, ROUNDS = 4, 400, 2
SWEEP = ["sweep", "cell", "--vary", "traffic.phones=150:375:75", "--force"]


def timed_sweep(cores: list[int], frames: int, out: Path) -> float:
    """The whole command is held to the cores, so that one worker gets no help from its parent's core."""
    command = [sys.executable, "-P", "-m", "shofa", *SWEEP, "--frames", str(frames), "--out", out]
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        began_s = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began_s
    finally:
        os.sched_setaffinity(0, before)


def measure() -> list[tuple[str, str, str, bool]]:
    work, target = f"Sweep of {POINTS * FRAMES:,} frames of `cell`, two cores against one", f"{TARGET} times"
    cores = sorted(os.sched_getaffinity(0))[:2] if sys.platform == "linux" else []
    if len(cores) < 2:
        return [(work, "not measured: it needs Linux and two cores", target, False)]
    with tempfile.TemporaryDirectory() as folder:
        one, two = Path(folder, "one.csv"), Path(folder, "two.csv")
        timed_sweep(cores, 1, two)  # fills the cache of kernels
        # They take turns, so that a busy spell slows both alike.
        rounds = [(timed_sweep(cores[:1], FRAMES, one), timed_sweep(cores, FRAMES, two)) for _ in range(ROUNDS)]
        if one.read_bytes() != two.read_bytes():
            raise AssertionError("one core and two gave different counts")
    one_s, two_s = map(min, zip(*rounds, strict=True))
    return [(work, f"{one_s / two_s:.2f} times ({one_s:.1f} s, {two_s:.1f} s)", target, one_s / two_s >= TARGET)]


if __name__ == "__main__":
    for work, measured, target, met in measure():
        print(f"{'met   ' if met else 'MISSED'}  {work}: {measured} (target {target})")
