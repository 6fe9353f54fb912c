"""Samples to a flowgraph's ZMQ SUB, PULL or REQ Source."""

import errno
import logging
import time

import numpy as np
import zmq
from numpy.typing import NDArray

from ... import InputError
from ..antennas import checked_samples
from ..base import POLL_S, Block, Description, Options
from ..formats import CF32, parse_format
from ..outages import Outage
from . import pmt
from .gnuradio_link import Link, WatchedSocket

log = logging.getLogger(__name__)

MESSAGE_SAMPLES = 8192  # of all antennas together
MAX_LINGER_S = 30.0
LIVE_LINGER_S = 1.0

_SOCKET_TYPES = {"pub": zmq.XPUB, "push": zmq.PUSH, "rep": zmq.REP}  # an XPUB sees its subscribers come and go


class GnuRadioSink:
    """Waits for the flowgraph and drops nothing, unless the stream is live."""

    def __init__(self, link: Link, description: Description, options: Options) -> None:
        if options.format and parse_format(options.format) != CF32:
            raise InputError(f"{link.address} takes GNU Radio's complex type, cf32; leave out --format")
        self.sample_rate_hz = options.rate_hz or description.sample_rate_hz
        self._link = link
        self._live, self._antennas = description.live, description.antennas
        self._outage = Outage(link.address, options.wait_s)
        self._is_stuck = False
        tags = {"rx_rate": self.sample_rate_hz, "rx_freq": description.center_hz}
        self._tags = {name: value for name, value in tags.items() if value}
        self._next_start: int | None = None
        self._peers = 0
        self._subscriptions: set[bytes] = set()
        self._said_waiting = False
        self._dropped = 0
        self._watched = WatchedSocket(_SOCKET_TYPES[link.socket])
        self._socket = self._watched.socket
        if link.socket == "pub":
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._bind()

    def write(self, block: Block) -> None:
        samples = checked_samples(self._link.address, block.samples, self._antennas)
        count, most = samples.shape[-1], MESSAGE_SAMPLES // self._antennas
        self._is_stuck = True  # until all is queued, so that closing after Ctrl-C does not wait again
        done = 0
        while done < count:
            sent = self._offer(samples[..., done : done + most], block.start + done)
            if sent:
                self._outage.end()
            elif self._live:
                self._dropped += count - done
                break
            else:
                self._wait()
            done += sent
        self._is_stuck = False

    def close(self) -> None:
        if self._socket.closed:
            return
        self._watch_peers()
        patience_s = LIVE_LINGER_S if self._live else MAX_LINGER_S
        self._watched.close(patience_s if self._peers and not self._is_stuck else 0)
        if self._dropped:
            log.warning("%s: %d samples found no reader in time and were dropped", self._link.address, self._dropped)

    def _bind(self) -> None:
        try:
            self._socket.bind(self._link.endpoint)
        except zmq.ZMQError as error:
            self._watched.close()
            if error.errno == errno.EADDRINUSE:
                raise OSError(errno.EADDRINUSE, f"{self._link.address}: the port is in use; pick another") from None
            raise InputError(
                f"{self._link.address}: cannot listen there ({error.strerror}); the sender binds, so name this machine"
            ) from None

    def _offer(self, samples: NDArray[np.complex64], start: int) -> int:
        """Send one message if the flowgraph can take it. Returns the number of samples sent."""
        self._watch_peers()
        if self._link.socket == "pub" and not any(map(self._link.key.startswith, self._subscriptions)):
            return 0
        if self._link.socket == "rep":
            # A request answers the last reply, so even a live stream must give it a moment.
            if not self._socket.poll(int(POLL_S * 100) if self._peers else 0):
                return 0
            request = self._socket.recv_multipart()[0]
            if len(request) >= 4:
                samples = samples[..., : max(1, int.from_bytes(request[:4], "little"))]
        header = pmt.build_header(start, {} if start == self._next_start else self._tags) if self._link.tags else b""
        payload = header + CF32.encode(samples).tobytes()
        try:
            self._socket.send_multipart([self._link.key, payload] if self._link.key else [payload], zmq.DONTWAIT)
        except zmq.Again:
            return 0
        self._next_start = start + samples.shape[-1]
        return samples.shape[-1]

    def _watch_peers(self) -> None:
        events = self._watched.events()
        self._peers += events.count(zmq.EVENT_ACCEPTED) - events.count(zmq.EVENT_DISCONNECTED)
        while self._link.socket == "pub" and self._socket.poll(0):
            message = self._socket.recv()
            if message.startswith(b"\1") and self._link.key.startswith(message[1:]):
                self._subscriptions.add(message[1:])
            elif message.startswith(b"\0"):
                self._subscriptions.discard(message[1:])

    def _wait(self) -> None:
        link = self._link
        if self._next_start is None and not self._said_waiting:
            self._said_waiting = True
            key = f" with the key {link.key.decode()!r}" if link.key else ", with no key" * (link.socket == "pub")
            vectors = f" of Vec Length {self._antennas}" if self._antennas > 1 else ""
            log.info("%s: waiting for a %s%s to connect%s", link.address, link.peer_block, vectors, key)
        elif self._next_start is not None and not self._peers:
            self._outage.note("the flowgraph went away")
        time.sleep(POLL_S / 50)
