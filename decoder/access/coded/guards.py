"""The noise, and whatever else is not a phone, as the silent guards between the slots show it."""

import numpy as np
from numpy.typing import NDArray

from ....whitening import factorise
from ...core.kernel import subkernel
from ..vectors import energy, rescale, squared, subtract

# Differences between antennas count only as far as they exceed this many times what chance would give.
_DOUBT = 1.5
_TINY = 1e-60


@subkernel
def add_guard(guard: NDArray[np.complex64], sums: NDArray[np.complex128]) -> None:
    """To the lower half of the sums of the antennas' products."""
    for row in range(len(guard)):
        for column in range(row + 1):
            for index in range(guard.shape[1]):
                sums[row, column] += guard[row, index] * guard[column, index].conjugate()


@subkernel
def estimate_noise(sums: NDArray[np.complex128], symbols: int, noise: NDArray[np.complex128]) -> None:
    """Write the lower half of the antennas' covariance.

    From few symbols it would be far from even by chance alone, and would misweigh the antennas. So the correlations
    are shrunk towards zero, and the logarithms of the powers towards their mean, by the share that chance explains.
    """
    antennas = len(sums)
    log_mean = log_spread = correlation = by_chance = 0.0
    for row in range(antennas):
        log_mean += np.log(sums[row, row].real + _TINY) / antennas
    for row in range(antennas):
        log_spread += (np.log(sums[row, row].real + _TINY) - log_mean) ** 2
        for column in range(row):
            coherence = squared(sums[row, column]) / (sums[row, row].real * sums[column, column].real + _TINY**2)
            correlation += coherence
            by_chance += (1 - coherence) ** 2 / symbols
    kept = max(1 - _DOUBT * by_chance / (correlation + _TINY), 0.0)
    evened = min(_DOUBT * (antennas - 1) / symbols / (log_spread + _TINY), 1.0)
    for row in range(antennas):
        # For now the diagonal holds what this antenna's amplitude is scaled by.
        noise[row, row] = np.exp(evened * (log_mean - np.log(sums[row, row].real + _TINY)) / 2) / np.sqrt(symbols)
        for column in range(row):
            noise[row, column] = sums[row, column] * (kept * noise[row, row].real * noise[column, column].real)
    for row in range(antennas):
        noise[row, row] = sums[row, row].real * noise[row, row].real ** 2


@subkernel
def factorise_noise(noise: NDArray[np.complex128], antennas: int, power: float, factor: NDArray[np.complex128]) -> bool:
    """Write the factor that whitens the noise and keeps its mean `power`, and return whether there is any such."""
    for row in range(antennas):
        for column in range(row + 1):
            factor[row, column] = noise[row, column] * (1 / (power + _TINY))
    return factorise(factor, antennas) > 1


@subkernel
def whitening_gain(residual: NDArray[np.float32], factor: NDArray[np.complex128], rows: NDArray[np.float32]) -> float:
    """How many times stronger a slot is once the noise is white. What a jammer hid then stands out of it."""
    before = after = 0.0
    for row in range(len(residual)):
        rescale(residual[row], np.float32(1), rows[row])
        for column in range(row):
            subtract(rows[row], np.complex64(factor[row, column]), rows[column])
        rescale(rows[row], np.float32(factor[row, row].real), rows[row])
        before += energy(residual[row])
        after += energy(rows[row])
    return float(after / (before + _TINY))


@subkernel
def whitened_power(
    gains: NDArray[np.complex64], factor: NDArray[np.complex128], whitened: NDArray[np.complex128]
) -> float:
    """Of a burst with these gains at the mean antenna, once the noise is white."""
    total = 0.0
    for row in range(len(gains)):
        entry = np.complex128(gains[row])
        for column in range(row):
            entry -= factor[row, column] * whitened[column]
        whitened[row] = entry * factor[row, row].real
        total += squared(whitened[row])
    return total / len(gains)
