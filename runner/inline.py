"""Simulator and decoder in one process, for scripts and sweeps. The results equal those of `shofa run`."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from .. import InputError
from ..decoder.core.outcome import Outcome
from ..radio.pieces import Piece
from ..scenarios import Scenario
from ..scenarios.ignored import warn_of_ignored
from ..schemes.answers import outcome_of
from ..sim.cell import Cell
from ..sim.channel import ChannelScript
from ..sim.model import FEEDBACK_LAG_FRAMES, Feedback
from ..transports import Block
from .health.monitor import Health
from .health.nothing_found import SIMULATION
from .hearing import Collected, Frame, FrameCollector
from .lines import Line, with_lists
from .packets import Packets
from .progress import progress_bar
from .receive.intake import Intake
from .receive.peeling import Peeler
from .receive.reporting import Reporter
from .receive.runs import Assumptions, Run
from .scoring.air_clock import moved_later
from .scoring.packet_table import PacketRow
from .scoring.scorer import Scorer
from .scoring.summary import Summary, Tally
from .scoring.truths import SimulatorTruth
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
    packets: bool = False,
) -> Summary:
    """Simulate and decode a scenario.

    `traffic(cell)` is a SimPy process that wakes phones, and `channel(bursts, rng)` returns a gain for each burst.
    `on_frame(result, truth)` gets each frame's two lines; the result also has the frame's `score`.
    `receiver(frame)` returns a frame's (id, payload) pairs, in place of the built-in receiver.
    With `packets`, the summary's `packets` has a row for each packet sent, as `pandas.DataFrame` takes them.

    >>> from shofa.scenarios import load
    >>> run(load("cell", {"frames": 2, "traffic.phones": 50})).decoded
    100
    """
    check_call("run", scenario, traffic=traffic, channel=channel, on_frame=on_frame, receiver=receiver)
    if not isinstance(packets, bool):
        raise InputError(f"packets must be True or False, got {packets!r:.60}; the rows are in the summary's `packets`")
    began_s, rows = time.perf_counter(), []
    warn_of_ignored([scenario], traffic_script=bool(traffic), channel_script=bool(channel))
    with progress_bar(scenario.frames, "frames") as advance:
        on_packets = rows.extend if packets else None
        loop = Loop(
            scenario, receiver=receiver, on_frame=on_frame, on_packets=on_packets, advance=advance, judges=not receiver
        )
        reporter = loop.run(traffic, channel)
    reporter.scorer.tally.warn_of_pending()
    summary = reporter.scorer.tally.summary(realtime_factor=round(reporter.air_s / (time.perf_counter() - began_s), 2))
    return replace(summary, packets=rows if packets else None, findings=loop.health.findings if loop.health else ())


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
        on_packets: Callable[[list[PacketRow]], object] | None = None,
        advance: Callable[[int], None] = lambda frames: None,
        may_skip: bool = True,
        judges: bool = False,
    ) -> None:
        """`on_heard(frame, truth)` gets every frame that was sent, found or not. `may_skip` is as `World` has it.

        If it `judges`, its `health` has the findings.
        """
        self._receiver, self._on_frame, self._on_heard, self._advance = receiver, on_frame, on_heard, advance
        self._world = World(
            scenario, truth=self._note_truth, returns=self, may_skip=may_skip, lists_packets=bool(on_packets)
        )
        self._intake, self._peeler = Intake(Assumptions(scenario), self._answer), Peeler()
        self.health = Health(self._intake, SIMULATION) if judges else None
        self._truth = SimulatorTruth(scenario.frames)
        scorer = Scorer([self._truth], in_step=True, late_s=_OWN_RECEIVER_PATIENCE_S if receiver else 0)
        scorer.on_packets = on_packets
        self._reporter = Reporter(scorer, self._answer)
        self._collector = FrameCollector(self._world.scheme, self._intake) if receiver or on_heard else None
        self._truths_by_frame: dict[int, Line] = {}  # for the callbacks
        self._feedback: dict[int, Feedback] = {}

    def run(self, traffic: TrafficScript | None, channel: ChannelScript | None) -> Reporter:
        self._world.run(self._write, traffic, channel)
        self._decode(self._collector.finish() if self._collector else _uncollected(self._intake.finish()))
        self._reporter.scorer.finish()
        if self.health:
            self.health.finish()
        return self._reporter

    def feedback(self, frame: int) -> Feedback:
        return self._feedback.get(frame, Feedback())

    def controls(self) -> list[dict[str, Any]]:
        return []

    def _note_truth(self, line: Line) -> None:
        self._truth.add(line)
        self._truths_by_frame[line["frame"]] = line

    def _answer(self, run: Run, frame: int, feedback: Feedback | None = None) -> None:
        self._feedback[frame] = feedback or Feedback()
        self._feedback.pop(frame - 2 * FEEDBACK_LAG_FRAMES, None)

    def _write(self, block: Block) -> None:
        self._decode(self._collector.feed(block) if self._collector else _uncollected(self._intake.feed(block)))

    def _decode(self, collected: list[Collected]) -> None:
        for run, piece, frame in collected:
            if frame and self._on_heard and frame.number in self._truths_by_frame:
                self._on_heard(frame, self._truths_by_frame[frame.number])
            if not self._receiver:
                for decoded in self._peeler.take(run, piece):
                    self._report(*decoded)
            elif frame:
                answer = () if piece.absent else self._receiver(frame)
                self._report(run, piece, outcome_of(answer, run.scheme, frame.number, "the receiver"))

    def _report(self, run: Run, piece: Piece, outcome: Outcome) -> None:
        line, truth = self._reporter.report(run, piece, outcome), self._truths_by_frame.pop(piece.frame, None)
        if self.health:
            self.health.take(run, piece, outcome, line["frame"] - piece.frame)
        self._advance(line["frame"] + 1)
        if self._on_frame:
            truth = truth and moved_later(truth, line["frame"] - piece.frame, run.scheme.frame_s, run.frame_samples)
            self._on_frame(with_lists(line), with_lists(truth or {"phones": Packets()}))


def _uncollected(parts: list[tuple[Run, Piece]]) -> list[Collected]:
    return [(run, piece, None) for run, piece in parts]
