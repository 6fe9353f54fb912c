"""SoapySDR's C API (ABI 0.8) through ctypes: one stream on the channels of one device."""

import ctypes
import ctypes.util
import functools
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError

ABI = "0.8"
INSTALL = "install SoapySDR 0.8 and your radio's module (Debian: apt install libsoapysdr0.8 soapysdr-module-rtlsdr)"

TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
TIMED_START_NS = 100_000_000


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Keywords(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_CHANNEL = (c_void_p, c_int, c_size_t)  # device, direction, channel
_STREAM = (c_void_p, c_void_p)  # device, stream
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "_errToStr": (c_char_p, c_int),
    "_free": (None, c_void_p),
    "_getLibVersion": (c_char_p,),
    "_listModules": (POINTER(c_char_p), POINTER(c_size_t)),
    "Strings_clear": (None, c_void_p, c_size_t),
    "Device_lastError": (c_char_p,),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getDriverKey": (c_void_p, c_void_p),
    "Device_getHardwareKey": (c_void_p, c_void_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "Device_getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getAntenna": (c_void_p, *_CHANNEL),
    "Device_setSampleRate": (c_int, *_CHANNEL, c_double),
    "Device_getSampleRate": (c_double, *_CHANNEL),
    "Device_getSampleRateRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "Device_getFrequency": (c_double, *_CHANNEL),
    "Device_listFrequencies": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_getFrequencyComponent": (c_double, *_CHANNEL, c_char_p),
    "Device_getFrequencyRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "Device_setFrequencyCorrection": (c_int, *_CHANNEL, c_double),
    "Device_getFrequencyCorrection": (c_double, *_CHANNEL),
    "Device_hasGainMode": (c_bool, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, c_bool),
    "Device_setGain": (c_int, *_CHANNEL, c_double),
    "Device_getGain": (c_double, *_CHANNEL),
    "Device_setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "Device_getGainElement": (c_double, *_CHANNEL, c_char_p),
    "Device_getGainRange": (Range, *_CHANNEL),
    "Device_setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "Device_getStreamMTU": (c_size_t, *_STREAM),
    "Device_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "Device_closeStream": (c_int, *_STREAM),
    "Device_readStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "Device_writeStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), c_longlong, c_long),
    "Device_readStreamStatus": (c_int, *_STREAM, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
}


@functools.cache
def load_library() -> ctypes.CDLL:
    library = _find_library()
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = library.SoapySDR_getABIVersion().decode()
    if abi.partition("-")[0] != ABI:
        raise InputError(f"the SoapySDR library here has ABI {abi}, but only {ABI} is supported; {INSTALL}")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDR{name}")
        function.restype, function.argtypes = result, arguments
    return library


def _find_library() -> ctypes.CDLL:
    try:
        return ctypes.CDLL(f"libSoapySDR.so.{ABI}")
    except OSError:
        pass
    try:
        return ctypes.CDLL(ctypes.util.find_library("SoapySDR") or f"libSoapySDR.{ABI}.dylib")
    except OSError:
        raise FileNotFoundError(f"the SoapySDR library was not found; {INSTALL}") from None


def module_paths() -> list[str]:
    """The installed driver modules. None is loaded, so no device or network is probed."""
    library, count = load_library(), c_size_t()
    return _taken_strings(library.SoapySDR_listModules(byref(count)), count)


def _taken_strings(strings: Any, count: c_size_t) -> list[str]:
    texts = [strings[index].decode(errors="replace") for index in range(count.value)]
    load_library().SoapySDRStrings_clear(byref(strings), count)
    return texts


def _taken_string(pointer: int | None) -> str:
    text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    load_library().SoapySDR_free(pointer)
    return text


class Device:
    def __init__(self, address: str, arguments: str, direction: int, channels: range) -> None:
        self.address = address
        self.direction = direction
        self._library = load_library()
        self.channels = channels
        self.channel = channels[0]  # the one whose settings `call` reaches
        self._stream = None
        self.has_status = True
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise InputError(
                f"{address}: SoapySDR could not open such a device ({self._last_error()}); "
                "check that it is plugged in and free, and that `shofa doctor` lists its module"
            )
        count = self._library.SoapySDRDevice_getNumChannels(self._device, direction)
        if channels.stop > count:
            self.close()
            role = "receive" if direction == RX else "transmit"
            lack = f"so no channel {channels[0]}"
            if len(channels) > 1:
                lack = f"but radio.antennas is {len(channels)}" + (
                    f", from channel {channels[0]} on" * (channels[0] > 0)
                )
            raise InputError(f"{address}: the device has {count} {role} channel(s), {lack}")

    @property
    def label(self) -> str:
        """The address, for a message about the current channel's settings."""
        return f"{self.address} (channel {self.channel})" if len(self.channels) > 1 else self.address

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a function of the current channel, such as getGain."""
        function = getattr(self._library, f"SoapySDRDevice_{name}")
        return function(self._device, self.direction, self.channel, *arguments)

    def set(self, setting: str, value: Any, *arguments: Any) -> None:
        if self.call(f"set{setting}", value, *arguments):
            raise InputError(f"{self.label}: the device refused {setting} {value!r}: {self._last_error()}")

    def ranges(self, setting: str) -> list[Range]:
        count = c_size_t()
        found = self.call(f"get{setting}Range", byref(count))
        ranges = [Range.from_buffer_copy(found[index]) for index in range(count.value if found else 0)]
        self._library.SoapySDR_free(found)
        return ranges

    def antenna(self) -> str:
        return _taken_string(self.call("getAntenna"))

    def kind(self) -> tuple[str, str]:
        """The names of the driver and of the hardware, such as RTLSDR and R820T."""
        driver = _taken_string(self._library.SoapySDRDevice_getDriverKey(self._device))
        return driver, _taken_string(self._library.SoapySDRDevice_getHardwareKey(self._device))

    def tune(self, center_hz: float) -> None:
        """SoapySDR would write the tuning's remainder, in Hz, over a correction in ppm."""
        spared = _Keywords(1, (c_char_p * 1)(b"CORR"), (c_char_p * 1)(b"IGNORE"))
        self.set("Frequency", center_hz, byref(spared) if self._lists_correction() else None)

    def center_hz(self) -> float:
        """SoapySDR adds up a frequency's components, and with them a correction in ppm."""
        correction = self.call("getFrequencyComponent", b"CORR") if self._lists_correction() else 0
        return self.call("getFrequency") - correction

    def _lists_correction(self) -> bool:
        count = c_size_t()
        return "CORR" in _taken_strings(self.call("listFrequencies", byref(count)), count)

    def set_up_stream(self) -> None:
        channels = (c_size_t * len(self.channels))(*self.channels)
        self._stream = self._library.SoapySDRDevice_setupStream(
            self._device, self.direction, b"CF32", channels, len(channels), None
        )
        if not self._stream:
            raise InputError(f"{self.address}: the device could not set up a stream: {self._last_error()}")

    def start(self) -> None:
        failure = self._activate(0, 0)
        if failure and len(self.channels) > 1 and self._library.SoapySDRDevice_hasHardwareTime(self._device, b""):
            # A USRP refuses to start several channels now, and lines them up only at a given time.
            now_ns = self._library.SoapySDRDevice_getHardwareTime(self._device, b"")
            failure = self._activate(HAS_TIME, now_ns + TIMED_START_NS) and failure
        if failure:
            raise InputError(f"{self.address}: the device could not start its stream: {failure}")

    def _activate(self, flags: int, time_ns: int) -> str | None:
        """Why the stream did not start, if it did not. The library's next call would forget that."""
        code = self._library.SoapySDRDevice_activateStream(self._device, self._stream, flags, time_ns, 0)
        return self.explain(code) if code else None

    def samples_per_transfer(self) -> int:
        return self._library.SoapySDRDevice_getStreamMTU(self._device, self._stream)

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> tuple[int, int, int]:
        """A count of samples or an error code, the flags, and the first sample's time in nanoseconds."""
        flags, time_ns, (buffers, count) = c_int(), c_longlong(), self._buffers(into)
        result = self._library.SoapySDRDevice_readStream(
            self._device, self._stream, buffers, count, byref(flags), byref(time_ns), int(timeout_s * 1e6)
        )
        return result, flags.value, time_ns.value

    def write(self, samples: NDArray[np.complex64], flags: int, timeout_s: float) -> int:
        """A count of samples or an error code."""
        buffers, count = self._buffers(samples)
        return self._library.SoapySDRDevice_writeStream(
            self._device, self._stream, buffers, count, byref(c_int(flags)), 0, int(timeout_s * 1e6)
        )

    def status(self) -> tuple[int, int]:
        """The code and flags of an event that the driver reports beside the stream. Does not wait."""
        if not self.has_status:
            return NOT_SUPPORTED, 0
        flags = c_int()
        code = self._library.SoapySDRDevice_readStreamStatus(
            self._device, self._stream, byref(c_size_t()), byref(flags), byref(c_longlong()), 0
        )
        self.has_status = code != NOT_SUPPORTED
        return code, flags.value

    def explain(self, code: int) -> str:
        return self._last_error() or self._library.SoapySDR_errToStr(code).decode()

    def close(self) -> None:
        if self._stream:
            self._library.SoapySDRDevice_deactivateStream(self._device, self._stream, 0, 0)
            self._library.SoapySDRDevice_closeStream(self._device, self._stream)
        if self._device:
            self._library.SoapySDRDevice_unmake(self._device)
        self._device = self._stream = None

    def _last_error(self) -> str:
        return self._library.SoapySDRDevice_lastError().decode(errors="replace")

    def _buffers(self, samples: NDArray[np.complex64]) -> tuple[Any, int]:
        """The address of each channel's row, and the rows' length."""
        rows = np.atleast_2d(samples)
        # The library sees only addresses: any other layout would pass as wrong samples.
        if rows.dtype != np.complex64 or rows.shape[:-1] != (len(self.channels),) or not rows[0].flags.c_contiguous:
            raise TypeError("SoapySDR needs a contiguous row of complex64 for each channel")
        return (c_void_p * len(rows))(*(row.ctypes.data for row in rows)), rows.shape[1]
