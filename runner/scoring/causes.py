"""Why a phone was lost, from what the truth tells of its bursts and from which other phones were decoded."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..lines import Line
from .verdicts import Verdict

CAUSES = ("weak", "pilot_shared", "buried", "missed", "other")
# Bursts that state no bandwidth keep to channels, and overlap only within one.
_CHANNEL_HZ = 1.0


def causes_of(verdict: Verdict, lost: list[int], combining: bool) -> list[str]:
    """The cause for each of the `lost` phones, which are indices into the truth's.

    A `combining` receiver adds up a phone's bursts, so that their SNRs count together.
    """
    truth, missed = verdict.truth, verdict.missed[lost]
    if missed.all() or "bursts" not in truth or ("slot" not in truth["bursts"] and verdict.overlapped is None):
        return np.where(missed, "missed", "other").tolist()
    left = _undecoded_bursts(verdict)
    crowded = _shared(left["slot"]) if verdict.overlapped is None else verdict.overlapped
    clashing = _shared(left["slot"] + 1j * left["pilot"]) if "pilot" in left else np.zeros_like(crowded)
    strong = left["snr_db"] >= truth.get("needed_snr_db", -np.inf) if "snr_db" in left else np.ones_like(crowded)

    def any_of(bursts: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.bincount(left["sender"], bursts, len(verdict.decoded))[lost] > 0

    if truth.get("joint_bursts"):  # each burst holds only a part of its packet
        mostly_weak = np.bincount(left["sender"], 2.0 * strong - 1, len(verdict.decoded))[lost] <= 0
        return np.select([missed, mostly_weak, any_of(crowded)], ["missed", "weak", "buried"], "other").tolist()
    # Each burst's share of what a phone needs. Without combining, a burst is either enough or worth nothing.
    shares = strong.astype(float)
    if combining and "snr_db" in left and "needed_snr_db" in truth:
        shares = 10 ** (np.minimum(left["snr_db"] - truth["needed_snr_db"], 0) / 10)

    def fall_short(usable: NDArray[np.bool_] | bool) -> NDArray[np.bool_]:
        return np.bincount(left["sender"], shares * usable, len(verdict.decoded))[lost] < 1

    tests = [missed, fall_short(True), fall_short(~clashing), fall_short(~crowded)]
    return np.select(tests, ["missed", *CAUSES[:3]], "other").tolist()


class Undecoded:
    """Without slots: the recent bursts of packets that were not decoded, by the receiver's clock."""

    def __init__(self) -> None:
        # By verdict: rows for the bursts' starts, ends, lowest and highest frequencies, and packets' numbers.
        self._places: dict[Verdict, NDArray[np.float64]] = {}
        self._packets, self._has_all = 0, True

    def add(self, verdict: Verdict) -> float:
        """Returns when its last undecoded burst ends."""
        truth = verdict.truth
        # The bursts of only some transmitters would give wrong causes.
        self._has_all &= "bursts" in truth or not len(verdict.decoded)
        if not self._has_all or verdict.decoded.all():
            return -math.inf
        left = _undecoded_bursts(verdict)
        if "time_s" not in left:
            raise _refusal(truth)
        starts_s, half_hz = left["time_s"] + verdict.offset_s, left.get("bandwidth_hz", _CHANNEL_HZ) / 2
        ends_s, centres_hz = starts_s + left.get("duration_s", float(truth.get("burst_s", 0))), left["frequency_hz"]
        numbers, self._packets = self._packets + left["sender"], self._packets + len(verdict.decoded)
        self._places[verdict] = np.stack([starts_s, ends_s, centres_hz - half_hz, centres_hz + half_hz, numbers])
        return float(ends_s.max(initial=-math.inf))

    def overlapped(self, verdict: Verdict) -> NDArray[np.bool_] | None:
        """Whether each of its undecoded bursts meets another packet's, in both time and frequency."""
        if not self._has_all or (own := self._places.get(verdict)) is None:
            return None
        others = np.concatenate(list(self._places.values()), axis=1)
        others = others[:, others[0].argsort()]
        first = np.searchsorted(others[0], own[0] - (others[1] - others[0]).max(initial=0))
        candidates = np.searchsorted(others[0], own[1]) - 1
        overlapped = np.zeros(own.shape[1], np.bool_)
        # Each burst goes back through those that began before its end, until one meets it.
        while (active := np.flatnonzero(~overlapped & (candidates >= first))).size:
            (start_s, _, low_hz, high_hz, number), other = own[:, active], others[:, candidates[active]]
            overlapped[active] = (
                (other[1] > start_s) & (other[3] > low_hz) & (other[2] < high_hz) & (other[4] != number)
            )
            candidates -= 1
        return overlapped

    def forget_before(self, time_s: float) -> None:
        self._places = {verdict: each for verdict, each in self._places.items() if (each[1] > time_s).any()}


def _undecoded_bursts(verdict: Verdict) -> dict[str, NDArray[Any]]:
    bursts = bursts_in(verdict.truth)
    left = ~verdict.decoded[bursts["sender"]]
    return {name: column[left] for name, column in bursts.items()}


def bursts_in(truth: Line) -> dict[str, NDArray[Any]]:
    """A file may hold anything."""
    try:
        columns = {name: np.asarray(column, float) for name, column in truth["bursts"].items() if name != "gain"}
        senders = columns["sender"] = columns["sender"].astype(np.int64)
        placed = "slot" in columns or ({"time_s", "frequency_hz"} <= columns.keys() and "pilot" not in columns)
        aligned = all(column.shape == (senders.size,) for column in columns.values())
        if placed and aligned and np.all((senders >= 0) & (senders < len(truth["phones"]))):
            return columns
    except (KeyError, ValueError, TypeError, AttributeError):
        pass
    raise _refusal(truth)


def _refusal(truth: Line) -> InputError:
    return InputError(f"the truth's `bursts` in frame {truth.get('frame')} are not as `simulate --bursts` writes them")


def _shared(places: NDArray[Any]) -> NDArray[np.bool_]:
    _, inverse, counts = np.unique(places, return_inverse=True, return_counts=True)
    return counts[inverse] > 1
