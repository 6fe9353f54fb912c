"""How long the codewords are. Settings need these figures too, and must load without Numba."""

CHECK_BITS = 16  # of the `coded` burst
TAIL_BITS = 6
MAX_POLAR_BITS = 2048


def convolutional_bits(message_bits: int) -> int:
    return 3 * (message_bits + TAIL_BITS)


def polar_bits(data_symbols: int) -> int:
    """The longest polar codeword that fits so many QPSK symbols."""
    return min(MAX_POLAR_BITS, 1 << (2 * data_symbols).bit_length() - 1)
