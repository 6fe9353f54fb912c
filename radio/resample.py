"""Filtering at fractional positions: the matched filter's inner loop, and a change of sample rate."""

import math

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..jit import compiled
from ..lanes import LANES, load, spread, total

PHASES = 256
MAX_RATIO = 128
SIXTY_DB = 0.1102 * (60 - 8.7)


def tap_times(half_taps: int) -> NDArray[np.float64]:
    """For each fractional position, how far each tap's sample lies from it."""
    return np.arange(1 - half_taps, half_taps + 1) - (np.arange(PHASES)[:, None] + 0.5) / PHASES


def low_pass_taps(half_taps: int, stretch: float, beta: float = 7.5) -> NDArray[np.float32]:
    """For `filter_at`: Kaiser's design, which passes a band of 1 / `stretch` of the sample rate."""
    time = tap_times(half_taps)
    taps = np.sinc(time / stretch) * np.i0(beta * np.sqrt(1 - (time / half_taps) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def half_taps_for(transition: float) -> int:
    """With `SIXTY_DB` as beta, these stop by 60 dB what lies this share of the sample rate beyond the band."""
    return 4 * math.ceil((60 - 8) / (2.285 * math.tau * transition) / 8)


def straight_joins(knots: int, length: int) -> NDArray[np.float64]:
    """The matrix that takes values at evenly spread knots to `length` values on the straight lines between them."""
    places = np.linspace(0, length - 1, knots)
    return np.array([np.interp(np.arange(length), places, row) for row in np.eye(knots)])


@compiled(nogil=True, fastmath=True, _nrt=False)
def filter_at(
    parts: NDArray[np.float32],
    origin: int,
    taps: NDArray[np.float32],
    base: float,
    step: float,
    first: int,
    out: NDArray[np.complex64],
) -> None:
    """Write the filter's output at positions base + (first + i) step. `parts` has I and Q from `origin` on."""
    width = taps.shape[1]
    whole = width & -LANES
    for index in range(out.size):
        position = np.int64(np.floor((base + (first + index) * step) * PHASES))
        start, weights = position // PHASES + 1 - width // 2 - origin, taps[position % PHASES]
        sums, rest = spread(0), np.complex64(0)
        for tap in range(0, whole, LANES):
            sums += load(parts, start + tap) * load(weights, tap)
        for tap in range(whole, width):
            rest += np.complex64(complex(parts[0, start + tap] * weights[tap], parts[1, start + tap] * weights[tap]))
        out[index] = total(sums) + rest


class Resampler:
    """Output sample n is the input at time n * ratio, however the input is cut. Antennas have a row each."""

    def __init__(self, ratio: float, band: float = 0.0) -> None:
        """`band` is the share of the input's rate that must pass unharmed, where that is most of the lower rate."""
        if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
            raise InputError(f"the two sample rates are {ratio:.4g} times apart; the limit is {MAX_RATIO} either way")
        self._ratio = ratio
        stretch = max(1.0, ratio)
        self.lag_samples = math.ceil(8 * stretch * max(0.3 / max(1 - band * stretch, 0.04), 1))
        self._taps = low_pass_taps(self.lag_samples, stretch)
        self._parts = np.zeros((1, 2, self.lag_samples), np.float32)
        self._rows: tuple[int, ...] = ()
        self._origin = -self.lag_samples
        self._made = 0

    def push(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        self._rows, rows, kept = samples.shape[:-1], np.atleast_2d(samples), self._parts.shape[2]
        length = kept + rows.shape[1]
        parts = np.empty((len(rows), 2, length), np.float32)
        parts[..., :kept], parts[:, 0, kept:], parts[:, 1, kept:] = self._parts, rows.real, rows.imag
        last_time = self._origin + length - self.lag_samples - 1
        out = np.empty((len(rows), max(math.ceil(last_time / self._ratio) - self._made, 0)), np.complex64)
        for row_parts, row_out in zip(parts, out, strict=True):
            filter_at(row_parts, self._origin, self._taps, 0.0, self._ratio, self._made, row_out)
        self._made += out.shape[1]
        spent = min(max(math.floor(self._made * self._ratio) - self.lag_samples - self._origin, 0), length)
        self._parts, self._origin = parts[..., spent:], self._origin + spent
        return out if self._rows else out[0]

    @property
    def started(self) -> bool:
        return self._parts.shape[2] + self._origin > 0

    def flush(self) -> NDArray[np.complex64]:
        """The output that was still waiting for later input."""
        return self.push(np.zeros((*self._rows, self.lag_samples + 1), np.complex64))
