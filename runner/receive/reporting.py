"""The receiver's last stage: each frame's line, its answer to the sender, and its score."""

import math
from collections.abc import Callable

import numpy as np

from ... import InputError
from ...decoder.core.outcome import STUCK, Outcome
from ...radio.pieces import Piece
from ...sim.model import Feedback
from ..lines import LINE_VERSION, Line
from ..packets import Packets
from ..scoring.air_clock import moved_later
from ..scoring.scorer import Scorer
from .runs import Run


class Reporter:
    def __init__(self, scorer: Scorer, answer: Callable[[Run, int, Feedback], None]) -> None:
        self.scorer, self._answer = scorer, answer
        self.air_s = 0.0  # of the frames that were neither missed nor dropped
        self._first_found: Piece | None = None
        self._last_found: tuple[Run, Piece] | None = None

    def report(self, run: Run, piece: Piece, outcome: Outcome) -> Line:
        line = frame_line(run, piece, outcome)
        if not piece.answered:
            self._answer(run, piece.frame, Feedback(frozenset(line["phones"].values("id")), outcome.feedback))
        if self.scorer.keeps_own_time() == (not run.scheme.longest_s):
            raise InputError(f'--truth is not of the scheme that is being decoded, "{run.scheme.air.scheme}"')
        if score := self.scorer.add(line):
            line["score"] = score
        if self.scorer.losses:
            line["lost_phones"] = self.scorer.lost_phones
        self.air_s += run.scheme.air_s(line.get("slots")) if not piece.absent else 0
        return moved_later(line, self.scorer.frames_skipped_before(piece.frame), run.scheme.frame_s, run.frame_samples)

    def note_listening(self, run: Run, piece: Piece, first_sample: int, end_sample: int | None) -> None:
        """Have the scorer count only what was sent between these samples. The end is None until it is known."""
        if self._last_found and self._last_found[0].id != run.id:
            self._first_found = self._last_found = None
        if not piece.absent:
            self._first_found, self._last_found = self._first_found or piece, (run, piece)
        first, last = self._first_found, self._last_found and self._last_found[1]
        # Frames before the first one found, and after the last, have no lines, although the receiver listened.
        start = first.frame + (first_sample - first.sample) / run.frame_samples if first else piece.frame
        end = last.frame + (end_sample - last.sample) / run.frame_samples if last and end_sample else math.inf
        self.scorer.listened_frames = start, end if last or end_sample is None else piece.frame + 1


def frame_line(run: Run, piece: Piece, outcome: Outcome) -> Line:
    """Its `phones` are columns; `lines.with_lists` gives the line as users see it."""
    line: Line = {"version": LINE_VERSION, "run": run.id, "frame": piece.frame}
    line["sample"] = None if piece.absent else piece.sample
    began, packets = timed(run, piece, Packets(outcome.phones))
    if began:
        line["time"] = began
    if piece.gaps:
        line["gaps"] = piece.gaps
    if piece.absent:
        return line | {piece.absent: True, "phones": Packets()}
    line |= run.scheme.line_fields() | ({"cut": True} if piece.cut else {})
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
    return line | outcome.more | {"phones": packets}


def timed(run: Run, piece: Piece, packets: Packets) -> tuple[str | None, Packets]:
    """When the frame began, in UTC, and the packets with a `time` each, if the source has a clock."""
    if not run.timetable or piece.absent:
        return None, packets
    starts = run.scheme.first_bursts(packets.columns, piece.sample, run.rate_hz)[0]
    if len(starts) != len(packets):
        starts = np.full(len(packets), piece.sample)
    samples = np.array([piece.sample, *starts.tolist()], float)
    # If the source paused within the frame, the frame's time is by the same clock as its first packet's.
    clocked_as = np.concatenate([[samples[1:].min() if len(packets) else piece.sample], samples[1:]])
    if (times := run.timetable.times(samples, clocked_as)) is None:
        return None, packets
    return times[0], packets.with_columns(time=times[1:]) if len(packets) else packets
