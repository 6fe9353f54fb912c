"""A receiver made of a function that keeps no state, by handing it overlapping windows of the stream."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...radio.history import History
from .interface import Heard, StreamReceiver

# Each window answers for a stretch of this many packets' lengths, and at least this long.
_STRETCH_PACKETS, _LEAST_STRETCH_S = 2, 0.05
# And for this share of a packet's length on either side, since two windows may time a packet a little differently.
_GUARD_PACKETS = 1 / 8


class WindowReceiver(StreamReceiver):
    """A window holds every packet that begins in its stretch, and a packet's length of samples before that."""

    def __init__(
        self, receive: Callable[[NDArray[np.complex64]], list[Heard]], longest_s: float, rate_hz: float, antennas: int
    ) -> None:
        self._receive, self._rate_hz = receive, rate_hz
        self._longest = math.ceil(longest_s * rate_hz)
        self._stretch = math.ceil(max(_STRETCH_PACKETS * longest_s, _LEAST_STRETCH_S) * rate_hz)
        self._guard = math.ceil(_GUARD_PACKETS * self._longest)
        self._history = History(antennas)
        self._start = 0  # of the next window's stretch

    def push(self, samples: NDArray[np.complex64]) -> Iterator[Heard]:
        self._history.append(samples)
        while (end := self._start + self._stretch + 2 * self._guard + self._longest) <= self._history.end:
            yield from self._hear(end, self._start + self._stretch + self._guard)
            self._start += self._stretch
            self._history.forget_before(self._start - self._longest)
            self.settled_s = (self._start - self._guard) / self._rate_hz

    def finish(self) -> Iterator[Heard]:
        # A little silence lets a filter run on beyond a packet that ends with the stream.
        return self._hear(max(self._history.end, self._longest) + self._guard, math.inf)

    def _hear(self, end: int, latest: float) -> Iterator[Heard]:
        first, earliest = max(self._start - self._longest, 0), self._start - self._guard if self._start else -math.inf
        window, first_s = np.array(self._history.between(first, end)), first / self._rate_hz
        # A window of missing samples holds no packet, and would trouble a receiver that divides by its power.
        for heard in self._receive(window if len(window) > 1 else window[0]) if window.any() else ():
            if earliest <= first + heard.time_s * self._rate_hz < latest:
                bursts = [burst._replace(time_s=first_s + burst.time_s) for burst in heard.bursts]
                yield replace(heard, time_s=first_s + heard.time_s, bursts=bursts)
