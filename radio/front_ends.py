"""From a stream's blocks to pieces of frames: by beacon, by index, or by the sender's marks."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .beacon import OVERHEAD_SYMBOLS
from .history import Level
from .resample import Resampler
from .settings import Radio
from .sync import Piece, Synchroniser

# Rates this close are left to the clock tracking.
_SAME_RATE = 20e-6
_FILL_SAMPLES = 1 << 18


Block = Any  # as the transports give it; they stand beside this package, not below it


class FrontEnd(ABC):
    follows_marks = True  # its frames are the sender's, so one that the sender has closed is found or missed
    heard = False  # whether it has met the scheme's signal
    listening = False  # whether to find that out, where it takes extra work

    @abstractmethod
    def push(self, block: Block, gap_samples: int) -> list[Piece]: ...

    def finish(self) -> list[Piece]:
        """What was waiting for samples that will not come."""
        return []


class BeaconFrontEnd(FrontEnd):
    """For a waveform, at any sample rate."""

    def __init__(self, radio: Radio, body_symbols: int, source_rate_hz: float, full_scale: float | None) -> None:
        self._settings = (radio, body_symbols, full_scale)
        ratio = source_rate_hz / radio.sample_rate_hz
        self._ratio = ratio if abs(ratio - 1) > _SAME_RATE else 1.0
        self.frame_samples = round((body_symbols + OVERHEAD_SYMBOLS) * radio.samples_per_symbol * self._ratio)
        self._origin: int | None = None
        self._restart()

    @property
    def locked(self) -> bool:
        return self._synchroniser.locked

    @property
    def level(self) -> Level:
        """The loudest antenna's."""
        return max(self._synchroniser.levels, key=lambda level: level.power)

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        pieces = []
        # Zeros keep the timing across a short gap, and close the frame that a long one cut.
        fill = min(gap_samples, self.frame_samples)
        for done in range(0, fill, _FILL_SAMPLES):
            pieces += self._feed(np.zeros((*block.samples.shape[:-1], min(fill - done, _FILL_SAMPLES)), np.complex64))
        if gap_samples > fill:
            pieces += self.finish()
            self._restart()
        if self._origin is None:
            self._origin = block.start
        return pieces + self._feed(np.ascontiguousarray(block.samples, np.complex64))

    def finish(self) -> list[Piece]:
        pieces = self._synchroniser.push(self._resampler.flush()) if self._resampler else []
        return self._placed(pieces + self._synchroniser.finish())

    def _restart(self) -> None:
        self._synchroniser = Synchroniser(*self._settings)
        self._resampler = Resampler(self._ratio) if self._ratio != 1 else None
        self._origin = None

    def _feed(self, samples: NDArray[np.complex64]) -> list[Piece]:
        return self._placed(self._synchroniser.push(self._resampler.push(samples) if self._resampler else samples))

    def _placed(self, pieces: list[Piece]) -> list[Piece]:
        self.heard |= self._synchroniser.beacons_seen
        if not self._origin and self._ratio == 1:
            return pieces
        return [replace(piece, sample=(self._origin or 0) + round(piece.sample * self._ratio)) for piece in pieces]


class IndexFrontEnd(FrontEnd):
    """For measurements in frames of one length, where frame f starts at sample f times that length."""

    def __init__(self, frame_samples: int) -> None:
        self._frame_samples = frame_samples
        self._whole = False

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        self._whole &= not gap_samples
        pieces, done = [], 0
        while done < block.samples.shape[-1]:
            frame, into = divmod(block.start + done, self._frame_samples)
            count = min(self._frame_samples - into, block.samples.shape[-1] - done)
            self._whole |= into == 0
            if self._whole:
                samples, closes = block.samples[..., done : done + count], into + count == self._frame_samples
                pieces.append(Piece(frame, frame * self._frame_samples, samples, into == 0, closes))
            done += count
        return pieces


class MarkFrontEnd(FrontEnd):
    """For frames that vary in length, up to a limit."""

    def __init__(self, most_samples: int) -> None:
        self._most_samples = most_samples
        self._frame: int | None = None
        self._sample = 0

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        if block.opens_frame:
            self._frame, self._sample = block.frame, block.start
        elif gap_samples or block.frame != self._frame:
            self._frame = None
        if self._frame is None or block.start + len(block.samples) - self._sample > self._most_samples:
            self._frame = None
            return []
        piece = Piece(self._frame, self._sample, block.samples, block.opens_frame, block.closes_frame)
        self._frame = None if block.closes_frame else self._frame
        return [piece]
