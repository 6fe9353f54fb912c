"""Tracks: guesses that certain places hold the replicas of one phone, with what those places say of its bits.

Soft values here are half log-likelihood ratios, so those of a track's places simply add up.
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...codes.forward_backward import Chances, extrinsic_means, joined, mean_of, new_chances
from ...codes.lengths import CHECK_BITS
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from ..burst import BurstFormat, modulate
from ..weak_bursts import CODE_TRUST, weigh_burst
from .antennas import combine, whitened_gains
from .identification import demodulate
from .remains import Remains

# A track follows at most this many of a phone's replicas.
_MOST_PLACES = 6
# A burst that is worth linking holds about this share of its slot's power, for each bit that a data symbol carries.
_USUAL_SHARE = 0.26
# A strong pilot may well be another phone's. So this share of what the pilot alone would show counts for nothing.
_PILOT_DOUBT = 0.6
NO_PLACE = -1


class Tracks(Record):
    counts: NDArray[np.int64]  # by track: of its places
    slots: NDArray[np.int64]  # by track and place
    pilots: NDArray[np.int64]
    sinrs: NDArray[np.float64]
    soft: NDArray[np.float32]  # by track, place and coded bit
    from_code: NDArray[np.float32]  # by track and coded bit: its mean, as the code and the other bits give it
    boldness: float  # a factor on all soft values
    usual_share: float  # at each antenna
    # The rest is room for working on one track.
    total: NDArray[np.float32]  # by coded bit: a sum of soft values
    means: NDArray[np.float32]  # by coded bit
    chips: NDArray[np.float32]  # the means, in the order of sending
    burst: NDArray[np.float32]
    combined: NDArray[np.float32]
    symbols: NDArray[np.float32]
    whitened: NDArray[np.complex128]
    chances: Chances


def new_tracks(form: BurstFormat, antennas: int, count: int, boldness: float) -> Tracks:
    places, message_bits = min(len(form.degree_table), _MOST_PLACES), form.id_bits + form.payload_bits + CHECK_BITS
    return Tracks(
        np.zeros(count, np.int64),
        np.zeros((count, places), np.int64),
        np.zeros((count, places), np.int64),
        np.zeros((count, places)),
        np.zeros((count, places, form.coded_bits), np.float32),
        np.zeros((count, form.coded_bits), np.float32),
        boldness,
        _USUAL_SHARE * message_bits / (form.symbols - form.pilots) / antennas**0.75,
        aligned_zeros((form.coded_bits,)),
        aligned_zeros((form.coded_bits,)),
        aligned_zeros(form.scrambler.shape[1:]),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        aligned_zeros(form.scrambler.shape[1:]),
        np.zeros(antennas, np.complex128),
        new_chances(message_bits),
    )


@inlined
def add_place(form: BurstFormat, remains: Remains, tracks: Tracks, track: int, slot: int, pilot: int) -> None:
    """Add a place to a track, which may be empty, and listen to it."""
    place, from_code = tracks.counts[track], tracks.from_code[track]
    for bit in range(0 if place else from_code.size):
        from_code[bit] = 0
    tracks.slots[track, place], tracks.pilots[track, place] = slot, pilot
    tracks.counts[track] += 1
    _listen(form, remains, tracks, track, place)


@inlined
def refit(form: BurstFormat, remains: Remains, tracks: Tracks, track: int, least_evidence: float) -> bool:
    """Listen to each place again. If the worst one's evidence is under the least, drop it and return True."""
    worst, lowest, last = NO_PLACE, least_evidence, tracks.counts[track] - 1
    for place in range(last + 1):
        shown = _listen(form, remains, tracks, track, place)
        if shown < lowest and last:
            worst, lowest = place, shown
    if worst == NO_PLACE:
        return False
    tracks.slots[track, worst], tracks.pilots[track, worst] = tracks.slots[track, last], tracks.pilots[track, last]
    tracks.sinrs[track, worst], tracks.counts[track] = tracks.sinrs[track, last], last
    soft, moved = tracks.soft[track, worst], tracks.soft[track, last]
    for bit in range(soft.size):
        soft[bit] = moved[bit]
    return True


@subkernel
def add_up(tracks: Tracks, track: int, without: int) -> None:
    """Write the sum of a track's soft values to `total`, leaving out one place or NO_PLACE."""
    total = tracks.total
    for bit in range(total.size):
        total[bit] = 0
    for place in range(tracks.counts[track]):
        soft = tracks.soft[track, place]
        for bit in range(total.size if place != without else 0):
            total[bit] += soft[bit]


@subkernel
def expect(form: BurstFormat, tracks: Tracks, track: int, without: int) -> float:
    """Write the means to `chips`, and return the energy of a burst made of them.

    To judge or fit a place, leave out what it said itself: otherwise its noise would agree with the means.
    """
    total, means, from_code = tracks.total, tracks.means, tracks.from_code[track]
    add_up(tracks, track, without)
    for bit in range(means.size):
        means[bit] = joined(mean_of(total[bit]), from_code[bit])
    squares = np.float32(0)
    for part in range(2):
        chips, coded_bit_at = tracks.chips[part], form.coded_bit_at[part]
        for symbol in range(chips.size):
            chips[symbol] = means[coded_bit_at[symbol]]
        for symbol in range(chips.size):
            squares += chips[symbol] * chips[symbol]
    return form.pilots + float(squares) / 2


@subkernel
def evidence(form: BurstFormat, tracks: Tracks, seen: float, expected: float, strength: float) -> float:
    """The logarithm of how much likelier a place's samples are with a track's burst than without.

    `expected` is that burst's energy, and `seen` the energy found along it, of which noise gives 1 for each antenna.
    """
    antennas, whole, pilot = len(tracks.whitened), tracks.usual_share * expected, tracks.usual_share * form.pilots
    of_pilot = strength * pilot / (1 + pilot) - antennas * np.log(1 + pilot)
    return seen * whole / (1 + whole) - antennas * np.log(1 + whole) - _PILOT_DOUBT * of_pilot


@subkernel
def ask_code(form: BurstFormat, tracks: Tracks, track: int) -> float:
    """Pass a track's soft values through the convolutional code, and return the mean square of the bits' means."""
    total, means, from_code = tracks.total, tracks.means, tracks.from_code[track]
    add_up(tracks, track, np.int64(NO_PLACE))  # type: ignore
    for bit in range(means.size):
        means[bit] = mean_of(total[bit])
    return 0.0 if form.polar_positions.size else extrinsic_means(means, tracks.chances, CODE_TRUST, from_code)


@subkernel
def _listen(form: BurstFormat, remains: Remains, tracks: Tracks, track: int, place: int) -> float:
    """Fit a place's gains to what the rest of its track expects, take its soft values, and return its evidence."""
    slot, pilot, whitened = tracks.slots[track, place], tracks.pilots[track, place], tracks.whitened
    left, factor, expected = remains.left[slot], remains.factors[slot], expect(form, tracks, track, place)
    modulate(form, tracks.chips, pilot, tracks.burst)
    seen = whitened_gains(tracks.burst, left, factor, whitened) / expected
    tracks.sinrs[track, place], scale = weigh_burst(seen, seen / expected, len(whitened))
    for antenna in range(len(whitened)):
        whitened[antenna] *= tracks.boldness * scale / expected
    combine(left, factor, whitened, tracks.combined)
    demodulate(form, tracks.combined, pilot, np.complex64(1), tracks.symbols, tracks.soft[track, place])
    return evidence(form, tracks, seen, expected, float(remains.strengths[slot, pilot]))
