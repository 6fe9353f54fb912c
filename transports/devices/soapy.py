"""Receiving and transmitting through SoapySDR: `soapy://driver=rtlsdr?freq=915e6&gain=30`."""

import logging
import math
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..antennas import block_samples, block_shaped, checked_samples
from ..base import IDLE, POLL_S, Block, Description, Options
from ..base import MAX_ANTENNAS as MAX_ANTENNAS
from ..formats import ClipGuard, require_iq
from ..outages import Outage, clocked
from . import soapy_library as api
from .signal_meter import SignalMeter
from .soapy_feeder import Feeder
from .soapy_streams import Stream, StreamPerChannel, open_stream
from .soapy_tuning import open_tuned, parse_request

log = logging.getLogger(__name__)

BLOCK_SAMPLES = 32_768
STALL_S = 2.0  # drivers time out on their first reads, but not for this long
_SILENT = "the device delivers no samples"
TRANSMIT_LEVEL = 0.9  # of full scale, at which some drivers' integers wrap


def open_source(address: str, options: Options) -> "SoapySource":
    return SoapySource(address, options)


def open_sink(address: str, description: Description, options: Options) -> "SoapySink":
    return SoapySink(address, description, options)


class _LossCounter:
    """Tally lost samples from the device's timestamps, once they have been exact from one transfer to the next.

    An RTL-SDR's are exact within a transfer and jump after each, though nothing is lost.
    """

    def __init__(self, rate_hz: float, transfer_samples: int) -> None:
        self._samples_per_ns = rate_hz / 1e9
        self._transfer_samples = transfer_samples
        self._last: tuple[int, int] | None = None  # the time and size of the previous read
        self._exact_samples = 0  # in a row
        self._is_trusted = False
        self.overflowed = False

    def lost_before(self, count: int, time_ns: int | None) -> int | None:
        """How many samples are missing before this read, or None for an unknown number."""
        last, self._last = self._last, None if time_ns is None else (time_ns, count)
        overflowed, self.overflowed = self.overflowed, False
        if last and time_ns is not None:
            missing = round((time_ns - last[0]) * self._samples_per_ns) - last[1]
            self._exact_samples = self._exact_samples + last[1] if abs(missing) <= 1 else 0
            self._is_trusted = missing >= -1 and (self._is_trusted or self._exact_samples >= self._transfer_samples)
            if missing > 1 and self._is_trusted:
                return missing
        return None if overflowed else 0

    def note_status_overflow(self, lost: int | None) -> None:
        """The driver told of an overflow beside the stream, after a read that followed a loss of `lost`.

        A LimeSDR's timestamps show the same overflow, at its true place and with its size.
        """
        self.overflowed |= not self._is_trusted and lost == 0


class SoapySource:
    def __init__(self, address: str, options: Options) -> None:
        self._request, parameters = parse_request(address, ("idle", "offset"))
        self._idle_s = parameters.number("idle", POLL_S, 1e9)
        self._center_hz = parameters.offset_from(self._request.center_hz or options.scenario_center_hz)
        self._options = options
        self._block_samples = min(BLOCK_SAMPLES, block_samples(options.antennas))
        self._outage = Outage(address, options.wait_s)
        self._position = 0
        self._gaps = 0
        self._held: Block | None = None
        self._failure = "the device was closed"
        self._quiet_since: float | None = None  # the first read in vain; a pause of our reader's is not the device's
        self._opened = ExitStack()
        if self._open().device.kind()[0] == "bladeRF" and options.antennas > 1:
            log.warning("%s: with two channels a bladeRF reports no overflow, so lost samples go unseen", address)

    def read(self) -> Block | None:
        """Join the driver's short reads into one block, which ends early at a gap."""
        first, self._held = self._held or self._read_once(self._block_samples), None
        if not first:
            return self._nothing_came()
        pieces, count = [first.samples], first.samples.shape[-1]
        deadline = time.monotonic() + POLL_S / 3
        while count < self._block_samples and time.monotonic() < deadline and self._stream:
            piece = self._read_once(self._block_samples - count)
            if not piece or piece.after_gap or piece.start != first.start + count:
                self._held = piece
                break
            pieces.append(piece.samples)
            count += piece.samples.shape[-1]
        return replace(first, samples=block_shaped(np.concatenate(pieces, axis=1)))

    def close(self) -> None:
        self._close_device()
        if self._gaps:
            log.warning("%s: samples were lost %d time(s)", self._request.address, self._gaps)
        self._gaps = 0

    def _open(self) -> Stream | StreamPerChannel:
        rate_hz = self._options.rate_hz or self._options.scenario_rate_hz
        antennas = self._options.antennas
        device, rate_hz, center_hz = open_tuned(self._request, api.RX, antennas, rate_hz, self._center_hz)
        with ExitStack() as opened:
            opened.callback(device.close)
            stream = open_stream(device)
            opened.callback(stream.close)
            stream.start()
            self._opened = opened.pop_all()
        self._stream: Stream | StreamPerChannel | None = stream
        self._description = Description(
            sample_rate_hz=rate_hz, center_hz=center_hz, antennas=antennas, full_scale=1.0, live=True
        )
        self._losses = _LossCounter(rate_hz, max(1, stream.samples_per_transfer()))
        self._losses.overflowed = self._position > 0
        self._opened_at, self._is_fresh = time.monotonic(), True
        return stream

    def _close_device(self) -> None:
        self._opened.close()
        self._stream = None

    def _read_once(self, most: int) -> Block | None:
        """A row for each antenna, even for one."""
        samples = np.empty((self._options.antennas, most), np.complex64)
        try:
            stream = self._stream or self._open()
            count, flags, time_ns = stream.read(samples, POLL_S / 3)
        except InputError:  # the device could not be opened again, or its streams started again
            self._close_device()
            time.sleep(POLL_S / 2)
            return None
        if count in (api.OVERFLOW, api.CORRUPTION):
            self._losses.overflowed, self._quiet_since = True, None
        elif count < 0 and count != api.TIMEOUT:
            self._failure = f"the stream failed ({stream.device.explain(count)})"
            self._close_device()
        elif count == 0:  # a dead Airspy answers at once
            time.sleep(POLL_S / 10)
        if count <= 0:
            return None
        lost = self._losses.lost_before(count, time_ns if flags & api.HAS_TIME else None)
        self._losses.overflowed = bool(flags & api.END_ABRUPT)
        if stream.status()[0] == api.OVERFLOW:
            self._losses.note_status_overflow(lost)
        return self._numbered(samples[:, :count].copy(), lost)

    def _numbered(self, samples: NDArray[np.complex64], lost: int | None) -> Block:
        was_reopened, self._is_fresh, self._quiet_since = self._is_fresh and self._position > 0, False, None
        self._outage.end()
        if lost != 0:
            self._gaps += 1
            if self._gaps == 1 and not was_reopened:
                log.warning("%s: samples were lost (overflow); a lower --rate may help", self._request.address)
        start = self._position + (lost or 0)
        self._position = start + samples.shape[1]
        if lost is None or not self._description.start_time:
            self._description = clocked(self._description, self._position)
        return Block(samples, start, self._description, after_gap=lost is None)

    def _nothing_came(self) -> Block | None:
        now = time.monotonic()
        self._quiet_since = self._quiet_since or now
        ends_when_idle = self._idle_s and self._position
        if self._idle_s and self._position and now - self._quiet_since >= self._idle_s:
            return None
        if self._stream and now - max(self._quiet_since, self._opened_at) > STALL_S:
            # Most drivers never report that their radio has gone, and never find it again.
            self._failure = _SILENT
            self._close_device()
        is_away = not self._stream or (self._is_fresh and now - self._quiet_since > STALL_S)
        if is_away and not (ends_when_idle and self._failure == _SILENT):
            self._outage.note(self._failure)
        return IDLE


class SoapySink:
    def __init__(self, address: str, description: Description, options: Options) -> None:
        require_iq(address, description)
        request, _ = parse_request(address)
        if request.center_hz is None or request.gain_db is None:
            raise InputError(
                f"{address}: transmitting needs both freq and gain, which have no defaults; "
                "add ?freq=HZ&gain=DB with a frequency on which you may transmit"
            )
        wanted_hz = options.rate_hz or description.sample_rate_hz or options.scenario_rate_hz
        self._address, self._antennas = address, description.antennas
        self._request, self._center_hz, self._wanted_hz = request, request.center_hz, wanted_hz
        stream, self.sample_rate_hz = self._open()
        self._guard = ClipGuard(address, description.full_scale)
        self._meter = SignalMeter()
        self._feeder = Feeder(stream, self._open_again, self.sample_rate_hz, options.wait_s)
        self._is_open = True

    def write(self, block: Block) -> None:
        samples = checked_samples(self._address, block.samples, self._antennas)
        samples = np.atleast_2d(self._guard.scale(samples) * np.float32(TRANSMIT_LEVEL))
        self._meter.add(samples[0])
        self._feeder.put(samples)

    def close(self) -> None:
        if not self._is_open:
            return
        self._is_open = False
        if self._feeder.finish():
            log.info("%s: transmitted %s", self._address, self._meter.summary(self.sample_rate_hz))
        if count := self._feeder.underflows:
            log.warning("%s ran out of samples %d time(s), which broke the signal", self._address, count)
        if count := self._feeder.reopenings:
            log.warning("%s was opened again %d time(s), and lost the samples that it had queued", self._address, count)

    def _open(self) -> tuple[Stream, float]:
        device, rate_hz, _ = open_tuned(self._request, api.TX, self._antennas, self._wanted_hz, self._center_hz)
        try:
            return Stream(device, device.channels), rate_hz
        except BaseException:
            device.close()
            raise

    def _open_again(self) -> Stream:
        stream, rate_hz = self._open()
        if not math.isclose(rate_hz, self.sample_rate_hz):
            stream.close()
            stream.device.close()
            raise ConnectionError(
                f"{self._address}: the device came back at {rate_hz:.0f} S/s, but the signal has "
                f"{self.sample_rate_hz:.0f}"
            )
        return stream
