"""The receiver's recent samples, and what is measured on them raw."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled


class History:
    """Each antenna's samples by their index in the stream. What is not there reads as zero."""

    def __init__(self, antennas: int = 1) -> None:
        self._samples = np.zeros((antennas, 1 << 16), np.complex64)
        self._origin = self._oldest = self.end = 0

    def append(self, samples: NDArray[np.complex64]) -> None:
        (antennas, room), count = self._samples.shape, samples.shape[-1]
        if self.end + count - self._origin > room:
            kept = self._samples[:, self._oldest - self._origin : self.end - self._origin]
            if room < 2 * (kept.shape[1] + count):
                self._samples = np.empty((antennas, 3 * (kept.shape[1] + count)), np.complex64)
            self._samples[:, : kept.shape[1]] = kept
            self._origin = self._oldest
        self._samples[:, self.end - self._origin : self.end - self._origin + count] = samples
        self.end += count

    def forget_before(self, index: int) -> None:
        self._oldest = min(max(self._oldest, index), self.end)

    def between(self, start: int, stop: int) -> NDArray[np.complex64]:
        if self._oldest <= start and stop <= self.end:
            return self._samples[:, start - self._origin : stop - self._origin]
        padded = np.zeros((len(self._samples), stop - start), np.complex64)
        first, last = max(start, self._oldest), min(stop, self.end)
        if first < last:
            padded[:, first - start : last - start] = self.between(first, last)
        return padded


@dataclass(frozen=True)
class Level:
    """Our signal has no mean and no preferred axis, so `dc` and `image` are the radio's own."""

    power: float = 0.0
    dc: complex = 0j
    image: complex = 0j  # how much of its own conjugate the signal holds
    clipped: float = 0.0  # share of I and Q values at full scale
    burstiness: float = 1.0  # the fourth moment against Gaussian noise's


def measure_level(samples: NDArray[np.complex64], full_scale: float | None) -> Level:
    count = max(len(samples), 1)
    limit = 0.98 * full_scale if full_scale else 3e38
    real, imag, real_squares, imag_squares, products, fourths, clipped = _moments(samples, np.float32(limit))
    dc = complex(real, imag) / count
    power = (real_squares + imag_squares) / count - abs(dc) ** 2
    squared = complex(real_squares - imag_squares, 2 * products) / count - dc**2
    if power <= 0:
        return Level(dc=dc, clipped=clipped / (2 * count))
    image = squared / (power + np.sqrt(max(power**2 - abs(squared) ** 2, 0)))
    return Level(power, dc, complex(image), clipped / (2 * count), fourths / count / (2 * (power + abs(dc) ** 2) ** 2))


@compiled(nogil=True, fastmath=True)
def _moments(samples: NDArray[np.complex64], limit: np.float32) -> tuple[float, ...]:
    parts = samples.view(np.float32)
    real_sum = imag_sum = real_squares = imag_squares = products = fourths = 0.0
    clipped = 0
    for index in range(samples.size):
        real, imag = np.float64(parts[2 * index]), np.float64(parts[2 * index + 1])
        real_sum += real
        imag_sum += imag
        real_squares += real * real
        imag_squares += imag * imag
        products += real * imag
        fourths += (real * real + imag * imag) ** 2
        clipped += (abs(real) >= limit) + (abs(imag) >= limit)
    return real_sum, imag_sum, real_squares, imag_squares, products, fourths, float(clipped)


def unusable_count(samples: NDArray[np.inexact]) -> int:
    """How many real numbers are NaN, infinite, or so large that their squares would be."""
    parts = samples.reshape(-1).view(samples.real.dtype)
    parts.flags.writeable = False  # one compiled version serves every source
    return _count_beyond(parts, parts.dtype.type(largest_usable(parts.dtype)))


def largest_usable(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).max) ** 0.4


@compiled(nogil=True)
def _count_beyond(parts: NDArray[np.floating], limit: float) -> int:
    count = 0
    for index in range(parts.size):
        count += not abs(parts[index]) < limit
    return count
