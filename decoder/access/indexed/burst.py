"""The `indexed` scheme's burst, as phones build it and as the decoder rebuilds it.

    message:  | head: `index_bits` | rest | check |
    burst:    | pilot | rest and check: polar-coded, repeated, scrambled, as QPSK |

The head, masked by a hash of the rest, is the *index*. It picks the slot and the pilot, and so is sent at no cost in
energy. Pilots are tones of one Fourier transform, sampled in a scattered order: not orthogonal, but quick to search.
"""

import numpy as np
from numpy.typing import NDArray

from ...codes import polar
from ...codes.lengths import INDEXED_CHECK_BITS, polar_bits
from ...core.hashing import absorb, below, draw
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from ..message import number_of, parse_bits, spell_bits, spell_number, word_count

_POLAR_BASE = 8 / 7
_CHIP = np.float32(0.5**0.5)


class BurstFormat(Record):
    key: int
    slots: int
    id_bits: int
    payload_bits: int
    index_bits: int
    data_symbols: int
    coded_bits: int
    positions: NDArray[np.int64]
    circle: NDArray[np.complex64]  # once round, in as many steps as there are tones
    instants: NDArray[np.int64]  # by pilot symbol: where it samples its tone
    cover: NDArray[np.complex64]  # by pilot symbol

    @property
    def message_bits(self) -> int:
        """With the check."""
        return self.id_bits + self.payload_bits + INDEXED_CHECK_BITS


def burst_format(
    *,
    key: int,
    slots: int,
    id_bits: int,
    payload_bits: int,
    index_bits: int,
    pilot_symbols: int,
    data_symbols: int,
) -> BurstFormat:
    coded_bits = polar_bits(data_symbols)
    positions = polar.message_positions(
        coded_bits, id_bits + payload_bits - index_bits + INDEXED_CHECK_BITS, _POLAR_BASE
    )
    tones = 1 << (max(-(-(1 << index_bits) // slots), pilot_symbols) - 1).bit_length()
    draws = np.empty(tones, np.int64)
    _fill_draws(draws)
    instants = np.argsort(draws, kind="stable")[:pilot_symbols]
    cover = np.exp(0.5j * np.pi * (draws[instants] % 4 + 0.5))
    circle = np.exp(2j * np.pi * np.arange(tones) / tones)
    sizes = (slots, id_bits, payload_bits, index_bits, data_symbols, coded_bits)
    return BurstFormat(key, *sizes, positions, circle.astype(np.complex64), instants, cover.astype(np.complex64))


def pilot_count(form: BurstFormat, slot: int) -> int:
    return -(-((1 << form.index_bits) - slot) // form.slots)


def pilot_symbols(form: BurstFormat, pilots: NDArray[np.int64]) -> NDArray[np.complex64]:
    """A row for each of these pilots."""
    return form.circle[np.outer(pilots, form.instants) & len(form.circle) - 1] * form.cover


def spell_messages(
    form: BurstFormat, frame: int, words: NDArray[np.uint64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.uint8]]:
    """Each message's slot, its pilot, and its bits with the check."""
    indices, bits = np.empty(len(words), np.int64), np.empty((len(words), form.message_bits), np.uint8)
    _spell_messages(form, frame, words, indices, bits)
    return indices % form.slots, indices // form.slots, bits


def messages_in(form: BurstFormat, bits: NDArray[np.uint8]) -> NDArray[np.uint64]:
    words = np.empty((len(bits), word_count(form.payload_bits)), np.uint64)
    _parse_messages(form, bits, words)
    return words


def build_bursts(form: BurstFormat, pilots: NDArray[np.int64], bits: NDArray[np.uint8]) -> NDArray[np.complex64]:
    chips = np.empty((len(pilots), 2 * form.data_symbols), np.float32)
    _fill_chips(form, pilots, bits, np.empty(form.coded_bits, np.uint8), chips)
    return np.concatenate([pilot_symbols(form, pilots), chips.view(np.complex64)], axis=1)


@subkernel
def scramble(pilot: int, chips: NDArray[np.float32]) -> None:
    """Flip the signs that this pilot's bursts flip, which also undoes it."""
    digest = absorb(np.uint64(1), np.uint64(pilot))
    for first in range(0, chips.size, 32):
        flips, part = np.uint32(below(draw(digest, first >> 5), 1 << 32)), chips[first : first + 32]
        for chip in range(part.size):
            part[chip] = -part[chip] if flips & np.uint32(1 << chip) else part[chip]


@subkernel
def rest_digest(form: BurstFormat, frame: int, bits: NDArray[np.uint8]) -> np.uint64:
    """The hash of the bits between the head and the check, taken 32 at a time."""
    digest, rest = absorb(np.uint64(form.key), np.uint64(frame)), bits[form.index_bits : bits.size - INDEXED_CHECK_BITS]
    for first in range(0, rest.size, 32):
        digest = absorb(digest, number_of(rest[first : first + 32]))
    return digest


@subkernel
def head_mask(form: BurstFormat, digest: np.uint64) -> int:
    return below(draw(digest, 0), 1 << form.index_bits)


@subkernel
def check_of(digest: np.uint64, index: int) -> int:
    return below(draw(digest, 1 + index), 1 << INDEXED_CHECK_BITS)


@kernel
def _fill_draws(draws: NDArray[np.int64]) -> None:
    for number in range(draws.size):
        draws[number] = below(draw(np.uint64(0), number), 1 << 32)


@kernel
def _spell_messages(
    form: BurstFormat, frame: int, words: NDArray[np.uint64], indices: NDArray[np.int64], bits: NDArray[np.uint8]
) -> None:
    for phone in range(len(words)):
        message = bits[phone]
        spell_bits(words[phone], form.id_bits, form.payload_bits, int(np.int64(0)), message)
        digest = rest_digest(form, frame, message)
        indices[phone] = np.int64(number_of(message[: form.index_bits])) ^ head_mask(form, digest)
        spell_number(np.uint64(check_of(digest, indices[phone])), message[message.size - INDEXED_CHECK_BITS :])


@kernel
def _parse_messages(form: BurstFormat, bits: NDArray[np.uint8], words: NDArray[np.uint64]) -> None:
    for phone in range(len(bits)):
        parse_bits(bits[phone], form.id_bits, form.payload_bits, words[phone])


@kernel
def _fill_chips(
    form: BurstFormat,
    pilots: NDArray[np.int64],
    bits: NDArray[np.uint8],
    coded: NDArray[np.uint8],
    chips: NDArray[np.float32],
) -> None:
    for phone in range(len(pilots)):
        polar.encode(bits[phone, form.index_bits :], form.positions, coded)
        for first in range(0, chips.shape[1], coded.size):
            part = chips[phone, first : first + coded.size]
            for chip in range(part.size):
                part[chip] = -_CHIP if coded[chip] else _CHIP
        scramble(pilots[phone], chips[phone])
