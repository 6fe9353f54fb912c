"""Reading a header where the search points, and a payload where its header points."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, load, power, spread, store
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from .band import Band, Floats, first_sample, holds, removed_from, slot_of, take
from .demodulation import Demodulator, Values, combine, match, retune, squared, weigh
from .packets import Packets
from .shape import (
    BIT_RATE_HZ,
    BLOCK_BITS,
    GUARD_BITS,
    HEADER_BITS,
    LEAD_ROWS,
    MOST_BLOCKS,
    MOST_HEADERS,
    MOST_ROWS,
    SYNC_AT,
    SYNC_BITS,
    TAIL_ROWS,
)
from .trellises import CodeTrellis, Trellises, decode

# Ways to read a payload, which may be added together. Without any, the gain may fade and antennas null other senders.
STEADY, DRIFTING, STRONGEST_DIRECTION = 1, 2, 4

_LEAST_SYNC_SNR = 0.45
_QUICK_FADING_SHARE, _QUICK_SLIP = 0.75, 0.33
_TIMING_STEP = 4  # in samples
_SYNC_MIDDLE = SYNC_AT - 1 + SYNC_BITS / 2
_SLIDE_STEP = 60 / BIT_RATE_HZ**2
# A drifting carrier is sought at these frequencies in each block. Moving by one costs this much of a block's score.
_DRIFTS, _DRIFT_STEP, _DRIFT_COST = 2 * LANES, 3.5 / BIT_RATE_HZ, 0.03


class Reader(Record):
    demodulator: Demodulator
    trellises: Trellises
    header_code: CodeTrellis
    payload_code: CodeTrellis
    header_places: NDArray[np.int32]
    header_expected: Floats  # the soft bits that every header has
    sync_signs: Floats  # of the values from the sync word's start to its end
    most_slide: float
    header: Values
    found: NDArray[np.float64]  # the last header's start, carrier, slide, power and noise
    drift_turns: Floats
    drift_scores: Floats  # by block and frequency
    drifts: NDArray[np.float64]  # by block


def drift_tables() -> tuple[Floats, Floats, NDArray[np.float64]]:
    """The last three fields of a `Reader`."""
    angles = -2 * math.tau * _DRIFT_STEP * (np.arange(_DRIFTS) - _DRIFTS // 2)
    return (
        np.array([np.cos(angles), np.sin(angles)], np.float32),
        aligned_zeros((MOST_BLOCKS, _DRIFTS)),
        np.zeros(MOST_BLOCKS),
    )


@kernel
def read_header(band: Band, reader: Reader, start: float, carrier: float) -> bool:
    """Whether a header is there. Its bits are then in the trellises' `message`, and its place in `found`."""
    work, trellises, values = reader.demodulator, reader.trellises, reader.header
    antennas, observed = len(work.values), trellises.observed[:HEADER_BITS]
    for antenna in range(antennas):
        take(band, antenna, start, carrier, 0.0, MOST_ROWS, work.samples[antenna])
    late_samples = _best_timing(reader)
    match(work, 0, HEADER_BITS, late_samples)
    combine(work, values, reader.sync_signs, SYNC_AT - 1, True)
    offset, signal, noise, quick_noise = _measure_sync(reader)
    if signal <= _LEAST_SYNC_SNR * noise:
        return False

    sliding = _best_slide(reader, offset, signal, noise) if reader.most_slide else 0.0
    # With the slide that was found, without any, and then in quick fading, if the sync word hints at that.
    for attempt in range(0 if sliding else 1, 3 if quick_noise < _QUICK_FADING_SHARE * noise else 2):
        slide, fades = 0.0 if attempt else sliding, attempt == 2
        noise, least, most, slip = (quick_noise, 0.02, 4.0, _QUICK_SLIP) if fades else (noise, 0.3, 1.4, 0.1)
        retune(values, observed, _SYNC_MIDDLE, offset, slide)
        weigh(work, observed, noise, least * signal, most * signal)
        for bit in range(HEADER_BITS):
            trellises.expected[bit] = reader.header_expected[bit]
        if decode(trellises, reader.header_code, reader.header_places, HEADER_BITS, HEADER_BITS, slip):
            found = reader.found
            found[0], found[1], found[2] = start + late_samples / LANES, carrier + offset, slide
            found[3], found[4] = signal / antennas, noise
            return True
    return False


@subkernel
def _best_timing(reader: Reader) -> int:
    """How many samples late the sync word is, by a parabola through three trials."""
    work, early, middle, late = reader.demodulator, 0.0, 0.0, 0.0
    for late_samples in range(-_TIMING_STEP, _TIMING_STEP + 1, _TIMING_STEP):
        match(work, SYNC_AT - 1, SYNC_AT + SYNC_BITS, late_samples)
        early, middle, late = middle, late, 0.0
        for values in work.values:
            summed = 0j
            for bit, sign in enumerate(reader.sync_signs):
                summed += values[SYNC_AT - 1 + bit] * sign
            late += squared(summed)
    peak = (late - early) / (2 * max(2 * middle - early - late, 1e-3 * middle, 1e-30))
    return round(_TIMING_STEP * min(max(peak, -1.5), 1.5))


@subkernel
def _measure_sync(reader: Reader) -> tuple[float, float, float, float]:
    """Its frequency and its power; the noise if its gain is steady; and the noise if its gain may change."""
    values, signs, half = reader.header[SYNC_AT - 1 :], reader.sync_signs, SYNC_BITS // 2
    early = late = 0j
    for bit in range(half):
        early += values[bit] * signs[bit]
        late += values[half + 1 + bit] * signs[half + 1 + bit]
    gain = (early + late) * (1 / SYNC_BITS)
    signal, spread_along, rough, before = squared(gain), 0.0, 0.0, 0.0
    # Only the scatter along the gain is noise: the neighbouring bits leak in at right angles.
    for bit in range(len(signs)):
        along = (values[bit] * signs[bit] * gain.conjugate()).real - signal
        spread_along, rough, before = spread_along + along**2, rough + (bit > 0) * (along - before) ** 2, along
    scale = 1 / (SYNC_BITS * signal + 1e-60)
    offset = cmath.phase(late * early.conjugate()) / (math.tau * (half + 1))
    return 0.6 * offset, signal, 2 * spread_along * scale, rough * scale


@subkernel
def _best_slide(reader: Reader, offset: float, signal: float, noise: float) -> float:
    """The slide at which the values' squares, which have no modulation, turn least."""
    observed, steps = reader.trellises.observed[:HEADER_BITS], math.ceil(reader.most_slide / _SLIDE_STEP)
    retune(reader.header, observed, _SYNC_MIDDLE, offset, -steps * _SLIDE_STEP)
    weigh(reader.demodulator, observed, noise, 0.3 * signal, 1.4 * signal)
    best_score, best_step = 0.0, 0
    for step in range(-steps, steps + 1):
        score, earlier, part = 0.0, 0j, 0j
        for bit in range(HEADER_BITS):
            part += observed[bit] * observed[bit]
            if bit % 14 == 1:
                score, earlier, part = score + squared(earlier + part), part, 0j
        if score > best_score:
            best_score, best_step = score, step
        retune(observed, observed, _SYNC_MIDDLE, 0.0, _SLIDE_STEP)
    return best_step * _SLIDE_STEP


@kernel
def due_payloads(band: Band, packets: Packets, due: NDArray[np.int64]) -> int:
    """List the packets of which more has arrived or been uncovered since they were last read. Returns how many."""
    count = 0
    for index in range(len(packets.rows)):
        packet = packets.rows[index]
        if not packet.hops or packet.decoded:
            continue
        arrived, arrived_bits, uncovered = 0, 0, 0.0
        for hop in packets.hops[packet.first_hop + MOST_HEADERS : packet.first_hop + packet.hops]:
            if holds(band, hop.start, hop.bits, hop.carrier):
                arrived, arrived_bits = arrived + 1, arrived_bits + hop.bits
                removed = removed_from(band, hop.start, hop.bits, int(slot_of(band, hop.carrier)))
                uncovered += min(abs(removed - hop.removed) / (BLOCK_BITS * hop.noise + 1e-30), 1.0)
        if arrived_bits >= packet.needed_bits and (arrived > packet.tried_hops or uncovered > 0.4):
            due[count], count, packet.tried_hops = index, count + 1, arrived
    return count


@kernel
def read_payload(band: Band, reader: Reader, packets: Packets, index: int, places: NDArray[np.int32], way: int) -> bool:
    """Whether the blocks that have arrived give the payload. Its bits are then in the trellises' `message`."""
    packet, work, trellises = packets.rows[index], reader.demodulator, reader.trellises
    hops = packets.hops[packet.first_hop + MOST_HEADERS : packet.first_hop + packet.hops]
    signal, bits = packet.power * len(work.values), 0
    least, most = (0.7 * signal, 1.1 * signal) if way & STEADY else (0.1 * min(packet.noise, signal), 2.5 * signal)
    for hop in hops:
        observed = trellises.observed[bits : bits + hop.bits]
        for bit in range(hop.bits):
            observed[bit], trellises.expected[bits + bit] = 0, -1.0 if bit < GUARD_BITS else 0.0
        bits += hop.bits
        if holds(band, hop.start, hop.bits, hop.carrier):
            rows = LEAD_ROWS + hop.bits + TAIL_ROWS
            for antenna in range(len(work.values)):
                take(band, antenna, hop.start, hop.carrier, hop.slide, rows, work.samples[antenna])
            match(work, 0, hop.bits, round((hop.start - LEAD_ROWS) * LANES) - first_sample(hop.start))
            combine(work, observed, reader.sync_signs[:0], 0, not way & STRONGEST_DIRECTION)
            hop.noise = weigh(work, observed, packet.noise, least, most)
            hop.removed = removed_from(band, hop.start, hop.bits, int(slot_of(band, hop.carrier)))
    trellises.observed[bits - 1] *= 0.25  # a chip cuts its last bit short

    if way & DRIFTING and not _follow_drift(reader, bits):
        return False
    slip = 0.03 if way & STEADY else 0.12 if packet.spread < 4 else _QUICK_SLIP
    if not decode(trellises, reader.payload_code, places, bits, BLOCK_BITS, slip):
        return False
    for block in range(len(hops) if way & DRIFTING else 0):
        hops[block].carrier += reader.drifts[block]
    return True


@subkernel
def _follow_drift(reader: Reader, bits: int) -> bool:
    """Retune each block along the best path of frequencies. Returns False if that is no better than staying put."""
    observed, scores, blocks = reader.trellises.observed, reader.drift_scores, -(-bits // BLOCK_BITS)
    staying = 0.0
    for block in range(blocks):
        values = observed[block * BLOCK_BITS : min((block + 1) * BLOCK_BITS, bits)]
        for first in range(0, _DRIFTS, LANES):
            summed, turn, energy = spread(0.0), load(reader.drift_turns, first), 1e-9
            for bit in range(len(values) - 1, -1, -1):
                summed, energy = summed * turn + values[bit] * values[bit], energy + squared(values[bit])
            store(scores[block], first, power(summed) * (len(values) / BLOCK_BITS / energy**2))
        staying += scores[block, _DRIFTS // 2]
        for drift in range(_DRIFTS):
            if block:
                source = _best_source(scores[block - 1], drift, _DRIFT_COST)
                scores[block, drift] += scores[block - 1, source] - _DRIFT_COST * abs(drift - source)
            else:
                scores[block, drift] -= _DRIFT_COST / 2 * abs(drift - _DRIFTS // 2)
    drift = _best_source(scores[blocks - 1], 0, 0.0)
    if scores[blocks - 1, drift] < 1.3 * staying + 0.1:
        return False
    for block in range(blocks - 1, -1, -1):
        values = observed[block * BLOCK_BITS : min((block + 1) * BLOCK_BITS, bits)]
        reader.drifts[block] = (drift - _DRIFTS // 2) * _DRIFT_STEP
        retune(values, values, 0.0, reader.drifts[block], 0.0)
        drift = _best_source(scores[max(block - 1, 0)], drift, _DRIFT_COST)
    return True


@subkernel
def _best_source(scores: Floats, drift: int, cost: float) -> int:
    best, best_score = 0, -1e30
    for source in range(_DRIFTS):
        score = scores[source] - cost * abs(drift - source)
        if score > best_score:
            best, best_score = source, score
    return best
