"""Simulator and decoder in one process, for scripts and sweeps. The results equal those of `shofa run`."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .. import InputError
from ..decoder.core.outcome import Outcome
from ..radio.sync import Piece
from ..scenarios import Scenario
from ..scenarios.ignored import warn_of_ignored
from ..schemes.answers import outcome_of
from ..sim.cell import Cell
from ..sim.channel import ChannelScript
from ..sim.model import FEEDBACK_LAG_FRAMES, Feedback
from ..transports import Block
from .hearing import Frame, FrameCollector
from .lines import Line, with_lists
from .progress import progress_bar
from .receive.decoding import Peeler
from .receive.framing import Framer, Run
from .receive.reporting import Reporter
from .scoring.summary import Summary, Tally
from .transmit.world import World

TrafficScript = Callable[[Cell], Iterator[Any]]
Receiver = Callable[[Frame], Iterable[tuple[int, Any]]]
OnFrame = Callable[[Line, Line], object]

# Where phones keep their own time, a user's receiver may report one this long after its frame.
_OWN_RECEIVER_PATIENCE_S = 1.0


def run(
    scenario: Scenario,
    *,
    traffic: TrafficScript | None = None,
    channel: ChannelScript | None = None,
    on_frame: OnFrame | None = None,
    receiver: Receiver | None = None,
) -> Summary:
    """Simulate and decode a scenario.

    `traffic(cell)` is a SimPy process that wakes phones, and `channel(bursts, rng)` returns a gain for each burst.
    `on_frame(result, truth)` gets each frame's two lines; the result also has the frame's `score`.
    `receiver(frame)` returns a frame's (id, payload) pairs, in place of the built-in receiver.

    >>> from shofa.scenarios import load
    >>> run(load("cell", {"frames": 2, "traffic.phones": 50})).decoded
    100
    """
    check_call("run", scenario, traffic=traffic, channel=channel, on_frame=on_frame, receiver=receiver)
    began_s = time.perf_counter()
    warn_of_ignored([scenario], traffic_script=bool(traffic), channel_script=bool(channel))
    with progress_bar(scenario.frames, "frames") as advance:
        reporter = Loop(scenario, receiver=receiver, on_frame=on_frame, advance=advance).run(traffic, channel)
    reporter.scorer.tally.warn_of_pending()
    return reporter.scorer.tally.summary(realtime_factor=round(reporter.air_s / (time.perf_counter() - began_s), 2))


def count(
    scenario: Scenario,
    traffic: TrafficScript | None = None,
    channel: ChannelScript | None = None,
    receiver: Receiver | None = None,
    on_frame: OnFrame | None = None,
) -> Tally:
    """A run's raw counts."""
    return Loop(scenario, receiver=receiver, on_frame=on_frame).run(traffic, channel).scorer.tally


def check_call(name: str, scenario: object, **functions: object) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"{name} takes a scenario from shofa.scenarios.load, got {type(scenario).__name__}")
    for argument, function in functions.items():
        if function is not None and not callable(function):
            raise InputError(f"{argument} must be a function, got {type(function).__name__}")


class Loop:
    def __init__(
        self,
        scenario: Scenario,
        *,
        receiver: Receiver | None = None,
        on_frame: OnFrame | None = None,
        on_heard: Callable[[Frame, Line], object] | None = None,
        advance: Callable[[int], None] = lambda frames: None,
    ) -> None:
        """`on_heard(frame, truth)` gets every frame that was sent, found or not."""
        self._receiver, self._on_frame, self._on_heard, self._advance = receiver, on_frame, on_heard, advance
        self._world = World(scenario, truth=lambda line: self._truths.update({line["frame"]: line}), returns=self)
        self._framer, self._peeler, self._reporter = Framer(scenario), Peeler(), Reporter(self._answer)
        self._collector = FrameCollector(self._world.scheme.layout) if receiver or on_heard else None
        self._reporter.scorer.patience_s = _OWN_RECEIVER_PATIENCE_S if receiver else 0
        self._truths: dict[int, Line] = {}
        self._feedback: dict[int, Feedback] = {}

    def run(self, traffic: TrafficScript | None, channel: ChannelScript | None) -> Reporter:
        self._world.run(self._write, traffic, channel)
        self._decode(self._framer.finish())
        # Frames whose samples were all dropped leave the decoder nothing to report.
        for number, truth in self._truths.items():
            if self._on_heard and self._collector and self._world.scheme.layout.slots:
                self._on_heard(self._collector.take(number), truth)
            self._reporter.scorer.add({"missed": True, "phones": []}, truth)
        self._reporter.scorer.finish()
        return self._reporter

    def feedback(self, frame: int) -> Feedback:
        return self._feedback.get(frame, Feedback())

    def controls(self) -> list[dict[str, Any]]:
        return []

    def _answer(self, run: Run, frame: int, feedback: Feedback) -> None:
        self._feedback[frame] = feedback
        self._feedback.pop(frame - 2 * FEEDBACK_LAG_FRAMES, None)

    def _write(self, block: Block) -> None:
        scheme, collector = self._world.scheme, self._collector
        if collector:
            collector.add_block(block)
        if scheme.layout.slots or not collector:
            return self._decode(self._framer.feed(block))
        # With no slots to find, a frame is simply the sender's.
        if block.closes_frame and block.frame is not None:
            rate_hz, frame = block.description.sample_rate_hz or 0, collector.take(block.frame)
            run, sample = (
                Run(block.description.run or "", scheme, block.description, rate_hz),
                self._truths[frame.number]["sample"],
            )
            self._hear(run, Piece(frame.number, sample, frame.samples, True, True), frame)

    def _decode(self, pieces: list[tuple[Run, Piece]]) -> None:
        for run, piece in pieces:
            if self._collector and (frame := self._collector.add_piece(piece)):
                self._hear(run, piece, frame)
            for decoded in () if self._receiver else self._peeler.take(run, piece):
                self._report(*decoded)

    def _hear(self, run: Run, piece: Piece, frame: Frame) -> None:
        if self._on_heard and frame.number in self._truths:
            self._on_heard(frame, self._truths[frame.number])
        if self._receiver:
            answer = () if piece.absent else self._receiver(frame)
            self._report(run, piece, outcome_of(answer, run.scheme, frame.number, "the receiver"))

    def _report(self, run: Run, piece: Piece, outcome: Outcome) -> None:
        truth = self._truths.pop(piece.frame, None) or {"phones": []}
        line = self._reporter.report(run, piece, outcome, truth)
        self._advance(piece.frame + 1)
        if self._on_frame:
            self._on_frame(line, with_lists(truth))
