"""A CC1101's packet: | preamble of aa bytes | sync word | length | payload | CRC |. The last three are whitened."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import max_len_seq

PREAMBLE, LEAST_PREAMBLE_BYTES, MOST_PREAMBLE_BYTES, MOST_BODY_BYTES = b"\xaa", 2, 24, 1 + 255 + 2
_PN9 = np.packbits(max_len_seq(9, length=8 * MOST_BODY_BYTES, taps=[5])[0], bitorder="little")  # ff e1 1d 9a ...


def bits_of(data: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def whitened(data: bytes) -> bytes:
    """Whitening twice gives the data back."""
    return (np.frombuffer(data, np.uint8) ^ _PN9[: len(data)]).tobytes()


def body_of(payload: bytes) -> bytes:
    """All that follows the sync word."""
    checked, crc = bytes([len(payload)]) + payload, 0xFFFF
    for bit in bits_of(checked).tolist():
        crc = (crc << 1 & 0xFFFF) ^ (0x8005 if crc >> 15 != bit else 0)
    return whitened(checked + crc.to_bytes(2))
