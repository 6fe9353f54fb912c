"""The bits of an LR-FHSS packet.

    header block    0 0 | 40 coded bits | sync word, 32 bits | 40 coded bits
    payload block   0 0 | 48 coded bits, or what is left of them

A header is 32 bits of fields and a CRC-8, under a tail-biting code of rate 1/2. The payload is whitened and given a
CRC-16, and its code of rate 1/3 is punctured to the packet's rate. Both are interleaved.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .hopping import CHANNEL_SLOTS, LEAST_BANDWIDTH_CODE, hop_id_count
from .shape import BLOCK_BITS, GUARD_BITS, HEADER_BITS, MOST_FRAME_BITS, SYNC_AT, SYNC_BITS

Bits = NDArray[np.uint8]


class Code(NamedTuple):
    """A convolutional code, and the check that its messages end in."""

    generators: tuple[int, ...]  # the top bit taps the newest input
    memory: int
    crc_polynomial: int
    crc_bits: int


HEADER_CODE = Code((0o27, 0o31), 4, 0x2F, 8)
PAYLOAD_CODE = Code((0o133, 0o171, 0o165), 6, 0x755B, 16)
HEADER_MESSAGE_BITS = 40

CODING_RATES = ("5/6", "2/3", "1/2", "1/3")  # by rate code
_KEPT_BY_RATE = ("110010100010100", "110010", "110", "1")
_CODED_PER_BLOCK = BLOCK_BITS - GUARD_BITS
# The lowest bit and the width of each of a `Header`'s fields, among the 32 bits that are sent highest first.
_FIELDS = ((24, 8), (19, 2), (18, 1), (17, 1), (13, 4), (4, 9))
_COUNTDOWN_SHIFT = 2
_ALWAYS_ZERO = 0b111 << 21 | 0b11  # the kind of modulation, and two reserved bits


class Header(NamedTuple):
    """What all of a packet's headers say. Each also has a *countdown*: how many headers follow it."""

    length: int  # of the payload, in bytes
    rate_code: int
    grid_code: int
    hopping: int
    bandwidth_code: int
    hop_id: int


def frame_bits(header: Header, headers: int, sync_word: int, payload: bytes) -> Bits:
    """All of a packet's blocks, back to back."""
    return np.concatenate(
        [header_blocks(header, sync_word)[-headers:].ravel(), payload_bits(payload, header.rate_code)]
    )


def header_blocks(header: Header, sync_word: int) -> Bits:
    """A row for each of the four headers that a packet may have, with the countdowns 3 to 0."""
    word = sum(value << shift for value, (shift, _) in zip(header, _FIELDS, strict=True))
    words = (word | countdown << _COUNTDOWN_SHIFT for countdown in (3, 2, 1, 0))
    messages = b"".join(_with_crc(each.to_bytes(4), HEADER_CODE) for each in words)
    blocks = np.zeros((4, HEADER_BITS), np.uint8)
    blocks[:, SYNC_AT : SYNC_AT + SYNC_BITS] = _bits_of(sync_word.to_bytes(4))
    blocks[:, header_places().ravel()] = (_bits_of(messages).reshape(4, -1) @ _header_generator()) % 2
    return blocks


def parse_header(message: Bits) -> tuple[Header, int] | None:
    """The header and countdown in a decoded message, or None if no sender could have made it."""
    word = int.from_bytes(np.packbits(message[:32]).tobytes())
    header = Header(*[(word >> shift) % (1 << width) for shift, width in _FIELDS])
    countdown = word >> _COUNTDOWN_SHIFT & 3
    if word & _ALWAYS_ZERO or not LEAST_BANDWIDTH_CODE[header.grid_code] <= header.bandwidth_code < len(CHANNEL_SLOTS):
        return None
    if header.hopping and header.hop_id >= hop_id_count(header.bandwidth_code, header.grid_code):
        return None
    return (header, countdown) if header.length <= longest_payload(header.rate_code, countdown + 1) else None


def payload_bits(payload: bytes, rate_code: int) -> Bits:
    """The payload's blocks, back to back."""
    masked = np.frombuffer(payload, np.uint8) ^ _whitening_masks()[: len(payload)]
    message = _bits_of(_with_crc(_nibbles_swapped(masked).tobytes(), PAYLOAD_CODE))
    # A full convolution also flushes the encoder with zeros.
    coded = np.stack([np.convolve(message, taps) & 1 for taps in _taps(PAYLOAD_CODE)], axis=1)
    places = payload_places(len(payload), rate_code)
    bits = np.zeros(payload_bit_count(len(payload), rate_code) + 1, np.uint8)
    bits[places] = coded  # the punctured bits fall on the spare place at the end
    return bits[:-1]


def parse_payload(message: Bits, length: int) -> bytes:
    return (_nibbles_swapped(np.packbits(message[: 8 * length])) ^ _whitening_masks()[:length]).tobytes()


@functools.cache
def payload_bit_count(length: int, rate_code: int) -> int:
    """With the guard bits."""
    coded = int(_kept(length, rate_code).sum())
    return coded + GUARD_BITS * math.ceil(coded / _CODED_PER_BLOCK)


@functools.cache
def longest_payload(rate_code: int, headers: int) -> int:
    """In bytes. A chip holds a frame of 255 bytes at most.

    >>> longest_payload(CODING_RATES.index("1/3"), 3)
    65
    """
    room = MOST_FRAME_BITS - headers * HEADER_BITS
    return max(length for length in range(256) if payload_bit_count(length, rate_code) <= room)


@functools.cache
def header_places() -> NDArray[np.int32]:
    """Where in its block each coded bit is sent, by message bit and generator."""
    turns = _interleaved_turns(2 * HEADER_MESSAGE_BITS) + GUARD_BITS
    return np.where(turns < SYNC_AT, turns, turns + SYNC_BITS).astype(np.int32).reshape(-1, 2)


@functools.cache
def payload_places(length: int, rate_code: int) -> NDArray[np.int32]:
    """Where in the payload's blocks each coded bit is sent, by message bit and generator; -1 if it is punctured."""
    kept = _kept(length, rate_code)
    blocks, within = np.divmod(_interleaved_turns(int(kept.sum())), _CODED_PER_BLOCK)
    places = np.full(len(kept), -1, np.int32)
    places[kept] = blocks * BLOCK_BITS + GUARD_BITS + within
    return places.reshape(-1, 3)


def _kept(length: int, rate_code: int) -> NDArray[np.bool_]:
    pattern = np.array([mark == "1" for mark in _KEPT_BY_RATE[rate_code]])
    return pattern[np.arange(3 * (8 * length + PAYLOAD_CODE.crc_bits + PAYLOAD_CODE.memory)) % len(pattern)]


def _interleaved_turns(count: int) -> NDArray[np.int64]:
    """When each bit leaves the interleaver, which writes a table by rows and reads every `stride`-th column."""
    side = math.ceil(math.sqrt(count))
    stride, columns = side // 2, np.arange(count) % (2 * side)
    return np.argsort(np.lexsort((columns, columns % stride)))


@functools.cache
def _header_generator() -> NDArray[np.float32]:
    """The tail-biting code as a matrix: each message bit's taps wrap round the end."""
    first_row = np.zeros((HEADER_MESSAGE_BITS, 2), np.float32)
    first_row[: HEADER_CODE.memory + 1] = _taps(HEADER_CODE).T
    return np.array([np.roll(first_row, shift, axis=0).ravel() for shift in range(HEADER_MESSAGE_BITS)])


@functools.cache
def _taps(code: Code) -> Bits:
    """By generator and delay."""
    return (np.array(code.generators)[:, None] >> np.arange(code.memory, -1, -1) & 1).astype(np.uint8)


def _with_crc(message: bytes, code: Code) -> bytes:
    table, ones = _crc_table(code), (1 << code.crc_bits) - 1
    register = ones
    for byte in message:
        register = (register << 8 & ones) ^ table[(register >> code.crc_bits - 8) ^ byte]
    return message + register.to_bytes(code.crc_bits // 8)


@functools.cache
def _crc_table(code: Code) -> list[int]:
    registers = np.arange(256) << code.crc_bits - 8
    for _ in range(8):
        carries, registers = np.divmod(registers << 1, 1 << code.crc_bits)
        registers ^= carries * code.crc_polynomial
    return registers.tolist()


@functools.cache
def _whitening_masks() -> NDArray[np.uint8]:
    masks = [0xFF]
    while len(masks) < 256:
        feedback = sum(masks[-1] >> bit for bit in (7, 5, 4, 3)) & 1
        masks.append((masks[-1] << 1 | feedback) & 0xFF)
    return np.array(masks, np.uint8)


def _nibbles_swapped(values: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return (values << 4 | values >> 4).astype(np.uint8)


def _bits_of(data: bytes) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8))
