"""Search: where in a tile of time a preamble seems to begin, and at which carrier offset."""

import math

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, larger, load, power, ratio, spread, store, total
from ...codes.lengths import PREAMBLE_SYMBOLS
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from .filters import STEPS_PER_SYMBOL, Filters, match, set_tilt, whiten

TILE_SYMBOLS = 128
# The offsets tried, or bins, are this far apart. A preamble midway between two loses 1.6 dB.
BIN_TURN = 2 * math.pi / 48
# One matched filter serves a band of bins: its own, and this many to either side.
_SIDE_BINS = 4
_BINS = 2 * _SIDE_BINS + 1
_HEARD_SYMBOLS = TILE_SYMBOLS + PREAMBLE_SYMBOLS

# Across a band, two neighbouring symbols turn nearly alike. These are each pair's turns from the preamble's middle.
_PAIR_ANGLES = np.outer(2 * np.arange(PREAMBLE_SYMBOLS // 4) + 1, np.arange(1, _SIDE_BINS + 1)) * BIN_TURN
_COSINES, _SINES = np.cos(_PAIR_ANGLES).astype(np.float32), np.sin(_PAIR_ANGLES).astype(np.float32)


class Search(Record):
    """A tile is searched at every half symbol. Its places are numbered with the whole symbols first."""

    band_turns: NDArray[np.floating]
    templates: NDArray[np.complex64]  # by mirrored or not, band, symbol
    heard: NDArray[np.float32]  # by antenna, I or Q, and place; each half runs on for a preamble
    powers: NDArray[np.float32]
    bin_scores: NDArray[np.float32]  # by bin and lane
    before: NDArray[np.float32]  # by lane: the scores from earlier bands
    scores: NDArray[np.float32]  # by place. Noise scores 1 for each antenna
    passed: NDArray[np.int64]  # the places whose scores pass the gate
    turns: NDArray[np.float64]  # by place, of those
    mirrored: NDArray[np.bool_]


def new_search(preamble: NDArray[np.complex128], most_turn: float, antennas: int) -> Search:
    bands = max(math.ceil(2 * most_turn / (_BINS * BIN_TURN)), 1)
    band_turns = (np.arange(bands) - (bands - 1) / 2) * _BINS * BIN_TURN
    tones = np.exp(-1j * np.outer(band_turns, np.arange(PREAMBLE_SYMBOLS)))
    return Search(
        band_turns,
        np.array([tones * preamble.conj(), tones * preamble], np.complex64),
        aligned_zeros((antennas, 2, 2 * _HEARD_SYMBOLS)),
        np.zeros(2 * _HEARD_SYMBOLS, np.float32),
        aligned_zeros((_BINS, LANES)),
        np.zeros(LANES, np.float32),
        np.zeros(2 * TILE_SYMBOLS, np.float32),
        np.zeros(2 * TILE_SYMBOLS, np.int64),
        np.zeros(2 * TILE_SYMBOLS),
        np.zeros(2 * TILE_SYMBOLS, np.bool_),
    )


@subkernel
def scan(
    search: Search,
    filters: Filters,
    samples: NDArray[np.float32],
    position: int,
    mirrors: range,
    gate: float,
    quiet: NDArray[np.float32],
) -> int:
    """Score the tile at `position`, and return how many places pass. `quiet` gets each block's inverse power."""
    heard, powers, antennas, passed = search.heard, search.powers, len(samples), 0
    search.scores[:] = 0
    for band in range(len(search.band_turns)):
        set_tilt(filters.tilt, search.band_turns[band])
        for half in range(2):
            pulse = filters.basis[STEPS_PER_SYMBOL * (2 + half) // 2, 0]
            match(samples, position, pulse, filters.tilt, heard, half * _HEARD_SYMBOLS, len(powers) // 2)
        level = whiten(heard, len(powers), filters.covariance)
        for at in range(0, len(powers), LANES):
            lanes = spread(1e-6)
            for antenna in range(antennas):
                lanes += power(load(heard[antenna], at))
            store(powers, at, lanes * (1 / antennas))
        if band == len(search.band_turns) // 2:
            for block in range(len(quiet)):
                both = load(powers, block * LANES) + load(powers, _HEARD_SYMBOLS + block * LANES)
                quiet[block] = 2 * LANES / (total(both).real * level + 1e-30)
        for mirrored in mirrors if level else range(0):
            for place in range(0, 2 * TILE_SYMBOLS, LANES):
                at = place + PREAMBLE_SYMBOLS * (place // TILE_SYMBOLS)
                _correlate(heard, at, search.templates[mirrored, band], search.bin_scores)
                passed = _note_scores(search, at, place, band, mirrored, gate, passed)
    return passed


@subkernel
def take_peak(scores: NDArray[np.float32], passed: NDArray[np.int64], gate: float) -> tuple[int, float, float]:
    """The highest place not yet taken, or -1, with its time in the tile in symbols and its score."""
    best, highest = -1, np.float32(gate)
    for place in passed:
        if scores[place] > highest:
            best, highest = place, scores[place]
    if best < 0:
        return best, 0.0, 0.0
    half, symbol = divmod(best, TILE_SYMBOLS)
    later = (1 - half) * TILE_SYMBOLS + symbol + half
    before = after = 0.0
    if symbol + half > 0:
        before, scores[later - 1] = math.sqrt(scores[later - 1]), 0
    if symbol + half < TILE_SYMBOLS:
        after, scores[later] = math.sqrt(scores[later]), 0
    scores[best] = 0
    # The top of the parabola through the three magnitudes.
    shift = (after - before) / (2 * (2 * math.sqrt(highest) - before - after) + 1e-9) if before and after else 0.0
    return best, symbol + (half + shift) / 2, float(highest)


@inlined
def _correlate(
    heard: NDArray[np.float32], at: int, template: NDArray[np.complex64], scores: NDArray[np.float32]
) -> None:
    """Each bin's power along the preamble, for LANES starts.

    Opposite bins share their products: one is the sum of a cosine part and a sine part, the other their difference.
    """
    for index in range(_BINS):
        store(scores[index], 0, spread(0))
    for antenna in range(len(heard)):
        rows, zero = heard[antenna], spread(0)
        middle = cos_1 = cos_2 = cos_3 = cos_4 = sin_1 = sin_2 = sin_3 = sin_4 = zero
        for pair in range(PREAMBLE_SYMBOLS // 4):
            left, right = PREAMBLE_SYMBOLS // 2 - 2 - 2 * pair, PREAMBLE_SYMBOLS // 2 + 2 * pair
            early = load(rows, at + left) * template[left] + load(rows, at + left + 1) * template[left + 1]
            late = load(rows, at + right) * template[right] + load(rows, at + right + 1) * template[right + 1]
            even, odd, cosines, sines = late + early, (late - early) * 1j, _COSINES[pair], _SINES[pair]
            middle += even
            cos_1, sin_1 = cos_1 + even * cosines[0], sin_1 + odd * sines[0]
            cos_2, sin_2 = cos_2 + even * cosines[1], sin_2 + odd * sines[1]
            cos_3, sin_3 = cos_3 + even * cosines[2], sin_3 + odd * sines[2]
            cos_4, sin_4 = cos_4 + even * cosines[3], sin_4 + odd * sines[3]
        store(scores[_SIDE_BINS], 0, load(scores[_SIDE_BINS], 0) + power(middle))
        for side, (cosine, sine) in enumerate(((cos_1, sin_1), (cos_2, sin_2), (cos_3, sin_3), (cos_4, sin_4)), 1):
            store(scores[_SIDE_BINS - side], 0, load(scores[_SIDE_BINS - side], 0) + power(cosine + sine))
            store(scores[_SIDE_BINS + side], 0, load(scores[_SIDE_BINS + side], 0) + power(cosine - sine))


@inlined
def _note_scores(search: Search, at: int, place: int, band: int, mirrored: int, gate: float, passed: int) -> int:
    """Keep each place's best bin, against the power beneath its preamble."""
    beneath, best, bins = spread(0), spread(0), search.bin_scores
    for symbol in range(PREAMBLE_SYMBOLS):
        beneath += load(search.powers, at + symbol)
    for index in range(_BINS):
        best = larger(best, load(bins[index], 0))
    best, before = ratio(best, beneath), load(search.scores, place)
    store(search.scores, place, larger(best, before))
    if total(larger(best - gate, spread(0))).real > 0:
        store(search.before, 0, before)
        for lane in range(LANES):
            if search.scores[place + lane] > max(gate, search.before[lane]):
                top = 0
                for index in range(_BINS):
                    top = index if bins[index, lane] > bins[top, lane] else top
                search.turns[place + lane] = search.band_turns[band] + (top - _SIDE_BINS) * BIN_TURN
                search.mirrored[place + lane] = mirrored
                if not search.before[lane] > gate:
                    search.passed[passed] = place + lane
                    passed += 1
    return passed
