"""Reading messages out of combined bursts, and telling a phone from a wrong codeword.

A short check alone would pass many wrong codewords of a long list. So a message must also outweigh all others together
(Forney's rule): those on the list, and the rest of the code, taken as random words.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...codes import polar_list
from ...codes.lengths import INDEXED_CHECK_BITS
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from ..message import number_of, spell_number
from .burst import BurstFormat, check_of, head_mask, rest_digest, scramble

_LOG_2 = math.log(2)


class Reader(Record):
    paths: polar_list.Paths
    chips: NDArray[np.float32]
    soft: NDArray[np.float32]
    best: NDArray[np.uint8]


def new_reader(form: BurstFormat, list_size: int) -> Reader:
    paths = polar_list.new_paths(form.coded_bits, form.positions, list_size)
    return Reader(
        paths,
        np.zeros(2 * form.data_symbols, np.float32),
        np.zeros(form.coded_bits, np.float32),
        np.zeros(form.message_bits, np.uint8),
    )


@kernel
def read_bursts(
    form: BurstFormat,
    reader: Reader,
    frame: int,
    slot: int,
    list_size: int,
    pilots: NDArray[np.int64],
    symbols: NDArray[np.complex64],
    bits: NDArray[np.uint8],
    log_odds: NDArray[np.float64],
) -> None:
    """From each pilot's data symbols, write a message's bits and the logarithm of the odds that it was sent.

    Where no path passes the check, the bits are the likeliest codeword's, and the odds are zero.
    """
    chips, soft = reader.chips, reader.soft
    for burst in range(len(pilots)):
        for symbol in range(form.data_symbols):
            chips[2 * symbol], chips[2 * symbol + 1] = symbols[burst, symbol].real, symbols[burst, symbol].imag
        scramble(pilots[burst], chips)
        soft[:] = 0
        for first in range(0, chips.size, soft.size):
            repeated = chips[first : first + soft.size]
            for bit in range(repeated.size):
                soft[bit] += repeated[bit]
        alive = polar_list.decode(soft, list_size, reader.paths)
        log_odds[burst] = _choose(form, reader, alive, frame, pilots[burst] * form.slots + slot, bits[burst])


@subkernel
def _choose(form: BurstFormat, reader: Reader, alive: int, frame: int, index: int, bits: NDArray[np.uint8]) -> float:
    soft, penalties = reader.soft, reader.paths.penalty
    size, energy, least = np.float32(0), np.float32(0), penalties[0]
    for bit in range(soft.size):
        size, energy = size + abs(soft[bit]), energy + soft[bit] * soft[bit]
    for path in range(alive):
        least = min(least, penalties[path])
    # The best path gives the burst's amplitude. This scale makes a soft value half its log-likelihood ratio.
    amplitude = (size - 2 * least) / soft.size
    if amplitude <= 0:
        return -math.inf
    scale = amplitude / max(energy / soft.size - amplitude**2, 1e-3 * amplitude**2)
    rivals = 0.0
    for path in range(alive):
        rivals += math.exp(2 * scale * (least - penalties[path]))
    for rank in range(alive):
        behind = 2 * scale * (polar_list.take_best(reader.paths, alive, bits[form.index_bits :]) - least)
        for bit in range(0 if rank else bits.size):
            reader.best[bit] = bits[bit]
        if behind > INDEXED_CHECK_BITS * _LOG_2:
            break
        digest = rest_digest(form, frame, bits)
        if check_of(digest, index) == np.int64(number_of(bits[bits.size - INDEXED_CHECK_BITS :])):
            spell_number(np.uint64(index ^ head_mask(form, digest)), bits[: form.index_bits])
            unlisted = (form.positions.size - soft.size) * _LOG_2 + 2 * scale * least
            for bit in range(soft.size):
                unlisted += math.log1p(math.exp(-2 * scale * abs(soft[bit])))
            others = max(rivals - math.exp(-behind), 1e-12) + math.exp(min(unlisted, 100))
            return INDEXED_CHECK_BITS * _LOG_2 - behind - math.log(others)
    for bit in range(bits.size):
        bits[bit] = reader.best[bit]
    return -math.inf
