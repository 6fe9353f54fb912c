"""The simulator, or given messages, sent to an address."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...radio.composer import Composer
from ...radio.resample import Resampler
from ...scenarios import Scenario, load
from ...scenarios.tables import read_messages
from ...schemes.base import Scripts
from ...schemes.cells import BurstScheme
from ...schemes.registry import scheme_for
from ...sim.model import Feedback
from ...transports import Block, Description, Options, Sink, open_sink
from ...transports.base import POLL_S
from ...transports.stream.ends import StreamSink
from ...transports.stream.returns import ReturnListener
from ..lines import Line
from .world import World, describe

log = logging.getLogger(__name__)

_KEPT_FEEDBACK = 16
_PATIENCE_S = 30.0


def simulate(
    scenario: Scenario,
    address: str,
    options: Options,
    *,
    realtime: bool = False,
    truth: Callable[[Line], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
) -> int:
    """Simulate to an address, and return the number of frames sent."""
    scheme = scheme_for(scenario.air, scenario.radio)
    scheme.check_address(address)
    description = describe(scheme, scenario, realtime)
    with ExitStack() as stack:
        returns = listener = None
        if address.startswith(("tcp://", "ipc://")):
            listener = ReturnListener(address, options.keys)
            stack.callback(listener.close)
            description = replace(description, return_address=listener.address)
        elif scheme.needs_feedback(scenario):
            raise ValueError(
                "this scenario needs a live decoder's feedback, so it must go to tcp:// or ipc://; "
                "`shofa run --record FILE` stores it"
            )
        output = stack.enter_context(_opened(address, description, options))
        if listener:
            sink = output.sink()
            assert isinstance(sink, StreamSink)
            returns = _SocketReturns(listener, sink, description)

        def tell(line: Line) -> None:
            # By now every file is read and every setting accepted. No truth is written for what cannot be sent.
            if line["frame"] == 0:
                output.connect(on_bound)
            if truth:
                truth(line)

        world = World(scheme, scenario, description, output.write, truth=tell, returns=returns, stopped=stopped)
        scheme.simulate(scenario, world, Scripts())
        return world.frames


def transmit(
    scenario: Scenario,
    messages: Path,
    address: str,
    options: Options,
    *,
    beacon: bool = True,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
) -> int:
    """Send the clean waveform of given phones at unit gain, and return the number of frames sent."""
    scheme = scheme_for(scenario.air, scenario.radio)
    scheme.check_address(address)
    if not isinstance(scheme, BurstScheme):
        raise ValueError(f'air.scheme = "{scenario.air.scheme}" has no waveform to transmit')
    packets = read_messages(messages, scheme.id_count, scheme.payload_bits, scenario.frames)
    layout, rng = scheme.layout, np.random.default_rng(scenario.seed)
    composer = Composer(layout.frame_samples, scheme.radio.samples_per_symbol if layout.waveform else None, beacon)
    clean = load(scenario, {f"impairments.{key}": None for key in scenario.impairments.model_fields_set})
    description, start, frame = describe(scheme, clean), 0, -1
    with _opened(address, description, options) as output:
        output.connect(on_bound)
        for frame in range(scenario.frames) if scenario.frames else itertools.count():
            sent = scheme.modulate(frame, packets.get(frame, []), rng)
            slots = sent.plan.slots
            composer.open_frame(frame)
            composer.add(sent.symbols, np.arange(len(slots)), slots * layout.slot_samples, np.ones(len(slots), "F"))
            samples = composer.read(layout.frame_samples)
            output.write(Block(samples, start, description, frame=frame, opens_frame=True, closes_frame=True))
            start += len(samples)
            if stopped():
                break
    return frame + 1


class _Output:
    """A sink, opened at the first block so that a refused run leaves no file, and fed at the rate that it takes."""

    def __init__(self, address: str, description: Description, options: Options) -> None:
        self._address, self._description, self._options = address, description, options
        self._sink: Sink | None = None
        self._resampler: Resampler | None = None
        self._start = 0

    def sink(self) -> Sink:
        if self._sink is None:
            self._sink = open_sink(self._address, self._description, self._options)
            ours, theirs = self._description.sample_rate_hz, self._sink.sample_rate_hz
            if ours and theirs and ours != theirs:
                self._resampler = Resampler(ours / theirs)
        return self._sink

    def connect(self, on_bound: Callable[[StreamSink], None]) -> None:
        if isinstance(sink := self.sink(), StreamSink):
            on_bound(sink)
            if not self._description.live:
                sink.wait_for_receiver()

    def write(self, block: Block) -> None:
        sink = self.sink()
        if self._resampler:
            block = replace(block, samples=self._resampler.push(block.samples), start=self._start)
            self._start += len(block.samples)
        sink.write(block)

    def close(self, failed: bool) -> None:
        if failed and isinstance(self._sink, StreamSink):
            self._sink.abort()
        elif self._sink:
            try:
                if self._resampler and not failed:
                    self._sink.write(Block(self._resampler.flush(), self._start, self._description))
            finally:
                self._sink.close()


@contextmanager
def _opened(address: str, description: Description, options: Options) -> Iterator[_Output]:
    output = _Output(address, description, options)
    try:
        yield output
    except BaseException:
        output.close(failed=True)
        raise
    output.close(failed=False)


class _SocketReturns:
    def __init__(self, listener: ReturnListener, sink: StreamSink, description: Description) -> None:
        self._listener, self._sink, self._description = listener, sink, description
        self._feedback: dict[int, Feedback] = {}
        self._controls: deque[dict[str, Any]] = deque(maxlen=16)
        self._returns_seen = 0
        self._unseen_before = 0

    def controls(self) -> list[dict[str, Any]]:
        self._collect(0)
        controls = list(self._controls)
        self._controls.clear()
        return controls

    def feedback(self, frame: int) -> Feedback:
        self._collect(0)
        remind_at_s = time.monotonic() + _PATIENCE_S
        while frame not in self._feedback and not self._description.live:
            self._sink.wait_for_receiver()
            if self._sink.returns != self._returns_seen:
                # A decoder that has just come back saw neither of the frames that are out.
                self._returns_seen, self._unseen_before = self._sink.returns, frame + 2
            if frame < self._unseen_before or any(later > frame for later in self._feedback):
                break
            if time.monotonic() > remind_at_s:
                log.warning("still waiting for the decoder's feedback on frame %d", frame)
                remind_at_s = float("inf")
            self._collect(POLL_S)
        return self._feedback.pop(frame, Feedback())

    def _collect(self, timeout_s: float) -> None:
        for message in self._listener.receive(timeout_s):
            match message:
                case {"kind": "control", "set": dict(changes)}:
                    self._controls.append(changes)
                case {"kind": "feedback", "frame": int(frame), "ids": list(ids)} if all(
                    type(phone) is int for phone in ids
                ) and isinstance(message.get("data", {}), dict):
                    if message.get("run") == self._description.run:
                        self._feedback[frame] = Feedback(frozenset(ids), message.get("data", {}))
                    if len(self._feedback) > _KEPT_FEEDBACK:
                        del self._feedback[next(iter(self._feedback))]
                case _:
                    self._listener.reject("a message is neither well-formed feedback nor a control")
