"""Why a peer that answers will not let us subscribe. ZeroMQ itself only tries again, in silence."""

import socket

from ..transports.stream.sockets import split_tcp, unix_socket

# The start of a ZMTP 3 greeting. The peer answers with all of its own, which names its kind of security.
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)
_PATIENCE_S = 1.0


def why_refused(address: str, with_keys: bool) -> str | None:
    try:
        greeting = _greeting_of(address)
    except OSError:
        return None
    if not greeting:  # a decoder that has just gone
        return None
    if not greeting.startswith(b"\xff"):
        return "the program there does not speak ZeroMQ; use the address that the decoder's --publish printed"
    if greeting[_MECHANISM].rstrip(b"\0") == b"CURVE":
        if with_keys:
            return "the dashboard's --keys are not the decoder's; use a copy of the decoder's folder of keys"
        return "the decoder uses CURVE keys and the dashboard has none; start the dashboard with --keys DIR"
    if with_keys:
        return "the dashboard has --keys and the decoder uses none; give --keys to both, or to neither"
    return "the socket there is not a publisher; use the address that the decoder's --publish printed"


def _greeting_of(address: str) -> bytes:
    local = address.startswith("ipc://")
    with unix_socket() if local else socket.create_connection(split_tcp(address), _PATIENCE_S) as peer:
        if local:
            peer.settimeout(_PATIENCE_S)
            peer.connect(address.removeprefix("ipc://"))
        peer.sendall(_GREETING)
        greeting = b""
        while len(greeting) < _MECHANISM.stop and (more := peer.recv(_MECHANISM.stop)):
            greeting += more
        return greeting
