"""A phone's message, its id and payload, as the words that kernels work on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.hashing import absorb
from ..core.kernel import kernel, subkernel


def word_count(payload_bits: int) -> int:
    return 1 + -(-payload_bits // 64)


def to_words(ids: Sequence[int], payloads: Sequence[int], payload_bits: int) -> NDArray[np.uint64]:
    """A row for each phone: the id, then the payload in 64-bit words, lowest first."""
    words = np.empty((len(ids), word_count(payload_bits)), np.uint64)
    words[:, 0] = ids
    for word in range(1, words.shape[1]):
        words[:, word] = [(payload >> 64 * (word - 1)) & (2**64 - 1) for payload in payloads]
    return words


def payloads_in_hex(words: NDArray[np.uint64], payload_bits: int) -> list[str]:
    """Payloads as results show them: lower case, zero-padded to whole bytes.

    >>> payloads_in_hex(to_words([7], [0xC0FFEE], 30), 30)
    ['00c0ffee']
    """
    size = -(-payload_bits // 8)
    if not size or not len(words):
        return [""] * len(words)
    lowest_first = np.ascontiguousarray(words[:, 1:], "<u8").view(np.uint8)[:, :size]
    return lowest_first[:, ::-1].tobytes().hex(" ", size).split()


def columns_of(words: NDArray[np.uint64], payload_bits: int) -> dict[str, Any]:
    return {"id": words[:, 0].tolist(), "payload": payloads_in_hex(words, payload_bits)}


@kernel
def message_digest(key: int, frame: int, words: NDArray[np.uint64]) -> np.uint64:
    """The hash that picks a message's slots, pilots and check in a frame."""
    digest = absorb(np.uint64(key), np.uint64(frame))
    for word in words:
        digest = absorb(digest, word)
    return digest


@subkernel
def spell_bits(words: NDArray[np.uint64], id_bits: int, payload_bits: int, check: int, bits: NDArray[np.uint8]) -> None:
    """The id, the payload, and the check in all the bits that are left."""
    end = id_bits + payload_bits
    spell_number(words[0], bits[:id_bits])
    for word in range(1, words.size):
        spell_number(words[word], bits[max(id_bits, end - 64 * word) : end - 64 * (word - 1)])
    spell_number(np.uint64(check), bits[end:])


@subkernel
def parse_bits(bits: NDArray[np.uint8], id_bits: int, payload_bits: int, words: NDArray[np.uint64]) -> int:
    """Write the message in `bits` to `words`, and return the check that came with it."""
    end = id_bits + payload_bits
    words[0] = number_of(bits[:id_bits])
    for word in range(1, words.size):
        words[word] = number_of(bits[max(id_bits, end - 64 * word) : end - 64 * (word - 1)])
    return np.int64(number_of(bits[end:]))  # type: ignore


@subkernel
def number_of(bits: NDArray[np.uint8]) -> np.uint64:
    number = np.uint64(0)
    for index in range(bits.size):
        number |= np.uint64(bits[index]) << np.uint64(bits.size - 1 - index)
    return number


@subkernel
def spell_number(number: np.uint64, bits: NDArray[np.uint8]) -> None:
    for index in range(bits.size):
        bits[index] = (number >> np.uint64(bits.size - 1 - index)) & np.uint64(1)
