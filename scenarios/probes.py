"""FRANTIC's probes as CSV files: the plan to run on a real network, and the delays measured there."""

import csv
import io
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..transports.files.outputs import write_whole
from ..transports.files.text import read_table, spreadsheet_safe


def write_plan(path: Path, probes: Sequence[Sequence[Hashable]], overwrite: bool) -> None:
    """Columns `probe`, `step` and `node`: a line for each node passed, as a whole walk would overflow a cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["probe", "step", "node"])
    for number, probe in enumerate(probes):
        writer.writerows((number, step, spreadsheet_safe(str(node))) for step, node in enumerate(probe))
    # Without a byte-order mark a spreadsheet misreads names that are not ASCII.
    data = text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
    write_whole(path, data, overwrite)


def read_delays_ms(path: Path, probes: int) -> NDArray[np.float64]:
    """Columns `probe` and `delay_ms`, with each probe once, in any order."""
    delays_ms = np.full(probes, np.nan)
    for row in read_table(path, ("probe", "delay_ms")):
        probe, delay_ms = row.integer("probe"), row.number("delay_ms")
        if probe >= probes:
            raise row.error(f"probe {probe} is beyond this plan's last, {probes - 1}; is it the same scenario?")
        if not np.isnan(delays_ms[probe]):
            raise row.error(f"probe {probe} is there twice")
        if delay_ms < 0:
            raise row.error(f"delay_ms must be at least 0, got {row.cells['delay_ms']}")
        delays_ms[probe] = delay_ms
    if (missing := np.flatnonzero(np.isnan(delays_ms))).size:
        raise InputError(f"{path} lacks {missing.size} of the plan's {probes} probes, the first being {missing[0]}")
    return delays_ms
