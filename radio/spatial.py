"""Hearing a beacon on several antennas, of which nothing is known, past whatever else arrives."""

import numpy as np
from numpy.typing import NDArray

from ..whitening import directions_of
from .beacon import PREAMBLE, PREAMBLE_SYMBOLS

_TONES = 2048


def whitener(rows: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """The matrix that makes the antennas' rows uncorrelated and equally strong, and so an interferer one among many."""
    return directions_of(rows.astype(np.complex128), 1).whitener


def beacon_weights(symbols: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The sum of the antennas that fits the preamble best on any carrier, scaled to the beacon's mean power."""
    if len(symbols) == 1:
        return np.ones(1, np.complex64)
    stripped = symbols[:, :PREAMBLE_SYMBOLS] * PREAMBLE.conj()
    # The header's symbols are not known yet, but an interferer may begin among them.
    whitening, tones = whitener(symbols), np.fft.fft(stripped, _TONES)
    if not len(whitening):
        return np.zeros(len(symbols), np.complex64)
    whitened = whitening @ tones
    fits = np.sum(whitened.real**2 + whitened.imag**2, axis=0)
    peak = int(fits.argmax())
    amplitude = np.sqrt(np.mean(np.abs(tones[:, peak].astype(np.complex128)) ** 2))
    return (whitened[:, peak].conj() @ whitening * (amplitude / fits[peak])).astype(np.complex64)
