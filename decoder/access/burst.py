"""The `coded` scheme's burst, as phones build it and as the decoder rebuilds it.

    | pilot: `pilots` symbols | id, payload, check: coded, interleaved, scrambled, as QPSK |

Kernels hold a burst as two rows of float32, I and Q, so that their loops fill vector lanes.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ...lanes import LANES, load, store
from ..codes import convolutional, polar
from ..codes.lengths import CHECK_BITS, convolutional_bits, polar_bits
from ..core.hashing import absorb, below, choose_slots, degree_table, draw, draw_for_slot
from ..core.kernel import kernel, subkernel
from ..core.record import Record
from .message import message_digest, spell_bits

_CHECK_DRAW = 100


class BurstFormat(Record):
    key: int
    slots: int
    degree_table: NDArray[np.int64]
    id_bits: int
    payload_bits: int
    pilots: int
    symbols: int
    coded_bits: int
    polar_positions: NDArray[np.int64]  # empty for the convolutional code
    pilot_symbols: NDArray[np.float32]  # by pilot, I or Q, symbol; padded with zeros to whole vectors
    scrambler: NDArray[np.int8]  # by pilot, I or Q, data symbol: 1 or -1
    coded_bit_at: NDArray[np.uint16]  # by I or Q, data symbol


def burst_format(
    *,
    key: int,
    slots: int,
    replicas: int | Mapping[int, float],
    id_bits: int,
    payload_bits: int,
    pilots: int,
    code: str,
    data_symbols: int,
) -> BurstFormat:
    message_bits = id_bits + payload_bits + CHECK_BITS
    if code == "polar":
        coded_bits = polar_bits(data_symbols)
        positions = polar.message_positions(coded_bits, message_bits)
    else:
        coded_bits, positions = convolutional_bits(message_bits), np.empty(0, np.int64)
    # A stride near the golden section spreads a pulse of interference evenly over the codeword.
    stride = next(step for step in range(coded_bits * 3 // 8, coded_bits) if math.gcd(step, coded_bits) == 1)
    coded_bit_at = (np.arange(2 * data_symbols) * stride % coded_bits).reshape(-1, 2).T
    # Tones are orthogonal; their common cover keeps a timing error from looking like a phase.
    cover, scrambler = np.empty((2, pilots), np.int8), np.empty((pilots, 2, data_symbols), np.int8)
    fill_signs(0, cover)
    for pilot in range(pilots):
        fill_signs(1 + pilot, scrambler[pilot])
    turns = np.outer(np.arange(pilots), np.arange(pilots)) / pilots
    tones = np.exp(2j * np.pi * turns) * (cover[0] + 1j * cover[1]) / math.sqrt(2)
    return BurstFormat(
        key,
        slots,
        degree_table(replicas),
        id_bits,
        payload_bits,
        pilots,
        pilots + data_symbols,
        coded_bits,
        positions,
        np.pad(np.stack([tones.real, tones.imag], axis=1), ((0, 0), (0, 0), (0, -pilots % 16))).astype(np.float32),
        scrambler,
        np.ascontiguousarray(coded_bit_at, np.uint16),
    )


def build_bursts(
    form: BurstFormat, frame: int, words: NDArray[np.uint64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.complex64]]:
    """Every burst that these messages send in a frame: its sender's row, its slot and its symbols."""
    senders, slots = replica_slots(form.key, frame, words, form.degree_table, form.slots)
    symbols = np.empty((len(slots), form.symbols), np.complex64)
    bits = np.empty(form.id_bits + form.payload_bits + CHECK_BITS, np.uint8)
    coded, chips = np.empty(form.coded_bits, np.uint8), np.empty(form.scrambler.shape[1:], np.int8)
    burst = np.empty((2, form.symbols), np.float32)
    _build_bursts(form, frame, words, senders, slots, bits, coded, chips, burst, symbols.view(np.float32))
    return senders, slots, symbols


def pilots_of(form: BurstFormat, frame: int, words: NDArray[np.uint64], slots: NDArray[np.int64]) -> NDArray[np.int64]:
    """The pilot that each message uses in the slot beside it."""
    pilots = np.empty(len(slots), np.int64)
    _fill_pilots(form, frame, words, slots, pilots)
    return pilots


def replica_slots(
    key: int, frame: int, words: NDArray[np.uint64], degrees: NDArray[np.int64], slots: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The sender's row and the slot of every replica, by sender and then by slot."""
    chosen = np.full((len(words), len(degrees)), slots, np.int64)
    _choose_all(key, frame, words, degrees, slots, chosen)
    chosen.sort(axis=1)
    return np.nonzero(chosen < slots)[0].copy(), chosen[chosen < slots]


@kernel
def check_of(digest: np.uint64) -> int:
    return below(draw(digest, _CHECK_DRAW), 1 << CHECK_BITS)


@kernel
def pilot_of(form: BurstFormat, digest: np.uint64, slot: int) -> int:
    return below(draw_for_slot(digest, slot), form.pilots)


@subkernel
def encode_chips(form: BurstFormat, bits: NDArray[np.uint8], coded: NDArray[np.uint8], chips: NDArray[np.int8]) -> None:
    """The signs of the data symbols before scrambling, which all of a phone's replicas share."""
    if form.polar_positions.size:
        polar.encode(bits, form.polar_positions, coded)
    else:
        convolutional.encode(bits, coded)
    for bit in range(coded.size):
        coded[bit] = 1 - 2 * coded[bit]
    for part in range(2):
        signs, coded_bit_at = chips[part], form.coded_bit_at[part]
        for symbol in range(signs.size):
            signs[symbol] = coded[coded_bit_at[symbol]]


@kernel
def modulate(form: BurstFormat, chips: NDArray[np.int8 | np.float32], pilot: int, burst: NDArray[np.float32]) -> None:
    """`chips` are signs, or their means where the message is not known for sure."""
    # The pilot's padding is written over, and the data's last lanes overlap the ones before.
    tone, last = form.pilot_symbols[pilot], chips.shape[1] - LANES
    for start in range(0, form.pilots, LANES):
        store(burst, start, load(tone, start))
    for part in range(2):
        row, signs, scrambler = burst[part], chips[part], form.scrambler[pilot, part]
        for block in range(0, signs.size, LANES):
            start = min(block, last)
            store(row, form.pilots + start, load(signs, start) * load(scrambler, start) * 0.5**0.5)


@kernel
def fill_signs(sequence: int, signs: NDArray[np.int8]) -> None:
    digest = absorb(np.uint64(0), np.uint64(sequence))
    for symbol in range(signs.shape[1]):
        for part in range(2):
            signs[part, symbol] = 1 - 2 * below(draw(digest, 2 * symbol + part), 2)


@kernel
def _fill_pilots(
    form: BurstFormat, frame: int, words: NDArray[np.uint64], slots: NDArray[np.int64], pilots: NDArray[np.int64]
) -> None:
    for index in range(len(slots)):
        pilots[index] = pilot_of(form, message_digest(form.key, frame, words[index]), slots[index])


@kernel
def _choose_all(
    key: int, frame: int, words: NDArray[np.uint64], degrees: NDArray[np.int64], slots: int, chosen: NDArray[np.int64]
) -> None:
    for sender in range(len(words)):
        choose_slots(message_digest(key, frame, words[sender]), degrees, slots, chosen[sender])


@kernel
def _build_bursts(
    form: BurstFormat,
    frame: int,
    words: NDArray[np.uint64],
    senders: NDArray[np.int64],
    slots: NDArray[np.int64],
    bits: NDArray[np.uint8],
    coded: NDArray[np.uint8],
    chips: NDArray[np.int8],
    burst: NDArray[np.float32],
    interleaved: NDArray[np.float32],
) -> None:
    for index in range(len(slots)):
        message = words[senders[index]]
        digest = message_digest(form.key, frame, message)
        if index == 0 or senders[index] != senders[index - 1]:
            spell_bits(message, form.id_bits, form.payload_bits, check_of(digest), bits)
            encode_chips(form, bits, coded, chips)
        modulate(form, chips, pilot_of(form, digest, slots[index]), burst)
        for symbol in range(form.symbols):
            interleaved[index, 2 * symbol] = burst[0, symbol]
            interleaved[index, 2 * symbol + 1] = burst[1, symbol]
