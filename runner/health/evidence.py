"""What the reading thread sees of each frame. It travels with the frame, so findings do not depend on thread timing."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...radio.cleaning.sightings import Interference
from ...radio.pieces import Piece
from ...radio.waveform_front_ends import WaveformFrontEnd
from ...schemes.base import FrameScheme
from ...schemes.clues import Clue
from ...transports import Block
from ..receive.runs import Run
from .antenna_meter import AntennaMeter
from .samples import Recent, samples_between
from .spacing import SpacingCheck

# An excerpt is the frame and those just before it, or else so many of the longest packets.
_EXCERPT_FRAMES, _EXCERPT_PACKETS = 3, 1.5
_EXCERPT_ANTENNAS = 8
# A front end may close a frame this many frames after its end.
_LATE_FRAMES = 2


@dataclass(slots=True)
class Breaks:
    """In the stream, since the frame before."""

    lost_samples: int = 0  # in gaps whose length the source stated
    uncounted: int = 0  # gaps that it told of without their length
    slips: int = 0  # beacons that came at another time than the one before had promised

    def __bool__(self) -> bool:
        return bool(self.lost_samples or self.uncounted or self.slips)


@dataclass(slots=True, eq=False)
class Evidence:
    breaks: Breaks
    values: list[NDArray[Any]] = field(default_factory=list)  # of the frame's pieces
    clues: list[Clue] = field(default_factory=list)  # that need no loss to be worth telling
    antenna_levels_db: list[float | None] | None = None
    interference: tuple[Interference, ...] = ()
    lags_s: tuple[float, ...] = ()  # by which the antennas were moved
    antennas_match: bool = True
    blocks: tuple[Block, ...] = ()
    excerpt_span: tuple[int, int] = (0, 0)

    def excerpt(self) -> NDArray[np.complex64]:
        """The source's samples up to the frame's end, before cleaning, with a row for each of the first antennas."""
        return samples_between(self.blocks, *self.excerpt_span, _EXCERPT_ANTENNAS)


class Witness:
    def __init__(self, run: Run) -> None:
        scheme, self._front_end, self._frame_samples = run.scheme, run.front_end, run.frame_samples
        held_frames, antennas = scheme.promise.steady_s / scheme.frame_s, scheme.radio.antennas
        self._excerpt_samples = max(
            _EXCERPT_FRAMES * run.frame_samples, _EXCERPT_PACKETS * scheme.longest_s * run.rate_hz
        )
        kept_samples = self._excerpt_samples + (_LATE_FRAMES + held_frames) * run.frame_samples
        self._recent = Recent(kept_samples, antennas) if scheme.waveform else None
        self._keeps_values = scheme.sensitivity is not None
        self.meter = None
        if antennas > 1:
            samples_per_symbol = run.rate_hz / scheme.radio.symbol_rate_hz
            self.meter = AntennaMeter(run.frame_samples, held_frames, samples_per_symbol, self._recent)
        self._spacing = SpacingCheck(scheme, run.rate_hz) if isinstance(scheme, FrameScheme) else None
        self.breaks = Breaks()
        self._values: list[NDArray[Any]] = []
        self._mismatch: Clue | None = None

    def take_block(self, block: Block) -> None:
        if self._recent:
            self._recent.push(block)
        if self.meter:
            self.meter.push(block)

    def take_piece(self, piece: Piece, after_gap: bool) -> None:
        if piece.opens:
            self._values = []
            if self._spacing and piece.reception:
                self._mismatch = self._spacing.mismatch(piece, after_gap)
        if self._keeps_values:
            self._values.append(piece.values)

    def evidence_of(self, piece: Piece) -> Evidence:
        """Given the piece that closes a frame."""
        evidence, self.breaks = Evidence(self.breaks), Breaks()
        if isinstance(self._front_end, WaveformFrontEnd):
            evidence.interference, evidence.lags_s = self._front_end.interference, self._front_end.lags_s
            evidence.antennas_match = self._front_end.antennas_match
        if self._recent and self._recent.blocks:
            evidence.blocks = tuple(self._recent.blocks)
            stop = evidence.blocks[-1].start if piece.absent else piece.sample + math.ceil(self._frame_samples)
            evidence.excerpt_span = stop - math.ceil(self._excerpt_samples), stop
        if piece.absent:
            return evidence
        evidence.values = self._values
        if self.meter:
            evidence.antenna_levels_db, evidence.clues = self.meter.measure(piece.sample)
        if self._mismatch:
            evidence.clues.append(self._mismatch)
        return evidence
