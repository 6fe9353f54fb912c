"""From a source's blocks to pieces of frames, for a waveform: cleaned, and then cut by a beacon or by the clock.

A radio is often tuned beside the signal, to keep its DC spike clear. But the centre that a source states may be wrong,
so the samples are then cleaned in two *readings*, with the signal where it should lie and at the centre, until one of
them is heard.
"""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .beacon import OVERHEAD_SYMBOLS
from .cleaning.sightings import Interference, Sightings
from .cleaning.stage import Cleaner, Level, Tuning
from .front_ends import Block, FrontEnd
from .pieces import Piece, StreamPiece
from .settings import Promise, Radio
from .sync import Synchroniser

# Rates this close are left to the beacon's clock tracking.
_SAME_RATE = 20e-6
_FILL_SAMPLES = 1 << 18


class WaveformFrontEnd(FrontEnd):
    def __init__(
        self, radio: Radio, promise: Promise, readings: Sequence[Tuning], corrects: bool, longest_gap_s: float
    ) -> None:
        """A gap of up to `longest_gap_s` is filled with zeros, which keeps the timing. A longer one starts afresh."""
        self._radio, self._promise, self._corrects = radio, promise, corrects
        self.readings = list(readings)
        self._ratio = readings[0].rate_hz / radio.sample_rate_hz
        self._longest_gap_samples = round(longest_gap_s * readings[0].rate_hz)
        self._cleaners: list[Cleaner] = []  # one for each reading, from the sample `_origin` of the source on
        self._origin = 0
        self._sightings = Sightings()
        self.level = Level()
        self.antennas_match = True  # False until each of several has been seen to hear what another hears
        self.lags_s: tuple[float, ...] = ()  # how much later than the first each antenna was, before it was lined up

    @property
    def interference(self) -> tuple[Interference, ...]:
        """What the cleaning stage has seen in the last two seconds of the stream. Any thread may ask."""
        return self._sightings.recent()

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        rows, pieces = np.atleast_2d(np.asarray(block.samples, np.complex64)), []
        fill = self._filled(gap_samples) if self._cleaners else 0
        for done in range(0, fill, _FILL_SAMPLES):
            pieces += self._feed(np.zeros((len(rows), min(fill - done, _FILL_SAMPLES)), np.complex64))
        if gap_samples > fill:
            pieces += self._break_off(resumes=True)
        if not self._cleaners:
            self._cleaners = [Cleaner(self._radio, self._promise, each, self._corrects) for each in self.readings]
            self._origin = block.start
            self._start()
        return pieces + self._feed(rows)

    def finish(self) -> list[Piece]:
        return self._break_off(resumes=False)

    def _filled(self, gap_samples: int) -> int:
        return gap_samples if gap_samples <= self._longest_gap_samples else 0

    def _feed(self, rows: NDArray[np.complex64]) -> list[Piece]:
        pieces = self._cut([cleaner.push(rows) for cleaner in self._cleaners])
        self.level, self._sightings = self._cleaners[0].level, self._cleaners[0].sightings
        self._note_lags()
        return pieces

    def _note_lags(self) -> None:
        if aligner := self._cleaners[0].aligner:
            self.antennas_match = aligner.all_match
            self.lags_s = tuple(lag / self._radio.sample_rate_hz for lag in aligner.lags_samples)

    def _break_off(self, resumes: bool) -> list[Piece]:
        if not self._cleaners:
            return []
        pieces = self._cut([cleaner.flush() for cleaner in self._cleaners]) + self._end(resumes)
        self._note_lags()
        self._cleaners = []
        return pieces

    def _keep_reading(self, index: int) -> None:
        self.readings, self._cleaners = [self.readings[index]], [self._cleaners[index]]

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _cut(self, cleaned: list[list[NDArray[np.complex64]]]) -> list[Piece]:
        """Take each reading's next runs of samples."""

    @abstractmethod
    def _end(self, resumes: bool) -> list[Piece]: ...


class BeaconFrontEnd(WaveformFrontEnd):
    """Frames begin with a beacon, and pieces hold their symbols."""

    def __init__(
        self, radio: Radio, promise: Promise, readings: Sequence[Tuning], corrects: bool, slots: int, slot_symbols: int
    ) -> None:
        body_symbols, self._slot_symbols = slots * slot_symbols, slot_symbols
        if abs(readings[0].rate_hz / radio.sample_rate_hz - 1) <= _SAME_RATE:
            readings = [replace(reading, rate_hz=radio.sample_rate_hz) for reading in readings]
        super().__init__(radio, promise, readings, corrects, (body_symbols + OVERHEAD_SYMBOLS) / radio.symbol_rate_hz)
        self._body_symbols, self.frame_samples = body_symbols, self._longest_gap_samples
        self._synchronisers: list[Synchroniser] = []

    @property
    def locked(self) -> bool:
        return any(synchroniser.locked for synchroniser in self._synchronisers)

    def _filled(self, gap_samples: int) -> int:
        """Zeros also close the frame that a long gap has cut."""
        return min(gap_samples, self.frame_samples)

    def _start(self) -> None:
        self._synchronisers = [
            Synchroniser(self._radio, self._body_symbols, self._slot_symbols, cleaner.clipped_share)
            for cleaner in self._cleaners
        ]

    def _cut(self, cleaned: list[list[NDArray[np.complex64]]]) -> list[Piece]:
        return self._placed([each.push(runs) for each, runs in zip(self._synchronisers, cleaned, strict=True)])

    def _end(self, resumes: bool) -> list[Piece]:
        return self._placed([synchroniser.finish() for synchroniser in self._synchronisers])

    def _placed(self, pieces_by_reading: list[list[Piece]]) -> list[Piece]:
        """The pieces of the reading that is heard, with their places in the source."""
        index = next((index for index, each in enumerate(self._synchronisers) if each.beacons_seen), None)
        if index is not None:
            self._keep_reading(index)
            self._synchronisers, self.heard = [self._synchronisers[index]], True
        self.passed_sample = self._origin + math.floor(self._synchronisers[0].passed_sample * self._ratio)
        pieces = pieces_by_reading[index or 0]
        if not self._origin and self._ratio == 1:
            return pieces
        return [replace(piece, sample=self._origin + round(piece.sample * self._ratio)) for piece in pieces]


class ClockFrontEnd(WaveformFrontEnd):
    """Frames are equal stretches of the source's clock, and pieces hold their cleaned samples."""

    follows_marks = False

    def __init__(
        self,
        radio: Radio,
        promise: Promise,
        readings: Sequence[Tuning],
        corrects: bool,
        frame_s: float,
        longest_gap_s: float,
    ) -> None:
        super().__init__(radio, promise, readings, corrects, longest_gap_s)
        self.frame_samples = frame_s * readings[0].rate_hz
        self.heard_reading: int | None = None  # set by whoever decodes the pieces, on any thread
        self._frame = 0
        self._made = self._received = self._frame_start = 0  # these count cleaned samples, from `_origin`
        self._last_marked_frame = math.inf
        self._opens = True
        self._unmatched: list[
            deque[NDArray[np.complex64]]
        ] = []  # by reading: runs that another reading has yet to give

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        self._last_marked_frame = self._last_marked_frame if block.frame is None else block.frame
        if self.heard_reading is not None and len(self._cleaners) > 1:
            self._keep_reading(self.heard_reading)
            self._unmatched = [self._unmatched[self.heard_reading]]
        return super().push(block, gap_samples)

    def _start(self) -> None:
        self._frame = max(math.floor((self._origin + 0.5) / self.frame_samples), self._frame)
        self._made = self._received = self._frame_start = 0
        self._opens, self._unmatched = True, [deque() for _ in self._cleaners]

    def _cut(self, cleaned: list[list[NDArray[np.complex64]]]) -> list[Piece]:
        """The runs end at fixed places, so the pieces do not depend on how the stream was cut."""
        pieces = []
        for values in self._in_step(cleaned):
            self._received += values.shape[-1]
            while values.shape[-1]:
                room = max(round(((self._frame + 1) * self.frame_samples - self._origin) / self._ratio) - self._made, 0)
                pieces.append(self._piece(values[..., :room], closes=room <= values.shape[-1]))
                values = values[..., room:]
        return pieces

    def _in_step(self, cleaned: list[list[NDArray[np.complex64]]]) -> Iterator[NDArray[np.complex64]]:
        """The readings' samples side by side, although the cleaning may hold one back for longer than another."""
        for queue, runs in zip(self._unmatched, cleaned, strict=True):
            queue.extend(runs)
        while all(self._unmatched):
            runs = [queue.popleft() for queue in self._unmatched]
            count = min(run.shape[-1] for run in runs)
            for queue, run in zip(self._unmatched, runs, strict=True):
                queue.extendleft([run[:, count:]] if run.shape[-1] > count else [])
            yield np.stack([run[:, :count] for run in runs])

    def _end(self, resumes: bool) -> list[Piece]:
        """The frame that the samples end in is closed. It is empty if they end just before it."""
        nothing = np.empty((len(self._cleaners), self._radio.antennas, 0), np.complex64)
        # The last packets run on beyond the sender's frames, into some that nobody meant.
        last_frame = math.inf if resumes else min(self._frame - 1, self._last_marked_frame)
        return [replace(self._piece(nothing, closes=True), ends=True, last_frame=last_frame)]

    def _piece(self, values: NDArray[np.complex64], closes: bool) -> StreamPiece:
        origin_s, rate_hz = self._origin / self.readings[0].rate_hz, self._radio.sample_rate_hz
        first, self._made = self._made, self._made + values.shape[-1]
        piece = StreamPiece(
            self._frame,
            round(self._frame * self.frame_samples),
            values,
            self._opens,
            closes,
            time_s=origin_s + first / rate_hz,
            received_s=origin_s + self._received / rate_hz,
            clipped=self._cleaners[0].clipped_share(self._frame_start, self._made) if closes else 0.0,
            marked_frame=self._last_marked_frame,
        )
        self._opens = closes
        if closes:
            self._frame, self._frame_start = self._frame + 1, self._made
        return piece
