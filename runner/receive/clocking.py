"""Holding a live source's samples to this computer's clock.

A count of samples alone would fall behind at every pause, and drift with the source's crystal. So the description's
`start_time`, the time that sample 0 would have had, is changed whenever it has become wrong. No sample's index changes.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from ...transports import Block, Description, Source

# Blocks come this unevenly, so a smaller error is left alone and the times stay as even as the samples.
_TOLERANCE_S = 0.03
_WINDOW_S = 0.25
# Bare samples on a pipe are taken to be live once they have come at their own rate for this long, within this share.
_PACED_S, _PACE_ERROR = 2.0, 0.03


class ArrivalClock:
    """Finds the time of sample 0. Each block *suggests* one: that by which its last sample came just now.

    A sample cannot come before it exists, so an earlier suggestion is believed at once. A later one may only mean that
    the reader was held up, and is believed after a wait for the source, or when the reader is not catching up.
    """

    def __init__(self) -> None:
        self._zero_s = self._earliest_s = self._earliest_before_s = math.inf  # of this window of time, and the last
        self._window_began_s = -math.inf

    def zero_s(self, now_s: float, air_s: float, after_break: bool) -> float:
        """`air_s` is the air time from sample 0 to the end of a block that has just come."""
        suggested_s = now_s - air_s
        if suggested_s < self._zero_s - _TOLERANCE_S or (after_break and suggested_s > self._zero_s + _TOLERANCE_S):
            self._zero_s = self._earliest_s = self._earliest_before_s = suggested_s
        self._earliest_s = min(self._earliest_s, suggested_s)
        if abs(now_s - self._window_began_s) >= _WINDOW_S:  # the computer's clock may also be set back
            steady_s = min(self._earliest_s, self._earliest_before_s)
            is_catching_up = self._earliest_s < self._earliest_before_s - _TOLERANCE_S
            if steady_s > self._zero_s + _TOLERANCE_S and not is_catching_up:
                self._zero_s = steady_s
            self._window_began_s, self._earliest_before_s, self._earliest_s = now_s, self._earliest_s, math.inf
        return self._zero_s


class ClockedSource:
    def __init__(self, source: Source, rate_hz_of: Callable[[Description], float], is_radio: bool) -> None:
        self._source, self._rate_hz_of, self._is_radio = source, rate_hz_of, is_radio
        self._given: Description | None = None  # by the source
        self._clocked: Description | None = None
        self._clock, self._rate_hz, self._zero_s = ArrivalClock(), 1.0, math.nan
        self._next_sample, self._waited = 0, False
        self._pace_from: tuple[float, float] | None = None  # a time, and the air time that had come by then
        self._keeps_pace = False

    def read(self) -> Block | None:
        block = self._source.read()
        if block is None or not (block.samples.size or block.frame is not None):
            self._waited = True
            return block
        now_s, given = time.time(), block.description
        if given is not self._given:
            self._adopt(given)
        if block.start < self._next_sample:
            self._clock = ArrivalClock()
        self._next_sample, after_break = block.start + block.samples.shape[-1], self._waited or block.after_gap
        self._waited, air_s = False, self._next_sample / self._rate_hz
        if not self._is_live(given, now_s, air_s) or air_s > now_s:
            return block
        zero_s = self._clock.zero_s(now_s, air_s, after_break)
        if self._clocked is None or zero_s != self._zero_s:
            self._zero_s, self._clocked = zero_s, replace(given, start_time=datetime.fromtimestamp(zero_s, UTC))
        return replace(block, description=self._clocked)

    def close(self) -> None:
        self._source.close()

    def _adopt(self, given: Description) -> None:
        rate_hz = self._rate_hz_of(given)
        if self._given is None or (given.run, rate_hz) != (self._given.run, self._rate_hz):
            self._clock = ArrivalClock()
        self._given, self._clocked, self._rate_hz = given, None, rate_hz

    def _is_live(self, given: Description, now_s: float, air_s: float) -> bool:
        """A radio's driver states only when its samples began to come. Any other stated time is the sender's own."""
        if self._is_radio or given.start_time or given.live or given.settings:
            return self._is_radio or (given.live and not given.start_time)
        from_s, from_air_s = self._pace_from = self._pace_from or (now_s, air_s)
        if not self._keeps_pace and now_s - from_s >= _PACED_S:
            self._keeps_pace = math.isclose(air_s - from_air_s, now_s - from_s, rel_tol=_PACE_ERROR)
            self._pace_from = None
        return self._keeps_pace
