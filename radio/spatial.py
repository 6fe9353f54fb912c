"""Hearing a beacon on several antennas, of which nothing is known, past whatever else arrives."""

import numpy as np
from numpy.typing import NDArray

from .beacon import PREAMBLE, PREAMBLE_SYMBOLS

# A direction with under this share of the strongest one's power is rounding: an antenna is dead, or a copy.
_LEAST_SHARE = 1e-7
_TONES = 2048


def whitener(rows: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """The matrix that makes the antennas' rows uncorrelated and equally strong, and so an interferer one among many."""
    precise = rows.astype(np.complex128)
    covariance = precise @ precise.conj().T
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal().real, 1e-100))
    powers, directions = np.linalg.eigh(covariance * np.outer(scales, scales))
    kept = powers > _LEAST_SHARE * powers[-1]
    return np.asarray((directions[:, kept] / np.sqrt(powers[kept])).conj().T * scales, np.complex128)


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
