"""Simulator and decoder in one process, for scripts and sweeps. The results equal those of `shofa run`."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from ..radio.sync import Piece
from ..scenarios import Scenario
from ..scenarios.ignored import warn_of_ignored
from ..sim.cell import Cell
from ..sim.channel import ChannelScript
from ..sim.model import FEEDBACK_LAG_FRAMES, Feedback
from .lines import Line
from .receive.decoding import Peeler
from .receive.framing import Framer, Run
from .receive.reporting import Reporter
from .scoring.summary import Summary, Tally
from .transmit.world import World


def run(
    scenario: Scenario,
    *,
    traffic: Callable[[Cell], Iterator[Any]] | None = None,
    channel: ChannelScript | None = None,
    on_frame: Callable[[Line, Line], object] | None = None,
) -> Summary:
    """Simulate and decode a scenario.

    `traffic(cell)` is a SimPy process that wakes phones, and `channel(bursts, rng)` returns a gain for each burst.
    `on_frame(result, truth)` gets each frame's two lines; the result also has the frame's `score`.

    >>> from shofa.scenarios import load
    >>> run(load("cell", {"frames": 2, "traffic.phones": 50})).decoded
    100
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"run takes a scenario from shofa.scenarios.load, got {type(scenario).__name__}")
    began_s = time.perf_counter()
    warn_of_ignored([scenario], traffic_script=bool(traffic), channel_script=bool(channel))
    reporter = _Loop(scenario, on_frame).run(traffic, channel)
    reporter.scorer.tally.warn_of_pending()
    return reporter.scorer.tally.summary(realtime_factor=round(reporter.air_s / (time.perf_counter() - began_s), 2))


def count(scenario: Scenario) -> Tally:
    """A run's raw counts."""
    return _Loop(scenario, None).run().scorer.tally


class _Loop:
    def __init__(self, scenario: Scenario, on_frame: Callable[[Line, Line], object] | None) -> None:
        self._scenario, self._on_frame = scenario, on_frame
        self._framer, self._peeler, self._reporter = Framer(scenario), Peeler(), Reporter(self._answer)
        self._truths: dict[int, Line] = {}
        self._feedback: dict[int, Feedback] = {}

    def run(self, *scripts: Any) -> Reporter:
        world = World(self._scenario, truth=lambda line: self._truths.update({line["frame"]: line}), returns=self)
        world.run(lambda block: self._decode(self._framer.feed(block)), *scripts)
        self._decode(self._framer.finish())
        # Frames whose samples were all dropped leave the decoder nothing to report.
        for truth in self._truths.values():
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

    def _decode(self, pieces: list[tuple[Run, Piece]]) -> None:
        for run, piece, outcome in (decoded for each in pieces for decoded in self._peeler.take(*each)):
            truth = self._truths.pop(piece.frame, None) or {"phones": []}
            line = self._reporter.report(run, piece, outcome, truth)
            if self._on_frame:
                self._on_frame(line, truth)
