"""Why a phone was lost, from what the truth tells of its bursts and from which other phones were decoded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..lines import Line

CAUSES = ("weak", "pilot_shared", "buried", "missed", "other")


class Causes:
    def __init__(self) -> None:
        self._earlier = np.empty((2, 0))  # the times and frequencies of the frame before's undecoded bursts

    def of(self, truth: Line, decoded: Sequence[bool], lost: Sequence[int], missed: bool) -> list[str]:
        """The cause for each of the `lost` phones, which are indices into the truth's."""
        earlier, self._earlier = self._earlier, np.empty((2, 0))
        if missed or not lost or "bursts" not in truth:
            return ["missed" if missed else "other"] * len(lost)
        bursts = bursts_in(truth)
        left = {name: column[~np.array(decoded)[bursts["sender"]]] for name, column in bursts.items()}
        if "slot" in left:
            crowded = _shared(left["slot"])
        else:
            self._earlier = np.stack([left["time_s"], left["frequency_hz"]])
            crowded = _overlapped(np.concatenate([self._earlier, earlier], axis=1), truth)[: len(left["sender"])]
        clashing = _shared(left["slot"] + 1j * left["pilot"]) if "pilot" in left else np.zeros_like(crowded)
        strong = left["snr_db"] >= truth.get("needed_snr_db", -np.inf) if "snr_db" in left else np.ones_like(crowded)

        def any_of(bursts: NDArray[np.bool_]) -> NDArray[np.bool_]:
            return np.bincount(left["sender"], bursts, len(decoded))[lost] > 0

        tests = [~any_of(strong), ~any_of(strong & ~clashing), ~any_of(strong & ~crowded)]
        return np.select(tests, CAUSES[:3], "other").tolist()


def bursts_in(truth: Line) -> dict[str, NDArray[Any]]:
    """A file may hold anything."""
    try:
        columns = {name: np.asarray(column, float) for name, column in truth["bursts"].items() if name != "gain"}
        senders = columns["sender"] = columns["sender"].astype(np.int64)
        placed = "slot" in columns or ({"time_s", "frequency_hz"} <= columns.keys() and "pilot" not in columns)
        aligned = all(column.shape == (senders.size,) for column in columns.values())
        if placed and aligned and np.all((senders >= 0) & (senders < len(truth["phones"]))):
            return columns
    except (KeyError, ValueError):
        pass
    raise InputError(f"the truth's `bursts` in frame {truth.get('frame')} are not as `simulate --bursts` writes them")


def _shared(places: NDArray[Any]) -> NDArray[np.bool_]:
    _, inverse, counts = np.unique(places, return_inverse=True, return_counts=True)
    return counts[inverse] > 1


def _overlapped(bursts: NDArray[np.float64], truth: Line) -> NDArray[np.bool_]:
    """Whether each burst, a time and a channel's frequency, meets another."""
    times_s, channels = bursts
    order = np.lexsort((times_s, channels))
    meets_next = (np.diff(times_s[order]) < truth.get("burst_s", 0)) & (np.diff(channels[order]) == 0)
    overlapped = np.zeros(len(order), np.bool_)
    overlapped[order[:-1][meets_next]] = overlapped[order[1:][meets_next]] = True
    return overlapped
