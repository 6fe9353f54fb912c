"""A thread that keeps the newest published messages, unread, so that the decoder's queue never fills."""

import contextlib
import threading
import time
from collections import deque
from pathlib import Path

import zmq

from ..transports.base import POLL_S
from ..transports.stream.sockets import Endpoint
from .handshake import why_refused

# A decoder samples its frames to about this much. These limits are for one that is older, or for any other sender.
_FRAME_BYTES_PER_S = 1 << 21
_FRAME_BYTES_AT_ONCE = 1 << 21
_LEAST_FRAME_COST_BYTES = 1 << 12
_STATUSES_AT_ONCE = 4
# One hang-up may be a decoder that is ending.
_REFUSED_AFTER_HANG_UPS = 2
_REDIAL_WHEN_REFUSED_S, _FORGET_REFUSAL_S = 0.5, 2.0


class Subscriber:
    def __init__(self, address: str, keys: Path | None) -> None:
        self._address, self._keys = address, keys
        self.wants_every_frame = False  # of a decoder that does not sample them
        self.refusal: str | None = None
        self._takes_every_frame, self._unheard_calls = False, 0
        self._endpoint, self._hang_ups = self._dial()
        self._lock = threading.Lock()
        # Each entry is the order of arrival, the kind and the body.
        self._frames: deque[tuple[int, bytes, bytes]] = deque()
        self._statuses: deque[tuple[int, bytes, bytes]] = deque(maxlen=_STATUSES_AT_ONCE)
        self._received = self._waiting_bytes = 0
        self._allowed_bytes, self._taken_s = float(_FRAME_BYTES_AT_ONCE), time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def take(self) -> list[tuple[bytes, bytes]]:
        """The kind and body of what came since the last call, in order. The newest frame is always among them."""
        now_s = time.monotonic()
        allowed_bytes = min(self._allowed_bytes + (now_s - self._taken_s) * _FRAME_BYTES_PER_S, _FRAME_BYTES_AT_ONCE)
        with self._lock:
            self._drop_frames_beyond(allowed_bytes)
            self._allowed_bytes, self._taken_s = max(allowed_bytes - self._waiting_bytes, 0), now_s
            taken = sorted([*self._frames, *self._statuses])
            self._frames.clear()
            self._statuses.clear()
            self._waiting_bytes = 0
        return [(kind, body) for _, kind, body in taken]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._hang_up()

    def _dial(self) -> tuple[Endpoint, zmq.Socket]:
        self._dialled_s = time.monotonic()
        endpoint = Endpoint(zmq.SUB, self._keys, {zmq.RCVHWM: 8, zmq.RCVTIMEO: round(POLL_S * 1000)})
        endpoint.socket.subscribe(b"sampled")
        endpoint.socket.subscribe(b"status")
        hang_ups = endpoint.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        return endpoint.connect(self._address), hang_ups

    def _hang_up(self) -> None:
        self._endpoint.socket.disable_monitor()
        self._endpoint.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            if self.wants_every_frame != self._takes_every_frame:
                self._takes_every_frame = not self._takes_every_frame
                self._endpoint.socket.set(zmq.SUBSCRIBE if self._takes_every_frame else zmq.UNSUBSCRIBE, b"frame")
            try:
                self._keep(*self._endpoint.socket.recv_multipart())
                self.refusal, self._unheard_calls = None, 0
            except zmq.Again:
                # ZeroMQ never calls back a peer that sent too large a message, so any hang-up gets a new socket.
                if self._hang_ups.poll(0):
                    self._redial()
                elif time.monotonic() - self._dialled_s > _FORGET_REFUSAL_S:
                    self.refusal, self._unheard_calls = None, 0

    def _redial(self) -> None:
        self._unheard_calls += 1
        refused = self._unheard_calls >= _REFUSED_AFTER_HANG_UPS
        self.refusal = why_refused(self._address, self._keys is not None) if refused else None
        self._closing.wait(_REDIAL_WHEN_REFUSED_S if refused else 0)
        # The keys may be missing for a moment while they are replaced.
        with contextlib.suppress(ValueError, OSError):
            fresh = self._dial()
            self._hang_up()
            (self._endpoint, self._hang_ups), self._takes_every_frame = fresh, False

    def _keep(self, kind: bytes, *parts: bytes) -> None:
        self._received += 1
        entry = (self._received, kind, parts[0] if len(parts) == 1 else b"")
        with self._lock:
            if kind == b"status":
                self._statuses.append(entry)
            elif kind in (b"sampled", b"frame"):
                self._frames.append(entry)
                self._waiting_bytes += _cost_bytes(entry[2])
                self._drop_frames_beyond(_FRAME_BYTES_AT_ONCE)

    def _drop_frames_beyond(self, most_bytes: float) -> None:
        while len(self._frames) > 1 and self._waiting_bytes > most_bytes:
            self._waiting_bytes -= _cost_bytes(self._frames.popleft()[2])


def _cost_bytes(body: bytes) -> int:
    return max(len(body), _LEAST_FRAME_COST_BYTES)
