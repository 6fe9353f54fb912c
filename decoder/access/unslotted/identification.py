"""Identify and verify: reading one message where the search saw a preamble."""

import math

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, power, spread, store, total
from ...codes import convolutional
from ...codes.list_viterbi import Trellis, decode_next, new_trellis
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from ..message import parse_bits, word_count
from .burst import (
    Codeword,
    PacketFormat,
    check_of,
    digest_of,
    encode_chips,
    known_symbols,
    new_codeword,
    place_replicas,
)
from .filters import STEPS_PER_SYMBOL, Filters, fill_rotor, match, set_tilt, whiten
from .search import BIN_TURN

# A burst is decoded if its known symbols seem to hold this share of the power where they lie.
_EAGER_SHARE, _LAST_SHARE = 0.36, 0.24
_EAGER_DECODINGS, _LAST_DECODINGS = 2, 3
# Another carrier offset is tried, in a last effort, if it scores this share of the best.
_RIVAL_SHARE = 0.7
_LAST_CARRIERS = 2
_EAGER_LIST, _LAST_LIST = 4, 48
_LIST_SHARE = 0.28
# In place of a replica's number: a burst seems to be there but could not be read, or none seems to be there.
UNREAD, ABSENT = -1, -2


class Reader(Record):
    known_at: NDArray[np.int64]
    turns: NDArray[np.float64]  # the offsets tried around a bin of the search
    templates: NDArray[np.float32]  # by known symbol, I or Q, offset
    ramp: NDArray[np.float32]  # each symbol's distance from the burst's middle
    heard: NDArray[np.float32]  # by antenna, I or Q, symbol
    weights: NDArray[np.float32]  # by block of LANES symbols
    fits: NDArray[np.float32]  # by antenna, I or Q, offset
    scores: NDArray[np.float32]
    gains: NDArray[np.complex64]  # by antenna
    rotor: NDArray[np.float32]
    combined: NDArray[np.float32]
    soft: NDArray[np.float32]
    quantised: NDArray[np.int16]
    paths: Trellis
    chips: NDArray[np.int8]
    words: NDArray[np.uint64]  # of the message just read
    codeword: Codeword


def new_reader(form: PacketFormat, antennas: int) -> Reader:
    codeword, (known_at, known) = new_codeword(form), known_symbols(form)
    ramp = np.arange(form.symbols) - (form.symbols - 1) / 2
    turns = np.linspace(-BIN_TURN, BIN_TURN, 4 * LANES * math.ceil(form.symbols / 192))
    templates = known.conj()[:, None] * np.exp(-1j * np.outer(ramp[known_at], turns))
    return Reader(
        known_at,
        turns,
        np.stack([templates.real, templates.imag], axis=1).astype(np.float32),
        ramp.astype(np.float32),
        aligned_zeros((antennas, 2, form.symbols + LANES)),
        np.zeros(form.symbols // LANES, np.float32),
        np.zeros((antennas, 2, len(turns)), np.float32),
        np.zeros(len(turns), np.float32),
        np.zeros(antennas, np.complex64),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        np.zeros(len(codeword.coded), np.float32),
        np.zeros(len(codeword.coded) - 1, np.int16),
        new_trellis(len(codeword.bits), _LAST_LIST),
        np.zeros((2, form.symbols), np.int8),
        np.zeros(word_count(form.payload_bits), np.uint64),
        codeword,
    )


@inlined
def listen(
    reader: Reader, filters: Filters, samples: NDArray[np.float32], time: float, turn: float, mirrored: bool
) -> float:
    """Filter out the burst whose position and fraction add up to `time`, and return the power there."""
    heard, symbols, position = reader.heard, len(reader.ramp), math.floor(time)
    set_tilt(filters.tilt, turn)
    pulse = filters.basis[int((1 + time - position) * STEPS_PER_SYMBOL + 0.5), 0]
    match(samples, position, pulse, filters.tilt, heard, np.int64(0), symbols)  # type: ignore
    level = whiten(heard, symbols, filters.covariance)
    fill_rotor(reader.rotor, 0.0, -turn)
    for at in range(0, symbols, LANES):
        powers = spread(1e-6)
        for antenna in range(len(heard)):
            lanes = load(heard[antenna], at) * load(reader.rotor, at)
            store(heard[antenna], at, conjugate(lanes) if mirrored else lanes)
            powers += power(lanes)
        reader.weights[at // LANES] = total(powers).real / (LANES * len(heard))
    return level / invert_powers(reader.weights)


@subkernel
def invert_powers(blocks: NDArray[np.float32]) -> float:
    """Turn each block's power into its weight, and return their mean. Neighbours share in it, to steady it."""
    floor = 1e-30
    for block_power in blocks:
        floor += 0.02 * block_power / len(blocks)
    before, mean = blocks[0], 0.0
    for block in range(len(blocks)):
        here, after = blocks[block], blocks[min(block + 1, len(blocks) - 1)]
        blocks[block] = 1 / (0.25 * (before + 2 * here + after) + floor)
        before, mean = here, mean + blocks[block] / len(blocks)
    return mean


@inlined
def identify(form: PacketFormat, reader: Reader, channel: int, last: bool) -> tuple[int, float]:
    """Which replica was heard, and its turn beyond the one listened at. Its message is left in `words`.

    While later samples may still clear the way it tries only what looks easy; a `last` try takes more trouble.
    """
    scores, antennas = reader.scores, len(reader.heard)
    score_carriers(reader.heard, reader.weights, reader.known_at, reader.templates, reader.fits, scores)
    gate = antennas + (_LAST_SHARE if last else _EAGER_SHARE) * len(reader.known_at)
    for carrier in range(_LAST_CARRIERS if last else 1):
        best = highest(scores)
        if not scores[best] > gate:
            return UNREAD if carrier else ABSENT, 0.0
        # The more candidates, the likelier one is to pass the check by chance, so noise is not given a list.
        promising = scores[best] > antennas + _LIST_SHARE * len(reader.known_at)
        list_size = (_LAST_LIST if last else _EAGER_LIST) if promising else 1
        gate, turn = max(gate, _RIVAL_SHARE * scores[best]), reader.turns[best]
        scores[max(best - 5, 0) : best + 6] = 0
        for antenna in range(antennas):
            reader.gains[antenna] = complex(reader.fits[antenna, 0, best], reader.fits[antenna, 1, best])
        for left in range(_LAST_DECODINGS if last else _EAGER_DECODINGS, 0, -1):
            fill_rotor(reader.rotor, -turn * reader.ramp[0], -turn)
            _demodulate(form, reader)
            for rank in range(list_size):
                decode_next(reader.quantised, reader.paths, rank, reader.codeword.bits)
                replica = _verify(form, reader.codeword, reader.words, channel)
                if replica >= 0:
                    return replica, turn
            if left > 1:
                # A wrong codeword is right in most places, so it tells gains and carrier better than the pilots.
                decode_next(reader.quantised, reader.paths, np.int64(0), reader.codeword.bits)  # type: ignore
                encode_chips(form, reader.codeword, reader.chips)
                turn += _estimate(reader.heard, reader.weights, reader.rotor, reader.chips, reader.ramp, reader.gains)
    return UNREAD, 0.0


@subkernel
def highest(scores: NDArray[np.float32]) -> int:
    best = 0
    for offset in range(len(scores)):
        best = offset if scores[offset] > scores[best] else best
    return best


@subkernel
def score_carriers(
    heard: NDArray[np.float32],
    weights: NDArray[np.float32],
    known_at: NDArray[np.int64],
    templates: NDArray[np.float32],
    fits: NDArray[np.float32],
    scores: NDArray[np.float32],
) -> None:
    """Fit the known symbols at each offset. Noise scores 1 for each antenna."""
    weight = 0.0
    for symbol in known_at:
        weight += weights[symbol // LANES]
    for at in range(0, len(scores), LANES):
        powers = spread(0)
        for antenna in range(len(heard)):
            fit = spread(0)
            for known, symbol in enumerate(known_at):
                share = weights[symbol // LANES]
                value = np.complex64(complex(share * heard[antenna, 0, symbol], share * heard[antenna, 1, symbol]))
                fit += load(templates[known], at) * value
            store(fits[antenna], at, fit * (1 / weight))
            powers += power(fit)
        store(scores, at, powers * (1 / weight))


@inlined
def _demodulate(form: PacketFormat, reader: Reader) -> None:
    """Combine the antennas into soft values, with each block weighted by how little else is in it."""
    combined, soft = reader.combined, reader.soft
    for at in range(0, form.symbols, LANES):
        lanes = spread(0)
        for antenna in range(len(reader.gains)):
            lanes += load(reader.heard[antenna], at) * reader.gains[antenna].conjugate()
        store(combined, at, lanes * load(reader.rotor, at) * reader.weights[at // LANES])
    soft[:] = 0
    for part in range(2):
        for symbol in range(form.symbols):
            soft[form.coded_bit_at[part, symbol]] += combined[part, symbol] * np.float32(form.cover[part, symbol])
    convolutional.quantise(soft[:-1], reader.quantised)


@subkernel
def _verify(form: PacketFormat, codeword: Codeword, words: NDArray[np.uint64], channel: int) -> int:
    """The replica whose check this is, if the hash puts it on this channel; or -1."""
    check = parse_bits(codeword.bits, form.id_bits, form.payload_bits, words)
    digest = digest_of(form, words)
    for replica in range(len(form.degree_table)):
        if check == check_of(digest, replica):
            count = place_replicas(form, digest, codeword.places)
            if replica < count and codeword.places[1, replica] == channel:
                return replica
    return -1


@subkernel
def _estimate(
    heard: NDArray[np.float32],
    weights: NDArray[np.float32],
    rotor: NDArray[np.float32],
    chips: NDArray[np.int8],
    ramp: NDArray[np.float32],
    gains: NDArray[np.complex64],
) -> float:
    """Fit the gains to all of a burst's symbols, and return one Newton step on its turn."""
    weight, centre, spread_symbols2 = weighted_middle(weights, ramp)
    pull, strength = 0.0, 1e-30
    for antenna in range(len(heard)):
        level, slope = spread(0), spread(0)
        for at in range(0, len(ramp), LANES):
            lanes = load(heard[antenna], at) * load(rotor, at) * conjugate(load(chips, at)) * weights[at // LANES]
            level, slope = level + lanes, slope + lanes * (load(ramp, at) - centre)
        gain = gains[antenna] = total(level) * np.float32(0.5**0.5 / weight)
        pull += (total(slope) * gain.conjugate()).imag * 0.5**0.5 / weight
        strength += gain.real**2 + gain.imag**2
    step = pull / (strength * spread_symbols2)
    for antenna in range(len(heard)):
        gains[antenna] *= complex(math.cos(step * centre), -math.sin(step * centre))
    return step


@subkernel
def weighted_middle(weights: NDArray[np.float32], ramp: NDArray[np.float32]) -> tuple[float, float, float]:
    """The symbols' total weight, and the mean and variance of their place on the ramp."""
    weight = moment = square = 0.0
    for block in range(len(weights)):
        place = ramp[block * LANES] + (LANES - 1) / 2
        weight += weights[block]
        moment += weights[block] * place
        square += weights[block] * place**2
    return weight * LANES, moment / weight, square / weight - (moment / weight) ** 2 + LANES**2 / 12
