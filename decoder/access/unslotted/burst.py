"""The `unslotted` burst, and where a message's replicas go.

    | preamble: 32 | data: 15 | pilot | data: 15 | pilot | ...

The data are the id, the payload and a check that also names the replica: coded, interleaved and scrambled, as QPSK.
A burst's chips are the signs of its symbols, in two rows, I and Q.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...codes import convolutional
from ...codes.lengths import (
    BLOCK_SYMBOLS,
    PREAMBLE_SYMBOLS,
    SPAN_SYMBOLS,
    UNSLOTTED_CHECK_BITS,
    convolutional_bits,
    unslotted_symbols,
)
from ...core.hashing import below, choose_slots, degree_table, draw
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from ..burst import fill_signs
from ..message import message_digest, spell_bits

TAIL_SYMBOLS = 8  # a burst begins this long before its first symbol peaks, and ends as long after its last

# No slotted frame has this number, so the two schemes' hashes are unrelated.
_NO_FRAME = 1 << 48
_CHECK_DRAWS, _HOP_DRAWS = 100, 200
# Of the first 20,000 sequences, the one whose preamble is least like itself shifted in time or frequency, or mirrored.
_COVER_SEQUENCE = 14_135


class PacketFormat(Record):
    key: int
    hops: int
    id_bits: int
    payload_bits: int
    symbols: int
    degree_table: NDArray[np.int64]
    cover: NDArray[np.int8]  # the chips of a codeword of zeros, which are also the preamble and the pilots
    coded_bit_at: NDArray[np.uint16]  # by I or Q, symbol; one beyond the codeword where the symbol is known


class Replicated(NamedTuple):
    """Packets' replicas, by sender and then by time."""

    senders: NDArray[np.int64]
    delays_symbols: NDArray[np.int64]
    channels: NDArray[np.int64]
    symbols: NDArray[np.complex64]


class Codeword(Record):
    """Room for one."""

    bits: NDArray[np.uint8]
    coded: NDArray[np.uint8]  # with a last 0, for the known symbols
    places: NDArray[np.int64]  # a row of the replicas' delays in symbols, and one of their channels


def packet_format(
    key: int, hops: int, id_bits: int, payload_bits: int, replicas: int | Mapping[int, float]
) -> PacketFormat:
    symbols = unslotted_symbols(id_bits + payload_bits)
    coded_bits = convolutional_bits(id_bits + payload_bits + UNSLOTTED_CHECK_BITS)
    cover = np.empty((2, symbols), np.int8)
    fill_signs(_COVER_SEQUENCE, cover)
    index = np.arange(symbols)
    data = index[(index >= PREAMBLE_SYMBOLS) & (index % BLOCK_SYMBOLS != BLOCK_SYMBOLS - 1)]
    # A stride near the golden section spreads another burst's overlap evenly over the codeword.
    stride = next(step for step in range(coded_bits * 3 // 8, coded_bits) if math.gcd(step, coded_bits) == 1)
    coded_bit_at = np.full((2, symbols), coded_bits, np.uint16)
    coded_bit_at[:, data] = (np.arange(2 * len(data)) * stride % coded_bits).reshape(-1, 2).T
    return PacketFormat(key, hops, id_bits, payload_bits, symbols, degree_table(replicas), cover, coded_bit_at)


def known_symbols(form: PacketFormat) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Where the preamble and the pilots are, and what they are."""
    places = np.flatnonzero(form.coded_bit_at[0] == form.coded_bit_at[0, 0])
    return places, (form.cover[0, places] + 1j * form.cover[1, places]) / math.sqrt(2)


def new_codeword(form: PacketFormat) -> Codeword:
    bits = form.id_bits + form.payload_bits + UNSLOTTED_CHECK_BITS
    places = np.zeros((2, max(len(form.degree_table), form.hops)), np.int64)
    return Codeword(np.zeros(bits, np.uint8), np.zeros(convolutional_bits(bits) + 1, np.uint8), places)


def build_replicas(form: PacketFormat, words: NDArray[np.uint64]) -> Replicated:
    most = len(words) * len(form.degree_table)
    rows, chips = np.empty((3, most), np.int64), np.empty((most, 2, form.symbols), np.int8)
    count = _build(form, words, new_codeword(form), rows, chips)
    parts = np.ascontiguousarray(chips[:count].transpose(0, 2, 1), np.float32) * np.float32(0.5**0.5)
    return Replicated(rows[0, :count], rows[1, :count], rows[2, :count], parts.view(np.complex64)[..., 0])


@subkernel
def digest_of(form: PacketFormat, words: NDArray[np.uint64]) -> np.uint64:
    return message_digest(form.key, np.int64(_NO_FRAME), words)  # type: ignore


@subkernel
def check_of(digest: np.uint64, replica: int) -> int:
    return below(draw(digest, _CHECK_DRAWS + replica), 1 << UNSLOTTED_CHECK_BITS)


@subkernel
def place_replicas(form: PacketFormat, digest: np.uint64, places: NDArray[np.int64]) -> int:
    """Write the replicas' delays, which rise from 0, and their channels. Return how many there are."""
    delays, channels, stride = places[0], places[1], form.symbols + 2 * TAIL_SYMBOLS
    cells = SPAN_SYMBOLS // stride
    count = choose_slots(digest, form.degree_table, cells, delays)
    first = delays[0]
    for replica in range(count):
        delay, at = (delays[replica] - first) % cells * stride, replica
        while at > 0 and delays[at - 1] > delay:
            delays[at] = delays[at - 1]
            at -= 1
        delays[at] = delay
    for channel in range(form.hops):
        other = below(draw(digest, _HOP_DRAWS + channel), channel + 1)
        channels[channel] = channels[other]
        channels[other] = channel
    for replica in range(form.hops, count):
        channels[replica] = channels[replica - form.hops]
    return count


@subkernel
def encode_chips(form: PacketFormat, codeword: Codeword, chips: NDArray[np.int8]) -> None:
    """Of the codeword's `bits`."""
    convolutional.encode(codeword.bits, codeword.coded)
    for part in range(2):
        for symbol in range(form.symbols):
            sign = form.cover[part, symbol]
            chips[part, symbol] = sign - 2 * sign * np.int8(codeword.coded[form.coded_bit_at[part, symbol]])


@subkernel
def encode_replica(
    form: PacketFormat, words: NDArray[np.uint64], replica: int, codeword: Codeword, chips: NDArray[np.int8]
) -> None:
    spell_bits(words, form.id_bits, form.payload_bits, check_of(digest_of(form, words), replica), codeword.bits)
    encode_chips(form, codeword, chips)


@kernel
def _build(
    form: PacketFormat, words: NDArray[np.uint64], codeword: Codeword, rows: NDArray[np.int64], chips: NDArray[np.int8]
) -> int:
    count = 0
    for sender in range(len(words)):
        for replica in range(place_replicas(form, digest_of(form, words[sender]), codeword.places)):
            rows[0, count], rows[1, count], rows[2, count] = (
                sender,
                codeword.places[0, replica],
                codeword.places[1, replica],
            )
            encode_replica(form, words[sender], replica, codeword, chips[count])
            count += 1
    return count
