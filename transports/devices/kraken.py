"""A client for a KrakenSDR's program, Heimdall: `kraken://HOST:PORT?freq=915e6&gain=30`.

data port      client: `streaming`, and then `IQDownload` for each further frame; `q` to leave
               server: one frame for each request. It hangs up on a client that asks ahead
control port   client: 128 bytes, of four letters, arguments and zeros
               server: 128 bytes that begin with FNSD
"""

import contextlib
import logging
import socket
import struct
import time
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..base import IDLE, POLL_S, Block, Description, Options
from ..outages import Outage, clocked
from ..parameters import split_network_address
from .kraken_frames import HEADER_BYTES, MAX_CHANNELS, FrameJoiner, Header, parse_header
from .tuner_gains import nearest_gain_db

log = logging.getLogger(__name__)

DEFAULT_PORT = 5000
CONNECT_TIMEOUT_S = 5.0
STALL_S = 15.0  # a frame may hold several seconds of air
CALIBRATION_S = 60.0  # frames that are skipped for longer than this get a warning

_RECONNECT_TIMEOUT_S = 5 * POLL_S
_LOWEST_HZ, _HIGHEST_HZ = 24e6, 1766e6  # of its R820T tuners
_CONTROL_BYTES = 128
_MOST_STALE_FRAMES = 8  # that may still be queued from before a retuning
_SETUP = "start Heimdall there, with out_data_iface_type = eth in daq_chain_config.ini"


class _Outage(Exception):
    """The connection failed, and a new one may work."""


def open_source(address: str, options: Options) -> "KrakenSource":
    return KrakenSource(address, options)


class KrakenSource:
    def __init__(self, address: str, options: Options) -> None:
        known = "freq", "gain", "offset", "channel", "control"
        host, port, parameters = split_network_address(address, known, DEFAULT_PORT)
        self._address, self._given_rate_hz = address, options.rate_hz
        center_hz = parameters.number("freq", _LOWEST_HZ, _HIGHEST_HZ)
        self._center_hz = center_hz and round(parameters.offset_from(center_hz, _HIGHEST_HZ))
        self._gain_db = parameters.number("gain", 0, 50)
        self._control_port = parameters.count("control", 65_535) or port % 65_535 + 1
        if center_hz is None and "offset" in parameters:
            raise InputError(f"{address}: offset needs freq, since the KrakenSDR is not tuned without it")
        wanted = Description(antennas=options.antennas, full_scale=1.0, live=True)
        self._joiner = FrameJoiner(
            address, parameters.index("channel"), wanted, lambda description, _, samples: clocked(description, samples)
        )
        self._outage = Outage(address, options.wait_s)
        self._frames = self._stale_frames = 0
        self._skipping_since_s: float | None = None
        self._warned_of_skipping = False
        self._socket: socket.socket | None = _connect(address, host, port)
        self._host, self._port = self._socket.getpeername()[:2]
        self._owes_frame = False  # the server has been asked for a frame, and has not sent all of it
        self._blocks = self._stream()

    def read(self) -> Block | None:
        try:
            return next(self._blocks, None)
        except _Outage as outage:
            self.close()
            self._blocks = self._stream()
            self._outage.note(str(outage))
            time.sleep(POLL_S / 2)
            return IDLE

    def close(self) -> None:
        self._blocks.close()
        if self._socket:
            with self._socket, contextlib.suppress(OSError):
                if not self._owes_frame:
                    self._socket.send(b"q")
        self._socket = None

    def _stream(self) -> Generator[Block, None, None]:
        """The blocks of one connection, and IDLE whenever it has waited for a moment."""
        connection = self._socket = self._socket or self._reconnected(self._port, "data")
        self._joiner.interrupt()
        header, payload = yield from self._frame(connection, b"streaming")
        # A server that has started again has forgotten the settings.
        yield from self._tune(header.channels)
        self._outage.end()
        while True:
            if self._is_wanted(header):
                yield from self._joiner.blocks(header, payload)
            else:
                self._joiner.interrupt()
                yield IDLE
            header, payload = yield from self._frame(connection, b"IQDownload")

    def _frame(
        self, connection: socket.socket, request: bytes
    ) -> Generator[Block, None, tuple[Header, NDArray[np.uint8]]]:
        self._owes_frame = True
        head = yield from _answer(connection, request, HEADER_BYTES, "a frame's header")
        try:
            header = parse_header(head.tobytes())
        except InputError as error:
            if not self._frames:
                raise InputError(f"{self._address} did not send a KrakenSDR's frame: {error}") from None
            raise ConnectionAbortedError(
                f"{self._address} sent a damaged frame after {self._frames:,} good ones: {error}"
            ) from None
        payload = yield from _answer(connection, b"", header.payload_bytes, "a frame")
        self._owes_frame = False
        self._frames += 1
        return header, payload

    def _is_wanted(self, header: Header) -> bool:
        if why := header.why_skipped:
            self._note_skipping(why)
            return False
        self._skipping_since_s = None
        if self._center_hz and header.center_hz != self._center_hz:
            self._stale_frames += 1
            if self._stale_frames <= _MOST_STALE_FRAMES:
                return False
            if self._stale_frames == _MOST_STALE_FRAMES + 1:
                log.warning("%s was asked for %d Hz, but is at %d Hz", self._address, self._center_hz, header.center_hz)
        if self._given_rate_hz and abs(self._given_rate_hz - header.rate_hz) >= 1:
            raise InputError(
                f"{self._address} sends {header.rate_hz:,.0f} S/s, but --rate is {self._given_rate_hz:,.0f}; "
                "leave that out, or change the rate in daq_chain_config.ini"
            )
        if not self._joiner.position:
            log.info("%s is at %d Hz and %.0f S/s", self._address, header.center_hz, header.rate_hz)
        return True

    def _note_skipping(self, why: str) -> None:
        if self._skipping_since_s is None:
            self._skipping_since_s = time.monotonic()
            log.info("%s is calibrating, so its frames are skipped for now", self._address)
        if time.monotonic() - self._skipping_since_s >= CALIBRATION_S and not self._warned_of_skipping:
            self._warned_of_skipping = True
            log.warning(
                "%s has sent no usable frame for %g s; the last was %s. See Heimdall's logs",
                *(self._address, CALIBRATION_S, why),
            )

    def _tune(self, channels: int) -> Generator[Block, None, None]:
        requests = [b"FREQ" + struct.pack("<Q", self._center_hz)] if self._center_hz else []
        if self._gain_db is not None:
            # The server takes only the gains that its tuners have.
            gain = struct.pack("<I", round(10 * nearest_gain_db("R820T", self._gain_db)))
            requests.append((b"GAIN" + gain * min(channels or MAX_CHANNELS, MAX_CHANNELS))[:_CONTROL_BYTES])
        if not requests:
            return
        self._stale_frames = 0
        with self._reconnected(self._control_port, "control") as control:
            for request in b"INIT", *requests:
                padded = request.ljust(_CONTROL_BYTES, b"\0")
                answer = yield from _answer(control, padded, _CONTROL_BYTES, f"the answer to {request[:4].decode()}")
                if (start := answer[:4].tobytes()) != b"FNSD":
                    raise ConnectionAbortedError(
                        f"{self._address}: port {self._control_port} is not a KrakenSDR's control port, as it "
                        f"answered {start!r}; ?control=PORT names another"
                    )
            with contextlib.suppress(OSError):
                control.send(b"EXIT".ljust(_CONTROL_BYTES, b"\0"))

    def _reconnected(self, port: int, role: str) -> socket.socket:
        try:
            return socket.create_connection((self._host, port), _RECONNECT_TIMEOUT_S)
        except OSError as error:
            raise _Outage(f"its {role} port, {port}, cannot be reached ({error.strerror or error})") from None


def _answer(
    connection: socket.socket, request: bytes, size: int, what: str
) -> Generator[Block, None, NDArray[np.uint8]]:
    """Sends the request and returns `size` bytes. It yields IDLE often enough for its reader to be stopped."""
    data, count = np.empty(size, np.uint8), 0
    heard_s = yielded_s = time.monotonic()
    try:
        connection.settimeout(POLL_S / 2)
        if request:
            connection.sendall(request)
        while count < size:
            with contextlib.suppress(TimeoutError):
                if not (received := connection.recv_into(data[count:].data)):
                    raise ConnectionResetError("the server hung up")
                count, heard_s = count + received, time.monotonic()
            if time.monotonic() - heard_s > STALL_S:
                raise TimeoutError(f"nothing came for {STALL_S:g} s; it serves one client at a time")
            if count < size and time.monotonic() - yielded_s >= POLL_S / 2:
                yield IDLE
                yielded_s = time.monotonic()
    except OSError as error:
        problem = f"the connection was lost while waiting for {what}"
        if count or not request:
            problem = f"{what} was cut after {count:,} of {size:,} bytes"
        raise _Outage(f"{problem} ({error.strerror or error})") from None
    return data


def _connect(address: str, host: str, port: int) -> socket.socket:
    try:
        return socket.create_connection((host, port), CONNECT_TIMEOUT_S)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"{address}: the host {host!r} is unknown") from None
    except OSError as error:
        raise ConnectionRefusedError(f"{address}: {(error.strerror or str(error)).lower()}; {_SETUP}") from None
