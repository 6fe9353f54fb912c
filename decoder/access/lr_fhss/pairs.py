"""Reading a payload whose blocks lie on those of an equally strong packet, so that neither can be peeled first.

Packets that share a hop sequence meet in every block. Both headers are known, and so both blocks' times and
frequencies. The two are then demodulated together. At any instant each has one even and one odd pulse under way, so a
trellis has 16 states: a sign for each of the four pulses.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from .band import Band, first_sample, holds, take
from .demodulation import Values, match, squared, weigh
from .packets import Packets
from .reading import Reader
from .shape import BIT_RATE_HZ, BLOCK_BITS, GUARD_BITS, LEAD_ROWS, MOST_HEADERS, OFF_BITS, ON_BITS, TAIL_ROWS
from .trellises import decode

_PER_BIT = 4  # samples
_SAMPLES = (BLOCK_BITS + 1) * _PER_BIT
_PULSES, _STATES = 4, 16
# A rival is this close in frequency, and within this factor in power. Further apart, peeling does the work.
_NEAR_SLOTS, _ALIKE = 0.8, 4.0
_DRIFT_STEP = 1.5 / BIT_RATE_HZ
# First guesses, until one fits: over how many steps each way a drift is sought, and what is added to the phases found.
_GUESSES = ((6, 0.0), (0, 0.0), (0, 0.8), (0, -0.8))
_ROUNDS = 3
_LARGEST_OBSERVATION = 5.0


class Pair(Record):
    samples: Values
    pulses: Values  # by sample and pulse: the first block's even and odd one, and then its rival's
    numbers: NDArray[np.int64]  # likewise, of the bit at whose end the pulse peaks
    costs: NDArray[np.float64]  # by sample and state, as are the next two
    earlier: NDArray[np.float64]
    later: NDArray[np.float64]
    waves: Values  # by block and sample, along the best path
    values: Values


def new_pair() -> Pair:
    return Pair(
        np.zeros(_SAMPLES, np.complex64),
        np.zeros((_SAMPLES, _PULSES), np.complex64),
        np.zeros((_SAMPLES, _PULSES), np.int64),
        np.zeros((_SAMPLES, _STATES)),
        np.zeros((_SAMPLES, _STATES)),
        np.zeros((_SAMPLES, _STATES)),
        np.zeros((2, _SAMPLES), np.complex64),
        np.zeros(BLOCK_BITS, np.complex64),
    )


@kernel
def read_among_rivals(
    band: Band, reader: Reader, pair: Pair, packets: Packets, index: int, places: NDArray[np.int32]
) -> bool:
    """Try again the payload that has just failed on one antenna, with its collided blocks observed anew."""
    packet, trellises, bits, has_rivals = packets.rows[index], reader.trellises, 0, False
    for hop in packets.hops[packet.first_hop + MOST_HEADERS : packet.first_hop + packet.hops]:
        for bit in range(hop.bits):
            trellises.expected[bits + bit] = -1.0 if bit < GUARD_BITS else 0.0
        rival, rival_hop = _rival_of(band, packets, index, hop)
        if rival >= 0:
            has_rivals, count, least_misfit = True, (hop.bits + 1) * _PER_BIT, 1e300
            for steps, turn in _GUESSES:
                _lay_pulses(band, reader, pair, packets.rows[rival], packets.hops[rival_hop], hop, 1, steps, turn)
                _lay_pulses(band, reader, pair, packet, hop, hop, 0, steps, turn)
                misfit = 0.0
                for _ in range(_ROUNDS):
                    _follow_signs(pair, count)
                    misfit = _refit_phases(pair, count)
                if misfit < least_misfit:
                    least_misfit = misfit
                    _observe(pair, trellises.observed[bits : bits + hop.bits], misfit + 0.05 * packet.power)
                if misfit < 0.05 * packet.power + 1.5 * _PER_BIT * packet.noise:
                    break
        bits += hop.bits
    trellises.observed[bits - 1] *= 0.25
    return has_rivals and decode(trellises, reader.payload_code, places, bits, BLOCK_BITS, 0.1)


@subkernel
def _rival_of(band: Band, packets: Packets, index: int, hop: Any) -> tuple[int, int]:
    """The undecoded packet, and its hop, that overlaps this hop most; -1 if there is none."""
    best, best_hop, most, power = -1, -1, 2.0, packets.rows[index].power
    for other in range(len(packets.rows) if holds(band, hop.start, hop.bits, hop.carrier) else 0):
        rival = packets.rows[other]
        if not rival.hops or rival.decoded or other == index or not power / _ALIKE < rival.power < power * _ALIKE:
            continue
        first = rival.first_hop + MOST_HEADERS
        block = first + math.floor((hop.start - rival.anchor) / BLOCK_BITS)
        for number in range(max(block, first), min(block + 2, rival.first_hop + rival.hops)):
            theirs = packets.hops[number]
            shared_bits = min(hop.start + hop.bits, theirs.start + theirs.bits) - max(hop.start, theirs.start)
            overlap = max(shared_bits, 0.0) * (1 - abs(theirs.carrier - hop.carrier) / _NEAR_SLOTS)
            if overlap > most and holds(band, theirs.start, theirs.bits, theirs.carrier):
                best, best_hop, most = other, number, overlap
    return best, best_hop


@subkernel
def _turns(hop: Any, time: float) -> float:
    """Of the carrier that `take` removes."""
    since = time - (math.floor(hop.start) - LEAD_ROWS + (LEAD_ROWS + hop.bits + TAIL_ROWS) // 2)
    return since * (hop.carrier + hop.slide * since / 2)


@subkernel
def _lay_pulses(
    band: Band, reader: Reader, pair: Pair, packet: Any, hop: Any, own: Any, block: int, steps: int, guess: float
) -> None:
    """Fill a block's two columns of pulses, as they appear on the carrier of the hop `own`. Block 0 fills `samples`."""
    work, values, first = reader.demodulator, pair.values[: hop.bits], first_sample(hop.start)
    take(band, 0, hop.start, hop.carrier, hop.slide, LEAD_ROWS + hop.bits + TAIL_ROWS, work.samples[0])
    match(work, 0, hop.bits, round((hop.start - LEAD_ROWS) * LANES) - first)
    for bit in range(hop.bits):
        values[bit] = work.values[0, bit]
    weigh(work, values, packet.noise, packet.power, packet.power)
    # The values' squares have no modulation, and give the frequency and, but for its sign, the gain.
    line, drift = 0j, 0.0
    for step in range(-steps, steps + 1):
        summed, turn = 0j, cmath.rect(1.0, -2 * math.tau * step * _DRIFT_STEP)
        for bit in range(hop.bits - 1, -1, -1):
            summed = summed * turn + values[bit] * values[bit]
        if squared(summed) > squared(line):
            line, drift = summed, step * _DRIFT_STEP

    width, phase = LANES // _PER_BIT, cmath.phase(line) / 2 + guess
    for sample in range((own.bits + 1) * _PER_BIT):
        at = LEAD_ROWS * LANES + sample * width
        time = (first_sample(own.start) + at + (width - 1) / 2) / LANES
        since = time - hop.start
        angle = phase + math.tau * (_turns(hop, time) - _turns(own, time) + drift * (since - 1))
        size = math.sqrt(packet.power) if ON_BITS < since < hop.bits + OFF_BITS else 0.0
        for bit in range(math.floor(since) - 1, math.floor(since) + 1):
            shape = size * math.cos(math.pi / 2 * (since - bit - 1))
            pair.pulses[sample, 2 * block + bit % 2] = cmath.rect(shape, angle + math.pi / 2 * bit)
            pair.numbers[sample, 2 * block + bit % 2] = bit
        if not block:
            summed = 0j
            for each in range(at, at + width):
                summed += complex(work.samples[0, 0, each], work.samples[0, 1, each])
            pair.samples[sample] = summed * (1 / width)


@subkernel
def _wave(pair: Pair, sample: int, block: int, state: int) -> complex:
    even, odd = pair.pulses[sample, 2 * block], pair.pulses[sample, 2 * block + 1]
    return even * (1 - 2 * (state >> 2 * block & 1)) + odd * (1 - 2 * (state >> 2 * block + 1 & 1))


@subkernel
def _follow_signs(pair: Pair, count: int) -> None:
    """Fill `earlier` and `later` with the least squared error before and after each state at each sample."""
    for sample in range(count):
        for state in range(_STATES):
            error = pair.samples[sample] - _wave(pair, sample, 0, state) - _wave(pair, sample, 1, state)
            pair.costs[sample, state] = squared(error)
    for state in range(_STATES):
        pair.earlier[0, state] = pair.later[count - 1, state] = 0.0
    for sample in range(1, count):
        _step(pair, pair.earlier, sample - 1, sample)
        _step(pair, pair.later, count - sample, count - sample - 1)


@subkernel
def _step(pair: Pair, totals: NDArray[np.float64], source: int, target: int) -> None:
    for state in range(_STATES):
        totals[target, state] = totals[source, state] + pair.costs[source, state]
    for pulse in range(_PULSES):
        if pair.numbers[source, pulse] != pair.numbers[target, pulse]:  # a new pulse may have either sign
            for state in range(_STATES):
                totals[target, state] = min(totals[target, state], totals[target, state ^ 1 << pulse])


@subkernel
def _best_state(pair: Pair, sample: int, mask: int, wanted: int) -> tuple[int, float]:
    """Among the states with these bits, and the squared error of the best path through it."""
    best, least = 0, 1e300
    for state in range(_STATES):
        error = pair.earlier[sample, state] + pair.costs[sample, state] + pair.later[sample, state]
        if state & mask == wanted and error < least:
            best, least = state, error
    return best, least


@subkernel
def _refit_phases(pair: Pair, count: int) -> float:
    """Correct each block's phase and frequency by the best path. Returns that path's mean squared error."""
    misfit = 0.0
    for sample in range(count):
        state, misfit = _best_state(pair, sample, 0, 0)
        pair.waves[0, sample], pair.waves[1, sample] = _wave(pair, sample, 0, state), _wave(pair, sample, 1, state)
    for block in range(2):
        energy, centre, spread, lead, tilt = 1e-30, 0.0, 0.0, 0.0, 0.0
        for sample in range(count):
            wave = pair.waves[block, sample]
            across = ((pair.samples[sample] - pair.waves[1 - block, sample]) * wave.conjugate()).imag
            energy, lead, tilt = energy + squared(wave), lead + across, tilt + across * sample
            centre, spread = centre + squared(wave) * sample, spread + squared(wave) * sample**2
        centre /= energy
        slope = (tilt - centre * lead) / (spread + energy * (100 - centre**2))  # a short overlap says little
        for sample in range(count):
            turn = cmath.rect(1.0, lead / energy + slope * (sample - centre))
            pair.pulses[sample, 2 * block] *= turn
            pair.pulses[sample, 2 * block + 1] *= turn
    return misfit / count


@subkernel
def _observe(pair: Pair, observed: Values, noise: float) -> None:
    for bit in range(len(observed)):
        sample, mask = (bit + 1) * _PER_BIT, 1 << bit % 2
        favour = _best_state(pair, sample, mask, mask)[1] - _best_state(pair, sample, mask, 0)[1]
        # Errors in the model last about a bit, so its samples count as fewer.
        observed[bit] = min(max(favour / (_PER_BIT * noise), -_LARGEST_OBSERVATION), _LARGEST_OBSERVATION)
