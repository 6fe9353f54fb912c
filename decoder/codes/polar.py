"""A polar code: the codeword is u F^(x)m with F = [[1, 0], [1, 1]], without bit reversal."""

import numpy as np
from numpy.typing import NDArray

from ..core.kernel import kernel


def message_positions(length: int, message_bits: int, base: float = 2**0.25) -> NDArray[np.int64]:
    """The inputs that carry the message, in rising order: those of the highest polarisation weight.

    An input's weight is its index in binary, read in this base. A lower base gives a code of greater distance, which
    takes a longer list to decode.

    >>> message_positions(8, 4).tolist()
    [3, 5, 6, 7]
    """
    digits = np.arange(length.bit_length())
    weights = ((np.arange(length)[:, None] >> digits) & 1) @ base**digits
    return np.sort(np.argsort(weights, kind="stable")[length - message_bits :])


@kernel
def encode(bits: NDArray[np.uint8], positions: NDArray[np.int64], coded: NDArray[np.uint8]) -> None:
    """From the message's bits, which are few, to groups of 8 coded bits; then from those to the whole."""
    for index in range(coded.size):
        coded[index] = 0
    for index in range(bits.size):
        place, group = positions[index] & 7, coded[positions[index] & -8 :]
        for offset in range(place + 1):
            group[offset] ^= bits[index] & (offset & place == offset)
    if coded.size > 8:
        groups, width = coded.view(np.uint64), 1
        while width < groups.size:
            for index in range(groups.size >> 1):
                first = np.uint64(index + (index & -width))
                groups[first] ^= groups[first + np.uint64(width)]
            width *= 2
