"""Finding where headers may be, by their sync word.

A patch of the band, 64 bits by 4 slots, is searched at once. Its lanes are matched filters a quarter of a slot apart.
Every half bit, each lane's last 32 outputs are correlated with the sync word at 16 finer frequencies. A patch is
searched when it has arrived, unless it is quiet, and again when enough has been cancelled in it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, larger, load, power, ratio, spread, store, which_below
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from .band import KEPT_BITS, STRIP_SLOTS, Band, Floats, read_row, removed_from
from .shape import HEADER_BITS, SYNC_AT, SYNC_BITS

PATCH_BITS, _PATCH_SLOTS = 64, 4
PATCHES = KEPT_BITS // PATCH_BITS
_LANES_PER_SLOT = LANES // _PATCH_SLOTS
_TIMES = 2 * PATCH_BITS + 2  # half a bit apart, with one more at each end to compare peaks with
_OUTPUTS = _TIMES + 2 * (SYNC_BITS - 1)
_PAIRS, _FINE_STEP = SYNC_BITS // 2, 1 / 64
# Patches begin this long before a multiple of their length, so that their last header ends before the next but one.
_EARLY_BITS = HEADER_BITS - SYNC_AT + 4 - PATCH_BITS
# A slot is searched again when the energy cancelled in it is this share of what a header's length of it held.
_CHANGED_SHARE = 0.5
# A header that can be read makes its slot at least this much louder than the patch's quietest.
_LEAST_CONTRAST = 1.5

# `fit` is the share of the filter's output that the sync word explains, and `power` that part's power.
CANDIDATE = np.dtype([("start", "f8"), ("carrier", "f8"), ("fit", "f8"), ("power", "f8")])


class Search(Record):
    least_fit: float
    filters: Floats  # by half of the strip, I or Q, and tap and lane
    template: Floats  # undoes the sync word and each lane's frequency, by I or Q, and bit and lane
    cosines: Floats  # by fine frequency and pair of bits
    sines: Floats
    due_at: NDArray[np.float64]  # by patch (a ring) and slot: the cancelled energy at which to search it again
    samples: Floats
    outputs: Floats  # of the filters, by antenna
    powers: Floats  # of the filters, over the whole patch
    folded: Floats
    fine_fits: Floats
    fits: Floats
    energies: Floats
    fine_steps: NDArray[np.int64]


def search_for(sync_signs: Floats, antennas: int, slots: int) -> Search:
    """`sync_signs` has the sync word's phase at the start of each bit, less a quarter turn for each bit before."""
    lanes, taps = (np.arange(LANES) + 0.5) / _LANES_PER_SLOT, np.arange(-LANES, LANES)[:, None] / LANES
    filters = [np.cos(np.pi / 2 * taps) / LANES * np.exp(-2j * np.pi * (lanes + low) * taps) for low in (-4, 0)]
    template = sync_signs[:SYNC_BITS, None] * np.exp(-2j * np.pi * (lanes + 0.25) * np.arange(SYNC_BITS)[:, None])
    angles = math.tau * _FINE_STEP * np.outer(np.arange(LANES // 2) + 0.5, np.arange(_PAIRS) + 0.5)
    return Search(
        # Noise fits less well on many antennas than on one. Other packets' bits do not, so the limit falls slowly.
        least_fit=max(0.3 * antennas**-0.4, 0.15),
        filters=_planar(np.array(filters).reshape(2, -1)),
        template=_planar(template.ravel()),
        cosines=np.cos(angles).astype(np.float32),
        sines=np.sin(angles).astype(np.float32),
        due_at=np.zeros((PATCHES, slots)),
        samples=aligned_zeros((2, (_OUTPUTS // 2 + 2) * LANES)),
        outputs=aligned_zeros((antennas, 2, _OUTPUTS * LANES)),
        powers=aligned_zeros((LANES,)),
        folded=aligned_zeros((2, SYNC_BITS * LANES)),
        fine_fits=aligned_zeros((LANES * LANES,)),
        fits=aligned_zeros((_TIMES * LANES,)),
        energies=aligned_zeros((_TIMES * LANES,)),
        fine_steps=np.zeros(_TIMES * LANES, np.int64),
    )


def _planar(values: NDArray[Any]) -> Floats:
    parts = aligned_zeros((*values.shape[:-1], 2, values.shape[-1]))
    parts[..., 0, :], parts[..., 1, :] = np.real(values), np.imag(values)
    return parts


def admit_patches(search: Search, now: int, count: int, quiet_powers: NDArray[np.floating]) -> None:
    """Make the newest patches due. A quiet slot, which has its noise's power here, is left until it is cancelled in."""
    newest = now // PATCH_BITS - 2
    search.due_at[np.arange(newest, newest - count, -1) % PATCHES] = _CHANGED_SHARE * HEADER_BITS * quiet_powers


@kernel
def find_candidates(band: Band, search: Search, since: int, found: NDArray[np.void]) -> int:
    """Search the patches that are due, from this time on, until `found` is full. Returns how many it holds."""
    count = 0
    for patch in range(band.span[1] // PATCH_BITS - 2, max(since // PATCH_BITS, 0) - 1, -1):
        first_bit, due_at = patch * PATCH_BITS - _EARLY_BITS, search.due_at[patch % PATCHES]
        for low in range(0, len(due_at), _PATCH_SLOTS):
            due_slots = 0
            for slot in range(_PATCH_SLOTS):
                removed = removed_from(band, first_bit - SYNC_AT / 2, PATCH_BITS + SYNC_AT + SYNC_BITS, low + slot)
                if removed >= due_at[low + slot]:
                    due_slots, due_at[low + slot] = due_slots | 1 << slot, removed
            if not due_slots:
                continue
            _filter(band, search, first_bit, low)
            quietest, is_correlated = _extremes(search.powers)[0], False
            for slot in range(_PATCH_SLOTS):
                if due_slots >> slot & 1:
                    loudest = _extremes(search.powers[slot * _LANES_PER_SLOT : (slot + 1) * _LANES_PER_SLOT])[1]
                    due_at[low + slot] += _CHANGED_SHARE * HEADER_BITS * loudest + 1e-20
                    if loudest > _LEAST_CONTRAST * quietest:
                        if not is_correlated:
                            _correlate(search)
                        is_correlated = True
                        count = _add_peaks(search, slot, first_bit, low - len(due_at) / 2, found, count)
            if count == len(found):
                return count
    return count


@subkernel
def _filter(band: Band, search: Search, first_bit: int, low: int) -> None:
    """Fill `outputs` and `powers`."""
    filters, samples, energy = search.filters[low // _PATCH_SLOTS % 2], search.samples, spread(0.0)
    for antenna in range(len(search.outputs)):
        first, outputs = first_bit * LANES - 3 * LANES // 2, search.outputs[antenna]
        for at in range(0, samples.shape[1], LANES):
            store(samples, at, read_row(band, antenna, low // STRIP_SLOTS, first + at))
        for output in range(_OUTPUTS):
            at, by_real, by_imag = np.uint64(output * LANES // 2), spread(0.0), spread(0.0)
            for tap in range(1, 2 * LANES):
                taps, sample = load(filters, tap * LANES), at + np.uint64(tap)
                by_real, by_imag = by_real + taps * samples[0, sample], by_imag + taps * samples[1, sample]
            summed = by_real + by_imag * 1j
            store(outputs, output * LANES, summed)
            energy += power(summed)
    store(search.powers, 0, energy * (1 / (_OUTPUTS * len(search.outputs))))


@subkernel
def _correlate(search: Search) -> None:
    """Fill `fits`, each the mean over the antennas at the best fine frequency, and `energies`."""
    antennas, folded, fine_fits = len(search.outputs), search.folded, search.fine_fits
    for time in range(_TIMES):
        best = all_energy = spread(0.0)
        for antenna in range(antennas):
            outputs, energy = search.outputs[antenna], spread(1e-20)
            # Folded about their middle, the bits give a frequency and its negative for the price of one.
            for pair in range(_PAIRS):
                late, early = _PAIRS + pair, _PAIRS - 1 - pair
                after = load(outputs, (time + 2 * late) * LANES) * load(search.template, late * LANES)
                before = load(outputs, (time + 2 * early) * LANES) * load(search.template, early * LANES)
                store(folded, 2 * pair * LANES, after + before)
                store(folded, (2 * pair + 1) * LANES, (before - after) * 1j)
                energy += power(after) + power(before)
            scale, all_energy = ratio(spread(1 / (SYNC_BITS * antennas)), energy), all_energy + energy
            for step in range(LANES // 2):
                even = odd = spread(0.0)
                for pair in range(_PAIRS):
                    even += load(folded, 2 * pair * LANES) * search.cosines[step, pair]
                    odd += load(folded, (2 * pair + 1) * LANES) * search.sines[step, pair]
                above, below = power(even + odd) * scale, power(even - odd) * scale
                above_at, below_at = (LANES // 2 + step) * LANES, (LANES // 2 - 1 - step) * LANES
                if antenna:
                    above, below = above + load(fine_fits, above_at), below + load(fine_fits, below_at)
                store(fine_fits, above_at, above)
                store(fine_fits, below_at, below)
                best = larger(best, larger(above, below))
        store(search.fits, time * LANES, best)
        store(search.energies, time * LANES, all_energy * (1 / (SYNC_BITS * antennas)))
        if which_below(spread(search.least_fit), best):
            for at in range(LANES * LANES):
                if fine_fits[at] == search.fits[time * LANES + at % LANES]:
                    search.fine_steps[time * LANES + at % LANES] = at // LANES


@subkernel
def _add_peaks(search: Search, slot: int, first_bit: int, lowest: float, found: NDArray[np.void], count: int) -> int:
    fits = search.fits
    for time in range(1, _TIMES - 1):
        for lane in range(slot * _LANES_PER_SLOT, (slot + 1) * _LANES_PER_SLOT):
            at = time * LANES + lane
            if (
                fits[at] <= search.least_fit
                or fits[at] < max(fits[at - LANES], fits[at + LANES])
                or count == len(found)
            ):
                continue
            fine = (search.fine_steps[at] + 0.5) * _FINE_STEP
            candidate, count = found[count], count + 1
            candidate.start = first_bit + (time - 1) / 2 - SYNC_AT
            candidate.carrier = lowest + lane / _LANES_PER_SLOT + fine
            candidate.fit, candidate.power = fits[at], fits[at] * search.energies[at]
    return count


@subkernel
def _extremes(values: Floats) -> tuple[float, float]:
    least = most = values[0]
    for value in values:
        least, most = min(least, value), max(most, value)
    return least, most
