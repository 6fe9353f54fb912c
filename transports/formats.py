"""How samples are laid out in bytes, and the way to and from complex64."""

import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from .antennas import interleaved
from .base import Description

log = logging.getLogger(__name__)

_ALIASES = {"cs8": "ci8", "cs16": "ci16", "cs32": "ci32", "fc32": "cf32", "fc64": "cf64", "sc8": "ci8", "sc16": "ci16"}
_NAME = re.compile(r"c(f32|f64|i8|u8|i16|u16|i24|i32|u32)(?:_(le|be))?")


@dataclass(frozen=True)
class SampleFormat:
    """Interleaved I and Q, I first."""

    kind: str  # NumPy's letter: f, i or u
    part_bytes: int  # of I alone
    byte_order: str = "<"
    spare_bits: int = 0  # at the top of an integer, above its converter's full scale

    @property
    def name(self) -> str:
        if self.spare_bits:
            return f"sc{8 * self.part_bytes}q{8 * self.part_bytes - self.spare_bits - 1}"
        return f"c{self.kind}{8 * self.part_bytes}" + ("_be" if self.byte_order == ">" else "")

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part_bytes

    @property
    def full_scale(self) -> float | None:
        return None if self.kind == "f" else 1.0

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(f"{self.byte_order}{self.kind}{self.part_bytes}")

    def decode(self, data: NDArray[np.uint8]) -> NDArray[np.complex64]:
        """Whole samples as complex64, integers scaled to ±1. Native cf32 is not copied.

        >>> parse_format("cu8").decode(np.array([255, 0], np.uint8)).tolist()
        [(1-1j)]
        """
        if self.part_bytes == 3:
            widened = np.zeros((len(data) // 3, 4), np.uint8)
            widened[:, slice(1, 4) if self.byte_order == "<" else slice(0, 3)] = data.reshape(-1, 3)
            return SampleFormat("i", 4, self.byte_order).decode(widened.ravel())
        with np.errstate(over="ignore", invalid="ignore"):
            parts = data.view(self._dtype).astype(np.float32, copy=False)
        half_range = 2.0 ** (8 * self.part_bytes - self.spare_bits - 1)
        if self.kind == "u":
            half_range -= 0.5
            parts -= half_range
        if self.kind != "f":
            parts /= half_range
        return parts.view(np.complex64)

    def encode(self, samples: NDArray[np.complex64]) -> NDArray[np.uint8]:
        """The bytes of the samples, antennas interleaved. For an integer format, I and Q must be within ±1."""
        parts = np.ascontiguousarray(interleaved(np.asarray(samples)), np.complex64).view(np.float32)
        half_range = 2.0 ** (8 * self.part_bytes - self.spare_bits - 1)
        if self.kind == "u":
            parts = np.rint((parts + 1) * (half_range - 0.5))
        elif self.kind == "i":
            parts = np.rint(parts * (half_range - 1))
        return parts.astype(self._dtype, copy=False).view(np.uint8)


CF32 = SampleFormat("f", 4)
CU8 = SampleFormat("u", 1)
# The bladeRF's 12 bits in 16, and SDRangel's 24 in 32.
_NARROW = {each.name: each for each in (SampleFormat("i", 2, spare_bits=4), SampleFormat("i", 4, spare_bits=8))}


def parse_format(name: str) -> SampleFormat:
    """The format that `--format` or a SigMF datatype names; little-endian unless it ends in `_be`."""
    if name.lower() in _NARROW:
        return _NARROW[name.lower()]
    match = _NAME.fullmatch(_ALIASES.get(name.lower(), name.lower()))
    if not match:
        raise InputError(
            f"unknown sample format {name[:40]!r}; use cf32, cf64, ci16, ci8, cu8 "
            "or another complex SigMF datatype, such as ci16_be"
        )
    part_bytes = int(match[1][1:]) // 8
    return SampleFormat(match[1][0], part_bytes, ">" if match[2] == "be" and part_bytes > 1 else "<")


class Reassembler:
    """Turns bytes that were cut anywhere into whole samples, as many of each interleaved channel."""

    def __init__(self, sample_format: SampleFormat, channels: int = 1) -> None:
        self._format = sample_format
        self._stride_bytes = channels * sample_format.sample_bytes
        self.leftover = b""

    def feed(self, data: bytes) -> NDArray[np.complex64]:
        data = self.leftover + data
        whole = len(data) - len(data) % self._stride_bytes
        self.leftover = data[whole:]
        return self._format.decode(np.frombuffer(data, np.uint8, whole))


class ClipGuard:
    """Scales a stream so that I and Q stay within ±1, lowering the scale before a block that would clip."""

    # Later peaks are unknown: leave 6 dB above the first, and 3 dB above one that breaks the limit.
    FIRST_HEADROOM = 2.0
    LATER_HEADROOM = 1.4

    def __init__(self, name: str, full_scale: float | None) -> None:
        self._name = name
        self._limit = full_scale or 0.0

    def scale(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        peak = float(np.abs(parts).max(initial=0))
        if not np.isfinite(peak):
            log.warning("%s: NaN or infinite samples were replaced by zeros", self._name)
            return self.scale(np.where(np.isfinite(samples), samples, 0))
        if peak > self._limit and self._limit:
            self._limit = peak * self.LATER_HEADROOM
            log.warning("%s: a peak of %.3g would clip; full scale is now %.3g", self._name, peak, self._limit)
        elif peak > self._limit:
            self._limit = peak * self.FIRST_HEADROOM
            log.info("%s: full scale stands for %.3g, twice the first peak", self._name, self._limit)
        return (parts / np.float32(self._limit or 1)).view(np.complex64)


def require_iq(address: str, description: Description) -> None:
    """Refuse a stream that bare IQ samples cannot carry."""
    if description.sample_type != "complex64":
        problem = f"this stream holds {description.sample_type} measurements"
    elif description.variable_frames:
        problem = "this stream's frames differ in length and need marks"
    else:
        return
    raise InputError(f"{address} takes bare IQ samples, but {problem}; write SigMF instead (NAME.sigmf-meta)")
