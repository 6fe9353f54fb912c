"""A run's latest frames, and the judging of them."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ...schemes.clues import Clue
from ..receive.runs import Run
from .breaks import breaks_in
from .causes import causes_of, weak_beacon
from .evidence import Breaks, Evidence
from .ledger import Ledger, Span
from .notes import Note, note_of
from .retrials import Retrials
from .spoilers import HEAVY_CLIPPING, clipping, interference, is_harmful
from .symptoms import symptoms_in

# The latest frames are judged together, each time that half of them are new. Long packets need more frames.
_WINDOW_FRAMES, _WINDOW_PACKETS = 12, 2
# A small or occasional loss shows only over several windows, which are judged together if each seemed fine.
# Where packets are rare, they go on until there are enough of them.
_LONG_WINDOWS, _LONG_PACKETS, _MOST_LONG_WINDOWS = 8, 200, 256
_FAINT_UNDER_WEAK_BEACON = 0.2
_LEAST_AT_EDGE, _LEAST_SHARE_AT_EDGE = 5, 0.03


class Window:
    def __init__(self, run: Run, ledger: Ledger) -> None:
        self._run, self._ledger, self._retrials = run, ledger, Retrials()
        self._frame_s = run.frame_samples / run.rate_hz
        self._size = max(_WINDOW_FRAMES, math.ceil(_WINDOW_PACKETS * run.scheme.longest_s / run.scheme.frame_s))
        self._notes: deque[Note] = deque(maxlen=self._size)
        self._long: list[Note] = []
        self._unjudged = 0
        self._placed = (0, 0.0)  # the latest frame whose place in the source is known, and its start
        self._worst: tuple[Note, Evidence] | None = None
        self._other_frames_s = -math.inf  # when the beacons' spacing last was not the scenario's
        self._packets = self._faint = 0  # in the whole run
        self.heard_until_s = 0.0

    def take(self, piece: Piece, outcome: Outcome, skipped_frames: int) -> None:
        run = self._run
        if piece.absent != "missed":
            self._placed = piece.frame, piece.sample / run.rate_hz
            self.heard_until_s = self._placed[1] + self._frame_s
        start_s = self._placed[1] + (skipped_frames + piece.frame - self._placed[0]) * self._frame_s
        note = note_of(run, piece, outcome, start_s, self._notes[-1] if self._notes else None)
        self._notes.append(note)
        self._packets, self._faint = self._packets + note.decoded, self._faint + note.faint
        if (evidence := piece.evidence) is not None:
            self._keep_if_worst(note, evidence)
        if evidence is not None and not piece.absent:
            self._enter("frame", [(clue, [note]) for clue in evidence.clues])
            if any(clue.topic == "spacing" for clue in evidence.clues):
                self._other_frames_s = note.end_s
        self._unjudged += 1
        if 2 * self._unjudged >= self._size:
            self._judge()

    def finish(self) -> None:
        if self._unjudged:
            self._judge()
        if len(self._long) > self._size:
            self._judge_long()

    def _keep_if_worst(self, note: Note, evidence: Evidence) -> None:
        """Only one frame's samples are kept: those of a recent one that is about as bad as any."""
        kept = self._worst and self._worst[0]
        if kept is None or note.trouble >= kept.trouble / 2 or (note.trouble and kept.end_s < self._notes[0].end_s):
            self._worst = note, evidence

    def _judge(self) -> None:
        notes, new, self._unjudged = list(self._notes), self._unjudged, 0
        self._enter("window", found := self._clues_in(notes))
        if found:
            self._long = []
            self._enter("long", [])
        else:
            self._long += notes[-new:]
        windows, rest = divmod(len(self._long), _LONG_WINDOWS * self._size)
        if windows and rest < new:
            is_full = windows * _LONG_WINDOWS >= _MOST_LONG_WINDOWS
            if is_full or sum(note.decoded + note.stuck for note in self._long) >= _LONG_PACKETS:
                self._judge_long()

    def _judge_long(self) -> None:
        notes, self._long = self._long, []
        self._enter("long", self._clues_in(notes))

    def _enter(self, judge: str, found: Sequence[tuple[Clue, Sequence[Note]]]) -> None:
        spans: list[tuple[Clue, Span]] = [(clue, (notes[0].start_s, notes[-1].end_s)) for clue, notes in found]
        self._ledger.enter(judge, spans, self._size * self._frame_s)

    def _clues_in(self, notes: list[Note]) -> list[tuple[Clue, Sequence[Note]]]:
        """Each with the frames that it concerns. What explains a loss outright is asked first."""
        run, has_other_frames = self._run, self._other_frames_s > notes[0].start_s
        if broken := breaks_in(notes, run, counts_slips=not has_other_frames):
            return [broken]
        # Where no frame was found at all, the source as a whole is looked at.
        if has_other_frames or not self.heard_until_s:
            return []
        evidence = self._worst[1] if self._worst else Evidence(Breaks())
        at_edge, decoded = sum(note.at_edge for note in notes), sum(note.decoded for note in notes)
        is_at_edge = at_edge >= max(_LEAST_AT_EDGE, _LEAST_SHARE_AT_EDGE * decoded)
        if is_at_edge and (beyond := self._retrials.wider_search(run, evidence)):
            return [(beyond, [note for note in notes if note.at_edge])]
        clues = causes_of(symptoms_in(notes, run.scheme), notes, run, evidence, self._retrials)
        if run.scheme.longest_s and not self._packets:  # the source as a whole will be looked at
            clues = [clue for clue in clues if clue.kind == "overload"]
        clues = clues or self._without_symptoms(notes, evidence)
        worst = max(note.trouble for note in notes) if clues else 0
        return [(clue, [note for note in notes if note.trouble >= worst / 4]) for clue in clues]

    def _without_symptoms(self, notes: list[Note], evidence: Evidence) -> list[Clue]:
        """What is worth telling where a loss would leave no symptom."""
        run = self._run
        # An antenna that hears nothing of what the others hear is taken for noise, and so leaves no slot stuck.
        is_apart = not evidence.antennas_match and not (run.scheme.sensitivity and run.scheme.sensitivity.narrow_hops)
        if is_apart and self._packets and (disagreement := self._retrials.each_antenna_alone(run, evidence)):
            return [disagreement]
        harmful = [each for each in evidence.interference if is_harmful(each, run)]
        # A beacon's own transmitter may be far off, so phones that were heard well count for more.
        if self._faint >= _FAINT_UNDER_WEAK_BEACON * self._packets and (weak := weak_beacon(notes, run)):
            return [interference(harmful, run) if harmful else weak]
        if run.scheme.sensitivity or any(note.slots for note in notes) or not self._packets:
            return []
        # A plug-in's receiver tells nothing of what it could not decode.
        clipped = statistics.fmean(note.clipped for note in notes)
        loud = [each for each in harmful if each.in_band and not each.removed and each.over_rest_db > 0]
        return ([clipping(clipped)] if clipped > HEAVY_CLIPPING else []) + ([interference(loud, run)] if loud else [])
