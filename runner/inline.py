"""Simulator and decoder in one process, for scripts and sweeps. The results equal those of `shofa run`."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from ..scenarios import Scenario
from ..schemes.base import Scripts
from ..schemes.registry import scheme_for
from ..sim.cell import Cell
from ..sim.channel import ChannelScript
from ..sim.model import FEEDBACK_LAG_FRAMES, Feedback
from ..transports import Block
from .lines import Line
from .receive.decoding import FrameResult, Peeler
from .receive.framing import Framer, Part
from .scoring.scorer import Scorer
from .scoring.summary import Summary, Tally
from .transmit.world import World, describe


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
    loop = _Loop(scenario, on_frame)
    tally = loop.run(Scripts(traffic, channel))
    timing = loop.scheme.timing
    air_s = tally.frames * timing.frame_s_with(0) + tally.slots * timing.slot_s
    factor = air_s / (time.perf_counter() - began_s)
    return tally.summary(realtime_factor=round(factor, 2), **loop.scheme.facts(scenario))


def count(scenario: Scenario) -> Tally:
    """A run's raw counts."""
    return _Loop(scenario, None).run(Scripts())


class _Loop:
    def __init__(self, scenario: Scenario, on_frame: Callable[[Line, Line], object] | None) -> None:
        self._scenario, self._on_frame = scenario, on_frame
        self.scheme = scheme_for(scenario.air, scenario.radio)
        self._framer, self._peeler, self._scorer = Framer(scenario), Peeler(), Scorer()
        self._truths: dict[int, Line] = {}
        self._feedback: dict[int, Feedback] | None = {} if self.scheme.needs_feedback(scenario) else None

    def run(self, scripts: Scripts) -> Tally:
        description = describe(self.scheme, self._scenario)
        world = World(self.scheme, self._scenario, description, self._write, truth=self._keep_truth, returns=self)
        self.scheme.simulate(self._scenario, world, scripts)
        self._decode(self._framer.finish())
        # Frames whose samples were all dropped leave the decoder nothing to report.
        for truth in self._truths.values():
            self._scorer.add({"missed": True, "phones": []}, truth)
        return self._scorer.tally

    def feedback(self, frame: int) -> Feedback:
        assert self._feedback is not None
        self._feedback.pop(frame - FEEDBACK_LAG_FRAMES, None)
        return self._feedback.pop(frame, Feedback())

    def controls(self) -> list[dict[str, Any]]:
        return []

    def _keep_truth(self, line: Line) -> None:
        self._truths[line["frame"]] = line

    def _write(self, block: Block) -> None:
        self._decode(self._framer.feed(block))

    def _decode(self, parts: list[Part]) -> None:
        for result in (result for part in parts for result in self._peeler.take(part)):
            assert isinstance(result, FrameResult)
            line = result.line()
            if self._feedback is not None:
                data = result.outcome.feedback if result.outcome else {}
                self._feedback[line["frame"]] = Feedback(frozenset(phone["id"] for phone in line["phones"]), data)
            truth = self._truths.pop(line["frame"], None) or {"phones": []}
            line["score"] = self._scorer.add(line, truth)
            if self._on_frame:
                self._on_frame(line, truth)
