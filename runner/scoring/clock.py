"""The one place where a transmitter's clock is lined up with the receiver's, and results find their packets.

Each match shows how far the receiver's clock is ahead. That offset follows a drift from match to match. At the start,
and after a jump, it is found from messages that were sent only once, or else as the offset that most results fit.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..lines import Line
from .truths import Truth

# How far from where the clocks put it a packet is still looked for, should samples have been lost or added.
PATIENCE_S = 10.0
# Within this share of a frame, a result is plainly of that packet.
_NEAR_FRAMES = 0.4
# Two crystals differ by less than this share.
_MOST_DRIFT = 2e-3
# A payload this long is not met by chance, so it names its packet even far from the expected time.
_LONG_PAYLOAD_DIGITS = 8
# An offset that is found from repeated messages needs this many results, and is decided at the latest after so many.
_LEAST_VOTES, MOST_VOTERS = 3, 2000
_MOST_VOTES = 1 << 22

Message = tuple[int | None, str | None]


class Found(NamedTuple):
    """A packet in the results."""

    time_s: float
    message: Message
    delay_ms: float
    timed: bool  # if not, `time_s` is the middle of the frame that reported it


@dataclass(eq=False)
class SentFrame:
    truth: Line
    times_s: NDArray[np.float64]
    decoded: NDArray[np.bool_]
    delays_ms: NDArray[np.float64]
    offsets_s: NDArray[np.float64]  # by packet: what its match showed, or NaN
    came_late: NDArray[np.bool_]  # by packet: whether its time's results had already been left unscored
    is_open: bool = True  # whether results may still claim its packets


class _Sent(NamedTuple):
    time_s: float
    frame: SentFrame
    place: int

    @property
    def is_open(self) -> bool:
        return self.frame.is_open and not self.frame.decoded[self.place]


class Transmitter:
    """One truth, read as far as is needed. `offset_s` is None until its clock is known."""

    def __init__(self, truth: Truth, frame_s: float, carries_id: bool, offset_s: float | None) -> None:
        self.truth, self._frame_s, self._carries_id, self.offset_s = truth, frame_s, carries_id, offset_s
        self.open_frames: deque[SentFrame] = deque()
        self._closed_frames: deque[SentFrame] = deque()  # kept a while, to tell a repeated report from a new packet
        self._sent: dict[Message, list[_Sent]] = {}
        self._latest_offsets_s = deque([] if offset_s is None else [offset_s] * 3, maxlen=3)
        self.read_until_s = 0.0  # the end of the last frame read, by its own clock
        self.last_match_s = 0.0  # likewise, the time of the latest packet that was decoded
        self.unscored_until_s = -math.inf  # likewise, the latest result that came when the truth had ended
        self._voters = 0

    def doubt_s(self, time_s: float) -> float:
        """How far the offset may have drifted by this time of its own clock."""
        return _MOST_DRIFT * (self._frame_s + max(time_s - self.last_match_s, 0))

    def read_until(self, time_s: float) -> None:
        while self.read_until_s < time_s and self.truth.peek():
            self._enter(self.truth.take())

    def has_sent(self, found: Found) -> bool:
        return found.message in self._sent

    def claim(self, results: Sequence[Found]) -> list[Found]:
        """Match what can be matched at the present offset, or near it. Returns the rest."""
        if self.offset_s is None or not results:
            return list(results)
        self.read_until(max(found.time_s for found in results) - self.offset_s + PATIENCE_S)
        left = self._claim_each(results, self._at_expected_time)
        if len(left) < len(results):  # the clock holds, so a short message at another time is met by chance
            left = self._claim_each(left, lambda found: self._is_long(found) and self._if_sent_once(found))
            return self._claim_each(left, self._at_expected_time)
        left = self._claim_each(self._claim_each(left, self._if_sent_once), self._at_expected_time)
        # After the truth's end, a repeated message is of a packet that the truth does not have.
        end_s = self.read_until_s + self.offset_s
        return self._claim_each(left, lambda found: found.time_s < end_s and self._at_other_time(found))

    def find_clock(self, results: Sequence[Found], must_decide: bool) -> bool:
        """Look for these results anywhere in the truth. Returns whether they gave a new offset."""
        known = self.offset_s is not None
        results = [found for found in results if not known or self._is_long(found)]
        while results and not any(map(self.has_sent, results)) and self.truth.peek():
            self.read_until(self.read_until_s + PATIENCE_S)
        if not (results := [found for found in results if self.has_sent(found)]):
            return False
        self.read_until(max(self._sent[found.message][0].time_s for found in results) + 6 * PATIENCE_S)
        once = [(found, sent[0]) for found in results if len(sent := self._sent[found.message]) == 1]
        offsets_s = [found.time_s - sent.time_s for found, sent in once if sent.is_open]
        offset_s = (
            statistics.median_low(offsets_s) if offsets_s else None if known else self._vote(results, must_decide)
        )
        if offset_s is not None:
            self.set_clock(offset_s)
        return offset_s is not None

    def set_clock(self, offset_s: float) -> None:
        self.offset_s = offset_s
        self._latest_offsets_s.extend([offset_s] * 3)

    def close_frame(self) -> SentFrame:
        """Close the oldest open frame."""
        self._closed_frames.append(frame := self.open_frames.popleft())
        frame.is_open = False
        while (frame.truth["frame"] - self._closed_frames[0].truth["frame"]) * self._frame_s > PATIENCE_S:
            for message in self._closed_frames.popleft().truth["phones"].messages(self._carries_id):
                del (sent := self._sent[message])[0]
                if not sent:
                    del self._sent[message]
        return frame

    def _enter(self, truth: Line) -> None:
        phones, times_s = truth["phones"], truth["phones"].numbers("time_s")
        if (lacking := np.flatnonzero(~np.isfinite(times_s))).size:
            phone = phones.values("id")[lacking[0]]
            raise InputError(f"the truth has no `time_s` for id {phone}, which phones that keep their own time need")
        (delays_ms, offsets_s), came_late = np.full((2, len(phones)), np.nan), times_s < self.unscored_until_s + 1e-3
        frame = SentFrame(truth, times_s, np.zeros(len(phones), np.bool_), delays_ms, offsets_s, came_late)
        self.open_frames.append(frame)
        self.read_until_s = (truth["frame"] + 1) * self._frame_s
        for place, (message, time_s) in enumerate(
            zip(phones.messages(self._carries_id), times_s.tolist(), strict=True)
        ):
            self._sent.setdefault(message, []).append(_Sent(time_s, frame, place))

    def _is_long(self, found: Found) -> bool:
        return self._carries_id or len(found.message[1] or "") >= _LONG_PAYLOAD_DIGITS

    def _claim_each(self, results: Sequence[Found], choose: Any) -> list[Found]:
        left, offsets_s = [], []
        for found in results:
            if found.message not in self._sent or not (sent := choose(found)):
                left.append(found)
                continue
            frame, self.last_match_s = sent.frame, max(self.last_match_s, sent.time_s)
            frame.decoded[sent.place], frame.delays_ms[sent.place] = True, found.delay_ms
            if found.timed:
                frame.offsets_s[sent.place] = found.time_s - sent.time_s
                offsets_s.append(found.time_s - sent.time_s)
        if offsets_s:  # one stray match does not move the clock
            self._latest_offsets_s.extend(offsets_s[-3:])
            self.offset_s = statistics.median_low(self._latest_offsets_s)
        return left

    def _at_expected_time(self, found: Found) -> _Sent | None:
        expected_s, near_s = found.time_s - (self.offset_s or 0), _NEAR_FRAMES * self._frame_s
        if not found.timed:  # its receiver may have reported it frames later
            began = (sent for sent in self._sent[found.message] if sent.time_s < expected_s + 2 * near_s)
            return next((sent for sent in began if sent.is_open), None)
        # Just after a jump, only the latest match knows of it.
        return self._nearest_open(found, near_s) or self._nearest_open(found, near_s, self._latest_offsets_s[-1])

    def _if_sent_once(self, found: Found) -> _Sent | None:
        return self._at_other_time(found) if len(self._sent[found.message]) == 1 else None

    def _at_other_time(self, found: Found) -> _Sent | None:
        """Not for a second report of a packet that is already decoded."""
        expected_s, near_s = found.time_s - (self.offset_s or 0), _NEAR_FRAMES * self._frame_s
        repeats = any(abs(sent.time_s - expected_s) < near_s and not sent.is_open for sent in self._sent[found.message])
        return None if repeats else self._nearest_open(found, PATIENCE_S)

    def _nearest_open(self, found: Found, within_s: float, offset_s: float | None = None) -> _Sent | None:
        expected_s, nearest = found.time_s - ((self.offset_s or 0) if offset_s is None else offset_s), None
        for sent in self._sent[found.message]:
            if (apart_s := abs(sent.time_s - expected_s)) < within_s and sent.is_open:
                nearest, within_s = sent, apart_s
            elif sent.time_s > expected_s + within_s:
                break
        return nearest

    def _vote(self, results: Sequence[Found], must_decide: bool) -> float | None:
        """The offset that fits most results, once no other fits as many. If it must decide, the least of those."""
        must_decide |= len(results) >= MOST_VOTERS
        if len(results) < max(2 * self._voters, _LEAST_VOTES) and not must_decide:
            return None
        self._voters = len(results)
        self.read_until(math.inf)
        messages = {found.message for found in results}
        times_s = {message: np.array([sent.time_s for sent in self._sent[message]]) for message in messages}
        voters = results[: max(_MOST_VOTES // max(map(len, times_s.values())), _LEAST_VOTES)]
        offsets_s = np.sort(np.concatenate([found.time_s - times_s[found.message] for found in voters]))
        near_s = _NEAR_FRAMES * self._frame_s / 2
        votes = np.searchsorted(offsets_s, offsets_s + near_s) - np.searchsorted(offsets_s, offsets_s - near_s)
        best_s = offsets_s[votes == votes.max()]
        is_clear = votes.max() >= _LEAST_VOTES and np.ptp(best_s) < 2 * near_s
        return float(best_s[np.abs(best_s).argmin()]) if is_clear or must_decide else None
