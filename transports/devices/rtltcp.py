"""A client for rtl_tcp: `rtltcp://HOST:PORT?freq=915e6&gain=30&ppm=0`.

server: RTL0, tuner type (uint32), gain count (uint32), then cu8 samples without end or marks
client: opcode (uint8), value (big-endian, 32 bits); never answered
"""

import logging
import select
import socket
import struct
import time

from ... import InputError
from ..antennas import BLOCK_SAMPLES, check_enough
from ..base import IDLE, POLL_S, Block, Description, Options
from ..formats import CU8, Reassembler
from ..outages import Outage, clocked
from ..parameters import Parameters, split_network_address
from .tuner_gains import TUNERS_BY_NUMBER, nearest_gain_db

log = logging.getLogger(__name__)

DEFAULT_PORT = 1234
CONNECT_TIMEOUT_S = 5.0
STALL_S = 6.0  # the server itself hangs up after 5 s without samples from its dongle

_MAGIC = b"RTL0"
_GREETING_BYTES = 12
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM = 1, 2, 3, 4, 5
_RATE_RANGES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
_SAFE_RATE_HZ = 1_024_000


def open_source(address: str, options: Options) -> "RtlTcpSource":
    return RtlTcpSource(address, options)


class RtlTcpSource:
    def __init__(self, address: str, options: Options) -> None:
        host, port, parameters = split_network_address(address, ("freq", "gain", "ppm", "offset"), DEFAULT_PORT)
        check_enough(address, 1, 0, options.antennas)
        center_hz = parameters.number("freq", 1, 2**32 - 1) or options.scenario_center_hz
        if not 0 < center_hz < 2**32:
            raise InputError(f"{address}: radio.center_hz is {center_hz:g}, beyond rtl_tcp's 4.29 GHz; give freq=HZ")
        center_hz = parameters.offset_from(center_hz, 2**32 - 1)
        rate_hz = _dongle_rate_hz(address, options)
        self._address = address
        self._gain_db = parameters.number("gain", -10, 100)
        self._settings = _settings(rate_hz, center_hz, parameters)
        self._description = Description(sample_rate_hz=float(rate_hz), center_hz=center_hz, full_scale=1.0, live=True)
        self._outage = Outage(address, options.wait_s)
        self._position = 0
        connection = _connect(address, host, port)
        self._family, self._server = connection.family, connection.getpeername()
        self._begin(connection)
        log.info("%s: asking for %.0f Hz at %d S/s; rtl_tcp never confirms settings", address, center_hz, rate_hz)

    def read(self) -> Block | None:
        try:
            data = self._receive()
        except OSError as error:
            self.close()
            self._outage.note(f"the connection to rtl_tcp was lost ({error.strerror or error})")
            time.sleep(POLL_S / 2)
            return IDLE
        samples = self._reassembler.feed(data)
        if not len(samples):
            return IDLE
        start, self._position = self._position, self._position + len(samples)
        is_first, self._streaming = not self._streaming, True
        if is_first:
            self._outage.end()
            self._description = clocked(self._description, self._position)
        return Block(samples, start, self._description, after_gap=is_first and start > 0)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _begin(self, connection: socket.socket) -> socket.socket:
        connection.setblocking(False)
        self._socket: socket.socket | None = connection
        self._greeting = b""
        self._reassembler = Reassembler(CU8)
        self._streaming = False
        self._heard_at = time.monotonic()
        return connection

    def _receive(self) -> bytes:
        connection = self._socket
        if not connection:
            connection = self._begin(socket.socket(self._family))
            connection.connect_ex(self._server)  # its outcome arrives with the first read
        # Windows reports a connection that failed in the third list alone.
        if not any(select.select([connection], [], [connection], POLL_S / 2)):
            if time.monotonic() - self._heard_at > STALL_S:
                raise TimeoutError(f"nothing came for {STALL_S:g} s; it serves one client at a time")
            return b""
        data = connection.recv(BLOCK_SAMPLES * CU8.sample_bytes)
        if not data:
            raise ConnectionResetError("the server hung up")
        self._heard_at = time.monotonic()
        missing = _GREETING_BYTES - len(self._greeting)
        if missing:
            self._greeting += data[:missing]
            if not _MAGIC.startswith(self._greeting[:4]):
                raise InputError(f"{self._address} is not an rtl_tcp server: it began with {self._greeting!r}")
            if len(self._greeting) == _GREETING_BYTES:
                connection.sendall(self._commands(TUNERS_BY_NUMBER.get(int.from_bytes(self._greeting[4:8], "big"), "")))
        return data[missing:]

    def _commands(self, tuner: str) -> bytes:
        wanted_db = self._gain_db
        settings = self._settings | {_MANUAL_GAIN: int(wanted_db is not None)}
        if wanted_db is not None:
            gain_db = nearest_gain_db(tuner, wanted_db)
            settings[_GAIN] = round(10 * gain_db)
            if abs(gain_db - wanted_db) > 1:
                log.warning("%s: the %s tuner's gain nearest %g dB is %g", self._address, tuner, wanted_db, gain_db)
        return b"".join(struct.pack(">BI", opcode, value % 2**32) for opcode, value in settings.items())


def _connect(address: str, host: str, port: int) -> socket.socket:
    try:
        return socket.create_connection((host, port), CONNECT_TIMEOUT_S)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"{address}: the host {host!r} is unknown") from None
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise ConnectionRefusedError(f"{address}: {cause}; start the server there with `rtl_tcp -p {port}`") from None


def _dongle_rate_hz(address: str, options: Options) -> int:
    """A dongle ignores a rate that it lacks and says nothing, so never ask for one."""
    rate_hz = round(options.rate_hz or options.scenario_rate_hz)
    if any(lowest <= rate_hz <= highest for lowest, highest in _RATE_RANGES_HZ):
        return rate_hz
    if rate_hz < _SAFE_RATE_HZ and not options.rate_hz:
        return _SAFE_RATE_HZ
    offered = " and ".join(f"{lowest:,} to {highest:,}" for lowest, highest in _RATE_RANGES_HZ)
    raise InputError(f"{address}: an RTL-SDR cannot sample at {rate_hz:,} S/s; it offers {offered} (--rate)")


def _settings(rate_hz: int, center_hz: float, parameters: Parameters) -> dict[int, int]:
    ppm = parameters.number("ppm", -1000, 1000)
    settings = {_RATE: rate_hz}
    if ppm is not None:
        settings[_PPM] = round(ppm)
    settings[_FREQUENCY] = round(center_hz)
    return settings
