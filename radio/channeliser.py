"""A stream split into channels at a few samples a symbol, in steps of a fixed length."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .history import History
from .resample import SIXTY_DB, filter_at, half_taps_for, low_pass_taps

# The room that a channel's filter needs between what it passes and what it stops, in symbol rates.
_TRANSITION, _LEAST_TRANSITION = 0.4, 0.2


def phases_for(half_width: float) -> int:
    """The samples for each symbol that hold a channel of this half width, in symbol rates."""
    return max(math.ceil(2 * half_width + _TRANSITION), 2)


class Channeliser:
    """Step k holds the symbols from k times `step_symbols` on, with the stream's sample 0 at `lead_symbols`."""

    def __init__(
        self,
        samples_per_symbol: int,
        centres: Sequence[float],
        half_width: float,
        step_symbols: int,
        lead_symbols: int,
        antennas: int,
    ) -> None:
        """`centres` and `half_width` are in symbol rates."""
        self._phases, self._step_symbols = phases_for(half_width), step_symbols
        self._step_samples = step_symbols * samples_per_symbol
        self._ratio = samples_per_symbol / self._phases
        # The filter is cut off midway between the channel's edge and its nearest alias.
        transition = max(min(self._phases, samples_per_symbol) - 2 * half_width, _LEAST_TRANSITION) / samples_per_symbol
        self._reach = half_taps_for(transition)
        self._taps = low_pass_taps(self._reach, max(self._ratio, 1), SIXTY_DB)
        self._span_samples = self._step_samples + 2 * self._reach + 2
        self._turns = np.asarray(centres) / samples_per_symbol
        self._mixers = np.exp(-1j * math.tau * np.outer(self._turns, np.arange(self._span_samples))).astype("F")
        self._history = History(antennas)
        self._first = -self._reach - lead_symbols * samples_per_symbol  # of the samples that make the next step

    def push(self, samples: NDArray[np.complex64]) -> Iterator[NDArray[np.float32]]:
        """The steps that are now whole, each by channel, antenna, phase, I or Q, and symbol."""
        self._history.append(samples)
        while self._first + self._span_samples <= self._history.end:
            yield self.next_step()

    def next_step(self) -> NDArray[np.float32]:
        """With silence for any samples that have not come."""
        first, filtered = self._first, np.empty(self._step_symbols * self._phases, np.complex64)
        rows, parts = self._history.between(first, first + self._span_samples), np.empty((2, self._span_samples), "f")
        step = np.empty((len(self._turns), len(rows), self._phases, 2, self._step_symbols), np.float32)
        for antenna, row in enumerate(rows):
            for channel, turn in enumerate(self._turns.tolist()):
                mixed = row * self._mixers[channel] if turn else row
                parts[0], parts[1] = mixed.real, mixed.imag
                filter_at(parts, 0, self._taps, float(self._reach), self._ratio, 0, filtered)
                filtered *= np.complex64(np.exp(-1j * math.tau * (turn * first % 1)))
                step[channel, antenna] = filtered.view(np.float32).reshape(-1, self._phases, 2).transpose(1, 2, 0)
        self._first += self._step_samples
        self._history.forget_before(self._first)
        return step
