"""Our stream over ZeroMQ. The sender binds XPUB and the receiver connects SUB."""

import contextlib
import logging
import secrets
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from . import wire
from .base import IDLE, POLL_S, Block, Description, Options
from .outages import Outage
from .sockets import MAX_MESSAGE_BYTES, Endpoint

log = logging.getLogger(__name__)

_POLL_MS = round(POLL_S * 1000)
_DESCRIBE_EVERY_MESSAGES = 64
# A live sender's messages are short, so it may queue more of them.
_QUEUE_MESSAGES, _LIVE_QUEUE_MESSAGES = 16, 256
_REMEMBERED_RUNS = 64
_NAMED_FAULTS = 8
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


class StreamSink:
    """Waits for its receiver and drops nothing, unless the description says `live`: then it never waits."""

    def __init__(self, address: str, description: Description, options: Options) -> None:
        self.sample_rate_hz = description.sample_rate_hz
        self._description, self._run = description, description.run or secrets.token_hex(4)
        self._dtype = np.dtype(description.sample_type).newbyteorder("<")
        settings: dict[int, int] = {
            zmq.XPUB_NODROP: int(not description.live),
            zmq.XPUB_VERBOSE: 1,
            zmq.SNDHWM: _LIVE_QUEUE_MESSAGES if description.live else _QUEUE_MESSAGES,
            zmq.SNDTIMEO: _POLL_MS,
        }
        self._endpoint = Endpoint(zmq.XPUB, options.keys, settings).bind(address)
        self._socket, self.address = self._endpoint.socket, self._endpoint.address
        self._outage = Outage(self.address, options.wait_s)
        self._sequence = self._end = self._described_at = 0
        self._subscribed = self._newcomer = self._ever_subscribed = False
        self.returns = 0  # times that a receiver came after all had left

    def wait_for_receiver(self) -> None:
        """Without limit for the first one; for `wait_s` if the last one left."""
        self._note_subscriptions(0)
        while not self._subscribed:
            if self._ever_subscribed:
                self._outage.note("the decoder went away")
            self._note_subscriptions(_POLL_MS)
        self._outage.end()

    def write(self, block: Block) -> None:
        samples = np.ascontiguousarray(block.samples, self._dtype)
        most = MAX_MESSAGE_BYTES // 4 // self._dtype.itemsize
        for offset in range(0, max(len(samples), 1), most):
            marks: dict[str, Any] = {} if block.frame is None else {"frame": block.frame}
            if block.opens_frame and offset == 0:
                marks["opens"] = True
            if block.closes_frame and offset + most >= len(samples):
                marks["closes"] = True
            self._send("samples", block.start + offset, marks, samples[offset : offset + most])
        self._end = block.start + len(samples)

    def close(self) -> None:
        try:
            self._note_subscriptions(0)
            if self._subscribed:
                self._send_end()
        except BaseException:
            self._endpoint.close()
            raise
        self._endpoint.close(1000 if self._description.live else -1)

    def abort(self) -> None:
        """Close at once, without saying that the run ended."""
        self._endpoint.close()

    def _send_end(self) -> None:
        if self._description.live:
            # The one message that a slow receiver should not miss.
            self._socket.set(zmq.XPUB_NODROP, 1)
            self._socket.set(zmq.SNDTIMEO, 1000)
        self._send("end", self._end, {})
        # A Unix socket that closes takes its unread bytes with it, so there the receiver must leave first.
        deadline = time.monotonic() + (60 if self.address.startswith("ipc://") and not self._description.live else 1)
        while self._subscribed and time.monotonic() < deadline:
            self._note_subscriptions(_POLL_MS)

    def _send(self, kind: str, start: int, fields: dict[str, Any], samples: Any = None) -> None:
        while True:
            if self._description.live:
                self._note_subscriptions(0)
            else:
                self.wait_for_receiver()
            try:
                if self._newcomer or self._sequence - self._described_at >= _DESCRIBE_EVERY_MESSAGES:
                    self._send_now("description", start, wire.describe(self._description))
                    self._newcomer, self._described_at = False, self._sequence
                self._send_now(kind, start, fields, samples)
                return
            except zmq.Again:
                if self._description.live:
                    return

    def _send_now(self, kind: str, start: int, fields: dict[str, Any], samples: Any = None) -> None:
        header = wire.pack(kind, run=self._run, sequence=self._sequence, start=start, **fields)
        self._socket.send(header, 0 if samples is None else zmq.SNDMORE)
        if samples is not None:
            self._socket.send(samples, copy=False)
        self._sequence += 1

    def _note_subscriptions(self, timeout_ms: int) -> None:
        if timeout_ms:
            self._socket.poll(timeout_ms)
        while self._socket.get(zmq.EVENTS) & int(zmq.POLLIN):  # type: ignore
            message = self._socket.recv()
            if message == b"\x01":
                self.returns += self._ever_subscribed and not self._subscribed
                self._subscribed = self._newcomer = self._ever_subscribed = True
            elif message == b"\x00":
                self._subscribed = False


class StreamSource:
    """Waits for its first sender without limit. What is malformed, repeated or late is counted and skipped."""

    def __init__(self, address: str, options: Options) -> None:
        settings: dict[int, Any] = {
            zmq.RCVHWM: _QUEUE_MESSAGES * 2,
            zmq.SUBSCRIBE: b"",
            zmq.RCVTIMEO: _POLL_MS,
            zmq.RECONNECT_IVL: 50,
        }
        self._endpoint = Endpoint(zmq.SUB, options.keys, settings)
        self._socket = self._endpoint.socket
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILED
        self._monitor = self._socket.get_monitor_socket(events)
        self._address = self._endpoint.connect(address).address
        self._outage = Outage(address, options.wait_s)
        self._parser = StreamParser(self._address)
        self._connected = self._lost_sender = self._warned_of_keys = False

    @property
    def skipped_messages(self) -> int:
        return self._parser.skipped

    def read(self) -> Block | None:
        try:
            parts = [self._socket.recv(copy=False)]
        except zmq.Again:
            self._watch_sender()
            return IDLE
        while parts[-1].more:
            parts.append(self._socket.recv(copy=False))
        self._outage.end()
        block = self._parser.parse([part.buffer for part in parts])
        if block is None:
            self.close()  # leaving is what tells the sender that all arrived
        return block

    def close(self) -> None:
        self._endpoint.close()

    def _watch_sender(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._connected, self._lost_sender = True, False
            elif event == zmq.EVENT_DISCONNECTED and self._connected:
                self._connected, self._lost_sender = False, True
            elif event & _HANDSHAKE_FAILED and not self._warned_of_keys:
                self._warned_of_keys = True
                log.warning("%s refused the handshake: is it a shofa stream, with the same --keys?", self._address)
        if self._lost_sender and not self._socket.poll(0):
            self._outage.note("the sender went away without ending its run, or sent a message over the size limit")
            # After an oversized message ZeroMQ does not try again by itself.
            if not self._monitor.poll(5 * _POLL_MS):
                with contextlib.suppress(zmq.ZMQError):
                    self._socket.disconnect(self._address)
                self._socket.connect(self._address)


class StreamParser:
    """From messages to blocks, with no socket in it."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._description: Description | None = None
        self._dtype = np.dtype(np.complex64)
        self._reached: dict[str, tuple[int, int]] = {}  # by run: the next sequence number and sample
        self._named: set[str] = set()
        self.skipped = 0

    def parse(self, parts: Sequence[bytes | memoryview]) -> Block | None:
        """A block, IDLE for any other message, or None for the end of the run."""
        try:
            return self._parse(parts)
        except wire.Malformed as fault:
            self.skipped += 1
            if str(fault) not in self._named and len(self._named) < _NAMED_FAULTS:
                self._named.add(str(fault))
                log.warning("%s: skipped: %s", self._address, fault)
            return IDLE

    def _parse(self, parts: Sequence[bytes | memoryview]) -> Block | None:
        fields = wire.unpack(parts[0])
        kind, run = fields["kind"], wire.run_in(fields)
        sequence, start = wire.index_in(fields, "sequence"), wire.index_in(fields, "start")
        next_sequence, next_start = self._reached.get(run, (0, 0))
        if sequence < next_sequence or (kind == "samples" and start < next_start):
            raise wire.Malformed("a message is repeated or out of order")
        if kind == "description":
            self._adopt(wire.read_description(fields, self._address))
            self._reached[run] = (sequence + 1, next_start)
            if len(self._reached) > _REMEMBERED_RUNS:
                del self._reached[next(iter(self._reached))]
            return IDLE
        if self._description is None:
            return IDLE  # joined between two descriptions
        if run != self._description.run:
            raise wire.Malformed("a message belongs to a run that was not described")
        if kind == "end":
            return None
        if kind != "samples":
            raise wire.Malformed(f"a message is of the unknown kind {kind[:32]!r}")
        if len(parts) != 2 or len(parts[1]) % self._dtype.itemsize:
            raise wire.Malformed(f"a message does not hold one part of whole {self._dtype.name} samples")
        frame = wire.index_in(fields, "frame") if "frame" in fields else None
        samples = np.frombuffer(parts[1], self._dtype)
        self._reached[run] = (sequence + 1, start + len(samples))
        return Block(
            samples if samples.flags.aligned else samples.copy(),
            start,
            self._description,
            frame=frame,
            opens_frame="opens" in fields and fields["opens"] is True,
            closes_frame="closes" in fields and fields["closes"] is True,
        )

    def _adopt(self, description: Description) -> None:
        if description != self._description:
            self._description = description
            self._dtype = np.dtype(description.sample_type).newbyteorder("<")
