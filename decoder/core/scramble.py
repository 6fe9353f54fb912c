"""A keyed permutation of the words of a given width.

Digits are taken from the scrambled index. Neighbouring indices would otherwise share most of theirs, and columns that
are nearly parallel pass for each other.
"""

import numpy as np

from .kernel import kernel

_FIRST, _SECOND = 0xD6E8FEB86659FD93, 0xA0761D6478BD642F
_FIRST_FACTOR, _FIRST_INVERSE = np.uint64(_FIRST), np.uint64(pow(_FIRST, -1, 2**64))
_SECOND_FACTOR, _SECOND_INVERSE = np.uint64(_SECOND), np.uint64(pow(_SECOND, -1, 2**64))
_ALL_ONES = np.uint64(2**64 - 1)


@kernel
def scramble(index: int, key: np.uint64, bits: int) -> np.uint64:
    word = _fold((np.uint64(index) ^ key) * _FIRST_FACTOR, bits)
    return _fold(word * _SECOND_FACTOR, bits)


@kernel
def unscramble(word: np.uint64, key: np.uint64, bits: int) -> np.uint64:
    word = _fold(word, bits) * _SECOND_INVERSE
    return ((_fold(word, bits) * _FIRST_INVERSE) ^ key) & (_ALL_ONES >> np.uint64(64 - bits))


@kernel
def _fold(word: np.uint64, bits: int) -> np.uint64:
    """Cut to `bits` and mix the upper half into the lower. Doing it twice changes nothing."""
    word &= _ALL_ONES >> np.uint64(64 - bits)
    return word ^ (word >> np.uint64((bits + 1) // 2))
