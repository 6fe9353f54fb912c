"""Samples from a flowgraph's ZMQ PUB, PUSH or REP Sink."""

import contextlib
import logging
import math
import struct
import time
from collections import deque
from dataclasses import replace

import numpy as np
import zmq

from ... import InputError
from ..antennas import bare_channels, block_samples, separated
from ..base import IDLE, POLL_S, Block, Description, Options
from ..formats import CF32, parse_format
from ..outages import Outage, clocked
from . import pmt
from .gnuradio_link import MAX_MESSAGE_BYTES, Link, WatchedSocket
from .gnuradio_pace import TOLERANCE, Pace

log = logging.getLogger(__name__)

QUIET_S = 3.0
MAX_GAP_SAMPLES = 1 << 40
# After this many messages in a row from the past, it is the sender's count that has started again.
MAX_STALE_MESSAGES = 8
# This many messages in a row that agree on another vector length are not a coincidence of losses.
_LENGTH_WITNESSES = 3

_SOCKET_TYPES = {"sub": zmq.SUB, "pull": zmq.PULL, "req": zmq.DEALER}  # a DEALER cannot get stuck awaiting a reply


class _VectorLength:
    """The sender's vector length, from how far its index moves for the samples of a message."""

    def __init__(self, expected: int) -> None:
        self._expected = expected
        self._last: tuple[int, int] | None = None  # the index and the number of samples of the previous message
        self._seen: deque[float] = deque(maxlen=_LENGTH_WITNESSES)
        self.is_confirmed = False

    def other_than_expected(self, index: int, samples: int) -> int | None:
        last, self._last = self._last, (index, samples)
        if self.is_confirmed or last is None or index <= last[0]:
            return None
        self._seen.append(length := last[1] / (index - last[0]))
        self.is_confirmed = length == self._expected
        is_sure = self._seen.count(length) == _LENGTH_WITNESSES and length.is_integer()
        return int(length) if is_sure else None


class MessageReader:
    """Turns messages into numbered blocks. What is malformed, repeated or out of order is counted and skipped."""

    def __init__(self, link: Link, options: Options) -> None:
        self._link = link
        self._options = options
        self._format = parse_format(options.format) if options.format else CF32
        self._key = link.key or None
        # Only a PUB Sink goes on without its reader.
        live = link.socket == "sub"
        self._description = Description(
            sample_rate_hz=options.rate_hz, antennas=options.antennas, full_scale=self._format.full_scale, live=live
        )
        self.channels, self._picked = bare_channels(link.address, link.parameters, options.antennas)
        self._length = _VectorLength(self.channels)
        self._next_index: int | None = None  # in the sender's count
        self._stale = 0
        self._pace = Pace()
        self._doubted_rate_hz: float | None = None  # an rx_rate that the sender's pace belies
        self._refuted_rate_hz: float | None = None
        self._after_gap = False
        self.position = 0
        self.skipped = 0

    def restart(self) -> None:
        self._next_index, self._after_gap = None, self.position > 0

    def block(self, frames: list[bytes]) -> Block:
        if not frames[-1] or not self._has_our_key(frames):
            return IDLE
        if not self.position:
            self._check_tags_setting(frames[-1])
        try:
            header, values = self._parse(frames)
        except ValueError as error:
            self._after_gap |= not self._link.tags
            return self._skip(str(error))
        if not values:
            return IDLE
        if header and (length := self._length.other_than_expected(header.index, values)):
            raise self._wrong_length(f"has Vec Length {length}")
        count, spare = divmod(values, self.channels)
        if spare and not self._length.is_confirmed:
            raise self._wrong_length(f"sent a message of {values:,} samples, so it has another Vec Length")
        if spare:
            return self._skip(f"its {values:,} samples are not whole vectors of {self.channels}")
        if header and not self._follow_index(header.index, count):
            return self._skip("it is repeated or out of order")
        start, self.position = self.position, self.position + count
        self._describe(header.numbers if header else {})
        data = np.frombuffer(frames[-1], np.uint8, offset=header.size_bytes if header else 0)
        samples = self._format.decode(data.copy() if header else data)  # the copy is aligned
        samples = separated(samples, self.channels, self._picked)
        after_gap, self._after_gap = self._after_gap, False
        return Block(samples, start, self._description, after_gap=after_gap)

    def check_pace(self, now_s: float) -> None:
        """Call this after a message that had to be waited for, since then the pace is the sender's own."""
        tagged_hz, scenario_hz = self._description.sample_rate_hz, self._options.scenario_rate_hz
        if self._options.rate_hz or not tagged_hz or tagged_hz in (scenario_hz, self._doubted_rate_hz):
            return
        pace_hz = self._pace.steady_rate_hz(now_s, self.position)
        if not pace_hz or math.isclose(pace_hz, tagged_hz, rel_tol=3 * TOLERANCE):
            return
        self._doubted_rate_hz = tagged_hz
        advice = "if the flowgraph resamples, give the true rate with --rate"
        # Any other socket may be going at its reader's pace.
        if self._description.live and math.isclose(pace_hz, scenario_hz, rel_tol=TOLERANCE):
            self._refuted_rate_hz, self._after_gap = tagged_hz, True
            advice = f"taking the scenario's {scenario_hz:.0f} from here on (--rate overrides)"
        log.warning(
            "%s: rx_rate says %.0f S/s, but about %.0f come; %s", self._link.address, tagged_hz, pace_hz, advice
        )

    def _wrong_length(self, seen: str) -> InputError:
        link = self._link
        setting = "channels" if link.parameters.text("channels") else "radio.antennas"
        return InputError(
            f"{link.address}: the {link.peer_block} {seen}, but {setting} is {self.channels}; "
            "channels=N gives the block's Vec Length, which must be at least radio.antennas"
        )

    def _has_our_key(self, frames: list[bytes]) -> bool:
        """ZeroMQ matches by prefix, so key `iq` would also bring the samples of `iq2`."""
        if self._link.socket != "sub" or len(frames) != 2:
            return True
        if self._key is None:
            self._key = frames[0]
            log.info("%s: following key %r; key=NAME picks one", self._link.address, self._key[:40].decode("latin-1"))
        return frames[0] == self._key

    def _check_tags_setting(self, payload: bytes) -> None:
        link = self._link
        if link.tags and not payload.startswith(pmt.MAGIC) and not len(payload) % self._format.sample_bytes:
            raise InputError(
                f"{link.address}: the {link.peer_block} sends no tags; use tags=0, or turn on its Pass Tags"
            )
        if not link.tags and payload.startswith(pmt.MAGIC):
            try:
                pmt.parse_header(payload)
            except ValueError:
                return
            raise InputError(f"{link.address}: the {link.peer_block} sends tags; use tags=1, or turn off its Pass Tags")

    def _parse(self, frames: list[bytes]) -> tuple[pmt.TagHeader | None, int]:
        if len(frames) > (1 if self._link.socket == "pull" else 2):
            raise InputError(f"it has {len(frames)} parts")
        header = pmt.parse_header(frames[-1]) if self._link.tags else None
        size = len(frames[-1]) - (header.size_bytes if header else 0)
        if size % self._format.sample_bytes:
            raise InputError(
                f"its {size} bytes are not whole {self._format.name} samples; is the block's type complex?"
            )
        return header, size // self._format.sample_bytes

    def _follow_index(self, index: int, count: int) -> bool:
        missing = 0 if self._next_index is None else index - self._next_index
        if missing < 0 and self._stale < MAX_STALE_MESSAGES:
            self._stale += 1
            return False
        if 0 <= missing <= MAX_GAP_SAMPLES:
            self.position += missing
        else:
            self._after_gap = True
        self._next_index, self._stale = index + count, 0
        return True

    def _describe(self, tags: dict[str, float]) -> None:
        known = self._description
        rate_hz, center_hz = (tags.get(name, 0) for name in ("rx_rate", "rx_freq"))
        rate_hz = self._options.rate_hz or (rate_hz if 1 <= rate_hz <= 1e12 else known.sample_rate_hz)
        if rate_hz and rate_hz == self._refuted_rate_hz:
            rate_hz = self._options.scenario_rate_hz
        center_hz = center_hz if 1 <= center_hz <= 1e12 else known.center_hz
        if (rate_hz, center_hz) != (known.sample_rate_hz, known.center_hz):
            self._description = replace(known, sample_rate_hz=rate_hz, center_hz=center_hz)
        if not known.start_time and not rate_hz:
            log.info("%s states no sample rate, so the scenario's is assumed; --rate overrides", self._link.address)
        if not known.start_time or self._after_gap or rate_hz != known.sample_rate_hz:
            self._description = clocked(self._description, self.position, self._options.scenario_rate_hz)

    def _skip(self, reason: str) -> Block:
        self.skipped += 1
        if self.skipped == 1:
            log.warning("%s: skipped a message: %s", self._link.address, reason)
        return IDLE


class GnuRadioSource:
    def __init__(self, link: Link, options: Options) -> None:
        self._link = link
        self._reader = MessageReader(link, options)
        self._wanted = [b"", struct.pack("<I", block_samples(self._reader.channels))]
        self._outage = Outage(link.address, options.wait_s)
        self._has_met_peer = False
        self._warned_of_quiet = False
        self._heard_at = time.monotonic()
        self._dial()

    @property
    def skipped_messages(self) -> int:
        return self._reader.skipped

    def read(self) -> Block | None:
        socket = self._watched.socket
        must_wait = not socket.poll(0)
        if must_wait and not socket.poll(int(POLL_S * 500)):
            return self._nothing_came()
        frames = socket.recv_multipart()
        self._request()
        self._met_peer()
        block = self._reader.block(frames)
        if must_wait:
            self._reader.check_pace(time.monotonic())
        return block

    def close(self) -> None:
        if self.skipped_messages > 1 and not self._watched.socket.closed:
            log.warning("%s: %d messages were skipped in all", self._link.address, self.skipped_messages)
        self._watched.close()

    def _dial(self) -> None:
        self._watched = WatchedSocket(_SOCKET_TYPES[self._link.socket])
        self._events: set[int] = set()
        socket = self._watched.socket
        # We redial ourselves, to know between which messages the link broke. ZeroMQ's "never" (-1) drops unread ones.
        socket.reconnect_ivl = 1 << 29
        if self._link.socket == "sub":
            socket.subscribe(self._link.key)
        socket.connect(self._link.endpoint)
        self._request()

    def _request(self) -> None:
        if self._link.socket == "req":
            with contextlib.suppress(zmq.Again):
                self._watched.socket.send_multipart(self._wanted, zmq.DONTWAIT)

    def _met_peer(self) -> None:
        self._has_met_peer = True
        self._heard_at = time.monotonic()
        self._outage.end()

    def _nothing_came(self) -> Block | None:
        link, events = self._link, self._watched.events()
        self._events.update(events)
        if self._watched.socket.poll(0):
            return IDLE
        if zmq.EVENT_HANDSHAKE_SUCCEEDED in events and not self._reader.position:
            self._met_peer()
        quiet_s = time.monotonic() - self._heard_at
        ends_when_idle = link.idle_s is not None and self._reader.position > 0
        if ends_when_idle and quiet_s >= (link.idle_s or 0):
            return None
        if self._events & {zmq.EVENT_CLOSED, zmq.EVENT_DISCONNECTED}:
            if not ends_when_idle:
                self._note_absence()
            self._watched.close()
            self._reader.restart()
            self._dial()
        elif zmq.EVENT_HANDSHAKE_SUCCEEDED in self._events:
            self._outage.end()
            if quiet_s > QUIET_S and not self._reader.position and not self._warned_of_quiet:
                self._warned_of_quiet = True
                hint = f" with the key {link.key.decode()!r}" if link.key else ""
                log.warning("%s is connected, but no samples came; is the flowgraph running%s?", link.address, hint)
        elif quiet_s > QUIET_S and not ends_when_idle:
            self._note_absence()
        return IDLE

    def _note_absence(self) -> None:
        link = self._link
        if self._has_met_peer:
            self._outage.note(
                f"the flowgraph went away, or sent a message over the limit of {MAX_MESSAGE_BYTES >> 20} MiB "
                "(idle=SECONDS ends the stream without complaint)"
            )
        elif zmq.EVENT_CONNECTED in self._events:
            raise InputError(
                f"{link.address}: what listens there is not a {link.peer_block}; check socket= and the port"
            )
        else:
            self._outage.note(f"no {link.peer_block} listens there; start the flowgraph", ConnectionRefusedError)
