"""The one place where a link is judged. Warnings, the summary, Python and the dashboard all show its findings."""

import math

from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ...schemes.clues import Clue
from ..receive.intake import Intake
from ..receive.runs import Run
from .breaks import behind_at_the_source
from .finding import Finding
from .ledger import Ledger, Span
from .nothing_found import ARRAY, SIMULATION, lock_state, why_nothing
from .window import Window

# A live source without slots is looked at if it has given no packet in so much air time.
_PATIENCE_S = 2.0


class Health:
    """One thread tells it of the frames and the source, and any may read `findings`."""

    def __init__(self, intake: Intake, source: str = "") -> None:
        self.source, self._intake = source, intake
        self.found_nothing = False  # at the end: no frame, or without slots no packet
        self._ledger = Ledger("rate_hz=") if source == ARRAY else Ledger()
        self._frames = self._phones = 0  # that were found
        self._run: Run | None = None
        self._window: Window | None = None
        self._why_nothing: tuple[Clue | None, float] | None = None  # with the time since which nothing is found
        self._lost_ahead = (0, 0)  # the frames and samples that the reading thread was last known to have lost
        self._behind: list[tuple[Clue, Span]] = []

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self._ledger.findings

    def take(self, run: Run, piece: Piece, outcome: Outcome, skipped_frames: int = 0) -> None:
        """A frame, with the piece that closes it. Idle frames that a simulator left out before it count as time."""
        if self._window is None or self._run is None or run.id != self._run.id:
            if self._window:
                self._window.finish()
            self._window = Window(run, self._ledger)
        self._run = run
        self._frames += piece.absent != "missed"
        self._phones += len(outcome.phones.get("id", ()))
        self._window.take(piece, outcome, skipped_frames)

    def watch_source(self, frames_dropped: int = 0) -> None:
        """Call it now and then. A file will soon end and be judged then, but a radio never does."""
        intake, run = self._intake, self._intake.run
        if run is None or not run.description.live:
            return
        self._watch_backlog(run, frames_dropped)
        if run.scheme.longest_s:
            # A simulation may well be idle for long.
            is_patient = self.source == SIMULATION or self._frames * run.scheme.frame_s <= _PATIENCE_S
            has_nothing = not (self._phones or is_patient)
        else:
            has_nothing = lock_state(intake) == "no-beacon"
        if not has_nothing:
            self._why_nothing = None
        elif self._why_nothing is None:
            since_s = self._window.heard_until_s if self._window and self._frames and not run.scheme.longest_s else 0.0
            self._why_nothing = self._explain_nothing(is_over=False), since_s
        self._enter_nothing()

    def _watch_backlog(self, run: Run, frames_dropped: int) -> None:
        """The finding holds until the frames that are reported have reached the latest loss."""
        (dropped, lost), lost_now = self._lost_ahead, self._intake.lost_samples
        reported_s = self._window.heard_until_s if self._window else 0.0
        if clue := behind_at_the_source(run, frames_dropped - dropped, lost_now - lost):
            now_s = self._intake.next_sample / run.rate_hz
            self._lost_ahead, self._behind = (frames_dropped, lost_now), [(clue, (reported_s, now_s))]
        self._behind = [(clue, span) for clue, span in self._behind if reported_s < span[1]]
        self._ledger.enter("reader", self._behind)

    def finish(self, stopped: bool = False) -> None:
        """The source has ended, unless the user `stopped` it."""
        if not stopped:
            run = self._intake.run
            self.found_nothing = not (self._phones if run and run.scheme.longest_s else self._frames)
            if self.found_nothing:
                self._why_nothing = self._explain_nothing(is_over=True), 0.0
            elif run and run.scheme.longest_s:
                self._why_nothing = None
        if self._window:
            self._window.finish()
        self._enter_nothing()

    def _explain_nothing(self, is_over: bool) -> Clue | None:
        if is_over and self._window:
            self._window.finish()
        # What the frames have shown says more than a search of the samples would.
        if any(each.ongoing and each.kind in ("overload", "decoder_behind") for each in self.findings):
            return None
        return why_nothing(self._intake, self.source)

    def _enter_nothing(self) -> None:
        intake, (clue, since_s) = self._intake, self._why_nothing or (None, 0.0)
        rate_hz = intake.run.rate_hz if intake.run else math.inf
        span = max(since_s, intake.first_sample / rate_hz), intake.next_sample / rate_hz
        clues = [clue] if clue else []
        if clue and intake.numbering and (meter := intake.numbering.witness.meter):
            clues += meter.clues
        self._ledger.enter("source", [(each, span) for each in clues])
