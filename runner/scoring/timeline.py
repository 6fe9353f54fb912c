"""Matching phones to the truth where the two sides keep their own clocks, and so their own frames.

A packet matches a result with its id and payload. Where a message was sent several times, their times tell them apart,
and each match shows how far the receiver's clock is ahead of the transmitter's.
"""

import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any

from ... import InputError
from ..lines import Line

# How long a packet waits for a match beyond where the clocks put it, should samples have been lost or added.
PATIENCE_S = 10.0
# How well the clocks put a packet, and how far from there it is still plainly the same one. Both are shares of a frame.
_GUARD, _NEAR = 0.002, 0.4
_SAMPLED_PHONES = 2000


def _key(phone: Line) -> tuple[Any, ...]:
    return phone["id"], phone.get("payload")


def _time_s(phone: Line) -> float:
    if "time_s" not in phone:
        raise InputError(f"the truth has no `time_s` for id {phone['id']}, which phones that keep their own time need")
    return phone["time_s"]


def clock_offset_s(truths: Iterable[Line], results: Iterable[Line], frame_s: float) -> float:
    """How far the results' clock is ahead, by the first phones found. Of several answers as likely, the least."""
    found: dict[tuple[Any, ...], list[float]] = defaultdict(list)
    for count, phone in enumerate(phone for line in results for phone in line["phones"]):
        if count == _SAMPLED_PHONES:
            break
        found[_key(phone)].append(phone.get("time_s", 0.0))
    votes: Counter[int] = Counter()
    step_s = _NEAR * frame_s / 2
    for phone in (phone for line in truths for phone in line["phones"]):
        votes.update(round((time_s - _time_s(phone)) / step_s) for time_s in found.get(_key(phone), ()))
    return step_s * max(
        votes, key=lambda step: (votes[step] + votes[step + 1] + votes[step - 1], votes[step], -abs(step)), default=0
    )


class Timeline:
    def __init__(self, frame_s: float, offset_s: float = 0.0, patience_s: float = 0.0) -> None:
        """With no `patience_s`, a packet is lost as soon as the results have passed its time."""
        self._frame_s, self.offset_s, self._patience_s = frame_s, offset_s, patience_s
        self._truths: deque[Line] = deque()
        self._waiting: Counter[tuple[Any, ...]] = Counter()  # the messages in those
        self._unclaimed: dict[tuple[Any, ...], list[Line]] = {}
        self._results_end_s = self._truth_end_s = -math.inf

    def add(self, result: Line, truth: Line) -> None:
        if "frame" in result:
            began_s = result["frame"] * self._frame_s
            self._results_end_s = began_s + self._frame_s
            for phone in result["phones"]:
                found = {"time_s": phone.get("time_s", began_s)}
                if "decoded_ms" in phone:
                    found["decoded_ms"] = phone["decoded_ms"] - 1e3 * (found["time_s"] - began_s)
                self._unclaimed.setdefault(_key(phone), []).append(found)
        if "frame" in truth:
            self._truth_end_s = (truth["frame"] + 1) * self._frame_s
            self._truths.append(truth)
            self._waiting.update(map(_key, truth["phones"]))

    def settled(self, ended: bool = False) -> Iterator[tuple[Line, list[Line | None]]]:
        """Each truth whose packets' fates are now all known, with their matches."""
        while self._truths and (ended or self._is_known(self._truths[0])):
            phones = (truth := self._truths.popleft())["phones"]
            near = [self._claim(phone, _NEAR * self._frame_s) for phone in phones]
            self._waiting -= Counter(map(_key, phones))
            matches = [
                match or (None if _key(phone) in self._waiting else self._claim(phone, PATIENCE_S))
                for phone, match in zip(phones, near, strict=True)
            ]
            pairs = [(phone, match) for phone, match in zip(phones, matches, strict=True) if match]
            if pairs:
                self.offset_s = statistics.median_low(match["time_s"] - _time_s(phone) for phone, match in pairs)
            yield truth, matches

    def take_false(self, patience_s: float = PATIENCE_S) -> int:
        """How many results no truth has claimed, although it has gone this far beyond them."""
        before_s, false = math.inf if patience_s < 0 else self._truth_end_s + self.offset_s - patience_s, 0
        for key in [key for key in self._unclaimed if key not in self._waiting]:
            kept = [found for found in self._unclaimed[key] if found["time_s"] >= before_s]
            false += len(self._unclaimed.pop(key)) - len(kept)
            self._unclaimed |= {key: kept} if kept else {}
        return false

    def _is_known(self, truth: Line) -> bool:
        passed_s = self._results_end_s - self.offset_s - self._patience_s - _GUARD * self._frame_s
        return all(
            _time_s(phone) < passed_s or self._nearest(phone, _NEAR * self._frame_s) for phone in truth["phones"]
        )

    def _nearest(self, phone: Line, within_s: float) -> Line | None:
        expected_s = _time_s(phone) + self.offset_s
        near = [found for found in self._unclaimed.get(_key(phone), ()) if abs(found["time_s"] - expected_s) < within_s]
        return min(near, key=lambda found: abs(found["time_s"] - expected_s), default=None)

    def _claim(self, phone: Line, within_s: float) -> Line | None:
        if found := self._nearest(phone, within_s):
            self._unclaimed[_key(phone)].remove(found)
            if not self._unclaimed[_key(phone)]:
                del self._unclaimed[_key(phone)]
        return found
