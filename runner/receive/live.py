"""The live decoder: from an address to results, wherever they are wanted."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ... import InputError
from ...decoder.core.outcome import Outcome, rows_of
from ...radio.sync import Piece
from ...scenarios import Scenario
from ...scenarios.validation import receiver_settings
from ...sim.model import Feedback
from ...transports import Block, Description, Options
from ...transports.addresses import is_radio, open_judged_source
from ...transports.stream.returns import ReturnSender
from ..compiling import warm_up
from ..lines import Line, LineWriter
from ..scoring.known_truth import KnownTruth
from ..scoring.summary import Summary
from ..transmit.world import check_address
from .decoding import Peeler
from .diagnosis import lock_state, why_few_phones, why_nothing
from .framing import Framer, Run
from .messages import Reported
from .pipeline import Pipeline
from .publishing import Publisher
from .recording import Recording
from .replay import PacedSource
from .reporting import Reporter
from .status import StatusBoard

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 0.1
_SILENT_S = 2.0


@dataclass(frozen=True, kw_only=True)
class Job:
    scenario: Scenario  # for a source that does not describe itself
    options: Options = field(default_factory=Options)
    overrides: Mapping[str, Any] = field(default_factory=dict)
    frames: int = 0  # stop after this many; 0 for the source's end
    out: Path | None = None
    record: Path | None = None
    publish: str | None = None
    truth: Sequence[Path] = ()  # for the scorer alone
    realtime: bool = False
    source_name: str = ""  # if not its address
    simulator_compiles: Callable[[], bool] | None = None  # given if the source is a simulation of `scenario`


def _wanted_antennas(job: Job) -> int:
    """The other overrides cannot be checked until the source has described itself."""
    antennas = job.overrides.get("radio.antennas", job.scenario.radio.antennas)
    return receiver_settings({"radio": {"antennas": antennas}})[1].antennas


def _kind_of(address: str) -> str:
    return (
        "radio" if is_radio(address) else "stream" if "://" in address or address.partition("?")[0] == "-" else "file"
    )


class LiveDecoder:
    """Opens every output when entered, so that a refusal comes before any sample is taken."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._stack = ExitStack()
        self._framer = Framer(job.scenario, job.overrides, job.options.rate_hz or 0)
        self._reporter = Reporter(self._answer)
        self._scorer = self._reporter.scorer
        self._known = KnownTruth(job.truth) if job.truth else None
        self._last_found: Piece | None = None
        self._writer: LineWriter | None = None
        self._recording: Recording | None = None
        self.publisher: Publisher | None = None
        self._status: StatusBoard | None = None
        self._returns: ReturnSender | None = None
        self._source: object = None
        self.source_name = job.source_name
        self._first_block_s: float | None = None
        self._last_block_s = self._last_frame_s = 0.0
        self._frame, self._phones_found = -1, 0
        self._warned_of_no_beacon = self._looked_for_phones = False

    def __enter__(self) -> "LiveDecoder":
        job = self._job
        with self._stack:
            if job.record:
                self._recording = Recording(job.record, job.options)
                self._stack.callback(self._recording.close)
            if job.publish:
                fixed_load = bool(job.simulator_compiles) and job.scenario.traffic.model in ("alarm", "trace")
                self._status = StatusBoard(self._framer, self.summary(), fixed_load, job.simulator_compiles)
                self._status.source = self.source_name
                self._stack.callback(self._status.close)
                self.publisher = Publisher(job.publish, job.options.keys, self._status.fields)
                self._stack.callback(self.publisher.close)
            if job.out:
                self._writer = self._stack.enter_context(LineWriter(job.out, job.options.overwrite))
            self._stack.callback(lambda: self._returns and self._returns.close())
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def decode(
        self,
        address: str,
        *,
        truth_of: Callable[[int], Line | None] = lambda frame: None,
        stopped: Callable[[], bool] = lambda: False,
        on_status: Callable[[str, Summary], None] = lambda state, summary: None,
    ) -> None:
        """Decode until the source ends, the job's frames are done, or `stopped` says so."""
        job, radio = self._job, self._job.scenario.radio
        self.source_name = self.source_name or ("standard input" if address.partition("?")[0] == "-" else address)
        if self._status:
            self._status.source, self._status.source_kind = self.source_name, _kind_of(address)
        if is_radio(address):
            scheme = self._framer.scheme_for(Description())
            check_address(scheme, address)
            warm_up(scheme)
            radio = scheme.radio
        options = replace(
            job.options,
            scenario_rate_hz=radio.sample_rate_hz,
            scenario_center_hz=radio.center_hz,
            antennas=_wanted_antennas(job),
        )
        source = self._source = open_judged_source(address, options, self._framer.shows_signal)
        source = PacedSource(source, self._rate_hz_of) if job.realtime else source
        pipeline = Pipeline(
            source,
            self._framer,
            partial(Peeler, self.publisher.wants_phones if self.publisher else None),
            self._on_block,
        )
        status_due_s, halted, whole = 0.0, False, False
        try:
            for decoded in pipeline.results():
                if decoded:
                    self._take(*decoded, truth_of)
                if (halted := stopped()) or 0 < job.frames <= self._scorer.tally.frames:
                    break
                if time.monotonic() >= status_due_s:
                    status_due_s = time.monotonic() + _STATUS_EVERY_S
                    self._report(on_status)
            else:
                whole = True
        finally:
            pipeline.close()
            # A receiver that lost samples ends on an earlier frame than the simulator does.
            while whole and self._scorer.timeline and "frame" in (truth := truth_of(self._frame + 1) or {}):
                self._frame += 1
                self._scorer.add({"missed": True, "phones": []}, truth)
            if (
                self._known
                and self._framer.run
                and (last := self._last_found)
                and not 0 < job.frames <= self._scorer.tally.frames
            ):
                beyond = (
                    int((self._framer.next_sample - last.sample) / self._frame_samples(self._framer.run) + 1e-3) - 1
                )
                self._count_unheard(range(self._frame + 1, last.frame + 1 + beyond) if whole else range(0))
            self._scorer.finish(whole)
            if self._writer:
                self._writer.interrupted = halted
            if self.publisher:
                self._publish("ended", self.summary())
        self._scorer.tally.warn_of_pending()
        if self._known:
            self._known.warn_of_unheard()
        if reason := why_few_phones(self._framer, self._scorer.tally):
            log.warning(reason)

    def summary(self, interval: bool = True) -> Summary:
        air_s, elapsed_s = self._reporter.air_s, self._last_frame_s - (self._first_block_s or 0)
        return replace(
            self._scorer.tally.summary(interval=interval),
            gaps=max(self._framer.gaps, self._scorer.tally.gaps),
            skipped_messages=getattr(self._source, "skipped_messages", 0),
            realtime_factor=round(air_s / elapsed_s, 2) if air_s and elapsed_s > 0 else None,
        )

    def failure(self) -> str | None:
        tally = self._scorer.tally
        return why_nothing(self._framer, self.source_name, tally.frames - tally.frames_missed, self._phones_found)

    def _rate_hz_of(self, block: Block) -> float:
        run, stated_hz = self._framer.run, self._job.options.rate_hz or block.description.sample_rate_hz
        return stated_hz or (run.rate_hz if run else self._framer.scheme_for(block.description).sample_rate_hz)

    def _known_truth(self, run: Run, piece: Piece, outcome: Outcome) -> Line | None:
        if self._known is None:
            return None
        if self._known.is_timed == bool(run.scheme.layout.slots):
            raise InputError(f'--truth is not of the scheme that is being decoded, "{run.scheme.air.scheme}"')
        first = self._framer.first_sample or 0
        if self._known.is_timed:
            listened_s = first / run.rate_hz, self._framer.next_sample / run.rate_hz
            return self._known.of_time(piece.frame, rows_of(outcome.phones), listened_s)
        if piece.reception and not piece.absent:
            if not self._scorer.tally.frames:
                before = int((piece.sample - first) / self._frame_samples(run) + 1e-3)
                self._count_unheard(range(max(piece.frame - before, 0), piece.frame))
            self._last_found = piece
        return self._known.of_frame(piece.frame) or {"phones": []}

    def _frame_samples(self, run: Run) -> float:
        return run.scheme.timing.frame_s * run.rate_hz

    def _count_unheard(self, frames: range) -> None:
        """Frames before the first beacon found, or after the last, have no lines, although the receiver listened."""
        for frame in frames:
            if self._known and (truth := self._known.of_frame(frame)):
                self._scorer.add({"missed": True, "phones": []}, truth)

    def _on_block(self, block: Block) -> None:
        if block.samples.size:
            self._last_block_s = time.monotonic()
            self._first_block_s = self._first_block_s or self._last_block_s
        if self._recording and self._framer.run:
            self._recording.write(block, self._framer.run)

    def _answer(self, run: Run, frame: int, feedback: Feedback) -> None:
        if address := run.description.return_address:
            if self._returns is None or self._returns.address != address:
                if self._returns:
                    self._returns.close()
                self._returns = ReturnSender(address, self._job.options.keys)
            self._returns.feedback(run.description.run or "", frame, list(feedback.ids), feedback.data)

    def _take(self, run: Run, piece: Piece, outcome: Outcome, truth_of: Callable[[int], Line | None]) -> None:
        if not piece.closes:
            assert self.publisher is not None
            return self.publisher.phones(run.id, piece.frame, outcome)
        self._frame, truth = piece.frame, self._known_truth(run, piece, outcome) or truth_of(piece.frame)
        if self._status and truth:
            self._status.note_truth(piece.frame, truth, lambda: self.summary(interval=False))
        line = self._reporter.report(run, piece, outcome, truth)
        self._phones_found += len(line["phones"])
        if self._writer:
            self._writer.write(line)
        if self._recording:
            self._recording.annotate(line, run)
        if self.publisher:
            self.publisher.frame(Reported(run, line, outcome, self._scorer.losses))
        self._last_frame_s = time.monotonic()

    def _report(self, on_status: Callable[[str, Summary], None]) -> None:
        state, summary, run = lock_state(self._framer), self.summary(interval=False), self._framer.run
        if time.monotonic() - self._last_block_s > _SILENT_S:
            state = "waiting"
        # A file will soon end and say so; a radio never does.
        if state == "no-beacon" and run and run.description.live and not self._warned_of_no_beacon:
            self._warned_of_no_beacon = True
            if self._job.simulator_compiles:
                log.warning("no beacon is found; channel.snr_db may be too low, or the impairments too great")
            else:
                log.warning(self.failure() or "the beacon is lost")
        if run and run.description.live and self._reporter.air_s > _SILENT_S and not self._looked_for_phones:
            self._looked_for_phones = True
            if state == "locked" and (failure := self.failure()):
                log.warning(failure)
        on_status(state, summary)
        self._publish(state, summary)

    def _publish(self, state: str, summary: Summary) -> None:
        if self.publisher and self._status:
            self._status.state, self._status.summary = state, summary
            self.publisher.status(ended=state == "ended")
