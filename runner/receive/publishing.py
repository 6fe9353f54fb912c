"""`--publish`: the decoder's results and state as JSON messages on a socket that never waits for a subscriber.

A message is made only if someone subscribes to its kind.
"""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import zmq

from ...transports.stream.sockets import Endpoint
from ..lines import LINE_VERSION, Line, encode_line
from ..packets import Packets
from .messages import Reported
from .sampling import NO_FRAMES, Sampler, totals_with

_KINDS = ("frame", "sampled", "phones", "status")
_SUBSCRIPTIONS_AT_ONCE = 1000
_HEARTBEAT_S = 0.5
# Asking the socket takes a system call, which a fast decoder should not pay for every frame.
_SUBSCRIPTIONS_EVERY_S = 0.01


class Publisher:
    def __init__(self, address: str, keys: Path | None, status_fields: Callable[[], Line]) -> None:
        """While the decoder is too busy to send a status, as when it compiles, another thread asks `status_fields`."""
        self._endpoint = Endpoint(zmq.XPUB, keys, {zmq.SNDHWM: 256}).bind(address)
        self.address = self._endpoint.address
        self._decoder_id = secrets.token_hex(4)
        self._topics: set[bytes] = set()
        self._wanted: set[str] = set()
        self._sampler: Sampler[tuple[Reported, Line]] = Sampler()
        self._earlier = NO_FRAMES
        self._constellation = None
        self._status_fields, self._status_s, self._asked_s = status_fields, 0.0, 0.0
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="shofa-status", daemon=True)
        self._heart.start()

    def wants_phones(self) -> bool:
        """Any thread may ask."""
        return "phones" in self._wanted

    def phones(self, run_id: str, frame: int, packets: Packets) -> None:
        self._send("phones", {"run": run_id, "frame": frame, "phones": packets})

    def frame(self, reported: Reported) -> None:
        with self._lock:
            self._read_subscriptions()
            if "frame" in self._wanted:
                self._send("frame", reported.fields())
            if "sampled" in self._wanted:
                if reported.outcome.constellation is not None:
                    self._constellation = reported.outcome.constellation
                self._send_sampled(self._sampler.offer((reported, self._earlier), reported.phones, time.monotonic()))
            self._earlier = totals_with(self._earlier, reported.line)

    def status(self, ended: bool = False) -> None:
        with self._lock:
            self._read_subscriptions()
            self._status_s = time.monotonic()
            self._send_sampled(self._sampler.rest() if ended else self._sampler.due(self._status_s))
            if "status" in self._wanted:
                self._send("status", self._status_fields() | {"time_s": time.time()})

    def close(self) -> None:
        self._closing.set()
        self._heart.join()
        self._endpoint.close(500)

    def _beat(self) -> None:
        while not self._closing.wait(_HEARTBEAT_S / 2):
            if time.monotonic() - self._status_s > _HEARTBEAT_S:
                self.status()

    def _send_sampled(self, frames: list[tuple[Reported, Line]]) -> None:
        for frame, earlier in frames:
            # Few of a fast decoder's frames have a constellation, so one that was passed over lends its own.
            if frame.outcome.constellation is None:
                frame = replace(frame, outcome=replace(frame.outcome, constellation=self._constellation))
            self._constellation = None
            self._send("sampled", frame.fields() | {"earlier": earlier})

    def _read_subscriptions(self) -> None:
        """XPUB tells of a topic's first subscriber with a 1 before it, and of its last one leaving with a 0."""
        socket, now_s = self._endpoint.socket, time.monotonic()
        if now_s - self._asked_s < _SUBSCRIPTIONS_EVERY_S:
            return
        self._asked_s = now_s
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            # Unlike a poll, this keeps the GIL, which another thread would be slow to give back.
            if not socket.get(zmq.EVENTS) & zmq.POLLIN.value:  # type: ignore
                return
            news = socket.recv()
            if news[:1] == b"\x01" and any(kind.encode().startswith(news[1:]) for kind in _KINDS):
                self._topics.add(news[1:])
            elif news[:1] == b"\x00":
                self._topics.discard(news[1:])
            self._wanted = {kind for kind in _KINDS if kind.encode().startswith(tuple(self._topics))}
            # Whoever takes every kind has every frame already.
            self._wanted -= set() if b"sampled" in self._topics else {"sampled"}

    def _send(self, kind: str, fields: dict[str, Any]) -> None:
        message = {"version": LINE_VERSION, "kind": kind, "decoder": self._decoder_id} | fields
        with self._lock:
            self._endpoint.socket.send_multipart([kind.encode(), encode_line(message)])
