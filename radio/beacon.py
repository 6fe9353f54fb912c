"""The beacon that opens every frame, and the frame around it.

    | 8 silent | preamble: 192 | frame number and CRC-32: 128 | body: the slots | 8 silent |

The silence holds the pulses' tails, so a frame's samples depend on its own symbols alone.
"""

import hashlib
import zlib

import numpy as np
from numpy.typing import NDArray

from .pulse import HALF_SPAN_SYMBOLS

PREAMBLE_SYMBOLS = 192
HEADER_SYMBOLS = 128
BEACON_SYMBOLS = PREAMBLE_SYMBOLS + HEADER_SYMBOLS
SILENT_SYMBOLS = HALF_SPAN_SYMBOLS
LEAD_SYMBOLS = SILENT_SYMBOLS + BEACON_SYMBOLS
OVERHEAD_SYMBOLS = LEAD_SYMBOLS + SILENT_SYMBOLS
AMPLITUDE = 2.0  # of a phone at unit gain

_bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"shofa beacon").digest(BEACON_SYMBOLS // 4), np.uint8))
_SIGNS = (1 - 2 * _bits.astype(np.float32)) * np.float32(0.5**0.5)
_HEADER_SIGNS = _SIGNS[2 * PREAMBLE_SYMBOLS :]
PREAMBLE = _SIGNS[: 2 * PREAMBLE_SYMBOLS].view(np.complex64)

# Five bits choose one of 16 Walsh rows and its sign.
_WALSH = np.array([[(-1) ** (row & chip).bit_count() for chip in range(16)] for row in range(16)], np.float32)
_CODEWORDS = np.concatenate([_WALSH, -_WALSH])
_GROUP_SHIFTS = range(75, -1, -5)
# A header that fails its CRC is taken for the expected one if that fits this well, against the best reading.
# Another frame's header fits about 0.6 times as well, and noise not at all.
_EXPECTED_FIT = 0.8
# Otherwise every mix of this many changes to the best reading is tried. A wrong one passes once in 2^25 headers.
_CHANGES = 7


def beacon_symbols(frame: int) -> NDArray[np.complex64]:
    """A frame's beacon at unit amplitude."""
    # Chip by chip across the groups, so that a pulse of interference takes a little from each.
    chips = _CODEWORDS[_groups_of(frame)].T.ravel()
    return np.concatenate([PREAMBLE, (chips * _HEADER_SIGNS).view(np.complex64)])


def read_frame_number(header: NDArray[np.complex64], expected: int | None = None) -> int | None:
    """The number in header symbols whose phase is already corrected, or None if no likely reading passes the CRC.

    >>> read_frame_number(beacon_symbols(2**48 - 1)[PREAMBLE_SYMBOLS:]) == 2**48 - 1
    True
    """
    fits = _CODEWORDS @ (header.astype(np.complex64).view(np.float32) * _HEADER_SIGNS).reshape(16, 16)
    word = sum(group << shift for group, shift in zip(fits.argmax(axis=0).tolist(), _GROUP_SHIFTS, strict=True))
    if _with_crc(word >> 32) == word:
        return word >> 32
    if expected is not None:
        fit = fits[_groups_of(expected), range(16)].sum()
        if fit > _EXPECTED_FIT * fits.max(axis=0).sum():
            return expected
    # Try the next best values in the groups that were closest to having another.
    margins = fits.max(axis=0) - fits
    words = [word]
    for value, group in zip(*np.unravel_index(np.argsort(margins, axis=None)[16:][:_CHANGES], fits.shape), strict=True):
        shift = _GROUP_SHIFTS[group]
        words += [each & ~(31 << shift) | int(value) << shift for each in words]
    return next((each >> 32 for each in words if _with_crc(each >> 32) == each), None)


def _groups_of(frame: int) -> list[int]:
    word = _with_crc(frame)
    return [(word >> shift) & 31 for shift in _GROUP_SHIFTS]


def _with_crc(frame: int) -> int:
    return frame << 32 | zlib.crc32(frame.to_bytes(6, "big"))
