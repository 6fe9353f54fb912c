"""An open SoapySDR device's samples: one stream for all channels, or one for each where the driver wants that."""

from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from . import soapy_library as api
from .soapy_library import Device

TIMED_START_S = 0.1  # how far ahead on the device's clock several channels are told to start


def open_stream(device: Device) -> "Stream | StreamPerChannel":
    try:
        return Stream(device, device.channels)
    except InputError as refusal:
        if device.direction == api.TX or len(device.channels) == 1:
            raise
        try:
            return StreamPerChannel(device)
        except InputError:
            raise refusal from None


class Stream:
    """Set up, but not yet started. It must be closed before its device is."""

    def __init__(self, device: Device, channels: range) -> None:
        self.device, self._channels = device, channels
        self.has_status = True
        numbers = (c_size_t * len(channels))(*channels)
        self._handle = device.call_device("setupStream", device.direction, b"CF32", numbers, len(channels), None)
        if not self._handle:
            raise InputError(f"{device.address}: the device could not set up a stream: {device.last_error()}")

    def start(self) -> None:
        failure = self._activate(0, 0)
        if failure and (start_ns := self.common_start_ns()) is not None:
            # A USRP refuses to start several channels now, and lines them up only at a given time.
            failure = self._activate(api.HAS_TIME, start_ns) and failure
        if failure:
            raise InputError(f"{self.device.address}: the device could not start its stream: {failure}")

    def common_start_ns(self) -> int | None:
        """A time at which several channels can start together. None for one channel, or a device without a clock."""
        if len(self._channels) == 1 or not self.device.call_device("hasHardwareTime", b""):
            return None
        return self.device.call_device("getHardwareTime", b"") + round(TIMED_START_S * 1e9)

    def samples_per_transfer(self) -> int:
        return self._call("getStreamMTU")

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> tuple[int, int, int]:
        """A count of samples or an error code, the flags, and the first sample's time in nanoseconds."""
        flags, time_ns = c_int(), c_longlong()
        result = self._call("readStream", *self._buffers(into), byref(flags), byref(time_ns), int(timeout_s * 1e6))
        return result, flags.value, time_ns.value

    def write(self, samples: NDArray[np.complex64], flags: int, timeout_s: float, time_ns: int | None = None) -> int:
        """A count of samples or an error code."""
        all_flags = c_int(flags if time_ns is None else flags | api.HAS_TIME)
        return self._call("writeStream", *self._buffers(samples), byref(all_flags), time_ns or 0, int(timeout_s * 1e6))

    def status(self) -> tuple[int, int]:
        """The code and flags of an event that the driver reports beside the stream. Does not wait."""
        if not self.has_status:
            return api.NOT_SUPPORTED, 0
        flags = c_int()
        code = self._call("readStreamStatus", byref(c_size_t()), byref(flags), byref(c_longlong()), 0)
        self.has_status = code != api.NOT_SUPPORTED
        return code, flags.value

    def close(self) -> None:
        if self._handle:
            self._call("deactivateStream", 0, 0)
            self._call("closeStream")
        self._handle = None

    def _call(self, name: str, *arguments: Any) -> Any:
        return self.device.call_device(name, self._handle, *arguments)

    def _activate(self, flags: int, time_ns: int) -> str | None:
        """Why the stream did not start, if it did not. The library's next call would forget that."""
        code = self._call("activateStream", flags, time_ns, 0)
        return self.device.explain(code) if code else None

    def _buffers(self, samples: NDArray[np.complex64]) -> tuple[Any, int]:
        """The address of each channel's row, and the rows' length."""
        rows = np.atleast_2d(samples)
        # The library sees only addresses: any other layout would pass as wrong samples.
        if rows.dtype != np.complex64 or rows.shape[:-1] != (len(self._channels),) or not rows[0].flags.c_contiguous:
            raise TypeError("SoapySDR needs a contiguous row of complex64 for each channel")
        return (c_void_p * len(rows))(*(row.ctypes.data for row in rows)), rows.shape[1]


class StreamPerChannel:
    """Receives like a `Stream`, from a driver such as the RSPduo's that takes only one channel in a stream.

    Its samples have no times, so the channels stay in step only by starting together and giving equal counts.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self._streams: list[Stream] = []
        self._set_up()

    def start(self) -> None:
        for stream in self._streams:
            stream.start()
        # The RSPduo's driver discards what came before a stream's first read, so no wait may lie between those reads.
        self._is_first_read = True

    def samples_per_transfer(self) -> int:
        return self._streams[0].samples_per_transfer()

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> tuple[int, int, int]:
        timeout_s, self._is_first_read = 0 if self._is_first_read else timeout_s / len(self._streams), False
        codes = [self._refill(index, into.shape[1], timeout_s) for index in range(len(self._streams))]
        if api.OVERFLOW in codes or api.CORRUPTION in codes:
            # Each stream has lost its own number of samples. Only a new start brings them into step again.
            self.close()
            self._set_up()
            self.start()
            return api.OVERFLOW, 0, 0
        if failures := [code for code in codes if code < 0 and code != api.TIMEOUT]:
            return failures[0], 0, 0
        count = min(into.shape[1], *map(len, self._unread))
        for index, samples in enumerate(self._unread):
            into[index, :count], self._unread[index] = samples[:count], samples[count:]
        return count or api.TIMEOUT, 0, 0

    def status(self) -> tuple[int, int]:
        """`read` asks each stream for its status."""
        return api.NOT_SUPPORTED, 0

    def close(self) -> None:
        while self._streams:
            self._streams.pop().close()

    def _set_up(self) -> None:
        self._unread = [np.empty(0, np.complex64) for _ in self.device.channels]
        try:
            for channel in self.device.channels:
                self._streams.append(Stream(self.device, range(channel, channel + 1)))
        except InputError:
            self.close()
            raise

    def _refill(self, index: int, most: int, timeout_s: float) -> int:
        """Read a channel that has no samples left over, and return the driver's count or error code."""
        if len(self._unread[index]):
            return 0
        stream, samples = self._streams[index], np.empty(most, np.complex64)
        count, flags, _ = stream.read(samples, timeout_s)
        self._unread[index] = samples[: max(count, 0)]
        is_broken = count > 0 and (flags & api.END_ABRUPT or stream.status()[0] == api.OVERFLOW)
        return api.OVERFLOW if is_broken else count
