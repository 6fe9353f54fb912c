"""The receiver's first stage: a source's blocks are checked, and go through the scheme's front end."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...radio.history import largest_usable, unusable_count
from ...radio.waveform_front_ends import WaveformFrontEnd
from ...transports import Block
from ..health.samples import Survey
from .antennas import first_antennas
from .numbering import Numbering, Part, WarnOnce
from .preview import Tail
from .runs import Assumptions, Run, offset_hz_of

log = logging.getLogger(__name__)

_LEAST_LATEST_SAMPLES = 1024  # enough for a spectrum, which a slow source's blocks are not


class Intake:
    """Other threads may read its attributes, to tell how the source is doing."""

    def __init__(
        self, assumptions: Assumptions, on_overdue: Callable[[Run, int], None] = lambda run, frame: None
    ) -> None:
        """`on_overdue` is told of a frame that is not yet whole, although its sender needs an answer to go on."""
        self.assumptions, self._on_overdue, self._warn_once = assumptions, on_overdue, WarnOnce()
        self.numbering: Numbering | None = None
        self.latest: NDArray[Any] = np.empty(0, np.complex64)  # the last block's samples, and more if it was short
        self.survey: Survey | None = None  # until the signal is heard
        self.samples = self.lost_samples = self.first_sample = self.next_sample = self._earlier_gaps = 0
        self.first_block_s = self.last_block_s = 0.0  # by the monotonic clock
        self.last_marked_frame = -1  # the latest frame that the sender has begun
        self.tail: Tail | None = None  # set it to keep the latest blocks
        self.ended = self._centre_in_doubt = self._run_ended = False

    @property
    def run(self) -> Run | None:
        return self.numbering and self.numbering.run

    @property
    def gaps(self) -> int:
        return self._earlier_gaps + (self.numbering.gaps if self.numbering else 0)

    def feed(self, block: Block) -> list[Part]:
        if not block.samples.size and block.frame is None:
            return []
        if block.samples.size:
            self.last_block_s = time.monotonic()
            self.first_block_s = self.first_block_s or self.last_block_s
        self.last_marked_frame = self.last_marked_frame if block.frame is None else block.frame
        parts = [] if self._continues_run(block) else self._start_run(block)
        assert self.numbering is not None
        run, gap_samples = self.numbering.run, block.start - self.next_sample
        block = self._usable(first_antennas(block, run.scheme.radio.antennas))
        self._keep_latest(block.samples)
        if self.tail:
            self.tail.add(run, block)
        if run.timetable is not None:
            run.timetable.note(block.description.start_time, block.start, block.samples.shape[-1])
        self.samples += block.samples.shape[-1]
        self.next_sample = block.start + block.samples.shape[-1]
        if gap_samples or block.after_gap:
            self.numbering.count_gap()
            self.lost_samples += gap_samples
            breaks = self.numbering.witness.breaks
            breaks.lost_samples += gap_samples
            breaks.uncounted += not gap_samples and block.start > self.first_sample
        if survey := self.survey:
            survey.push(block.samples)
            self.survey = None if run.front_end.heard else survey
        parts += self.numbering.take(block, run.front_end.push(block, gap_samples))
        self._say_what_was_mended(run)
        return parts

    def finish(self) -> list[Part]:
        self.ended = True
        return self.end_run()

    def _keep_latest(self, samples: NDArray[Any]) -> None:
        if samples.shape[-1] < _LEAST_LATEST_SAMPLES and samples.shape[:-1] == self.latest.shape[:-1]:
            samples = np.concatenate([self.latest[..., -_LEAST_LATEST_SAMPLES:], samples], axis=-1)
        self.latest = samples

    def end_run(self) -> list[Part]:
        """The sender has ended. Any later block begins another run."""
        if self.numbering is None or self._run_ended:
            return []
        self._run_ended = True
        if self.tail:
            self.tail.clear()
        parts = self.numbering.finish(self.numbering.run.front_end.finish())
        self._say_what_was_mended(self.numbering.run)
        return parts

    def _continues_run(self, block: Block) -> bool:
        """A change of the clock or the tuning alone starts no new run."""
        if self.numbering is None or self._run_ended or block.start < self.next_sample:
            return False
        run, new = self.numbering.run, block.description
        if (old := run.description) is new:
            return True
        if replace(old, start_time=new.start_time, center_hz=new.center_hz) != new:
            return False
        # A centre may be stated only after the first samples.
        if new.center_hz != old.center_hz and not run.front_end.heard and offset_hz_of(run.scheme, new, run.rate_hz):
            return False
        self.numbering.run = replace(run, description=new)
        return True

    def _start_run(self, block: Block) -> list[Part]:
        old, new = self.run, block.description
        run = self.assumptions.new_run(new, new.run if old is None or new.run != old.description.run else None)
        if new.antennas > run.scheme.radio.antennas:
            log.info("decoding the first %d of the source's %d antennas", run.scheme.radio.antennas, new.antennas)
        if old and not self._run_ended:
            log.warning("the sender started again; frame numbers begin anew under another run id")
        parts, self._earlier_gaps = self.end_run(), self.gaps
        self._run_ended = False
        self.numbering = Numbering(run, self._warn_once, self._on_overdue)
        self.first_sample = self.next_sample = block.start
        self.survey = Survey() if run.scheme.waveform else None
        self._centre_in_doubt = bool(offset_hz_of(run.scheme, new, run.rate_hz))
        if block.start > 0 and new.run is not None:
            log.info(f"joined a run at its sample {block.start:,}; what came before counts as a gap")
            if not block.after_gap:
                self.numbering.count_gap()
        return parts

    def _usable(self, block: Block) -> Block:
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

    def _say_what_was_mended(self, run: Run) -> None:
        if not isinstance(run.front_end, WaveformFrontEnd):
            return
        for antenna, lag_s in enumerate(run.front_end.lags_s):
            if lag_s:
                size = f"{round(abs(lag_s) * run.rate_hz, 1):,g} samples ({abs(lag_s) * 1e3:.3g} ms)"
                side = "later" if lag_s > 0 else "earlier"
                self._warn_once(f"lag {antenna}", f"antenna {antenna} is {size} {side} than antenna 0; lining it up")
        if self._centre_in_doubt and len(run.front_end.readings) == 1:
            self._centre_in_doubt, offset_hz = False, run.front_end.readings[0].offset_hz
            if offset_hz:
                log.info(f"found the cell {offset_hz:+,.0f} Hz from the source's centre")
            else:
                log.info("found the cell at the source's centre, not at radio.center_hz")
