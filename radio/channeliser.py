"""A stretch of a source's samples, cleaned of the radio's faults and split into channels at a few samples a symbol."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cleaner import Cleaner
from .resample import filter_at, tap_times

# The room that a channel's filter needs between what it passes and what it stops, in symbol rates.
_TRANSITION, _LEAST_TRANSITION = 0.4, 0.2
_STOP_DB = 60
_MOST_CARRIERS = 4


def phases_for(half_width: float) -> int:
    """The samples for each symbol that hold a channel of this half width, in symbol rates."""
    return max(math.ceil(2 * half_width + _TRANSITION), 2)


class Channeliser:
    """Step k holds the symbols from k times `step_symbols` on, with symbol 0 at the source's sample 0."""

    def __init__(
        self,
        samples_per_symbol: float,
        centres: Sequence[float],
        half_width: float,
        step_symbols: int,
        antennas: int,
        full_scale: float | None,
    ) -> None:
        """`centres` and `half_width` are in symbol rates."""
        self._phases, self._full_scale, self._step_symbols = phases_for(half_width), full_scale, step_symbols
        self.step_samples = step_symbols * samples_per_symbol
        self._ratio = samples_per_symbol / self._phases
        # Kaiser's design, cut off midway between the channel's edge and its nearest alias.
        transition = max(min(self._phases, samples_per_symbol) - 2 * half_width, _LEAST_TRANSITION) / samples_per_symbol
        self._reach = 4 * math.ceil((_STOP_DB - 8) / (2.285 * math.tau * transition) / 8)
        time = tap_times(self._reach)
        taps = np.sinc(time / max(self._ratio, 1)) * np.i0(
            0.1102 * (_STOP_DB - 8.7) * np.sqrt(1 - (time / self._reach) ** 2)
        )
        self._taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        self.span_samples = math.ceil(self.step_samples) + 2 * self._reach + 2
        self._turns = np.asarray(centres) / samples_per_symbol
        self._mixers = np.exp(-1j * math.tau * np.outer(self._turns, np.arange(self.span_samples))).astype(np.complex64)
        shape = (len(centres), antennas, self._phases, 2, step_symbols)
        self.step_type = np.dtype([("index", np.int64), ("clipped", np.float64), ("samples", np.float32, shape)])
        self.cleaners = [Cleaner(step_symbols, _MOST_CARRIERS) for _ in range(antennas)]

    def first_sample(self, step: int) -> int:
        """A step is made of `span_samples` from here."""
        return math.floor(step * self.step_samples) - self._reach

    def fill(self, step: Any, index: int, samples: NDArray[np.complex64]) -> None:
        """Write a record of `step_type` from each antenna's row of samples."""
        first, filtered = self.first_sample(index), np.empty(self._step_symbols * self._phases, np.complex64)
        parts = np.empty((2, self.span_samples), np.float32)
        for antenna, cleaner in enumerate(self.cleaners):
            clean = cleaner.clean(samples[antenna], self._full_scale)
            for channel, turn in enumerate(self._turns.tolist()):
                mixed = clean * self._mixers[channel] if turn else clean
                parts[0], parts[1] = mixed.real, mixed.imag
                filter_at(parts, 0, self._taps, index * self.step_samples - first, self._ratio, 0, filtered)
                filtered *= np.complex64(np.exp(-1j * math.tau * (turn * first % 1)))
                step["samples"][channel, antenna] = (
                    filtered.view(np.float32).reshape(-1, self._phases, 2).transpose(1, 2, 0)
                )
        step["index"], step["clipped"] = index, np.mean([cleaner.level.clipped for cleaner in self.cleaners])
