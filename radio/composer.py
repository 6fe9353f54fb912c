"""Adding bursts up into a frame, and reading it out as samples or as symbols."""

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .beacon import AMPLITUDE, LEAD_SYMBOLS, OVERHEAD_SYMBOLS, SILENT_SYMBOLS, beacon_symbols
from .pulse import HALF_SPAN_SYMBOLS, raised_cosine, root_raised_cosine, shape

_DELAY_STEPS = 1024
# How far before its first symbol a burst can reach, when its phone is early by the most allowed.
_REACH_SYMBOLS = HALF_SPAN_SYMBOLS + 2


class Composer:
    """One frame at a time. `samples_per_symbol` is None on the symbols link, which has no pulses and no beacon."""

    def __init__(self, body_symbols: int, samples_per_symbol: int | None, beacon: float = 1.0) -> None:
        """`beacon` is the beacon's amplitude against its usual one; 0 leaves it out."""
        self._shaped, self._sps, self._beacon = samples_per_symbol is not None, samples_per_symbol or 1, beacon
        self._lead = LEAD_SYMBOLS if self._shaped else 0
        self._body_symbols = body_symbols
        self._frame_symbols = body_symbols + (OVERHEAD_SYMBOLS if self._shaped else 0)
        self._padded = np.zeros(self._frame_symbols + 2 * HALF_SPAN_SYMBOLS, np.complex64)
        self._symbols = self._padded[HALF_SPAN_SYMBOLS:-HALF_SPAN_SYMBOLS]
        self._off_grid: NDArray[np.complex64] | None = None
        self._pulses: NDArray[np.float32] | None = None
        self._read = 0

    def open_frame(self, frame: int) -> None:
        self._padded[:] = 0
        self._read = 0
        if self._off_grid is not None:
            self._off_grid[:] = 0
        if self._shaped and self._beacon:
            self._symbols[SILENT_SYMBOLS:LEAD_SYMBOLS] = self._beacon * AMPLITUDE * beacon_symbols(frame)

    def add(
        self,
        bursts: NDArray[np.complex64],
        rows: NDArray[np.int64],
        starts: NDArray[np.int64],
        gains: NDArray[np.complex64],
        delays_symbols: NDArray[np.float64] | None = None,
    ) -> None:
        """Add these rows of `bursts`, each at its start among the slots' symbols, with its gain and its delay."""
        if delays_symbols is None:
            _add_on_grid(self._symbols[self._lead :], bursts, rows, starts, gains)
            return
        if self._off_grid is None or self._pulses is None:
            self._off_grid = np.zeros(self._frame_symbols * self._sps, np.complex64)
            self._pulses = self._delayed_pulses()
        whole, fraction = np.divmod(np.round(delays_symbols * _DELAY_STEPS).astype(np.int64), _DELAY_STEPS)
        firsts = (self._lead + starts + whole - HALF_SPAN_SYMBOLS) * self._sps
        _add_off_grid(self._off_grid, bursts, rows, firsts, gains, self._pulses, fraction, self._sps)

    def read(self, closed_symbols: int) -> NDArray[np.complex64]:
        """All that no later burst can change, given that the slots' first `closed_symbols` are closed."""
        first = self._read
        settled = max(self._lead + closed_symbols - _REACH_SYMBOLS, first)
        self._read = self._frame_symbols if closed_symbols == self._body_symbols else settled
        if self._shaped:
            samples = shape(self._padded[first : self._read + 2 * HALF_SPAN_SYMBOLS], self._sps)
        else:
            samples = self._symbols[first : self._read].copy()
        if self._off_grid is not None:
            samples += self._off_grid[first * self._sps : self._read * self._sps]
        return samples

    def _delayed_pulses(self) -> NDArray[np.float32]:
        time = np.arange((2 * HALF_SPAN_SYMBOLS + 1) * self._sps) / self._sps - HALF_SPAN_SYMBOLS
        time = time - np.arange(_DELAY_STEPS)[:, None] / _DELAY_STEPS
        return (root_raised_cosine(time, self._sps) if self._shaped else raised_cosine(time)).astype(np.float32)


@compiled(nogil=True)
def _add_on_grid(
    symbols: NDArray[np.complex64],
    bursts: NDArray[np.complex64],
    rows: NDArray[np.int64],
    starts: NDArray[np.int64],
    gains: NDArray[np.complex64],
) -> None:
    for index in range(rows.size):
        burst, target, gain = bursts[rows[index]], symbols[starts[index] :], gains[index]
        for symbol in range(burst.size):
            target[symbol] += gain * burst[symbol]


@compiled(nogil=True)
def _add_off_grid(
    samples: NDArray[np.complex64],
    bursts: NDArray[np.complex64],
    rows: NDArray[np.int64],
    firsts: NDArray[np.int64],
    gains: NDArray[np.complex64],
    pulses: NDArray[np.float32],
    fractions: NDArray[np.int64],
    samples_per_symbol: int,
) -> None:
    length = bursts.shape[1] * samples_per_symbol + pulses.shape[1]
    real, imag = np.empty(length, np.float32), np.empty(length, np.float32)
    for index in range(rows.size):
        pulse = pulses[fractions[index]]
        real[:] = 0
        imag[:] = 0
        for symbol in range(bursts.shape[1]):
            value = gains[index] * bursts[rows[index], symbol]
            real_part, imag_part = real[symbol * samples_per_symbol :], imag[symbol * samples_per_symbol :]
            for tap in range(pulse.size):
                real_part[tap] += value.real * pulse[tap]
                imag_part[tap] += value.imag * pulse[tap]
        for offset in range(max(-firsts[index], 0), min(length, samples.size - firsts[index])):
            samples[firsts[index] + offset] += np.complex64(complex(real[offset], imag[offset]))
