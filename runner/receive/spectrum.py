"""Power by frequency, from the start of a block, and power in decibels."""

import math

import numpy as np
from numpy.typing import NDArray


def level_db(power: float) -> float | None:
    return round(10 * math.log10(power), 1) if power > 0 else None


def spectra_of(samples: NDArray[np.complex64], bins: int, most_windows: int) -> NDArray[np.float64] | None:
    """A row for each antenna, lowest frequency first. White noise reads as its power per sample.

    >>> int(spectra_of(np.exp(0.5j * np.pi * np.arange(64)), 8, 4).argmax())
    6
    """
    rows = np.atleast_2d(samples)
    windows = min(rows.shape[1] // bins, most_windows)
    if not windows:
        return None
    taper = np.hanning(bins)
    tapered = rows[:, : windows * bins].reshape(len(rows), windows, bins) * taper
    return np.fft.fftshift(np.mean(np.abs(np.fft.fft(tapered)) ** 2, axis=1), axes=1) / np.sum(taper**2)
