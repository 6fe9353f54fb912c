"""Our own ZeroMQ sockets: where they bind, and who may connect."""

import errno
import ipaddress
import logging
import os
import socket
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from ... import InputError
from ..files.outputs import check_writable
from ..parameters import check_text

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 16 << 20
KEY_FILES = ("server.key", "server.key_secret", "client.key", "client.key_secret")


def make_keys(folder: Path, overwrite: bool = False) -> None:
    """Write a CURVE key pair for sockets that bind and one for sockets that connect."""
    if not overwrite and any((folder / name).exists() for name in KEY_FILES):
        raise FileExistsError(f"{folder} already holds keys; use --force to replace them")
    old_mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in KEY_FILES:
            check_writable(folder / name, overwrite)
        # The old keys stay until all of the new ones are written.
        with tempfile.TemporaryDirectory(dir=folder) as spare:
            for role in ("server", "client"):
                zmq.auth.create_certificates(spare, role)
            for name in KEY_FILES:
                os.replace(Path(spare, name), folder / name)
    finally:
        os.umask(old_mask)


def split_tcp(address: str) -> tuple[str, int]:
    """The host, loopback unless one is named, and the port.

    >>> split_tcp("tcp://:5555")
    ('127.0.0.1', 5555)
    """
    try:
        parts = urlsplit(address)
        if parts.scheme == "tcp" and parts.port is not None and not (parts.path.strip("/") or parts.query):
            host = parts.hostname or "localhost"
            return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), parts.port
    except ValueError:
        pass
    raise InputError(f"{address}: expected tcp://HOST:PORT, with a port up to 65535, or ipc://PATH")


def join_tcp(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def unix_socket() -> socket.socket:
    if sys.platform == "win32":
        raise OSError(errno.EAFNOSUPPORT, "Windows has no Unix sockets")
    return socket.socket(socket.AF_UNIX)


def close_if_forgotten(owner: object, own_socket: zmq.Socket) -> None:
    """A context that is collected together with its open socket would wait for that socket for ever."""
    weakref.finalize(owner, lambda: own_socket.context.destroy(0)).atexit = False


class Endpoint:
    """One socket with its own context, so that closing it leaves no thread behind."""

    def __init__(self, kind: int, keys: Path | None, options: dict[int, Any] | None = None) -> None:
        self._keys = keys
        self._context = zmq.Context()
        self._gatekeeper: ThreadAuthenticator | None = None
        self.socket = self._context.socket(kind)
        close_if_forgotten(self, self.socket)
        self.address = ""
        self._socket_file: Path | None = None
        defaults = {zmq.LINGER: 0, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES, zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 10}
        for option, value in (defaults | (options or {})).items():
            self.socket.set(option, value)

    def bind(self, address: str) -> "Endpoint":
        """Bind, and set `address` to where: port 0 takes a free one."""
        try:
            target = self._resolve(address)
            if target.startswith("ipc://"):
                _refuse_taken_path(Path(target.removeprefix("ipc://")))
            elif self._keys is None and not is_loopback(split_tcp(target)[0]):
                log.warning("%s is open to other hosts without a key; see `shofa keys` and --keys", address)
            if self._keys:
                self._admit_only_the_client(self._keys)
            self.socket.bind(target)
        except (zmq.ZMQError, OSError, ValueError) as error:
            self.close()
            if not isinstance(error, zmq.ZMQError):
                raise
            if error.errno == zmq.EADDRINUSE:
                raise OSError(errno.EADDRINUSE, "the port is in use by another program", address) from None
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None
        self.address = self.socket.get_string(zmq.LAST_ENDPOINT)
        self._socket_file = Path(target.removeprefix("ipc://")) if target.startswith("ipc://") else None
        return self

    def connect(self, address: str) -> "Endpoint":
        try:
            self.address = self._resolve(address)
            if self._keys:
                self.socket.curve_publickey, self.socket.curve_secretkey = _load_key(self._keys / "client.key_secret")
                self.socket.curve_serverkey = _load_key(self._keys / "server.key")[0]
            self.socket.connect(self.address)
        except (zmq.ZMQError, OSError, ValueError) as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                raise InputError(f"cannot connect to {address}: {error.strerror}") from None
            raise
        return self

    def close(self, linger_ms: int = 0) -> None:
        if self._gatekeeper:
            self._gatekeeper.stop()
            self._gatekeeper = None
        self._context.destroy(linger_ms)
        if self._socket_file and self._socket_file.is_socket():
            self._socket_file.unlink()

    def _resolve(self, address: str) -> str:
        check_text(f"the address {address!r}", address)
        if address.startswith("ipc://") and address != "ipc://":
            if not hasattr(socket, "AF_UNIX"):
                raise InputError(f"{address}: ipc:// needs Unix sockets, which this system lacks; use tcp://:PORT")
            return address
        host, port = split_tcp(address)
        self.socket.set(zmq.IPV6, int(":" in host))
        return join_tcp(host, port)

    def _admit_only_the_client(self, keys: Path) -> None:
        self.socket.curve_publickey, self.socket.curve_secretkey = _load_key(keys / "server.key_secret")
        self.socket.curve_server = True
        client = _OneClient(_load_key(keys / "client.key")[0])
        self._gatekeeper = ThreadAuthenticator(self._context)
        self._gatekeeper.start()
        self._gatekeeper.configure_curve_callback("*", client)


class _OneClient:
    def __init__(self, public_key: bytes) -> None:
        self._public_key = public_key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public_key


def _load_key(path: Path) -> tuple[bytes, bytes]:
    if not path.is_file():
        raise FileNotFoundError(f"the key {path} is missing; make keys with `shofa keys {path.parent}`")
    try:
        public, secret = zmq.auth.load_certificate(path)
    except ValueError:
        public = secret = b""
    if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
        raise InputError(f"{path} holds no CURVE key; make new ones with `shofa keys`")
    return public, secret or b""


def _refuse_taken_path(path: Path) -> None:
    """ZeroMQ would delete whatever is there."""
    if path.is_socket():
        with unix_socket() as probe:
            if probe.connect_ex(str(path)) == 0:
                raise OSError(errno.EADDRINUSE, "the socket is in use by another program", str(path))
    elif path.exists():
        raise FileExistsError(f"{path} exists and is not a socket; choose another ipc:// path")
