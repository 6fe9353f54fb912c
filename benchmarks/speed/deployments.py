"""`shofa run sensors`: idle air and silent devices should cost next to nothing. Times include the start-up."""

import json
import time
from typing import NamedTuple

from measuring import IS_TRIAL, Row, at_most
from speed.whole_commands import shofa

HOUR_S = 60 if IS_TRIAL else 3600


class Timed(NamedTuple):
    seconds: float
    peak_mb: float
    sent: int


def _sensors(duration_s: float, period_s: float, devices: int = 500) -> Timed:
    keys = {"duration_s": duration_s, "traffic.period_s": period_s, "traffic.devices": devices}
    began_s = time.perf_counter()
    printed, peak_mb = shofa("run", "sensors", "--json", *(f"--set={key}={value}" for key, value in keys.items()))
    return Timed(time.perf_counter() - began_s, peak_mb, json.loads(printed)["sent"])


def hour() -> list[Row]:
    _sensors(3, 600)  # compiles, if need be
    timed = _sensors(HOUR_S, 600)
    return [at_most(f"{HOUR_S:,} s of 500 sensors, {timed.sent:,} packets", timed.seconds, "s", 120)]


def growth() -> list[Row]:
    """A sixth of the hour and of the day, which has the same packets in a second as the whole."""
    _sensors(3, 600)
    part_s = HOUR_S / 6
    dense, sparse, many = _sensors(part_s, 600), _sensors(24 * part_s, 24 * 600), _sensors(part_s, 120_000, 100_000)
    assert dense.sent == sparse.sent
    for_a_packet = (many.seconds / many.sent) / (dense.seconds / dense.sent)
    return [
        at_most("the same packets over 24 times as long", sparse.seconds / dense.seconds, "times the time", 1.5),
        at_most("100,000 devices beside 500, for each packet", for_a_packet, "times the time", 1.2),
        at_most("the larger of their two processes", many.peak_mb, "MB", 500),
    ]


PARTS = (hour, growth)
