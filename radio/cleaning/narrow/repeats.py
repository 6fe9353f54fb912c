"""Estimating an interferer from its own repeats.

FSK and OOK have few shapes, so any short *patch* of them comes again and again, with another phase. Random symbols do
not. The mean of a patch's best matches therefore holds the interferer and little else, whatever its modulation, rate
and filter. This is the method of non-local means.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....jit import compiled
from ....lanes import LANES, conjugate, count_below, load, power, spread, store, total

_PATCH_SYMBOLS = LANES
_HALF = _PATCH_SYMBOLS // 2  # patches overlap by this
_MATCHES = 16
_OWN_SYMBOLS = 4  # a match this near holds much the same bursts as the patch itself
# A match counts less as its distance exceeds that of the third best, by e for each such share of it.
_TOLERANCE = 0.5


def repeated_part(
    samples: NDArray[np.complex64], guide: NDArray[np.complex64], wanted: NDArray[np.bool_], symbol_samples: int
) -> NDArray[np.complex64]:
    """The estimate at the `wanted` samples. Patches are compared in `guide`, the interferer's band of the samples."""
    scale = math.sqrt(float(np.vdot(guide, guide).real) / len(guide)) or 1.0
    symbols, out = len(samples) // symbol_samples, np.zeros(len(samples), np.complex64)
    by_phase = (guide[: symbols * symbol_samples] / scale).reshape(symbols, symbol_samples).T
    phases = np.zeros((symbol_samples, 2, symbols + 2 * LANES), np.float32)  # by sample of a symbol, I or Q, and symbol
    phases[:, 0, :symbols], phases[:, 1, :symbols] = by_phase.real, by_phase.imag
    if symbols > 4 * _PATCH_SYMBOLS:
        _estimate(np.array(samples, np.complex64), phases, np.array(wanted, bool), out)
    return out


@compiled(nogil=True, fastmath=True)
def _estimate(
    samples: NDArray[np.complex64], phases: NDArray[np.float32], wanted: NDArray[np.bool_], out: NDArray[np.complex64]
) -> None:
    stride, parts = len(phases), phases[0]
    size, places = _PATCH_SYMBOLS * stride, samples.size // stride - _PATCH_SYMBOLS
    window = np.empty(size, np.float32)  # its halves add up to 1
    for index in range(size):
        window[index] = math.sin(math.pi * (index + 0.5) / size) ** 2
    energies, scores = np.zeros(places, np.float32), np.zeros(places + LANES, np.float32)
    halves, correlated = np.zeros((2, 2, places + 2 * LANES), np.float32), -1
    for place in range(places):
        for tap in range(place, place + _PATCH_SYMBOLS):
            energies[place] += parts[0, tap] ** 2 + parts[1, tap] ** 2
    matches, distances = np.empty(_MATCHES, np.int64), np.empty(_MATCHES, np.float32)
    turns, patch = np.empty(_MATCHES, np.complex64), np.empty(size, np.complex64)
    for place in range(0, places, _HALF):
        start = place * stride
        if not (wanted[start] or wanted[start + size - 1]):
            continue
        # A patch's second half is the next one's first, so each half is correlated once.
        first_half, second_half = halves[place // _HALF % 2], halves[1 - place // _HALF % 2]
        if correlated != place:
            _correlate(parts, place, places + _HALF, first_half)
        correlated = place + _HALF
        _correlate(parts, correlated, places + _HALF, second_half)
        _score(first_half, second_half, energies, scores)
        scores[max(place - _OWN_SYMBOLS, 0) : place + _OWN_SYMBOLS + 1] = -1e30
        _keep_best(scores, places, matches, distances)
        for rank in range(_MATCHES):
            matches[rank], distances[rank], turns[rank] = _aligned(phases, place, matches[rank])
        usual, weights = _third_least(distances) + 1e-6 * energies[place] + 1e-20, 0.0
        patch[:] = 0
        for rank in range(_MATCHES):
            weight = math.exp(min(1 - distances[rank] / usual, 0) / _TOLERANCE)
            gain, match = np.complex64(weight * turns[rank]), samples[matches[rank] :]
            weights += weight
            for index in range(size):
                patch[index] += gain * match[index]
        for index in range(size):
            out[start + index] += patch[index] * np.float32(window[index] / weights)


@compiled(nogil=True, fastmath=True)
def _correlate(parts: NDArray[np.float32], own: int, places: int, out: NDArray[np.float32]) -> None:
    """Of the half patch at `own` with every place."""
    taps = np.empty(_HALF, np.complex64)
    for tap in range(_HALF):
        taps[tap] = complex(parts[0, own + tap], -parts[1, own + tap])
    for place in range(0, places, LANES):
        sums = spread(0)
        for tap in range(_HALF):
            sums += load(parts, place + tap) * taps[tap]
        store(out, place, sums)


@compiled(nogil=True, fastmath=True, _nrt=False)
def _score(
    first: NDArray[np.float32], second: NDArray[np.float32], energies: NDArray[np.float32], scores: NDArray[np.float32]
) -> None:
    """The patch's energy less its squared distance from each place, once that is turned to fit."""
    for place in range(0, energies.size, LANES):
        store(scores, place, power(load(first, place) + load(second, place + _HALF)))
    for place in range(energies.size):
        scores[place] = np.float32(2) * np.sqrt(scores[place]) - energies[place]


@compiled(nogil=True, fastmath=True, _nrt=False)
def _keep_best(scores: NDArray[np.float32], count: int, places: NDArray[np.int64], best: NDArray[np.float32]) -> None:
    """The highest local peaks among `count` scores. Where they are too few, the first is taken again."""
    best[:], places[:], worst = -1e29, -1, np.float32(-1e29)
    for first in range(1, count - 1, LANES):
        if not count_below(spread(worst), load(scores, first)):
            continue
        for place in range(first, min(first + LANES, count - 1)):
            score = scores[place]
            if score > worst and score >= max(scores[place - 1], scores[place + 1]):
                rank = best.size - 1
                while rank and best[rank - 1] < score:
                    best[rank], places[rank] = best[rank - 1], places[rank - 1]
                    rank -= 1
                best[rank], places[rank] = score, place
                worst = best[best.size - 1]
    for rank in range(places.size):
        if places[rank] < 0:
            places[rank] = max(places[0], 1)


@compiled(nogil=True, fastmath=True, _nrt=False)
def _aligned(phases: NDArray[np.float32], own: int, near: int) -> tuple[int, float, complex]:
    """The sample within half a symbol at which a match fits best, its squared distance, and the turn that it needs."""
    stride, ours = len(phases), load(phases[0], own)
    best_start, least, best_sum = near * stride, 1e30, np.complex64(0)
    for start in range(near * stride - stride // 2, near * stride + stride // 2 + 1):
        theirs = load(phases[start % stride], start // stride)
        products = total(ours * conjugate(theirs))
        distance = total(power(ours) + power(theirs)).real - 2 * math.sqrt(products.real**2 + products.imag**2)
        if distance < least:
            best_start, least, best_sum = start, distance, products
    size = math.sqrt(best_sum.real**2 + best_sum.imag**2)
    return best_start, max(least, 0.0), complex(best_sum) * (1 / (size + 1e-30))


@compiled(nogil=True)
def _third_least(values: NDArray[np.float32]) -> float:
    first = second = third = math.inf
    for value in values:
        third = min(third, max(second, value))
        second = min(second, max(first, value))
        first = min(first, value)
    return third
