"""The live decoder: from an address to results, wherever they are wanted."""

import gc
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from ... import InputError
from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ...scenarios import Scenario
from ...scenarios.validation import receiver_settings
from ...transports import Description, Options, Source
from ...transports.addresses import is_radio, open_judged_source
from ...transports.joining import JoinedSource
from ..compiling import warm_up, warm_up_for_interference
from ..health.monitor import Health
from ..health.nothing_found import SIMULATION, lock_state
from ..health.trials import shows_signal
from ..lines import Line, LineWriter
from ..scoring.scorer import Scorer
from ..scoring.summary import Summary
from ..scoring.truths import SimulatorTruth, Truth, TruthFile
from ..transmit.world import check_address
from .answering import Answers
from .awaited_file import AwaitedFile
from .catching_up import CatchingUpSource
from .clocking import ClockedSource
from .following import FollowingSource
from .intake import Intake
from .journal import Journal
from .messages import Reported
from .outlets import Outlets
from .peeling import Peeler
from .pipeline import Pipeline
from .preview import Previewer, Tail
from .publishing import Publisher
from .recording import Recording
from .replay import PacedSource
from .reporting import Reporter
from .runs import Assumptions, Run
from .status import StatusBoard

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 0.1
# After a stop, what has come is decoded for this long at most. The command is interrupted after two seconds.
_LAST_DECODING_S = 1.5
_SILENT_S = 2.0
_COLLECT_EVERY_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Job:
    scenario: Scenario  # for a source that does not describe itself
    options: Options = field(default_factory=Options)
    overrides: Mapping[str, Any] = field(default_factory=dict)
    frames: int = 0  # stop after this many; 0 for the source's end
    out: Path | None = None
    append: bool = False  # continue `out`
    follow: bool = False  # wait for another sender when one ends
    record: Path | None = None
    publish: str | None = None
    journal: Path | None = None  # a folder for every frame and the spectrogram, which the dashboard reads
    truth: Sequence[Path] = ()  # for the scorer alone
    realtime: bool = False
    source_name: str = ""  # if not its address
    simulator_compiles: Callable[[], bool] | None = None  # given if the source is a simulation of `scenario`
    simulator_truth: Callable[[int], Line | None] | None = None  # its next truth line, if that is of a frame up to this
    on_packets: Callable[[list[dict[str, Any]]], object] | None = None  # given a row for each packet that is scored


def _wanted_antennas(job: Job) -> int:
    """The other overrides cannot be checked until the source has described itself."""
    antennas = job.overrides.get("radio.antennas", job.scenario.radio.antennas)
    return receiver_settings({"radio": {"antennas": antennas}})[1].antennas


def _kind_of(address: str) -> str:
    return (
        "radio" if is_radio(address) else "stream" if "://" in address or address.partition("?")[0] == "-" else "file"
    )


def _is_stored(address: str) -> bool:
    """Whether all of its samples are there already, so that it can neither pause nor have a sender."""
    return _kind_of(address) == "file" and not Path(address.partition("?")[0]).is_fifo()


class LiveDecoder:
    """Opens every output when entered, so that a refusal comes before any sample is taken."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._stack = ExitStack()
        self._answers, self._assumptions = (
            Answers(job.options.keys),
            Assumptions(job.scenario, job.overrides, job.options.rate_hz or 0),
        )
        self._intake = Intake(self._assumptions, self._answers.send)
        self.health = Health(self._intake)
        self._truths: list[Truth] = []
        self._truth_files: list[AwaitedFile] = []
        self._scorer = Scorer(self._truths, in_step=job.simulator_truth is not None)
        self._scorer.on_packets = job.on_packets
        self._reporter = Reporter(self._scorer, self._answers.send)
        self._writer: LineWriter | None = None
        self._recording: Recording | None = None
        self._journal = Journal(job.journal) if job.journal else None
        self.publisher: Publisher | None = None
        self._outlets = Outlets(None, None)
        self._previewer: Previewer | None = None
        self._previewed_after: int | None = None
        self._status: StatusBoard | None = None
        self._source: object = None
        self.source_name = job.source_name
        self._last_frame_s = self._collected_s = 0.0
        self._last_part: tuple[Run, Piece] | None = None

    def __enter__(self) -> "LiveDecoder":
        job = self._job
        with self._stack:
            self._truths += (self._open_truth(path) for path in job.truth)
            if fetch := job.simulator_truth:
                self._truths.append(SimulatorTruth(job.scenario.frames, lambda: fetch(self._intake.last_marked_frame)))
            if job.record:
                self._recording = Recording(job.record, job.options)
                self._stack.callback(self._recording.close)
            if job.publish:
                fixed_load = bool(job.simulator_compiles) and (
                    job.scenario.traffic.model in ("alarm", "trace") or job.scenario.traffic.period_s is not None
                )
                self._status = StatusBoard(self._intake, self.summary(), fixed_load, job.simulator_compiles)
                self._status.source = self.source_name
                self._scorer.on_truth = partial(self._status.note_truth, totals=partial(self.summary, interval=False))
                self._stack.callback(self._status.close)
                self.publisher = Publisher(job.publish, job.options.keys, self._status.fields)
                self._stack.callback(self.publisher.close)
            if job.out:
                self._writer = self._stack.enter_context(LineWriter(job.out, job.options.overwrite, job.append))
            self._outlets = Outlets(self._writer, self.publisher)
            self._stack.callback(self._answers.close)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def decode(
        self,
        *addresses: str,
        stopped: Callable[[], bool] = lambda: False,
        on_status: Callable[[str, Summary], None] = lambda state, summary: None,
    ) -> None:
        """Decode until the source ends, the job's frames are done, or `stopped` says so.

        Several addresses are an antenna each.
        """
        job, tally = self._job, self._scorer.tally
        new_peeler = partial(Peeler, self.publisher.wants_phones if self.publisher else None)
        keepers = [keeper.write for keeper in (self._recording, self._journal) if keeper]
        pipeline = Pipeline(self._open_source(addresses), self._intake, new_peeler, keepers)
        # The simulator of `shofa run` is at most slow, and its results must not depend on that.
        can_pause = not job.simulator_compiles and not all(map(_is_stored, addresses))
        if can_pause:
            self._intake.tail = Tail()
            self._previewer = Previewer(self._intake.tail, self._assumptions, self.publisher is not None)
        status_due_s, give_up_s, halted, whole = 0.0, math.inf, False, False
        try:
            for decoded in pipeline.results():
                if decoded:
                    self._take(*decoded)
                elif not halted:
                    self._preview_if_paused(pipeline)
                if not halted and (halted := stopped()):
                    give_up_s = time.monotonic() + _LAST_DECODING_S * can_pause
                    pipeline.end_source()
                if time.monotonic() >= give_up_s or 0 < job.frames <= tally.frames:
                    break
                if time.monotonic() >= status_due_s:
                    status_due_s = time.monotonic() + _STATUS_EVERY_S
                    self.health.watch_source(pipeline.frames_dropped)
                    self._report(on_status)
            else:
                whole = not halted
            pipeline.close()
            self.health.finish(stopped=halted)
        finally:
            pipeline.close()
            self._outlets.finish()
            if self._last_part:
                self._note_listening(*self._last_part)
                self._scorer.finish(whole)
            if self._journal:
                self._journal.finish(self._scorer)
            if self._writer:
                self._writer.interrupted = halted
            if self.publisher:
                self._publish("ended", self.summary())
        tally.warn_of_pending()

    def summary(self, interval: bool = True) -> Summary:
        air_s, elapsed_s = self._reporter.air_s, self._last_frame_s - self._intake.first_block_s
        return replace(
            self._scorer.tally.summary(interval=interval),
            gaps=max(self._intake.gaps, self._scorer.tally.gaps),
            findings=self.health.findings,
            skipped_messages=getattr(self._source, "skipped_messages", 0),
            realtime_factor=round(air_s / elapsed_s, 2) if air_s and elapsed_s > 0 else None,
        )

    def _open_truth(self, path: Path) -> TruthFile:
        self._truth_files.append(file := self._stack.enter_context(AwaitedFile(path)))
        return TruthFile(cast(IO[bytes], file), path)

    def _check_truths(self, is_stored: bool) -> None:
        """A live sender may not have created its file yet, or may still replace that of an earlier run."""
        for file, truth in zip(self._truth_files, self._truths, strict=False):
            if is_stored and not file.exists:
                raise file.absence()
            if not file.exists:
                log.info("%s does not exist yet; it is read when the sender has created it", truth.name)
            if truth.peek() is None and is_stored:
                raise InputError(f"{truth.name} holds no frame lines")
            truth.rewind()

    def _open_source(self, addresses: Sequence[str]) -> Source:
        job, radio = self._job, self._job.scenario.radio
        address = next(filter(is_radio, addresses), addresses[0])
        kind, names = _kind_of(address), ("standard input" if at.partition("?")[0] == "-" else at for at in addresses)
        self.source_name = self.source_name or " and ".join(names)
        self.health.source = SIMULATION if job.simulator_compiles else self.source_name
        if self._status:
            self._status.source, self._status.source_kind = self.source_name, kind
        is_stored = all(map(_is_stored, addresses))
        self._check_truths(is_stored)
        if job.follow and (is_stored or any(at.partition("?")[0] == "-" for at in addresses)):
            raise InputError(
                f"--follow needs a socket or a named pipe; no other sender can follow on {self.source_name}"
            )
        if kind == "radio":
            scheme = self._assumptions.scheme_for(Description())
            check_address(scheme, address)
            warm_up(scheme)
            warm_up_for_interference(scheme)
            radio = scheme.radio
        options = replace(
            job.options,
            scenario_rate_hz=radio.sample_rate_hz,
            scenario_center_hz=radio.center_hz,
            antennas=_wanted_antennas(job) // len(addresses),
        )
        open_one = partial(open_judged_source, options=options, shows_signal=partial(shows_signal, self._assumptions))
        open_all = partial(JoinedSource, addresses, open_one) if len(addresses) > 1 else partial(open_one, address)
        source = self._source = FollowingSource(open_all) if job.follow else open_all()
        if not (is_stored or job.simulator_compiles):
            source = ClockedSource(source, self._assumptions.rate_hz_of, is_radio=kind == "radio")
        if kind == "stream" and not job.simulator_compiles:  # `shofa run` warms up before its simulator sends
            source = CatchingUpSource(source, self._prepare_for)
        return PacedSource(source, self._rate_hz_of) if job.realtime else source

    def _prepare_for(self, description: Description) -> None:
        # The samples have begun to come, so this is part of the time taken.
        self._intake.first_block_s = self._intake.first_block_s or time.monotonic()
        warm_up(self._assumptions.scheme_for(description))

    def _rate_hz_of(self, description: Description) -> float:
        run = self._intake.run
        return run.rate_hz if run and run.description is description else self._assumptions.rate_hz_of(description)

    def _note_listening(self, run: Run, piece: Piece) -> None:
        if self._job.truth:
            intake = self._intake
            self._reporter.note_listening(run, piece, intake.first_sample, intake.next_sample if intake.ended else None)

    def _take(self, run: Run, piece: Piece, outcome: Outcome) -> None:
        if not piece.closes:
            return self._outlets.phones(run, piece, outcome)
        is_new_run = self._last_part is not None and self._last_part[0].front_end is not run.front_end
        self._last_part = run, piece
        self._note_listening(run, piece)
        line = self._reporter.report(run, piece, outcome)
        self.health.take(run, piece, outcome, line["frame"] - piece.frame)
        reported = Reported(run, line, outcome, self._scorer.losses)
        self._outlets.frame(reported)
        if self._journal:
            self._journal.add(reported)
        if self._recording:
            self._recording.annotate(line, run)
        if self._previewer:
            self._previewer.note_reported(run, piece)
        self._last_frame_s = time.monotonic()
        # An ended run leaves megabytes in few objects that refer to each other, and the collector only counts objects.
        if is_new_run and self._last_frame_s - self._collected_s > _COLLECT_EVERY_S:
            gc.collect()
            self._collected_s = time.monotonic()

    def _preview_if_paused(self, pipeline: Pipeline) -> None:
        pause, run = pipeline.paused_after, self._intake.run
        if not (self._previewer and run and pause not in (None, self._previewed_after) and pipeline.is_idle()):
            return
        self._previewed_after = pause
        frames = self._previewer.frames(lambda: pipeline.paused_after == pause)
        if self._job.frames and len(frames) >= self._job.frames - self._scorer.tally.frames:
            pipeline.end_source()  # the frames that were asked for have all come
        else:
            self._outlets.preview(frames)

    def _report(self, on_status: Callable[[str, Summary], None]) -> None:
        state, summary = lock_state(self._intake), self.summary(interval=False)
        if time.monotonic() - self._intake.last_block_s > _SILENT_S:
            state = "waiting"
        on_status(state, summary)
        self._publish(state, summary)

    def _publish(self, state: str, summary: Summary) -> None:
        if self.publisher and self._status:
            self._status.state, self._status.summary = state, summary
            self.publisher.status(ended=state == "ended")
