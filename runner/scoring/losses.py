"""What the truth tells of a frame's lost phones, for those who want to see where they were."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import InputError
from ..lines import Line
from .causes import bursts_in

MOST_TOLD_PHONES = 1024
_PHONE_KEYS = ("id", "payload", "value", "time_s", "offset_hz")
_BURST_KEYS = ("slot", "pilot", "time_s", "frequency_hz", "snr_db", "duration_s", "bandwidth_hz")


class Losses(NamedTuple):
    truth: Line
    phones: list[int]  # indices into the truth's
    causes: list[str]
    offset_s: float  # how far the receiver's clock is ahead of the truth's


def lost_truth(settled: Sequence[Losses]) -> Line:
    """The lost `phones` with their causes, and their `bursts` as columns. Times are on the receiver's clock."""
    phones: list[Line] = []
    bursts: dict[str, list[Any]] = {}
    for truth, lost, causes, offset_s in settled:
        lost = lost[: MOST_TOLD_PHONES - len(phones)]
        for name, column in _bursts_of(truth, lost, len(phones), offset_s).items():
            bursts.setdefault(name, []).extend(column)
        told = truth["phones"].take(lost, _PHONE_KEYS).with_columns(cause=causes[: len(lost)])
        if "time_s" in told.columns:
            told = told.with_columns(time_s=np.round(told.numbers("time_s") + offset_s, 6))
        phones += told.rows()
    return {"phones": phones, "bursts": bursts or None, "needed_snr_db": settled[-1].truth.get("needed_snr_db")}


def _bursts_of(truth: Line, lost: list[int], first_sender: int, offset_s: float) -> dict[str, list[Any]]:
    try:
        columns = bursts_in(truth)
    except InputError:  # as when there are none
        return {}
    theirs = np.isin(columns["sender"], lost)
    told = {name: columns[name][theirs] for name in _BURST_KEYS if name in columns}
    told |= {name: told[name].astype(np.int64) for name in ("slot", "pilot") if name in told}
    told |= {"time_s": np.round(told["time_s"] + offset_s, 6)} if "time_s" in told else {}
    told["sender"] = first_sender + np.searchsorted(lost, columns["sender"][theirs])
    return {name: column.tolist() for name, column in told.items()}
