"""A run's frames in order: each is given once, and those that the front end did not find are given as missed."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...radio.pieces import Piece
from ...transports import Block
from ..health.evidence import Witness
from .runs import Run, run_id_after

log = logging.getLogger(__name__)

# A frame number that jumps further than this, or back, means that the transmitter started again.
MAX_MISSED_FRAMES = 10_000
_NOTHING = np.empty(0)

Part = tuple[Run, Piece]


class WarnOnce:
    def __init__(self) -> None:
        self._topics: set[str] = set()

    def __call__(self, topic: str, message: str) -> None:
        if topic not in self._topics:
            self._topics.add(topic)
            log.warning(message)


class Numbering:
    """Our own senders mark each block with its frame. Marks decide what is called missed, and nothing else."""

    def __init__(self, run: Run, warn_once: WarnOnce, on_overdue: Callable[[Run, int], None]) -> None:
        self.run, self._warn_once, self._on_overdue = run, warn_once, on_overdue
        self.witness = Witness(run)
        self._next_frame: int | None = None
        self._sent: deque[tuple[int, int]] = deque()  # frames that the sender has closed, and where each ended
        self._answered: set[int] = set()
        self._is_marked = self._passing = self._slip_explained = False
        self.gaps = self._new_gaps = 0

    def count_gap(self) -> None:
        self.gaps += 1
        self._new_gaps += 1
        self._slip_explained = True

    def take(self, block: Block, pieces: list[Piece]) -> list[Part]:
        """The pieces that the front end made of this block."""
        self.witness.take_block(block)
        marked = block.frame if self.run.front_end.follows_marks else None
        if marked is not None and self._next_frame is None:
            self._next_frame = marked + (not block.opens_frame)
        parts = [part for piece in pieces for part in self._number(piece)]
        if marked is not None and block.closes_frame:
            self._is_marked = True
            self._sent.append((marked, block.start + block.samples.shape[-1]))
            # The sender now needs an answer on the frame before. If samples were lost, that frame may yet be found.
            if self._next_frame is not None and self._next_frame < marked:
                self._answered.add(marked - 1)
                self._on_overdue(self.run, marked - 1)
        while self._sent and self._sent[0][1] <= self.run.front_end.passed_sample:
            parts += self._missed_before(self._sent.popleft()[0] + 1)
        return parts

    def finish(self, pieces: list[Piece]) -> list[Part]:
        parts = [part for piece in pieces for part in self._number(piece)]
        return parts + (self._missed_before(self._sent[-1][0] + 1) if self._sent else [])

    def _number(self, piece: Piece) -> list[Part]:
        parts = []
        self.witness.take_piece(piece, self._slip_explained)
        if piece.opens:
            ahead = 0 if self._next_frame is None else piece.frame - self._next_frame
            # Once a sender's marks have had a frame reported as missed, it must not be reported again.
            self._passing = ahead >= 0 or not self._is_marked
            if self._passing and not 0 <= ahead <= MAX_MISSED_FRAMES:
                log.warning("frame %d follows frame %d; it starts a new run id", piece.frame, piece.frame - ahead - 1)
                self.run, self._next_frame = replace(self.run, id=run_id_after(self.run.id)), None
            self._note_reception(piece)
            parts = self._missed_before(piece.frame)
        if self._passing and piece.frame == self._next_frame:
            parts.append((self.run, self._closed(piece) if piece.closes else piece))
            self._next_frame = piece.frame + piece.closes
        return parts

    def _note_reception(self, piece: Piece) -> None:
        if reception := piece.reception:
            if reception.swapped_iq:
                self._warn_once("swap", "I and Q are swapped in this source; swapping them back")
            if reception.slipped and not self._slip_explained:
                self.count_gap()
                self.witness.breaks.slips += 1
        self._slip_explained = False

    def _missed_before(self, frame: int) -> list[Part]:
        first = frame if self._next_frame is None else max(self._next_frame, frame - MAX_MISSED_FRAMES)
        self._next_frame = max(first, frame)
        missed = (Piece(number, 0, _NOTHING, False, True, absent="missed") for number in range(first, frame))
        return [(self.run, self._closed(piece)) for piece in missed]

    def _closed(self, piece: Piece) -> Piece:
        evidence = self.witness.evidence_of(piece)
        gaps, self._new_gaps, answered = self._new_gaps, 0, piece.frame in self._answered
        self._answered.discard(piece.frame)
        return replace(
            piece, gaps=gaps, antenna_levels_db=evidence.antenna_levels_db, evidence=evidence, answered=answered
        )
