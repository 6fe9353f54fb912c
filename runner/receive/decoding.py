"""The receiver's second stage: pieces of frames in, results out."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...decoder.core.outcome import STUCK
from ...schemes.base import FrameDecoder, Outcome, Phone, Scheme
from ..lines import LINE_VERSION, Line
from .framing import Part, Run

_CONSTELLATION_EVERY_S = 0.05


@dataclass(frozen=True, eq=False)
class EarlyPhones:
    """Phones found while their frame is still arriving."""

    run: Run
    frame: int
    phones: list[Phone]


@dataclass(frozen=True, eq=False)
class FrameResult:
    part: Part  # the frame's last
    outcome: Outcome | None  # None if it was missed or dropped
    constellation: NDArray[np.complex64] | None = None

    def line(self) -> Line:
        """The frame line. Call this once."""
        run, piece, outcome = self.part.run, self.part.piece, self.outcome
        line: Line = {"version": LINE_VERSION, "run": run.id, "frame": self.part.frame}
        line["sample"] = piece.sample if piece else None
        if piece and run.description.start_time:
            with contextlib.suppress(OverflowError):
                began = run.description.start_time + timedelta(seconds=piece.sample / run.rate_hz)
                line["time"] = began.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if self.part.gaps:
            line["gaps"] = self.part.gaps
        if piece is None or outcome is None:
            return line | {"dropped" if self.part.dropped else "missed": True, "phones": []}
        if not run.scheme.layout.variable:
            line["slots"] = run.scheme.layout.slots
        if outcome.slot_states is not None:
            line["slots"] = len(outcome.slot_states)
            line["unresolved_slots"] = int(np.count_nonzero(outcome.slot_states == STUCK))
        if link := piece.link:
            line["link"] = {
                "carrier_offset_hz": round(link.carrier_offset_hz, 1),
                "clock_ppm": round(link.clock_ppm, 2),
                "snr_db": round(link.beacon_snr_db, 1),
                "clipped": round(link.clipped, 5),
                "swapped_iq": link.swapped_iq,
            }
        return line | outcome.more | {"phones": list(outcome.phones)}


class Peeler:
    def __init__(self, wants_phones: Callable[[], bool] | None = None) -> None:
        """With `wants_phones` there is an audience: it gets a constellation now and then, and phones early."""
        self._wants_phones = wants_phones
        self._scheme: Scheme[Any] | None = None
        self._decoder: FrameDecoder | None = None
        self._drawn_s = 0.0

    def take(self, part: Part) -> list[EarlyPhones | FrameResult]:
        piece = part.piece
        if piece is None:
            return [FrameResult(part, None)]
        if part.run.scheme is not self._scheme or self._decoder is None:
            self._scheme, self._decoder = part.run.scheme, part.run.scheme.decoder()
        decoder = self._decoder
        if piece.opens:
            decoder.start(piece.frame)
        decoder.push(piece.symbols)
        outcome = decoder.finish() if piece.closes else None
        results: list[EarlyPhones | FrameResult] = []
        if self._wants_phones and self._wants_phones() and (phones := decoder.new_phones()):
            results.append(EarlyPhones(part.run, piece.frame, phones))
        if outcome:
            constellation = None
            if self._wants_phones and time.monotonic() - self._drawn_s > _CONSTELLATION_EVERY_S:
                self._drawn_s, constellation = time.monotonic(), decoder.constellation()
            results.append(FrameResult(part, outcome, constellation))
        return results
