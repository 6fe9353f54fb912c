"""The receiver's recent samples, and the check that samples can be computed with."""

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled


class History:
    """Each antenna's samples by their index in the stream. What is not there reads as zero."""

    def __init__(self, antennas: int = 1) -> None:
        self._samples = np.zeros((antennas, 1 << 16), np.complex64)
        self.antennas = antennas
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

    def row_between(self, antenna: int, start: int, stop: int) -> NDArray[np.complex64]:
        first, last = max(start, self._oldest), min(stop, self.end)
        if first >= last:
            return np.zeros(stop - start, np.complex64)
        row = self.between(first, last)[antenna]
        return row if last - first == stop - start else np.pad(row, (first - start, stop - last))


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
