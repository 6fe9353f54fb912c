"""A thread that keeps the newest published messages, unread, so that the decoder's queue never fills."""

import contextlib
import threading
import time
from collections import deque
from pathlib import Path

import zmq

from ..transports.base import POLL_S
from ..transports.stream.sockets import Endpoint

# Reading frames and passing them on is most of the server's work, so a fast decoder's frames are sampled.
_FRAME_BYTES_PER_S = 1 << 19
_FRAME_BYTES_AT_ONCE = 1 << 20
_LEAST_FRAME_COST_BYTES = 1 << 12
_STATUSES_AT_ONCE = 4


class Subscriber:
    def __init__(self, address: str, keys: Path | None) -> None:
        self._address, self._keys = address, keys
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
        endpoint = Endpoint(zmq.SUB, self._keys, {zmq.RCVHWM: 8, zmq.RCVTIMEO: round(POLL_S * 1000)})
        endpoint.socket.subscribe(b"frame")
        endpoint.socket.subscribe(b"status")
        hang_ups = endpoint.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        return endpoint.connect(self._address), hang_ups

    def _hang_up(self) -> None:
        self._endpoint.socket.disable_monitor()
        self._endpoint.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                self._keep(*self._endpoint.socket.recv_multipart())
            except zmq.Again:
                # ZeroMQ never calls back a peer that sent too large a message, so any hang-up gets a new socket.
                if self._hang_ups.poll(0):
                    self._redial()

    def _redial(self) -> None:
        # The keys may be missing for a moment while they are replaced.
        with contextlib.suppress(ValueError, OSError):
            fresh = self._dial()
            self._hang_up()
            self._endpoint, self._hang_ups = fresh

    def _keep(self, kind: bytes, *parts: bytes) -> None:
        self._received += 1
        entry = (self._received, kind, parts[0] if len(parts) == 1 else b"")
        with self._lock:
            if kind == b"status":
                self._statuses.append(entry)
            elif kind == b"frame":
                self._frames.append(entry)
                self._waiting_bytes += _cost_bytes(entry[2])
                self._drop_frames_beyond(_FRAME_BYTES_AT_ONCE)

    def _drop_frames_beyond(self, most_bytes: float) -> None:
        while len(self._frames) > 1 and self._waiting_bytes > most_bytes:
            self._waiting_bytes -= _cost_bytes(self._frames.popleft()[2])


def _cost_bytes(body: bytes) -> int:
    return max(len(body), _LEAST_FRAME_COST_BYTES)
