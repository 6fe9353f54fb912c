"""Statistics of short blocks of samples, and two ways to find in them a constant that lies under the signal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled

# An estimate is believed when its square is this many times its variance. Chance does that once in 8,000 times.
BELIEVED = 9
_RUN_BLOCKS = 4  # a beacon holds so many whole blocks


class Blocks(NamedTuple):
    """An entry for each block, apart from those of zeros, which stand for missing samples."""

    numbers: NDArray[np.int64]
    means: NDArray[np.complex128]
    variances: NDArray[np.float64]
    squares: NDArray[np.complex128]  # the mean square over the variance, which is 0 where I and Q are in balance
    clipped: int  # how many I and Q values are at the limit
    missing: int  # how many blocks are all zeros


def blocks_of(samples: NDArray[np.complex64], block_samples: int, limit: float = math.inf) -> Blocks:
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    parts.flags.writeable = False  # one compiled version serves every source
    count = len(samples) // block_samples
    numbers, variances, (means, squares) = np.empty(count, np.int64), np.empty(count), np.empty((2, count), complex)
    present, clipped = _measure(parts, block_samples, np.float32(limit), numbers, means, variances, squares)
    return Blocks(numbers[:present], means[:present], variances[:present], squares[:present], clipped, count - present)


def quiet_mean(blocks: Blocks, block_symbols: float) -> tuple[complex, float]:
    """The constant under a signal of wide bursts, and the inverse of this estimate's variance.

    Such a signal averages zero in every block, so the quiet blocks between strong bursts count for most.
    """
    weights = 1 / blocks.variances
    total = float(weights.sum())
    return complex(weights @ blocks.means) / total, total * block_symbols


def steady_mean(blocks: Blocks, block_symbols: float, before: complex = 0j) -> complex:
    """The constant under a signal that may itself be constant for a while, or `before` where that is in doubt.

    The constant must show in most blocks, and no block may plainly lack it. One of zeros does, since it may be the
    silence between bursts that have no noise.
    """
    if blocks.missing:
        return before
    middle = complex(np.median(blocks.means.real), np.median(blocks.means.imag))
    distances, variances = np.abs(blocks.means - middle) ** 2, blocks.variances / block_symbols
    change = abs(middle - before) ** 2
    # A median's variance is pi / 2 times a mean's, and that of complex noise is its median power over ln 2.
    variance = math.pi / 2 * max(np.median(distances) / math.log(2), np.median(variances)) / len(distances)
    return middle if change > BELIEVED * variance and not lacks(blocks, block_symbols, middle, before) else before


def lacks(blocks: Blocks, block_symbols: float, constant: complex, instead: complex) -> bool:
    """Whether some block, or some run of blocks, plainly holds `instead` and not this constant."""
    for run in (1, min(_RUN_BLOCKS, len(blocks.means))) if len(blocks.means) else ():
        means, variances = (np.convolve(each, np.ones(run) / run, "valid") for each in (blocks.means, blocks.variances))
        is_near = np.abs(means - instead) < abs(constant - instead) / 2
        if (is_near & (np.abs(means - constant) ** 2 * block_symbols * run > BELIEVED * variances)).any():
            return True
    return False


@compiled(nogil=True, fastmath=True)
def _measure(
    parts: NDArray[np.float32],
    size: int,
    limit: np.float32,
    numbers: NDArray[np.int64],
    means: NDArray[np.complex128],
    variances: NDArray[np.float64],
    squares: NDArray[np.complex128],
) -> tuple[int, int]:
    present = clipped = 0
    for number in range(numbers.size):
        block = parts[2 * size * number : 2 * size * (number + 1)]
        real_sum = imag_sum = real_squares = imag_squares = products = 0.0
        for index in range(size):
            real, imag = np.float64(block[2 * index]), np.float64(block[2 * index + 1])
            real_sum += real
            imag_sum += imag
            real_squares += real * real
            imag_squares += imag * imag
            products += real * imag
            clipped += (abs(real) >= limit) + (abs(imag) >= limit)
        power, mean = (real_squares + imag_squares) / size, complex(real_sum, imag_sum) / size
        if power > 0:
            variance = max(power - (mean.real**2 + mean.imag**2), 1e-13 * power)
            numbers[present], means[present], variances[present] = number, mean, variance
            squares[present] = (complex(real_squares - imag_squares, 2 * products) / size - mean * mean) / variance
            present += 1
    return present, clipped  # type: ignore
