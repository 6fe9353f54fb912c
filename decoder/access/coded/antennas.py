"""Combining a slot's antennas so as to hear one burst and suppress all else.

For a burst with gains h the weights are inv(C) h, where C is the covariance of what is left in the slot. With
C = L L^H (Cholesky), inv(L) h is the *whitened* h. Nothing here depends on the antennas' gains, phases or places.

An antenna's slot, moved back by an echo's lag, can stand as one more antenna. Combining is then equalising too.
"""

import numpy as np
from numpy.typing import NDArray

from ....whitening import factorise
from ...core.kernel import subkernel
from ...core.record import Record
from ..vectors import delay, inner, squared, subtract

_NO_NOISE = 1e-50
# Echoes are combined only as far as that makes this many rows; more antennas hear a phone well enough without.
_MOST_ECHOES, _MOST_ROWS = 2, 8


class Combiner(Record):
    noise: NDArray[np.complex128]  # the lower half of the antennas' covariance in the guards
    factor: NDArray[np.complex128]  # L, with its diagonal inverted
    whitened: NDArray[np.complex128]
    lags: NDArray[np.int64]  # 0, then those of the echoes
    rows: NDArray[np.float32]  # a slot by lag and antenna, I or Q, symbol
    row_power: NDArray[np.float32]


def new_combiner(antennas: int, symbols: int) -> Combiner:
    lags = min(max(_MOST_ROWS // antennas, 1), 1 + _MOST_ECHOES)
    rows = lags * antennas
    return Combiner(
        np.zeros((rows, rows), np.complex128),
        np.zeros((rows, rows), np.complex128),
        np.zeros(rows, np.complex128),
        np.zeros(lags, np.int64),
        np.zeros((rows, 2, symbols), np.float32),
        np.zeros(rows, np.float32),
    )


def listen_at(combiner: Combiner, echo_lags: list[int]) -> int:
    """Take on as many of these echoes as there is room for, and return how many that is."""
    taken, antennas = echo_lags[: len(combiner.lags) - 1], len(combiner.rows) // len(combiner.lags)
    combiner.lags[1 : 1 + len(taken)] = taken
    combiner.noise[:] = np.kron(np.eye(len(combiner.lags)), combiner.noise[:antennas, :antennas])
    return len(taken)


@subkernel
def stack_echoes(residual: NDArray[np.float32], power: NDArray[np.float32], combiner: Combiner, rows: int) -> None:
    for row in range(rows):
        lag, antenna = divmod(row, len(residual))
        delay(residual[antenna], -combiner.lags[lag], combiner.rows[row])
        combiner.row_power[row] = power[antenna]


@subkernel
def factorise_slot(
    residual: NDArray[np.float32],
    power: NDArray[np.float32],
    free_symbols: int,
    noise: NDArray[np.complex128],
    loading: float,
    drift_share: float,
    factor: NDArray[np.complex128],
) -> int:
    """Write the factor of the residual's covariance plus `loading` times `noise`, and return its rank.

    `drift_share` of the power above the noise is loaded as noise too, so that a strong burst whose gains drift does not
    null itself.
    """
    # The noise shows each antenna's own gain. The slot's power does not: a burst that has faded there drifts no less.
    snr = 0.0
    for row in range(len(residual)):
        snr += max(power[row] / (noise[row, row].real + _NO_NOISE) - 1, 0.0) / len(residual)
    for row in range(len(residual)):
        for column in range(row):
            products = inner(residual[column], residual[row])
            factor[row, column] = products * (1 / free_symbols) + loading * noise[row, column]
        factor[row, row] = power[row] + loading * (noise[row, row].real + _NO_NOISE) * (1 + drift_share * snr)
    return factorise(factor, len(residual))


@subkernel
def pilot_strengths(
    pilots: NDArray[np.float32],
    residual: NDArray[np.float32],
    factor: NDArray[np.complex128],
    whitened: NDArray[np.complex64],
    strengths: NDArray[np.float64],
) -> None:
    """`whitened_gains` for all pilots at once, which is much of the decoder's work."""
    strengths[:] = 0
    for row in range(len(residual)):
        heard, gains, scale = residual[row], whitened[row], np.float32(factor[row, row].real)
        for pilot in range(len(pilots)):
            gains[pilot] = inner(pilots[pilot], heard)
        for column in range(row):
            share, earlier = np.complex64(factor[row, column]), whitened[column]
            for pilot in range(len(pilots)):
                gains[pilot] -= share * earlier[pilot]
        for pilot in range(len(pilots)):
            gains[pilot] *= scale
            strengths[pilot] += squared(gains[pilot])


@subkernel
def whitened_gains(
    burst: NDArray[np.float32],
    residual: NDArray[np.float32],
    factor: NDArray[np.complex128],
    whitened: NDArray[np.complex128],
) -> float:
    """Correlate every antenna with a burst or a pilot, whiten the results, and return their energy."""
    total = 0.0
    for row in range(len(residual)):
        entry = np.complex128(inner(burst, residual[row]))
        for column in range(row):
            entry -= factor[row, column] * whitened[column]
        scale = factor[row, row].real
        whitened[row] = complex(entry.real * scale, entry.imag * scale)
        total += squared(whitened[row])
    return total


@subkernel
def combine(
    residual: NDArray[np.float32],
    factor: NDArray[np.complex128],
    whitened: NDArray[np.complex128],
    combined: NDArray[np.float32],
) -> None:
    """Add the antennas up, in phase with the burst that has these whitened gains. That uses them up."""
    for part in range(2):
        for symbol in range(combined.shape[1]):
            combined[part, symbol] = 0
    for row in range(len(residual) - 1, -1, -1):
        weight = whitened[row] * factor[row, row].real
        for column in range(row):
            whitened[column] -= factor[row, column].conjugate() * weight
        subtract(combined, np.complex64(-weight.conjugate()), residual[row])
