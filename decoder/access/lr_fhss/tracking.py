"""Keeping each packet's time and frequency up to date, and its known hops cancelled.

A hop is fitted when it has arrived and its bits are known, and again whenever much has been cancelled around it.
"""

from typing import Any

import numpy as np

from ...core.kernel import kernel, subkernel
from ...core.record import Record
from .band import Band, holds, note_removal, removed_from, slot_of
from .cancellation import Canceller, measure, restore, subtract
from .gains import SPREADS, solve_backward, solve_forward
from .packets import Packets
from .shape import BIT_RATE_HZ, MOST_HEADERS

# Standard deviations of what is not known of a packet before it is measured.
_DRIFT = 10 / BIT_RATE_HZ**2
_CRYSTAL_ERROR = 15e-6
# A hop is fitted again when the energy cancelled around it is this share of the noise that it was fitted in.
_CHANGED_SHARE = 0.5
# Each fit changes a hop less than the last, so it then rests for this many more rounds than it did before.
_RESTS, _MOST_RESTS = 3, 8
# With I and Q swapped, a header can also be read half a slot from its place. It then lacks one of its two tones.
_LEAST_TONE_BALANCE = 0.4


class Tracker(Record):
    canceller: Canceller
    cancels: int
    most_slide: float
    error_per_offset: float  # the crystal error that would move a carrier by one bit rate
    most_error: float


@kernel
def follow(band: Band, tracker: Tracker, packets: Packets, first: int, stop: int, found_hop: int) -> bool:
    """Fit and cancel what is due of these packets.

    `found_hop` is -1, or the hop of the one packet whose header has just been read. If that proves to be no header,
    nothing is cancelled and the result is False.
    """
    work = tracker.canceller
    for index in range(first, stop):
        packet = packets.rows[index]
        if not packet.hops:
            continue
        if found_hop >= 0:
            for _ in range(2 if tracker.most_slide else 1):
                measure(band, work, packets, packet, found_hop)
                _update_track(tracker, packets, packet)
            if work.tone_balance[0] < _LEAST_TONE_BALANCE:
                return False
            packets.hops[found_hop].measured = 0
            _forget_gains(packets, found_hop)
        _fit_due_hops(band, tracker, packets, packet)
    return True


@subkernel
def _forget_gains(packets: Packets, index: int) -> None:
    for terms in packets.gains[index]:
        for term in range(len(terms)):
            terms[term] = 0


@subkernel
def _fit_due_hops(band: Band, tracker: Tracker, packets: Packets, packet: Any) -> None:
    work, fitted = tracker.canceller, 0
    for spread_index in range(SPREADS):
        work.evidence[spread_index] = 0
    for number in range(packet.hops if packet.decoded else MOST_HEADERS):
        # Headers go from the last to the first, since only the last is certain to have been sent.
        index = packet.first_hop + (MOST_HEADERS - 1 - number if number < MOST_HEADERS else number)
        hop = packets.hops[index]
        if not holds(band, hop.start, hop.bits, hop.carrier) or (hop.measured and hop.start < band.span[0] + 8):
            continue
        slot = int(slot_of(band, hop.carrier))
        if hop.measured:
            hop.rests -= 1
            if hop.rests >= 0:
                continue
            uncovered = removed_from(band, hop.start, hop.bits, slot) - hop.removed
            if uncovered <= _CHANGED_SHARE * hop.bits * hop.noise or hop.evidence < -hop.doubt < 0:
                continue
        if hop.cancelled:
            restore(band, work, packets, index)
        elif not hop.measured and not packet.decoded:
            measure(band, work, packets, packet, index)
            _update_track(tracker, packets, packet)
            _forget_gains(packets, index)
            if not holds(band, hop.start, hop.bits, hop.carrier):
                hop.measured = 0
                continue
        change, fitted = measure(band, work, packets, packet, index), fitted + 1
        if tracker.cancels and was_sent(hop):
            subtract(band, work, packets, index)
            note_removal(band, hop.start, hop.bits, hop.carrier, change * hop.bits)
        hop.removed, hop.fits = removed_from(band, hop.start, hop.bits, slot), hop.fits + 1
        hop.rests = min(_RESTS * hop.fits, _MOST_RESTS)
        if packet.decoded and hop.early_weight:
            # With all bits known, each hop keeps its own frequency, and so follows any drift.
            seen = hop.early_carrier * hop.early_weight + hop.late_carrier * hop.late_weight
            hop.carrier = seen / (hop.early_weight + hop.late_weight)
    if fitted:
        for spread_index in range(SPREADS):
            if work.evidence[spread_index] > work.evidence[packet.spread] + 1:
                packet.spread = spread_index
        _update_track(tracker, packets, packet)


@subkernel
def was_sent(hop: Any) -> bool:
    return not hop.doubt or hop.evidence > hop.doubt


@subkernel
def _update_track(tracker: Tracker, packets: Packets, packet: Any) -> None:
    """Fit the packet's time, frequency and level to what its hops have shown, and aim all its hops by that."""
    hops = packets.hops[packet.first_hop : packet.first_hop + packet.hops]
    matrix, side = tracker.canceller.fit.factor, tracker.canceller.fit.solved[:1]
    # One crystal sets a sender's carrier, its hops and its bits, so its offset hints at the other two.
    error = min(max(packet.offset * tracker.error_per_offset, -tracker.most_error), tracker.most_error)

    _begin_regression(matrix, side, 1.0, _CRYSTAL_ERROR, 1.0, error, 0.0)
    for hop in hops:
        if was_sent(hop):
            _observe(matrix, side, -hop.place, 0.0, hop.seen_start - hop.place - packet.anchor, hop.start_weight)
    late, packet.clock, _ = _solve_regression(matrix, side)
    packet.anchor += late

    if not packet.decoded:
        _begin_regression(matrix, side, 1.0, _DRIFT + tracker.most_slide, _CRYSTAL_ERROR, 0.0, error)
        for hop in hops[:MOST_HEADERS]:
            if was_sent(hop):
                aimed, early = hop.nominal + packet.offset, hop.place + hop.bits / 4
                _observe(matrix, side, early, hop.nominal, hop.early_carrier - aimed, hop.early_weight)
                _observe(matrix, side, early + hop.bits / 2, hop.nominal, hop.late_carrier - aimed, hop.late_weight)
        if matrix[0, 0] > 2:
            higher, packet.slide, packet.stretch = _solve_regression(matrix, side)
            packet.offset += higher
        _update_level(hops, packet)

    for hop in hops:
        hop.start = packet.anchor + hop.place * (1 - packet.clock)
        if not packet.decoded:
            # A chip's own drift dies away, so only a slide that is searched for is carried on into the payload.
            hop.slide = packet.slide if tracker.most_slide or hop.place < 0 else 0.0
            hop.carrier = packet.offset + hop.nominal * (1 + packet.stretch) + hop.slide * (hop.place + hop.bits / 2)


@subkernel
def _update_level(hops: Any, packet: Any) -> None:
    weakest, strongest, summed, weights, noise = 1e60, 0.0, 0.0, 0.0, 1e60
    for hop in hops[:MOST_HEADERS]:
        if hop.measured and was_sent(hop):
            weight = 1 / (hop.noise + 0.2 * packet.power)
            summed, weights, noise = summed + hop.power * weight, weights + weight, min(noise, hop.noise)
            if hop.noise < 2 * packet.power:
                weakest, strongest = min(weakest, hop.power), max(strongest, hop.power)
    if summed:
        packet.power, packet.noise = summed / weights, 1.1 * noise
        packet.steady = packet.spread <= 2 and strongest < 2 * weakest


@subkernel
def _begin_regression(
    matrix: Any, side: Any, first: float, second: float, third: float, second_mean: float, third_mean: float
) -> None:
    """For a constant and two slopes, with these standard deviations and means before anything is observed."""
    matrix[1, 0] = matrix[2, 0] = matrix[2, 1] = 0
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = 1 / first**2, 1 / second**2, 1 / third**2
    side[0, 0], side[0, 1], side[0, 2] = 0, second_mean / second**2, third_mean / third**2


@subkernel
def _observe(matrix: Any, side: Any, second: float, third: float, value: float, weight: float) -> None:
    factors = (np.float64(1), second, third)
    for row in range(3):
        side[0, row] += weight * factors[row] * value
        for column in range(row + 1):
            matrix[row, column] += weight * factors[row] * factors[column]


@subkernel
def _solve_regression(matrix: Any, side: Any) -> tuple[float, float, float]:
    solve_forward(matrix, side, len(side[0, :3]))
    solve_backward(matrix, side, len(side[0, :3]))
    return side[0, 0].real, side[0, 1].real, side[0, 2].real
