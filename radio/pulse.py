"""Root-raised-cosine pulses, and symbols shaped into samples."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..jit import compiled
from .settings import ROLL_OFF

HALF_SPAN_SYMBOLS = 8
_TAPS_PER_PHASE = 2 * HALF_SPAN_SYMBOLS + 1


def root_raised_cosine(time_symbols: ArrayLike, samples_per_symbol: int) -> NDArray[np.float64]:
    """The pulse, cut off beyond its span and scaled so that its samples have unit energy.

    >>> round(float(np.sum(root_raised_cosine(np.arange(-32, 33) / 4, 4) ** 2)), 4)
    1.0
    """
    time = np.asarray(time_symbols, np.float64)
    # As three sincs it has no poles to step around.
    pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time)
    for quarter in (0.25, -0.25):
        pulse += ROLL_OFF * np.sinc(ROLL_OFF * time + quarter) * np.cos(np.pi * (time + quarter))
    return np.where(np.abs(time) <= HALF_SPAN_SYMBOLS, pulse / np.sqrt(samples_per_symbol), 0.0)


def raised_cosine(time_symbols: ArrayLike) -> NDArray[np.float64]:
    """The pulse after the matched filter: 1 at its peak and 0 at every other symbol."""
    time = np.asarray(time_symbols, np.float64)
    return np.sinc(time) * np.pi / 4 * (np.sinc(ROLL_OFF * time + 0.5) + np.sinc(ROLL_OFF * time - 0.5))


def raised_cosine_spectrum(frequencies: NDArray[np.floating]) -> NDArray[np.float64]:
    """Its spectrum, at frequencies in symbol rates."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((np.abs(frequencies) - (1 - ROLL_OFF) / 2) / ROLL_OFF, 0, 1))


def shape(padded_symbols: NDArray[np.complex64], samples_per_symbol: int) -> NDArray[np.complex64]:
    """The samples of all but the first and last HALF_SPAN_SYMBOLS symbols, starting at a symbol's peak."""
    count = max(len(padded_symbols) - 2 * HALF_SPAN_SYMBOLS, 0)
    samples = np.empty((count, samples_per_symbol), np.complex64)
    parts = np.ascontiguousarray(padded_symbols, np.complex64).view(np.float32)
    _shape(parts, _phase_taps(samples_per_symbol), np.empty(count, np.complex64), samples)
    return samples.ravel()


@cache
def _phase_taps(samples_per_symbol: int) -> NDArray[np.float32]:
    phases = np.arange(samples_per_symbol)[:, None] / samples_per_symbol
    time = phases + HALF_SPAN_SYMBOLS - np.arange(_TAPS_PER_PHASE)
    return root_raised_cosine(time, samples_per_symbol).astype(np.float32)


@compiled(nogil=True)
def _shape(
    parts: NDArray[np.float32], taps: NDArray[np.float32], row: NDArray[np.complex64], samples: NDArray[np.complex64]
) -> None:
    # No fastmath: a sample must round the same way wherever the block was cut.
    row_parts = row.view(np.float32)
    for phase in range(len(taps)):
        for part in range(row_parts.size):
            total = np.float32(0)
            for tap in range(_TAPS_PER_PHASE):
                total += taps[phase, tap] * parts[part + 2 * tap]
            row_parts[part] = total
        for symbol in range(row.size):
            samples[symbol, phase] = row[symbol]
