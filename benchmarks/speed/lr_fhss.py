"""LR-FHSS beside the pace of the air, by the clock and on two cores."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from inputs.lr_fhss_air import noise_of
from measuring import Row, at_least, on_cores, seconds_of
from speed.whole_commands import Command, decoding, running, sized

from shofa.runner import decode
from shofa.scenarios import load

FRAMES, FRAME_S = 200, 0.1
WIDE_RATE_HZ = 2_048_000


def _row(work: str, command: Command) -> Row:
    speed, summary = FRAME_S / command(), command.summary
    measured = f"{speed:.2f} times real time; {summary['decoded']:,} packets; {command.peak_mb:.0f} MB"
    return Row(work, measured, "at least 1", speed >= 1)


def live() -> list[Row]:
    rows = [_row("simulating and decoding 100 packets a second", Command(running("lr-fhss"), FRAMES))]
    for per_s in (100, 500):
        with TemporaryDirectory() as folder:
            arguments = decoding(Path(folder), "lr-fhss", f"--set=traffic.phones={per_s // 10}")
            rows.append(_row(f"decoding a recording of {per_s} packets a second", Command(arguments, FRAMES)))
    return rows


def idle() -> list[Row]:
    """In one thread. Until a packet comes, both orders of I and Q and both usual sync words are searched."""
    logging.disable(logging.WARNING)
    scenario, seconds = load("lr-fhss", {"air.data_rate": "DR5"}), sized(FRAMES) * FRAME_S
    noise = noise_of(round(seconds * WIDE_RATE_HZ), np.random.default_rng(0))
    decode(noise[:WIDE_RATE_HZ], scenario, rate_hz=WIDE_RATE_HZ)
    with on_cores(2):
        taken_s = seconds_of(lambda: decode(noise, scenario, rate_hz=WIDE_RATE_HZ))
    return [at_least("searching an idle 1.5 MHz channel at 2.048 MS/s", seconds / taken_s, "times real time", 1)]


PARTS = (live, idle)
