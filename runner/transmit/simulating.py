"""`shofa simulate`: the simulator, sent to an address."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ... import InputError
from ...scenarios import Scenario
from ...sim.model import FEEDBACK_LAG_FRAMES, Feedback
from ...transports import Description, Options
from ...transports.base import POLL_S
from ...transports.stream.ends import StreamSink
from ...transports.stream.returns import ReturnListener
from ..lines import Line
from .acknowledgements import Acknowledgements
from .output import opened
from .world import World, check_address

log = logging.getLogger(__name__)

_PATIENCE_S = 30.0


def simulate(
    scenario: Scenario,
    address: str | None,
    options: Options,
    *,
    realtime: bool = False,
    truth: Callable[[Line], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
    may_skip: bool = False,
    lists_packets: bool = False,
) -> int:
    """Simulate to an address, and return the number of frames sent. With no address, only the truth is told."""
    world = World(scenario, live=realtime, stopped=stopped, may_skip=may_skip, lists_packets=lists_packets)
    check_address(world.scheme, address or "-")
    with ExitStack() as stack:
        listener = None
        if address is not None and address.startswith(("tcp://", "ipc://")):
            listener = ReturnListener(address, options.keys)
            stack.callback(listener.close)
            world.description = replace(world.description, return_address=listener.address)
        elif world.needs_feedback:
            raise InputError(
                "this scenario needs a live decoder's feedback, so it must go to tcp:// or ipc://; "
                "`shofa run --record FILE` stores it"
            )
        output = stack.enter_context(opened(address, world.description, options, world.scheme.needed_band_hz, stopped))
        if listener:
            sink = output.sink()
            assert isinstance(sink, StreamSink)
            world.returns = _SocketReturns(listener, sink, world.description)

        def tell(line: Line) -> None:
            # By now every file is read and every setting accepted. No truth is written for what cannot be sent.
            if line["frame"] == 0:
                output.connect(on_bound)
            if truth:
                truth(line)

        world.truth = tell
        world.run(output.write)
        return world.frames


class _SocketReturns:
    def __init__(self, listener: ReturnListener, sink: StreamSink, description: Description) -> None:
        self._listener, self._sink, self._description = listener, sink, description
        self._acknowledgements = Acknowledgements()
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
        while frame not in self._acknowledgements.by_frame and not self._description.live:
            self._sink.wait_for_receiver()
            if self._sink.returns != self._returns_seen:
                # A decoder that has just come back saw neither of the frames that are out.
                self._returns_seen, self._unseen_before = self._sink.returns, frame + FEEDBACK_LAG_FRAMES
            if frame < self._unseen_before or any(later > frame for later in self._acknowledgements.by_frame):
                break
            if time.monotonic() > remind_at_s:
                log.warning("still waiting for the decoder's feedback on frame %d", frame)
                remind_at_s = float("inf")
            self._collect(POLL_S)
        return self._acknowledgements.by_frame.pop(frame, Feedback())

    def _collect(self, timeout_s: float) -> None:
        if self._listener.someone_left():
            self._acknowledgements.note_departure(time.monotonic())
        for message in self._listener.receive(timeout_s):
            match message:
                case {"kind": "control", "set": dict(changes)}:
                    self._controls.append(changes)
                case {"kind": "feedback", "frame": int(frame), "ids": list(ids)} if all(
                    type(phone) is int for phone in ids
                ) and isinstance(message.get("data", {}), dict):
                    if message.get("run") == self._description.run:
                        feedback = Feedback(frozenset(ids), message.get("data", {}))
                        self._acknowledgements.add(str(message.get("decoder"))[:64], frame, feedback, time.monotonic())
                case _:
                    self._listener.reject("a message is neither well-formed feedback nor a control")
        self._acknowledgements.replace_if_gone(time.monotonic())
