"""The receiver's first stage: blocks in; out come pieces of frames, and word of every frame that is not there."""

import logging
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...radio.front_ends import BeaconFrontEnd, FrontEnd
from ...radio.history import largest_usable, unusable_count
from ...radio.off_centre import OffCentre
from ...radio.resample import MAX_RATIO
from ...radio.settings import ROLL_OFF
from ...radio.sync import Piece
from ...scenarios import Scenario
from ...scenarios.validation import is_receiver_key, receiver_settings, with_overrides
from ...schemes.base import Scheme
from ...schemes.registry import scheme_for
from ...transports import Block, Description
from .antennas import AntennaMeter, check_enough, first_antennas
from .spacing import SpacingCheck
from .survey import Survey, hears

log = logging.getLogger(__name__)

# A frame number that jumps further than this, or back, means that the transmitter started again.
MAX_MISSED_FRAMES = 10_000
_LEAST_OFFSET = 0.004  # in symbol rates
_NOTHING = np.empty(0)


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of a stream with one scheme and rising frame numbers."""

    id: str
    scheme: Scheme[Any]
    description: Description
    rate_hz: float


class Framer:
    def __init__(
        self, fallback: Scenario, overrides: Mapping[str, Any] | None = None, source_rate_hz: float = 0
    ) -> None:
        """A stream that describes itself is believed over `fallback`; `overrides` of [air] and [radio] beat both."""
        self._fallback = fallback.model_dump(include={"air", "radio"}, exclude_unset=True)
        self._overrides = {key: value for key, value in (overrides or {}).items() if is_receiver_key(key)}
        self._source_rate_hz = source_rate_hz
        self.run: Run | None = None
        self.front_end: FrontEnd | None = None
        self._off_centre: OffCentre | None = None
        self.meter: AntennaMeter | None = None
        self._spacing: SpacingCheck | None = None
        self.latest: Block | None = None
        self.survey: Survey | None = None  # until a beacon is heard
        self.samples = self.gaps = 0
        self.first_sample: int | None = None
        self._description: Description | None = None
        self._warned: set[str] = set()
        self._reset_counting()

    def feed(self, block: Block) -> list[tuple[Run, Piece]]:
        if not block.samples.size and block.frame is None:
            return []
        parts = []
        if block.description is not self._description or block.start < (self._end or 0):
            parts += self._follow(block)
        assert self.front_end is not None and self.run is not None
        block = first_antennas(block, self.run.scheme.radio.antennas)
        gap_samples = 0 if self._end is None else block.start - self._end
        joined_late = self._end is None and block.start > 0 and block.description.run is not None
        if joined_late:
            log.info(f"joined a run at its sample {block.start:,}; what came before counts as a gap")
        if gap_samples or block.after_gap or joined_late:
            self._count_gap()
            self._slip_explained = True
        self.first_sample = block.start if self._end is None else self.first_sample
        self.samples += block.samples.shape[-1]
        self._end = block.start + block.samples.shape[-1]
        self.latest = block = self._finite(block)
        if self.meter:
            self.meter.push(block)
        if survey := self.survey:
            survey.push(block.samples)
            self.survey = None if self.front_end.heard else survey
        marked = block.frame is not None and self.front_end.follows_marks
        if block.frame is not None and marked and self._next_frame is None:
            self._next_frame = block.frame + (not block.opens_frame)
        for piece in self._chosen((self._off_centre or self.front_end).push(block, gap_samples)):
            parts += self._number(piece)
        if block.frame is not None and marked and block.closes_frame:
            # The sender may be waiting for word on the frame before, which by now is found or never will be.
            self._closed_frame = block.frame
            parts += self._missed_before(block.frame)
        return parts

    @property
    def next_sample(self) -> int:
        return self._end or 0

    def finish(self) -> list[tuple[Run, Piece]]:
        front_end = self._off_centre or self.front_end
        parts = [
            part for piece in self._chosen(front_end.finish() if front_end else []) for part in self._number(piece)
        ]
        return parts if self._closed_frame is None else parts + self._missed_before(self._closed_frame + 1)

    def _reset_counting(self) -> None:
        self._end: int | None = None
        self._next_frame: int | None = None
        self._closed_frame: int | None = None
        self._passing = self._slip_explained = False
        self._new_gaps = 0

    def _follow(self, block: Block) -> list[tuple[Run, Piece]]:
        """Start a new run, unless only the clock or the tuning changed."""
        old, new = self._description, block.description
        same = old is not None and replace(old, start_time=new.start_time, center_hz=new.center_hz) == new
        # A centre may be stated only after the first samples.
        if same and old and self.run and self.front_end and not self.front_end.heard and new.center_hz != old.center_hz:
            same = not _cell_offset_hz(self.run.scheme, new, self.run.rate_hz)
        if self.run and same and block.start >= (self._end or 0):
            self._description, self.run = new, replace(self.run, description=new)
            return []
        scheme = self.scheme_for(new)
        rate_hz = self._source_rate_hz or new.sample_rate_hz or scheme.sample_rate_hz
        front_end = _front_end_for(scheme, new, rate_hz)
        if new.antennas > scheme.radio.antennas:
            log.info("decoding the first %d of the source's %d antennas", scheme.radio.antennas, new.antennas)
        parts = self.finish()
        if self.run:
            log.warning("the sender started again; frame numbers begin anew under another run id")
        run_id = new.run if new.run and (old is None or new.run != old.run) else secrets.token_hex(4)
        self._description, self.run, self.front_end = new, Run(run_id, scheme, new, rate_hz), front_end
        frame_samples = scheme.timing.frame_s * rate_hz if scheme.layout.waveform else scheme.layout.frame_samples
        self.meter = AntennaMeter(frame_samples) if scheme.radio.antennas > 1 else None
        self.survey = Survey() if isinstance(front_end, BeaconFrontEnd) else None
        self._spacing, self._off_centre = SpacingCheck(scheme, rate_hz), None
        if offset_hz := _cell_offset_hz(scheme, new, rate_hz):
            make, symbols = partial(scheme.front_end, rate_hz, new.full_scale), scheme.radio.symbol_rate_hz / rate_hz
            self._off_centre = OffCentre(make, offset_hz / rate_hz, symbols, new.full_scale)
        self._reset_counting()
        return parts

    def _chosen(self, pieces: list[Piece]) -> list[Piece]:
        if self._off_centre and self.run:
            self.front_end, shifting = self._off_centre.chosen, self._off_centre.shifting
            if shifting is not None and "centre" not in self._warned:
                self._warned.add("centre")
                offset_hz = _cell_offset_hz(self.run.scheme, self.run.description, self.run.rate_hz)
                where = (
                    f"{offset_hz:+,.0f} Hz from the source's centre"
                    if shifting
                    else "at the source's centre, not at radio.center_hz"
                )
                log.info(f"found the cell {where}")
        return pieces

    def scheme_for(self, description: Description) -> Scheme[Any]:
        if description.settings is None:
            return scheme_for(*receiver_settings(with_overrides(self._fallback, self._overrides)))
        try:
            return scheme_for(*receiver_settings(with_overrides(description.settings, self._overrides)))
        except InputError as error:
            raise InputError(f"the stream's description is refused: {error}") from None

    def shows_signal(self, samples: NDArray[np.complex64], description: Description) -> bool:
        """A trial of samples that are not yet being decoded."""
        scheme = self.scheme_for(description)
        rate_hz = description.sample_rate_hz or scheme.sample_rate_hz
        return any(hears(scheme, samples, rate_hz, hz) for hz in {0.0, _cell_offset_hz(scheme, description, rate_hz)})

    def _finite(self, block: Block) -> Block:
        samples = block.samples
        if samples.dtype.kind not in "fc" or not unusable_count(np.ascontiguousarray(samples)):
            return block
        usable = np.maximum(np.abs(np.real(samples)), np.abs(np.imag(samples))) < largest_usable(samples.dtype)
        for antenna in np.flatnonzero(~np.atleast_2d(usable).all(axis=1)).tolist():
            first = block.start + int(np.atleast_2d(usable)[antenna].argmin())
            where = f" on antenna {antenna}" if usable.ndim > 1 else ""
            message = f"NaN, infinite or huge samples{where}, first at sample {first:,}, are read as zero"
            self._warn_once(f"nan{where}", message)
        return replace(block, samples=np.where(usable, samples, 0))

    def _number(self, piece: Piece) -> list[tuple[Run, Piece]]:
        assert self.run is not None
        parts = []
        if piece.opens:
            ahead = 0 if self._next_frame is None else piece.frame - self._next_frame
            # Once a sender's marks have had a frame reported as missed, it must not be reported again.
            self._passing = ahead >= 0 or self._closed_frame is None
            if self._passing and not 0 <= ahead <= MAX_MISSED_FRAMES:
                log.warning("frame %d follows frame %d; it starts a new run id", piece.frame, piece.frame - ahead - 1)
                self.run, self._next_frame = replace(self.run, id=secrets.token_hex(4)), None
            if self._next_frame is None:
                self._next_frame = piece.frame
            self._note_reception(piece)
            parts = self._missed_before(piece.frame)
        if self._passing and piece.frame == self._next_frame:
            parts.append((self.run, self._closed(piece) if piece.closes else piece))
            self._next_frame = piece.frame + piece.closes
        return parts

    def _closed(self, piece: Piece) -> Piece:
        levels_db, faults = self.meter.measure(piece.sample) if self.meter else (None, [])
        for fault in faults:
            self._warn_once(*fault)
        return replace(piece, gaps=self._take_gaps(), antenna_levels_db=levels_db)

    def _note_reception(self, piece: Piece) -> None:
        if piece.reception and self._spacing and (mismatch := self._spacing.mismatch(piece, self._slip_explained)):
            self._warn_once("spacing", mismatch)
        if piece.reception and piece.reception.swapped_iq:
            self._warn_once("swap", "I and Q are swapped in this source; swapping them back")
        if piece.reception and piece.reception.slipped and not self._slip_explained:
            self._count_gap()
        self._slip_explained = False

    def _missed_before(self, frame: int) -> list[tuple[Run, Piece]]:
        assert self.run is not None
        first = frame if self._next_frame is None else max(self._next_frame, frame - MAX_MISSED_FRAMES)
        self._next_frame = max(first, frame)
        return [
            (self.run, Piece(number, 0, _NOTHING, False, True, None, self._take_gaps(), "missed"))
            for number in range(first, frame)
        ]

    def _count_gap(self) -> None:
        self.gaps += 1
        self._new_gaps += 1

    def _take_gaps(self) -> int:
        gaps, self._new_gaps = self._new_gaps, 0
        return gaps

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            log.warning(message)


def _cell_offset_hz(scheme: Scheme[Any], description: Description, rate_hz: float) -> float:
    """How far above the source's centre `radio.center_hz` lies; 0 unless the cell would fit in the samples there."""
    if not scheme.layout.waveform or description.center_hz is None:
        return 0.0
    offset_hz = scheme.radio.center_hz - description.center_hz
    band_hz = scheme.band_hz or (1 + ROLL_OFF) * scheme.radio.symbol_rate_hz
    # A tuner's own steps are left to the carrier search.
    return offset_hz if _LEAST_OFFSET * scheme.radio.symbol_rate_hz < abs(offset_hz) <= (rate_hz - band_hz) / 2 else 0.0


def _front_end_for(scheme: Scheme[Any], description: Description, rate_hz: float) -> FrontEnd:
    layout = scheme.layout
    if (description.sample_type, description.variable_frames) != (layout.sample_type, layout.variable):
        raise InputError(
            f'air.scheme = "{scheme.air.scheme}" needs its own stream or recording of {layout.sample_type} '
            f"measurements; this source has {description.sample_type} samples"
        )
    check_enough(description.antennas, scheme.radio.antennas)
    if layout.waveform and not 1 / MAX_RATIO <= rate_hz / scheme.sample_rate_hz <= MAX_RATIO:
        raise InputError(
            f"the source's rate is {rate_hz:g} samples a second and the scenario's is "
            f"{scheme.sample_rate_hz:g}; the limit is {MAX_RATIO} times either way"
        )
    return scheme.front_end(rate_hz, description.full_scale)
