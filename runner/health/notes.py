"""The few figures that are kept of each frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...decoder.core.outcome import STUCK, Outcome
from ...radio.pieces import Piece, StreamPiece
from ...radio.waveform_front_ends import ClockFrontEnd
from ...schemes.base import FrameScheme, Scheme
from ...schemes.stream.scheme import SlotlessScheme
from ..receive.runs import Run
from .crowd import Levels, levels_of_slots, levels_of_stream
from .evidence import Breaks, Evidence

# A packet is *near* the limit of what can be decoded within this margin, and *faint* below the limit.
_NEAR_DB = 6.0
# With slots a packet reports the first replica that gave it, not its best, and that shows about this much less.
_FIRST_REPLICA = 1.3
# With fewer packets near the limit than this share, a receiver without slots cancels well and leaves little behind.
LEAST_NEAR_SHARE, FEW_PACKETS = 0.08, 20
# A packet is at the edge of the carrier search beyond this share of its reach.
_EDGE = 0.85


@dataclass(slots=True)
class Note:
    start_s: float
    end_s: float
    absent: str | None
    breaks: Breaks
    follows_gap: bool = False  # it has a break, or is one of the absent frames after one
    is_whole: bool = False  # neither absent nor cut, so that the figures below tell of the link
    decoded: int = 0
    slots: int = 0
    stuck: int = 0
    incomplete: bool | None = None  # for a scheme that says whether it has explained its measurements
    faint: int = 0
    near: int = 0
    at_edge: int = 0
    heard_snr: float = 0.0  # the packets' SNRs added up, as ratios
    beacon_snr_db: float | None = None
    clipped: float = 0.0
    levels: Levels | None = None  # measured only if the frame shows a sign of trouble
    interfered: bool = False

    @property
    def trouble(self) -> float:
        """Roughly the share of the frame that looks wrong, for choosing the frame that is worth a closer look."""
        signs = self.stuck + self.faint + self.at_edge
        if self.absent == "missed":
            return 0.5
        return max(signs / max(self.decoded + self.stuck, FEW_PACKETS), 0.05 * (self.levels is not None))


def faintest_snr_db(scheme: Scheme[Any]) -> float:
    """The SNR that a decoded packet shows, at the mean antenna, when it is about as likely to have been lost."""
    assert scheme.sensitivity is not None
    gain = float(scheme.radio.antennas)
    if scheme.sensitivity.replicas > 1 and not scheme.longest_s:
        gain *= _FIRST_REPLICA
    if scheme.decoding.method in ("combine", "soft"):
        gain *= scheme.sensitivity.replicas**0.5  # a packet reports one replica, and the weaker ones help it
    return scheme.sensitivity.needed_snr_db - 10 * math.log10(gain)


def searched_hz(scheme: Scheme[Any]) -> float:
    """How far off a phone's carrier is sought; 0 for a scheme that has no setting for it."""
    return getattr(scheme.air, "max_offset_ppm", 0) * 1e-6 * scheme.radio.center_hz if scheme.sensitivity else 0.0


def note_of(run: Run, piece: Piece, outcome: Outcome, start_s: float, before: Note | None) -> Note:
    evidence: Evidence = piece.evidence or Evidence(Breaks())
    note = Note(start_s, start_s + run.frame_samples / run.rate_hz, piece.absent, evidence.breaks)
    note.follows_gap = bool(note.breaks or (note.absent and before and before.absent and before.follows_gap))
    note.decoded, note.interfered = len(outcome.phones.get("id", ())), bool(evidence.interference)
    if piece.absent or piece.cut:
        return note
    scheme, note.is_whole = run.scheme, True
    if outcome.slot_states is not None:
        note.slots, note.stuck = len(outcome.slot_states), int(np.count_nonzero(outcome.slot_states == STUCK))
    elif scheme.explains_all and "complete" in outcome.more and "stage" not in outcome.more:
        note.incomplete = not outcome.more["complete"]
    if piece.reception:
        note.beacon_snr_db, note.clipped = piece.reception.beacon_snr_db, piece.reception.clipped
    elif isinstance(piece, StreamPiece):
        note.clipped = piece.clipped
    if scheme.sensitivity:
        _note_packets(note, scheme, outcome)
        note.levels = _levels_if_troubled(note, run, piece, evidence)
    return note


def _note_packets(note: Note, scheme: Scheme[Any], outcome: Outcome) -> None:
    snrs_db, faintest_db = np.asarray(outcome.phones.get("snr_db", ()), float), faintest_snr_db(scheme)
    note.faint = int(np.count_nonzero(snrs_db < faintest_db))
    if scheme.longest_s:
        note.near = int(np.count_nonzero(snrs_db < faintest_db + _NEAR_DB))
        note.heard_snr = float(np.nansum(10 ** (snrs_db / 10)))
    if reach_hz := searched_hz(scheme):
        offsets_hz = np.asarray(outcome.phones.get("offset_hz", ()), float)
        note.at_edge = int(np.count_nonzero(np.abs(offsets_hz) > _EDGE * reach_hz))


def _levels_if_troubled(note: Note, run: Run, piece: Piece, evidence: Evidence) -> Levels | None:
    scheme, front_end = run.scheme, run.front_end
    if not evidence.values:
        return None
    if isinstance(scheme, FrameScheme):
        is_troubled = note.stuck + note.faint > 0.05 * note.decoded
        return levels_of_slots(scheme, piece, evidence.values) if is_troubled else None
    if note.decoded >= FEW_PACKETS and note.near < LEAST_NEAR_SHARE * note.decoded:
        return None
    assert isinstance(scheme, SlotlessScheme) and isinstance(front_end, ClockFrontEnd)
    return levels_of_stream(scheme, front_end.heard_reading or 0, evidence.values)
