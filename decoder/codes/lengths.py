"""How long the codewords are. Settings need these figures too, and must load without Numba."""

CHECK_BITS = 16  # of the `coded` burst
UNSLOTTED_CHECK_BITS, INDEXED_CHECK_BITS = 30, 12
PREAMBLE_SYMBOLS, BLOCK_SYMBOLS = 32, 16  # of the `unslotted` burst
SPAN_SYMBOLS = 23_040  # its packet's replicas lie within this: 90 ms at 256 kBd
TAIL_BITS = 6
MAX_POLAR_BITS = 2048


def convolutional_bits(message_bits: int) -> int:
    return 3 * (message_bits + TAIL_BITS)


def polar_bits(data_symbols: int) -> int:
    """The longest polar codeword that fits so many QPSK symbols."""
    return min(MAX_POLAR_BITS, 1 << (2 * data_symbols).bit_length() - 1)


def unslotted_symbols(id_and_payload_bits: int) -> int:
    """A preamble, then as many blocks as the codeword needs, each of data symbols and one pilot."""
    coded_bits = convolutional_bits(id_and_payload_bits + UNSLOTTED_CHECK_BITS)
    return PREAMBLE_SYMBOLS + BLOCK_SYMBOLS * -(-coded_bits // (2 * (BLOCK_SYMBOLS - 1)))
