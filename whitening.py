"""Whitening: mixing antennas into uncorrelated and equally strong rows, so that an interferer is one among many.

Kernels use the covariance's Cholesky factor, which needs no memory of its own. Other code uses its eigenvectors, which
also tell how strong each direction is.

A covariance that includes the wanted burst must not be trusted far below that burst's power. Whatever changes within
the burst, such as its gains under Doppler, arrives from a faint direction of its own. Whitening makes that direction as
strong as the burst, and the two then cancel. So no receiver relies on the noise alone to limit its whitening.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import compiled

# With under this share of an antenna's power, a direction is lost in rounding, or the antenna is dead or a copy.
_LEAST_SHARE = 1e-5
_SILENT_POWER = 1e-30


class Directions(NamedTuple):
    whitener: NDArray[np.complex128]  # by direction and antenna
    powers: NDArray[np.float64]  # before whitening, rising, with each antenna's power counted as 1


def directions_of(rows: NDArray[Any], free_symbols: int) -> Directions:
    """The uncorrelated directions that the antennas' rows hold. Whitened, each has an energy of `free_symbols`.

    >>> rows = np.array([[1, 1, 1, 1], [3, 1, 3, 1], [6, 2, 6, 2], [0, 0, 0, 0]], complex)
    >>> whitened = directions_of(rows, 4).whitener @ rows
    >>> np.abs(whitened @ whitened.conj().T).round(6).tolist()
    [[4.0, 0.0], [0.0, 4.0]]
    """
    covariance = (rows @ rows.conj().T).astype(complex) / free_symbols
    scales = 1 / np.sqrt(covariance.diagonal().real + _SILENT_POWER)
    powers, directions = np.linalg.eigh(covariance * np.outer(scales, scales))
    heard = powers > _LEAST_SHARE
    whitener = (directions[:, heard] / np.sqrt(powers[heard])).conj().T * scales
    return Directions(np.asarray(whitener, np.complex128), powers[heard])


@compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def factorise(matrix: NDArray[np.complex128], antennas: int) -> int:
    """Replace the lower half of a covariance L L^H by L, with its diagonal inverted, and return its rank.

    Only the first `antennas` rows count. inv(L) whitens them. One that adds nothing to the ones before it gets a 0 on
    the diagonal, and so no weight.
    """
    rank = 0
    for row in range(antennas):
        rest = whole = matrix[row, row].real
        for column in range(row):
            entry = matrix[row, column]
            for earlier in range(column):
                entry -= matrix[row, earlier] * matrix[column, earlier].conjugate()
            entry *= matrix[column, column].real
            matrix[row, column] = entry
            rest -= entry.real**2 + entry.imag**2
        is_new = rest > _LEAST_SHARE * whole + _SILENT_POWER
        matrix[row, row] = 1 / np.sqrt(rest) if is_new else 0.0
        rank += is_new
    return rank
