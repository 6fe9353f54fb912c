"""A thread that keeps the newest published messages, unread, so that the decoder's queue never fills."""

import threading
import time
from collections import deque
from pathlib import Path

import zmq

from ..transports.base import POLL_S
from ..transports.sockets import MAX_MESSAGE_BYTES, Endpoint

# Reading a frame is most of the server's work, so a fast decoder's frames are sampled.
FRAMES_PER_S = 16
_FRAMES_AT_ONCE = 32
_STATUSES_AT_ONCE = 16
_MOST_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES
# ZeroMQ hangs up for good on a peer that sent too large a message, so silence is met with a new socket.
_REDIAL_S = 2.0


class Subscriber:
    def __init__(self, address: str, keys: Path | None) -> None:
        self._address, self._keys = address, keys
        self._endpoint = self._dial()
        self._lock = threading.Lock()
        self._waiting: dict[bytes, deque[tuple[int, bytes]]] = {
            b"frame": deque(maxlen=_FRAMES_AT_ONCE),
            b"status": deque(maxlen=_STATUSES_AT_ONCE),
        }
        self._received = 0
        self._frame_allowance, self._taken_s = float(_FRAMES_AT_ONCE), time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def take(self) -> list[tuple[bytes, bytes]]:
        """The kind and body of what came since the last call, in order. The newest frame is always among them."""
        now_s = time.monotonic()
        allowance = min(self._frame_allowance + (now_s - self._taken_s) * FRAMES_PER_S, _FRAMES_AT_ONCE)
        with self._lock:
            frames = self._waiting[b"frame"]
            while len(frames) > max(allowance, 1):
                frames.popleft()
            self._frame_allowance, self._taken_s = max(allowance - len(frames), 0), now_s
            taken = sorted((order, kind, body) for kind, queue in self._waiting.items() for order, body in queue)
            for queue in self._waiting.values():
                queue.clear()
        return [(kind, body) for _, kind, body in taken]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._endpoint.close()

    def _dial(self) -> Endpoint:
        endpoint = Endpoint(zmq.SUB, self._keys, {zmq.RCVHWM: 8, zmq.RCVTIMEO: round(POLL_S * 1000)})
        endpoint.socket.subscribe(b"frame")
        endpoint.socket.subscribe(b"status")
        return endpoint.connect(self._address)

    def _listen(self) -> None:
        heard_s = time.monotonic()
        while not self._closing.is_set():
            try:
                self._keep(*self._endpoint.socket.recv_multipart())
                heard_s = time.monotonic()
            except zmq.Again:
                if time.monotonic() - heard_s > _REDIAL_S:
                    self._redial()
                    heard_s = time.monotonic()

    def _redial(self) -> None:
        try:
            fresh = self._dial()
        except (ValueError, OSError):
            return  # the keys are being replaced; the old socket serves until the next try
        self._endpoint.close()
        self._endpoint = fresh

    def _keep(self, kind: bytes, *parts: bytes) -> None:
        if (queue := self._waiting.get(kind)) is None:
            return
        with self._lock:
            self._received += 1
            queue.append((self._received, parts[0] if len(parts) == 1 else b""))
            while sum(len(body) for _, body in queue) > _MOST_WAITING_BYTES:
                queue.popleft()
