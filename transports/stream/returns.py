"""The return socket. A simulator binds it; decoders send it feedback, and dashboards send it controls."""

import contextlib
import logging
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zmq

from . import wire
from .sockets import MAX_MESSAGE_BYTES, Endpoint, join_tcp, split_tcp

log = logging.getLogger(__name__)

_MESSAGES_PER_CALL = 1000


class ReturnListener:
    def __init__(self, stream_address: str, keys: Path | None) -> None:
        """Bind beside a stream: on a free port of the same host, or on the same path with a suffix."""
        beside = stream_address + wire.RETURN_SUFFIX
        if not stream_address.startswith("ipc://"):
            beside = join_tcp(split_tcp(stream_address)[0], 0)
        self._endpoint = Endpoint(zmq.PULL, keys, {zmq.RCVHWM: 64}).bind(beside)
        self.address = self._endpoint.address
        self._departures = self._endpoint.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._warned = False

    def someone_left(self) -> bool:
        """Whether a decoder or a dashboard has disconnected since the last call."""
        left = False
        while self._departures.poll(0):
            self._departures.recv_multipart()
            left = True
        return left

    def receive(self, timeout_s: float = 0.0) -> Iterator[dict[str, Any]]:
        """The messages that are waiting, or that come within the timeout."""
        socket = self._endpoint.socket
        for count in range(_MESSAGES_PER_CALL):
            if not socket.poll(0 if count else round(timeout_s * 1000)):
                return
            try:
                yield wire.unpack(socket.recv(), MAX_MESSAGE_BYTES)
            except wire.Malformed as fault:
                self.reject(str(fault))

    def reject(self, reason: str) -> None:
        if not self._warned:
            log.warning("return socket: skipped: %s", reason)
        self._warned = True

    def close(self) -> None:
        self._endpoint.close()


class ReturnSender:
    """Never waits: if the simulator is gone, messages are dropped."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        self._endpoint = Endpoint(zmq.PUSH, keys, {zmq.SNDHWM: 256}).connect(address)
        self.address, self._name = address, secrets.token_hex(4)

    def feedback(self, run: str, frame: int, ids: list[int], data: dict[str, Any]) -> None:
        self._send(wire.pack("feedback", decoder=self._name, run=run, frame=frame, ids=ids, data=data))

    def control(self, changes: dict[str, float]) -> None:
        """Ask for scenario keys, such as `channel.snr_db`, to change at the next frame."""
        self._send(wire.pack("control", set=changes))

    def close(self) -> None:
        self._endpoint.close()

    def _send(self, message: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            self._endpoint.socket.send(message, zmq.DONTWAIT)
