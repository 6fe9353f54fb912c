"""SoapySDR's C API (ABI 0.8) through ctypes: the library, and the settings of a device's channels."""

import ctypes
import ctypes.util
import functools
import os
import sys
from collections.abc import Iterator
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from ... import InputError
from . import installations

ABI = "0.8"

TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -3, -4, -5, -6, -7
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8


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
    "Device_getGainElementRange": (Range, *_CHANNEL, c_char_p),
    "Device_listGains": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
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
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDR{name}")
        function.restype, function.argtypes = result, arguments
    return library


def _find_library() -> ctypes.CDLL:
    """The first that loads and has our ABI. If none does, the error tells of the first one that is installed."""
    faults: list[Exception] = []
    for name in _library_names():
        try:
            library = ctypes.CDLL(name)
        except OSError as error:
            if os.path.isabs(name):
                faults.append(InputError(f"{name} cannot be loaded ({error}); {installations.advice().soapy}"))
            continue
        library.SoapySDR_getABIVersion.restype = c_char_p
        abi = library.SoapySDR_getABIVersion().decode()
        if abi.partition("-")[0] == ABI:
            _let_modules_find_their_libraries(name)
            return library
        problem = f"the SoapySDR library here has ABI {abi}, but only {ABI} is supported"
        faults.append(InputError(f"{problem}; {installations.advice().soapy}"))
    if faults:
        raise faults[0]
    raise FileNotFoundError(f"the SoapySDR library was not found; {installations.advice().soapy}")


def _library_names() -> Iterator[str]:
    if installations.system() != "win32":
        yield f"libSoapySDR.{ABI}.dylib" if installations.system() == "darwin" else f"libSoapySDR.so.{ABI}"
    yield from map(str, installations.soapy_libraries(ABI))
    if any_version := ctypes.util.find_library("SoapySDR"):
        yield any_version


def _let_modules_find_their_libraries(library_name: str) -> None:
    """On Windows a driver module needs DLLs, such as libusb's, that lie beside SoapySDR's and not beside itself."""
    if installations.system() == "win32" and (folder := os.path.dirname(library_name)):
        os.environ["PATH"] = os.pathsep.join([folder, *os.get_exec_path()])
        if sys.platform == "win32":
            os.add_dll_directory(folder)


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
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise InputError(
                f"{address}: SoapySDR could not open such a device ({self.last_error()}); "
                "check that it is plugged in and free, and that `shofa doctor` lists its module"
            )
        count = self.call_device("getNumChannels", direction)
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
        return self.call_device(name, self.direction, self.channel, *arguments)

    def call_device(self, name: str, *arguments: Any) -> Any:
        """Call a function of the whole device, such as getHardwareTime."""
        return getattr(self._library, f"SoapySDRDevice_{name}")(self._device, *arguments)

    def set(self, setting: str, value: Any, *arguments: Any) -> None:
        if self.call(f"set{setting}", value, *arguments):
            raise InputError(f"{self.label}: the device refused {setting} {value!r}: {self.last_error()}")

    def ranges(self, setting: str) -> list[Range]:
        count = c_size_t()
        found = self.call(f"get{setting}Range", byref(count))
        ranges = [Range.from_buffer_copy(found[index]) for index in range(count.value if found else 0)]
        self._library.SoapySDR_free(found)
        return ranges

    def names(self, parts: str) -> list[str]:
        """Of the current channel's Gains, or of its Frequencies."""
        count = c_size_t()
        return _taken_strings(self.call(f"list{parts}", byref(count)), count)

    def antenna(self) -> str:
        return _taken_string(self.call("getAntenna"))

    def kind(self) -> tuple[str, str]:
        """The names of the driver and of the hardware, such as RTLSDR and R820T."""
        return _taken_string(self.call_device("getDriverKey")), _taken_string(self.call_device("getHardwareKey"))

    def tune(self, center_hz: float) -> None:
        """SoapySDR would write the tuning's remainder, in Hz, over a correction in ppm."""
        spared = _Keywords(1, (c_char_p * 1)(b"CORR"), (c_char_p * 1)(b"IGNORE"))
        self.set("Frequency", center_hz, byref(spared) if self._lists_correction() else None)

    def center_hz(self) -> float:
        """SoapySDR adds up a frequency's components, and with them a correction in ppm."""
        correction = self.call("getFrequencyComponent", b"CORR") if self._lists_correction() else 0
        return self.call("getFrequency") - correction

    def _lists_correction(self) -> bool:
        return "CORR" in self.names("Frequencies")

    def explain(self, code: int) -> str:
        return self.last_error() or self._library.SoapySDR_errToStr(code).decode()

    def last_error(self) -> str:
        return self._library.SoapySDRDevice_lastError().decode(errors="replace")

    def close(self) -> None:
        if self._device:
            self.call_device("unmake")
        self._device = None
