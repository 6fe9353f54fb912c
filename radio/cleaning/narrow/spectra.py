"""Short-time spectra, and the *floor* in them: the level that the scheme's own bursts and the noise explain."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ....jit import compiled
from ...settings import ROLL_OFF, Promise

OVERLAP = 4  # so many spectra cover each sample
# A burst is sought in spans of this many symbol rates, which lie this far apart. One that fills a span sets the floor
# so many spans to either side.
_SPAN, _SPAN_STEP, _SPANS_REACHED = 0.8, 0.25, 4
_LEAKAGE = 3e-4  # of a burst's level, which it may have anywhere in the spectrum
TINY = np.float32(1e-30)


class Spectra:
    """Of one length. Spectrum number i is centred on sample i times `hop`."""

    def __init__(self, promise: Promise, rate_hz: float, symbols: float) -> None:
        self.hop = max(round(symbols * rate_hz / promise.spread_hz / OVERLAP), 2)
        self.size = size = OVERLAP * self.hop
        self.hz = np.fft.fftfreq(size, 1 / rate_hz)
        self._window = np.repeat(np.hanning(size + 1)[:-1].astype(np.float32), 2)  # for I and Q in turn
        half_band_hz, spread_hz = min(promise.band_hz or rate_hz, rate_hz) / 2, promise.spread_hz
        used_hz = half_band_hz - promise.mistuning_hz - ROLL_OFF * spread_hz / 2
        self.used = np.flatnonzero(np.abs(self.hz) <= max(used_hz, spread_hz / 2))  # the bins that carry the bursts
        self.is_outside = np.abs(self.hz) > half_band_hz - promise.mistuning_hz
        last_hz = max(half_band_hz - (1 + ROLL_OFF) * spread_hz / 2, 0)
        centres_hz = np.linspace(-last_hz, last_hz, 1 + math.ceil(2 * last_hz / (_SPAN_STEP * spread_hz) - 1e-9))
        half_span = max(round(_SPAN * spread_hz / 2 * size / rate_hz), 1)
        self._spans = (
            np.rint(centres_hz * size / rate_hz).astype(int)[:, None] + np.r_[-half_span : half_span + 1]
        ) % size
        self._nearest_span = np.searchsorted((centres_hz[1:] + centres_hz[:-1]) / 2, self.hz)

    def of(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        padded = np.zeros(len(samples) + self.size + self.hop, np.complex64)
        padded[self.size // 2 :][: len(samples)] = samples
        parts = sliding_window_view(padded.view(np.float32), 2 * self.size)[:: 2 * self.hop] * self._window
        return _transform(parts.view(np.complex64))

    def samples_of(self, spectra: NDArray[np.complex64], gains: NDArray[Any], count: int) -> NDArray[np.complex64]:
        """The inverse of `of`, with a gain for each bin."""
        scaled, out = np.empty_like(spectra), np.zeros((len(spectra) + OVERLAP - 1) * self.hop, np.complex64)
        _scale(
            spectra.view(np.float32).ravel(),
            np.ascontiguousarray(gains, np.float32).ravel(),
            scaled.view(np.float32).ravel(),
        )
        _add_overlapping(_transform(scaled, inverse=True).view(np.float32), self._window, out.view(np.float32))
        return out[self.size // 2 :][:count]

    def floors(self, powers: NDArray[np.float32], share: float) -> NDArray[np.float32]:
        """By time and bin, or in one column where all bins have the same.

        It is the level that this share of a span's bins stay under, in the highest span near the bin. So a signal must
        fill the rest of a span, or nearly all that a burst does, to raise the floor.
        """
        rank = int(share * self._spans.shape[1])
        levels = np.sort(powers[:, self._spans], axis=2)[:, :, rank] + TINY
        highest = levels.max(axis=1, keepdims=True)
        if len(self._spans) <= _SPANS_REACHED + 1:
            return highest
        return np.maximum(running_max(levels.T, _SPANS_REACHED).T, _LEAKAGE * highest)[:, self._nearest_span]


@cache
def spectra_for(promise: Promise, rate_hz: float, symbols: float) -> Spectra:
    return Spectra(promise, rate_hz, symbols)


def powers_of(values: NDArray[np.complex64]) -> NDArray[np.float32]:
    out = np.empty(values.shape, np.float32)
    _square(values.view(np.float32).ravel(), out.ravel())
    return out


def running_max(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """The greatest within `reach` rows to either side."""
    out = values.copy()
    for shift in range(1, reach + 1):
        np.maximum(out[shift:], values[:-shift], out=out[shift:])
        np.maximum(out[:-shift], values[shift:], out=out[:-shift])
    return out


def running_mean(values: NDArray[Any], reach: int, bin_reach: int = 0) -> NDArray[np.float32]:
    """The mean within `reach` rows and `bin_reach` columns to either side. The columns wrap round.

    The values must not be negative.
    """
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    out = np.empty_like(rows)
    _running_mean(rows, reach, out)
    if bin_reach:
        wrapped = np.concatenate([out[:, -bin_reach:], out, out[:, :bin_reach]], axis=1)
        for shift in (*range(bin_reach), *range(bin_reach + 1, 2 * bin_reach + 1)):
            out += wrapped[:, shift : shift + out.shape[1]]
        out *= np.float32(1 / (2 * bin_reach + 1))
    return out.reshape(values.shape)


@compiled(nogil=True)
def _running_mean(rows: NDArray[np.float32], reach: int, out: NDArray[np.float32]) -> None:
    sums, first, stop = np.zeros(rows.shape[1]), 0, 0
    for row in range(len(rows)):
        while stop < min(row + reach + 1, len(rows)):
            for column in range(sums.size):
                sums[column] += rows[stop, column]
            stop += 1
        if first < row - reach:
            for column in range(sums.size):
                sums[column] -= rows[first, column]
            first += 1
        scale = 1 / (stop - first)
        for column in range(sums.size):
            out[row, column] = max(sums[column] * scale, 0.0)


@compiled(nogil=True)
def _square(parts: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    for index in range(out.size):
        out[index] = parts[2 * index] * parts[2 * index] + parts[2 * index + 1] * parts[2 * index + 1]


@compiled(nogil=True)
def _scale(parts: NDArray[np.float32], gains: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    for index in range(gains.size):
        out[2 * index], out[2 * index + 1] = parts[2 * index] * gains[index], parts[2 * index + 1] * gains[index]


@compiled(nogil=True, error_model="numpy")
def _add_overlapping(rows: NDArray[np.float32], window: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    weights = np.zeros(out.size, np.float32)
    for number in range(len(rows)):
        start = number * window.size // OVERLAP
        row, sums, shares = rows[number], out[start:], weights[start:]
        for index in range(window.size):
            sums[index] += row[index] * window[index]
            shares[index] += window[index] * window[index]
    for index in range(out.size):
        out[index] /= weights[index] + TINY


def _transform(rows: NDArray[np.complex64], inverse: bool = False) -> NDArray[np.complex64]:
    from scipy import fft  # several times as fast as NumPy's, but slow to import, and a clean band seldom needs it

    return np.asarray((fft.ifft if inverse else fft.fft)(rows, overwrite_x=True))
