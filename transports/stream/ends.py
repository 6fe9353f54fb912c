"""Our stream over ZeroMQ. The sender binds XPUB and the receiver connects SUB."""

import contextlib
import logging
import math
import secrets
import time
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ..antennas import checked_samples
from ..base import IDLE, POLL_S, Block, Description, Options
from ..outages import Outage
from . import wire
from .parser import StreamParser
from .sockets import MAX_MESSAGE_BYTES, Endpoint

log = logging.getLogger(__name__)

_POLL_MS = round(POLL_S * 1000)
_DESCRIBE_EVERY_MESSAGES = 64
_ASK_EVERY_S = 0.001
_REDIAL_S = 0.5
_LIVE_PATIENCE_S = 2.0
_RECEIPT_LINGER_MS = 500
_JOIN_S = 0.5  # a receiver that was started first tries to connect every 50 to 100 ms
_MOST_SENT_BYTES = MAX_MESSAGE_BYTES // 4
_SEND_MORE = int(zmq.SNDMORE)
# A live sender's messages are short, so it may queue more of them.
_QUEUE_MESSAGES, _LIVE_QUEUE_MESSAGES = 16, 256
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
        self._bound_at_s = time.monotonic()
        self._outage = Outage(self.address, options.wait_s)
        self._version = wire.version_for(description)
        self._described: dict[str, Any] = {"version": self._version, "kind": "description", "run": self._run}
        self._described |= wire.describe(description)
        self._pack = msgpack.Packer().pack
        self._ask_again_s, self._wait_s = 0.0, options.wait_s
        self._closed_frame: int | None = None
        self._sequence = self._end = self._described_at = 0
        self._subscribed = self._newcomer = self._ever_subscribed = False
        self._receipt_promised = self._received = False
        self.returns = 0  # times that a receiver came after all had left

    def wait_for_receiver(self) -> None:
        """Without limit for the first one; for `wait_s` if the last one left."""
        self._note_subscriptions(0)
        while not self._subscribed:
            if self._ever_subscribed:
                self._outage.note("the decoder went away")
            self._note_subscriptions(_POLL_MS)
        self._outage.end()

    def let_waiting_receiver_join(self) -> None:
        """Before a live run's first sample. Returns within half a second of binding, with or without a receiver."""
        while not self._subscribed and time.monotonic() < self._bound_at_s + _JOIN_S:
            self._note_subscriptions(_POLL_MS)

    def write(self, block: Block) -> None:
        samples = checked_samples(self.address, block.samples, self._description.antennas)
        samples = np.ascontiguousarray(samples, self._dtype)
        if samples.nbytes > _MOST_SENT_BYTES:
            half = samples.shape[-1] // 2
            self.write(replace(block, samples=samples[..., :half], closes_frame=False))
            self.write(replace(block, samples=samples[..., half:], start=block.start + half, opens_frame=False))
            return
        header = {"version": self._version, "kind": "samples", "run": self._run, "start": block.start}
        if block.frame is not None:
            header["frame"] = block.frame
        if block.opens_frame:
            header["opens"] = True
        if block.closes_frame:
            header["closes"] = True
        self._send(header, samples)
        self._end, self._received = block.start + samples.shape[-1], self._received and not samples.size
        self._closed_frame = block.frame if block.closes_frame else None

    def close(self, confirmed: bool = False) -> None:
        """If `confirmed`, a decoder that leaves before it has read every sample is waited for, as during the run."""
        try:
            self._note_subscriptions(0)
            while True:
                if self._subscribed:
                    self._send_end(confirmed)
                if not (confirmed and self._awaits_receipt()):
                    break
                self.wait_for_receiver()
                confirmed = False  # what was queued is lost, so a successor is only told of the end
        except BaseException:
            self._endpoint.close()
            raise
        self._endpoint.close(0 if self._description.live else -1)

    def abort(self) -> None:
        """Close at once, without saying that the run ended."""
        self._endpoint.close()

    def _awaits_receipt(self) -> bool:
        return self._receipt_promised and not self._received and not self._description.live and self._end > 0

    def _send_end(self, confirmed: bool) -> None:
        """Say that the run is over, and wait for receivers to leave: a Unix socket takes its unread bytes with it."""
        header = {"version": self._version, "kind": "end", "run": self._run, "start": self._end}
        live = self._description.live
        if live:
            patience_s = self._wait_s if math.isinf(self._wait_s) else _LIVE_PATIENCE_S
        else:
            self._send(header)
            patience_s = 60 if self.address.startswith("ipc://") else 1
        deadline_s, returns = time.monotonic() + patience_s, self.returns
        while self._subscribed and self.returns == returns:
            if time.monotonic() >= deadline_s and not (confirmed and self._awaits_receipt()):
                break
            if live:
                # Any message may be dropped, so these are repeated. The first tells a slow receiver what it missed.
                marks = {} if self._closed_frame is None else {"frame": self._closed_frame, "closes": True}
                self._send(header | {"kind": "samples"} | marks, b"")
                self._send(header)
            self._note_subscriptions(_POLL_MS)
        if live and self._subscribed and self.returns == returns:
            log.warning("%s: a receiver is still behind, and may miss the end of the run", self.address)

    def _send(self, header: dict[str, Any], samples: Any = None) -> None:
        while True:
            # Asking the socket costs as much as a short message does.
            if not self._subscribed or time.monotonic() > self._ask_again_s:
                if self._description.live:
                    self._note_subscriptions(0)
                else:
                    self.wait_for_receiver()
                self._ask_again_s = time.monotonic() + _ASK_EVERY_S
            try:
                if self._newcomer or self._sequence - self._described_at >= _DESCRIBE_EVERY_MESSAGES:
                    self._send_now(self._described | {"start": header["start"]})
                    for notice, nothing in wire.notices(self._description):
                        self._send_now(notice | {"run": self._run, "start": header["start"]}, nothing)
                    self._newcomer, self._described_at = False, self._sequence
                self._send_now(header, samples)
                return
            except zmq.Again:
                if self._description.live:
                    return

    def _send_now(self, header: dict[str, Any], samples: Any = None) -> None:
        header["sequence"] = self._sequence
        self._socket.send(self._pack(header), 0 if samples is None else _SEND_MORE)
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
                self._receipt_promised &= self._subscribed
                self._subscribed = self._newcomer = self._ever_subscribed = True
            elif message == b"\x00":
                self._subscribed = False
            elif message == b"\x01" + wire.PROMISE_TOPIC:
                self._receipt_promised = True
            elif message == b"\x01" + wire.receipt_topic(self._run, self._end):
                self._received = True


class StreamSource:
    """Waits for its first sender without limit, and for `wait_s` if one goes away."""

    def __init__(self, address: str, options: Options) -> None:
        settings: dict[int, Any] = {
            zmq.RCVHWM: _QUEUE_MESSAGES * 2,
            zmq.SUBSCRIBE: b"",
            zmq.RCVTIMEO: _POLL_MS,
            zmq.RECONNECT_IVL: 50,
        }
        self._endpoint = Endpoint(zmq.SUB, options.keys, settings)
        self._socket = self._endpoint.socket
        self._socket.subscribe(wire.PROMISE_TOPIC)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILED
        self._monitor = self._socket.get_monitor_socket(events)
        self._address = self._endpoint.connect(address).address
        self._outage = Outage(address, options.wait_s)
        self._parser = StreamParser(self._address)
        self._connected = self._lost_sender = self._warned_of_keys = False
        self._refused_at: float | None = None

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
        receipt = None if self._socket.closed or self._lost_sender else self._parser.receipt()
        if receipt:
            self._socket.subscribe(receipt)
        self._endpoint.close(_RECEIPT_LINGER_MS if receipt else 0)

    def _watch_sender(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._refused_at = None if event == zmq.EVENT_HANDSHAKE_SUCCEEDED or self._connected else time.monotonic()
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
                self._redial()
        elif self._refused_at and time.monotonic() - self._refused_at > _REDIAL_S:
            self._redial()  # nor after a handshake in which only one side had keys

    def _redial(self) -> None:
        self._refused_at = None
        with contextlib.suppress(zmq.ZMQError):
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
