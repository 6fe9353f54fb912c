"""The streaming receiver: samples in, each frame's symbols out as they arrive.

Every decision is taken at a fixed place in the stream, so the symbols do not depend on how it was cut.
A frame within which the stream begins or ends is given too, if a slot of it is there, with zeros for the rest.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .acquire import Beacon, BeaconFinder
from .beacon import BEACON_SYMBOLS, OVERHEAD_SYMBOLS, PREAMBLE_SYMBOLS, SILENT_SYMBOLS
from .history import History
from .matched import Lock, MatchedFilter
from .pieces import Piece, Reception
from .settings import Radio
from .tracking import MAX_CLOCK_ERROR, Tracker

# With the preamble's length this fills the search's Fourier transform.
_SEARCH_SYMBOLS = 4096 - PREAMBLE_SYMBOLS
# A frame still counts as whole if the stream ends this little before its last symbol.
_CUT_SYMBOLS = 2

# The receiver is one coroutine, which yields None whenever it needs more samples.
_Steps = Iterator[Piece | None]


class Synchroniser:
    def __init__(
        self, radio: Radio, body_symbols: int, slot_symbols: int, clipped_share: Callable[[int, int], float]
    ) -> None:
        """`clipped_share` tells what was clipped between two samples, for each frame's reception."""
        self._radio, self._sps = radio, radio.samples_per_symbol
        self._body_symbols, self._frame_symbols = body_symbols, body_symbols + OVERHEAD_SYMBOLS
        self._slot_symbols, self._clipped_share = slot_symbols, clipped_share
        self._history = History(radio.antennas)
        self._matched = MatchedFilter(self._history, self._sps)
        self._finder = BeaconFinder(self._history, self._matched, self._sps)
        self._tracker = Tracker(self._frame_symbols, self._sps)
        self._ended = False
        self._steps = self._run()
        self.locked = self.beacons_seen = False
        self.passed_sample = -self._sps  # every frame that begins earlier has been given whole, or never will be

    def push(self, runs: list[NDArray[np.complex64]]) -> list[Piece]:
        for samples in runs:
            self._history.append(samples)
        return list(iter(lambda: next(self._steps, None), None))

    def finish(self) -> list[Piece]:
        """What was waiting for samples that will not come."""
        self._ended = True
        return self.push([])

    def _run(self) -> _Steps:
        # A beacon that lost its silent lead, or its first symbols, still opens a whole frame.
        beacon = first = yield from self._search(-self._sps)
        following = None
        while beacon is not None:
            slipped = following is None and self._tracker.update(beacon)
            following = None if self._tracker.knows_clock else (yield from self._await_second(beacon))
            lock = self._tracker.lock_for(beacon)
            if beacon is first:
                yield from self._cut_frame_before(beacon, lock)
            yield from self._stream_frame(beacon, lock, slipped)
            beacon = following or (yield from self._next_beacon(beacon.frame, lock))

    def _wait_for(self, sample: int) -> Iterator[None]:
        while self._history.end < sample and not self._ended:
            yield None

    def _search(self, start: int) -> Generator[None, None, Beacon | None]:
        # At most half a frame at a time, so that a frame is found or given up before the next one ends.
        stride = min(_SEARCH_SYMBOLS, self._frame_symbols // 2) * self._sps
        lost_at = start + 2 * self._frame_symbols * self._sps
        while True:
            # The stream's first samples are kept while they may belong to the frame before the beacon.
            if start > self._frame_symbols * self._sps:
                self._history.forget_before(start - self._finder.span_samples)
            yield from self._wait_for(start + stride + self._finder.span_samples)
            if start >= self._history.end:
                return None
            if beacon := self._finder.search(start, start + stride, self._tracker.step_samples):
                self.locked = self.beacons_seen = True
                return beacon
            self.passed_sample = (start := start + stride) - (SILENT_SYMBOLS + 2) * self._sps
            self.locked &= self._ended or start < lost_at

    def _await_second(self, beacon: Beacon) -> Generator[None, None, Beacon | None]:
        """Hold a frame until the next beacon has shown the sample clock across it."""
        due = beacon.lock.sample_of(self._frame_symbols)
        margin = math.ceil(MAX_CLOCK_ERROR * self._frame_symbols + 1) * self._sps
        yield from self._wait_for(due + margin + self._finder.span_samples)
        second = self._finder.search(due - margin, due + margin, self._tracker.step_samples, (beacon.frame + 1) % 2**48)
        if second is None or second.frame != beacon.frame + 1:
            return None
        self._tracker.update(second)
        return second

    def _cut_frame_before(self, beacon: Beacon, lock: Lock) -> _Steps:
        """The frame whose own beacon came before the stream's start is read backwards from the first beacon found."""
        first = BEACON_SYMBOLS - self._frame_symbols
        last_slot = first + self._body_symbols - self._slot_symbols
        if beacon.frame > 0 and lock.sample_of(-self._frame_symbols) < -self._sps and lock.sample_of(last_slot) >= 0:
            symbols, sample = self._symbols(lock, first, self._body_symbols), _start_of(lock, -self._frame_symbols)
            yield Piece(beacon.frame - 1, sample, symbols, True, True, self._reception(beacon, lock, False), cut=True)

    def _reception(self, beacon: Beacon, lock: Lock, slipped: bool) -> Reception:
        return Reception(
            carrier_offset_hz=lock.turn_rad / math.tau * self._radio.sample_rate_hz,
            clock_ppm=(lock.step_samples / self._sps - 1) * 1e6,
            beacon_snr_db=10 * math.log10(max(beacon.antenna_snr, 1e-9)),
            swapped_iq=lock.swapped,
            clipped=self._clipped_share(lock.sample_of(-self._frame_symbols), lock.origin),
            slipped=slipped,
        )

    def _symbols(self, lock: Lock, first: int, count: int) -> NDArray[np.complex64]:
        symbols = self._matched.symbols(lock, first, count)
        return symbols if len(symbols) > 1 else symbols[0]

    def _stream_frame(self, beacon: Beacon, lock: Lock, slipped: bool) -> _Steps:
        self._history.forget_before(lock.origin - self._finder.span_samples)
        reception, sample = self._reception(beacon, lock, slipped), max(_start_of(lock, 0), 0)
        done, last, cut = BEACON_SYMBOLS, BEACON_SYMBOLS + self._body_symbols, False
        while done < last:
            yield from self._wait_for(lock.sample_of(done + 1) + self._matched.reach_samples + 1)
            ready = (
                self._history.end - self._matched.reach_samples - lock.origin - lock.delay_samples
            ) / lock.step_samples
            stop = min(max(math.floor(ready), done + 1), last)
            if self._ended:
                if lock.sample_of(BEACON_SYMBOLS + self._slot_symbols - 1 - _CUT_SYMBOLS) >= self._history.end:
                    return
                stop, cut = last, lock.sample_of(last - 1 - _CUT_SYMBOLS) >= self._history.end
            symbols = self._symbols(lock, done, stop - done)
            yield Piece(beacon.frame, sample, symbols, done == BEACON_SYMBOLS, stop == last, reception, cut=cut)
            done = stop

    def _next_beacon(self, frame: int, lock: Lock) -> Generator[None, None, Beacon | None]:
        due = lock.sample_of(self._frame_symbols)
        yield from self._wait_for(due + self._finder.span_samples)
        delay = (lock.delay_samples + self._frame_symbols * lock.step_samples) % 1
        guess = replace(lock, origin=due, delay_samples=delay)
        if beacon := self._finder.measure(guess, (frame + 1) % 2**48):
            moved = beacon.lock.origin + beacon.lock.delay_samples - due - delay
            return (self._finder.measure(beacon.lock, beacon.frame) or beacon) if abs(moved) > 0.2 else beacon
        # Lost samples bring the next beacon early, into what was just read as slots.
        return (yield from self._search(lock.sample_of(BEACON_SYMBOLS)))


def _start_of(lock: Lock, first_symbol: int) -> int:
    """The sample at which a frame begins, with its silent lead, if its beacon begins at this symbol."""
    return lock.origin + round(lock.delay_samples + (first_symbol - SILENT_SYMBOLS) * lock.step_samples)
