"""What the two ends of a link to GNU Radio share: the address, and a socket whose connections are watched."""

import socket
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import recv_monitor_message

from ... import InputError
from ..base import POLL_S
from ..parameters import Parameters, split_network_address
from ..stream.sockets import close_if_forgotten

MAX_MESSAGE_BYTES = 32 << 20
QUEUED_MESSAGES = 64

_RECEIVERS = ("sub", "pull", "req")
_SENDERS = ("pub", "push", "rep")
_PARTNERS: dict[str, str] = dict(zip(_RECEIVERS + _SENDERS, _SENDERS + _RECEIVERS, strict=True))


@dataclass(frozen=True)
class Link:
    address: str
    endpoint: str
    socket: str
    tags: bool
    key: bytes
    idle_s: float | None
    parameters: Parameters

    @property
    def peer_block(self) -> str:
        return f"ZMQ {_PARTNERS[self.socket].upper()} {'Sink' if self.socket in _RECEIVERS else 'Source'}"


def parse_link(address: str, receiving: bool) -> Link:
    names = ("socket", "tags", "key", "idle", "channels", "channel") if receiving else ("socket", "tags", "key")
    host, port, parameters = split_network_address(address, names)
    ours, theirs = (_RECEIVERS, _SENDERS) if receiving else (_SENDERS, _RECEIVERS)
    if (given := (parameters.text("socket") or "").lower()) in theirs:
        raise InputError(
            f"{address}: socket names shofa's end; opposite a {given.upper()} block, use {_PARTNERS[given]}"
        )
    kind = parameters.choice("socket", ours)
    key = (parameters.text("key") or "").encode()
    if key and kind != ours[0]:
        raise InputError(f"{address}: GNU Radio has a key only on PUB and SUB, so it needs socket={ours[0]}")
    tags = parameters.choice("tags", ("0", "1")) == "1"
    endpoint = f"tcp://{_numeric(address, host)}:{port}"
    return Link(address, endpoint, kind, tags, key, parameters.number("idle", POLL_S, 1e9), parameters)


def _numeric(address: str, host: str) -> str:
    """GNU Radio's sockets speak IPv4 only, and ZeroMQ cannot bind to a name."""
    try:
        return socket.gethostbyname("0.0.0.0" if host == "*" else host)
    except (OSError, UnicodeError):
        raise InputError(f"{address}: the host {host!r} is unknown, or has no IPv4 address") from None


class WatchedSocket:
    """A socket in a context of its own, so that closing it waits for its messages alone."""

    def __init__(self, kind: int) -> None:
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        close_if_forgotten(self, self.socket)
        self.socket.linger = 0
        self.socket.maxmsgsize = MAX_MESSAGE_BYTES
        self.socket.hwm = QUEUED_MESSAGES
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 2
        watched = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._monitor = self.socket.get_monitor_socket(watched | zmq.EVENT_CLOSED | zmq.EVENT_DISCONNECTED)

    def events(self) -> list[int]:
        """What happened to connections since the last call."""
        events = []
        while self._monitor.poll(0):
            events.append(recv_monitor_message(self._monitor)["event"])
        return events

    def close(self, linger_s: float = 0) -> None:
        if self._context.closed:
            return
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(int(linger_s * 1000))
        self._context.term()
