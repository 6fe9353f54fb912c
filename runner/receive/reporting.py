"""The receiver's last stage: each frame's line, its feedback to the simulator, and its score."""

import contextlib
from collections.abc import Callable
from datetime import timedelta

import numpy as np

from ...decoder.core.outcome import STUCK, Outcome, rows_of
from ...radio.sync import Piece
from ...sim.model import Feedback
from ..lines import LINE_VERSION, Line
from ..scoring.scorer import Scorer
from .framing import Run


class Reporter:
    def __init__(self, answer: Callable[[Run, int, Feedback], None]) -> None:
        self._answer = answer
        self.scorer = Scorer()
        self.air_s = 0.0  # of the frames that were not dropped

    def report(self, run: Run, piece: Piece, outcome: Outcome, truth: Line | None) -> Line:
        line = frame_line(run, piece, outcome)
        self._answer(run, piece.frame, Feedback(frozenset(phone["id"] for phone in line["phones"]), outcome.feedback))
        if score := self.scorer.add(line, truth):
            line["score"] = score
        if self.scorer.losses:
            line["lost_phones"] = self.scorer.lost_phones
        self.air_s += run.scheme.timing.frame_s_with(line.get("slots")) if piece.absent != "dropped" else 0
        return line


def frame_line(run: Run, piece: Piece, outcome: Outcome) -> Line:
    line: Line = {"version": LINE_VERSION, "run": run.id, "frame": piece.frame}
    line["sample"] = None if piece.absent else piece.sample
    if run.description.start_time and not piece.absent:
        with contextlib.suppress(OverflowError):
            began = run.description.start_time + timedelta(seconds=piece.sample / run.rate_hz)
            line["time"] = began.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if piece.gaps:
        line["gaps"] = piece.gaps
    if piece.absent:
        return line | {piece.absent: True, "phones": []}
    if run.scheme.layout.slots and not run.scheme.layout.variable:
        line["slots"] = run.scheme.layout.slots
    if outcome.slot_states is not None:
        line["unresolved_slots"] = int(np.count_nonzero(outcome.slot_states == STUCK))
    if reception := piece.reception:
        line["link"] = {
            "carrier_offset_hz": round(reception.carrier_offset_hz, 1),
            "clock_ppm": round(reception.clock_ppm, 2),
            "snr_db": round(reception.beacon_snr_db, 1),
            "clipped": round(reception.clipped, 5),
            "swapped_iq": reception.swapped_iq,
        }
    if piece.antenna_levels_db:
        line["antenna_levels_db"] = piece.antenna_levels_db
    return line | outcome.more | {"phones": rows_of(outcome.phones)}
