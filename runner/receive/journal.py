"""Every frame of a recording and its spectrogram, written to a temporary folder for `dashboard/archive.py` to read.

Published messages are sampled and may be dropped, but these files are whole. A line of `frames` has two JSON objects
with a tab between them: where the frame lies in the source, and the frame as it would be published.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from ...radio.waveform_front_ends import WaveformFrontEnd
from ...transports import Block
from ...transports.base import message_of
from ..lines import Line, encode_line
from ..scoring.scorer import Scorer
from .antennas import first_antennas
from .messages import Reported, named_losses
from .runs import Run
from .spectrogram import SpectrogramWriter, bins_for

log = logging.getLogger(__name__)


class Journal:
    """Blocks come on the reading thread, and frames on another. A full disk ends the journal but not the decoding."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._spectrogram: SpectrogramWriter | None = None
        self._spectrogram_lock = threading.Lock()
        self._run: Run | None = None
        self._told_losses = self._told_phones = 0
        self._start_s = self._end_s = 0.0
        self._closed = False

    def write(self, block: Block, run: Run) -> None:
        if not (run.scheme.waveform and block.samples.size):
            return
        with self._spectrogram_lock, self._closing_on_failure():
            if self._closed:
                return
            if self._spectrogram is None:
                bins = bins_for(_first_slot(run, 0)[1])
                self._spectrogram = SpectrogramWriter(self._folder, run.rate_hz, bins, block.start)
            if run.rate_hz == self._spectrogram.rate_hz and block.start >= self._spectrogram.next_sample:
                self._spectrogram.write(first_antennas(block, run.scheme.radio.antennas))

    def add(self, reported: Reported) -> None:
        self._run, self._told_losses = reported.run, len(reported.losses)
        self._told_phones = len(reported.line.get("lost_phones", ()))
        self._append(self._place_of(reported), reported.fields())

    def finish(self, scorer: Scorer) -> None:
        """By now the scorer's losses are the last frame's, followed by those that only the end has settled."""
        end: Line = {"ended": True, "end_s": self._end_s}
        with self._spectrogram_lock:
            if self._spectrogram and not self._closed:
                with self._closing_on_failure():
                    self._spectrogram.finish()
                end["end_s"] = max(self._spectrogram.next_sample / self._spectrogram.rate_hz, self._start_s)
            losses: Line = {}
            if self._run and (late := scorer.losses[self._told_losses :]):
                losses = {
                    "lost_truth": named_losses(self._run, late),
                    "lost_phones": scorer.lost_phones[self._told_phones :],
                }
            self._append(end, losses)
            self._closed = True

    def _place_of(self, reported: Reported) -> Line:
        run, sample, scheme = reported.run, reported.line["sample"], reported.run.scheme
        if scheme.longest_s:
            start_s = reported.line["frame"] * scheme.frame_s
        else:
            start_s = sample / run.rate_hz if scheme.waveform and sample is not None else self._end_s
        self._start_s = max(start_s, self._start_s)
        self._end_s = self._start_s + scheme.frame_s
        place = {"start_s": self._start_s, "frame_s": scheme.frame_s, "packet_s": scheme.longest_s}
        if isinstance(front_end := run.front_end, WaveformFrontEnd) and sample is not None:
            readings, heard = front_end.readings, getattr(front_end, "heard_reading", None) or 0
            place |= {
                "centre_hz": readings[min(heard, len(readings) - 1)].offset_hz,
                "symbol_rate_hz": scheme.radio.symbol_rate_hz,
            }
            if not scheme.longest_s:
                first, length = _first_slot(run, sample)
                place |= {"first_slot_s": float(first[0]) / run.rate_hz, "slot_s": length / run.rate_hz}
        return place

    def _append(self, place: Line, fields: Line) -> None:
        if not self._closed:
            with self._closing_on_failure(), open(self._folder / "frames", "ab") as file:
                file.write(to_json(place) + b"\t" + encode_line(fields))

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._closed = True
            log.warning(
                f"the dashboard keeps no more of this recording: {message_of(error)}; "
                "set TMPDIR to a folder with more room"
            )


def _first_slot(run: Run, frame_sample: int) -> tuple[np.ndarray, float]:
    """Where a frame's slot 0 begins, if it has slots, and a burst's length, both in samples."""
    return run.scheme.first_bursts({"slot": [0]}, frame_sample, run.rate_hz)
