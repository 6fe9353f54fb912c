"""The streaming receiver: samples in, each frame's symbols out as they arrive.

Every decision is taken at a fixed place in the stream, so the symbols do not depend on how it was cut.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .acquire import Beacon, BeaconFinder
from .beacon import BEACON_SYMBOLS, OVERHEAD_SYMBOLS, PREAMBLE_SYMBOLS, SILENT_SYMBOLS
from .history import History, Level, measure_level
from .matched import Lock, MatchedFilter
from .settings import Radio
from .tracking import MAX_CLOCK_ERROR, Tracker

# With the preamble's length this fills the search's Fourier transform.
_SEARCH_SYMBOLS = 4096 - PREAMBLE_SYMBOLS
# A frame still counts as whole if the stream ends this little before its last symbol.
_CUT_SYMBOLS = 2
# An image this strong is not a mixer's, and undoing it would only raise the noise.
_MAX_IMAGE = 0.5


@dataclass(frozen=True)
class Reception:
    """How a frame was received."""

    carrier_offset_hz: float
    clock_ppm: float
    beacon_snr_db: float  # less the beacon's 6 dB: what a phone at unit gain would have
    swapped_iq: bool
    clipped: float
    slipped: bool  # the beacon was not where the last one put it


@dataclass(frozen=True, eq=False)
class Piece:
    """A frame's next symbols, or word that the frame is absent."""

    frame: int
    sample: int  # where the frame began
    symbols: NDArray[Any]  # with a row for each antenna, where there are several
    opens: bool
    closes: bool
    reception: Reception | None = None
    gaps: int = 0  # in the stream, since the frame before
    absent: Literal["missed", "dropped"] | None = None
    spare: bool = False  # the stream ended early in this frame, which is reported only if it has phones
    antenna_levels_db: list[float | None] | None = None


# The receiver is one coroutine, which yields None whenever it needs more samples.
_Steps = Iterator[Piece | None]


class Synchroniser:
    def __init__(self, radio: Radio, body_symbols: int, full_scale: float | None = None) -> None:
        self._radio, self._sps = radio, radio.samples_per_symbol
        self._body_symbols, self._frame_symbols = body_symbols, body_symbols + OVERHEAD_SYMBOLS
        self._full_scale = full_scale
        self._history = History(radio.antennas)
        self._matched = MatchedFilter(self._history, self._sps)
        self._finder = BeaconFinder(self._history, self._matched, self._sps)
        self._tracker = Tracker(self._frame_symbols, self._sps)
        self._ended = False
        self._steps = self._run()
        self.locked = self.beacons_seen = False
        self.levels = (Level(),) * radio.antennas

    def push(self, samples: NDArray[np.complex64]) -> list[Piece]:
        self._history.append(samples)
        return list(iter(lambda: next(self._steps, None), None))

    def finish(self) -> list[Piece]:
        """What was waiting for samples that will not come."""
        self._ended = True
        return self.push(np.empty(0, np.complex64))

    def _run(self) -> _Steps:
        # A beacon that lost its silent lead, or its first symbols, still opens a whole frame.
        beacon = yield from self._search(-self._sps)
        following = None
        while beacon is not None:
            slipped = following is None and self._tracker.update(beacon)
            following = None if self._tracker.knows_clock else (yield from self._await_second(beacon))
            lock = replace(self._tracker.lock_for(beacon), levels=self.levels)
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
            self._history.forget_before(start - self._finder.span_samples)
            yield from self._wait_for(start + stride + self._finder.span_samples)
            if start >= self._history.end:
                return None
            self._measure_level(start, start + stride + self._finder.span_samples)
            # A stretch of anything, as a search sees, says nothing sure about the image.
            rough = tuple(replace(level, image=0j) for level in self.levels)
            if beacon := self._finder.search(start, start + stride, rough, self._tracker.step_samples):
                self.levels, self.locked, self.beacons_seen = rough, True, True
                return beacon
            start += stride
            self.locked &= self._ended or start < lost_at

    def _await_second(self, beacon: Beacon) -> Generator[None, None, Beacon | None]:
        """Hold a frame until the next beacon has shown the sample clock across it."""
        due = beacon.lock.sample_of(self._frame_symbols)
        margin = math.ceil(MAX_CLOCK_ERROR * self._frame_symbols + 1) * self._sps
        yield from self._wait_for(due + margin + self._finder.span_samples)
        self._measure_level(beacon.lock.origin, due)
        second = self._finder.search(due - margin, due + margin, self.levels, self._tracker.step_samples)
        if second is None or second.frame != beacon.frame + 1:
            return None
        self._tracker.update(second)
        return second

    def _stream_frame(self, beacon: Beacon, lock: Lock, slipped: bool) -> _Steps:
        self._history.forget_before(lock.origin - self._finder.span_samples)
        reception = Reception(
            carrier_offset_hz=lock.turn_rad / math.tau * self._radio.sample_rate_hz,
            clock_ppm=(lock.step_samples / self._sps - 1) * 1e6,
            beacon_snr_db=10 * math.log10(max(beacon.antenna_snr, 1e-9)),
            swapped_iq=lock.swapped,
            clipped=max(level.clipped for level in self.levels),
            slipped=slipped,
        )
        sample = max(lock.origin + round(lock.delay_samples - SILENT_SYMBOLS * lock.step_samples), 0)
        done, last = BEACON_SYMBOLS, BEACON_SYMBOLS + self._body_symbols
        while done < last:
            yield from self._wait_for(lock.sample_of(done + 1) + self._matched.reach_samples + 1)
            ready = (
                self._history.end - self._matched.reach_samples - lock.origin - lock.delay_samples
            ) / lock.step_samples
            stop = min(max(math.floor(ready), done + 1), last)
            if self._ended:
                if lock.sample_of(last - 1 - _CUT_SYMBOLS) >= self._history.end:
                    return
                stop = last
            symbols = self._matched.symbols(lock, done, stop - done)
            symbols = symbols if len(symbols) > 1 else symbols[0]
            yield Piece(beacon.frame, sample, symbols, done == BEACON_SYMBOLS, stop == last, reception)
            done = stop

    def _next_beacon(self, frame: int, lock: Lock) -> Generator[None, None, Beacon | None]:
        due = lock.sample_of(self._frame_symbols)
        yield from self._wait_for(due + self._finder.span_samples)
        self._measure_level(lock.origin, due)
        delay = (lock.delay_samples + self._frame_symbols * lock.step_samples) % 1
        guess = replace(lock, origin=due, delay_samples=delay, levels=self.levels)
        if beacon := self._finder.measure(guess, (frame + 1) % 2**48):
            moved = beacon.lock.origin + beacon.lock.delay_samples - due - delay
            return (self._finder.measure(beacon.lock, beacon.frame) or beacon) if abs(moved) > 0.2 else beacon
        # Lost samples bring the next beacon early, into what was just read as slots.
        return (yield from self._search(lock.sample_of(BEACON_SYMBOLS)))

    def _measure_level(self, start: int, stop: int) -> None:
        start, stop = max(start, 0), min(stop, self._history.end)
        rows = self._history.between(start, max(start, stop))
        chance = 3 / math.sqrt(max(stop - start, 1) / self._sps)
        self.levels = tuple(_beyond_chance(measure_level(row, self._full_scale), chance) for row in rows)


def _beyond_chance(level: Level, chance: float) -> Level:
    """A mean or an image that the signal's own randomness could explain is left alone."""
    return replace(
        level,
        dc=level.dc if abs(level.dc) > chance * math.sqrt(level.power) else 0j,
        image=level.image if chance * math.sqrt(level.burstiness) < abs(level.image) < _MAX_IMAGE else 0j,
    )
