"""Rebuilding a hop whose bits are known, measuring it against the samples, and subtracting it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, larger, load, smaller, spread, store, total
from ...core.kernel import subkernel
from ...core.record import Record
from .band import Band, Floats, add, first_sample, take
from .demodulation import Values, squared
from .gains import SPREADS, SPREADS_HZ, GainFit, evaluate, new_gain_fit, solve_backward, try_spread, weigh_knots
from .gmsk import phases_in_bit
from .packets import Packets
from .shape import (
    BIT_RATE_HZ,
    FIRST_ON_BITS,
    HEADER_BITS,
    LAST_OFF_BITS,
    LEAD_ROWS,
    MOST_ROWS,
    OFF_BITS,
    ON_BITS,
    TAIL_ROWS,
)

_TIMINGS = 8  # of the waveform, within one sample
_EDGE_SAMPLES = 1.5  # over which the power comes on or goes off
# In log-likelihood: what it costs a hop to differ from its packet by one spread, and an edge to differ from a chip's.
_SPREAD_COST, _EDGE_COST = 1.5, 6.0
_LEAST_EVIDENCE = 8.0  # below this, a hop says nothing of its packet's time and frequency


class Canceller(Record):
    fit: GainFit
    shapes: Floats  # a bit's samples, by timing, I or Q, and pattern of symbols and sample
    waveform: Floats
    wave: Floats
    divided: Floats  # the samples over the waveform, by antenna
    gains: Values  # by antenna and knot
    evidence: NDArray[np.float64]  # for each spread, summed over a packet's hops
    tone_balance: NDArray[np.float64]  # of the hop last measured: its weaker tone's gain over its stronger one's


def new_canceller(antennas: int) -> Canceller:
    phases = np.array([phases_in_bit((timing + 0.5) / _TIMINGS).ravel() for timing in range(_TIMINGS)])
    return Canceller(
        fit=new_gain_fit(antennas),
        shapes=np.stack([np.cos(phases), np.sin(phases)], axis=1).astype(np.float32),
        waveform=aligned_zeros((2, MOST_ROWS * LANES)),
        wave=aligned_zeros((2, MOST_ROWS * LANES)),
        divided=aligned_zeros((antennas, 2, MOST_ROWS * LANES)),
        gains=np.zeros((antennas, MOST_ROWS + 1), np.complex64),
        evidence=np.zeros(SPREADS),
        tone_balance=np.zeros(1),
    )


@subkernel
def _rebuild(work: Canceller, symbols: NDArray[np.int8], start: float, rows: int) -> None:
    late_samples = first_sample(start) - (start - LEAD_ROWS) * LANES
    shapes, turn = work.shapes[min(int(late_samples * _TIMINGS), _TIMINGS - 1)], np.complex64(1)
    for row in range(rows):
        pattern = 9 * symbols[max(row - 1, 0)] + 3 * symbols[row] + symbols[min(row + 1, rows - 1)] + 13
        store(work.waveform, row * LANES, load(shapes, pattern * LANES) * turn)
        if symbols[row]:
            turn = np.complex64(complex(-turn.imag * symbols[row], turn.real * symbols[row]))


@subkernel
def measure(band: Band, work: Canceller, packets: Packets, packet: Any, index: int) -> float:
    """Fit a hop that is not cancelled, and note what that shows. Returns the power by which its gain has changed."""
    hop, fit, terms = packets.hops[index], work.fit, packets.gains[index]
    rows, kind, ramp = LEAD_ROWS + hop.bits + TAIL_ROWS, int(hop.bits == HEADER_BITS), load(band.ramp, 0)
    is_last = index == packet.first_hop + packet.hops - 1
    _rebuild(work, packets.symbols[index], hop.start, rows)
    for antenna in range(len(terms)):
        divided, rising = work.divided[antenna], spread(0.0)
        take(band, antenna, hop.start, hop.carrier, hop.slide, rows, divided)
        for row in range(rows):
            values = load(divided, row * LANES) * conjugate(load(work.waveform, row * LANES))
            store(divided, row * LANES, values)
            fit.knots[antenna, row] = total((rising + values - values * ramp) * (1 / LANES))
            rising = values * ramp

    # Only the knots that the power's edges leave whole.
    first, stop = LEAD_ROWS + 2, LEAD_ROWS + hop.bits - (is_last and hop.bits > 3)
    hop.noise = weigh_knots(fit, kind, first, stop, packet.power, packet.noise)
    best, best_score = 0, -1e30
    for spread_index in range(SPREADS):
        evidence = try_spread(fit, kind, spread_index, packet.power)[0]
        work.evidence[spread_index] += evidence
        score = evidence - _SPREAD_COST * abs(spread_index - packet.spread)
        if score > best_score:
            best, best_score = spread_index, score
        elif spread_index > packet.spread and best_score > 4 * _LEAST_EVIDENCE:
            for wider in range(spread_index + 1, SPREADS):
                work.evidence[wider] += evidence - 1
            break
    hop.evidence, term_count = try_spread(fit, kind, best, packet.power)
    solve_backward(fit.factor, fit.solved, term_count)
    change = 0.0
    for antenna in range(len(terms)):
        for term in range(terms.shape[1]):
            change += squared(fit.solved[antenna, term] - terms[antenna, term]) * (0.5 if term else 1.0)
            terms[antenna, term] = fit.solved[antenna, term]
        evaluate(fit, kind, terms[antenna], rows, work.gains[antenna])
    _measure_errors(work, hop, packets.symbols[index], first, stop, SPREADS_HZ[best] / BIT_RATE_HZ)
    _find_edges(work, hop, first, stop, is_last)
    hop.measured = 1
    return change / len(terms)


@subkernel
def _measure_errors(work: Canceller, hop: Any, symbols: NDArray[np.int8], first: int, stop: int, width: float) -> None:
    """The hop's power, its true start, and its true frequency in each half. `width` is its gain's spread."""
    fit, middle, antennas = work.fit, (first + stop) // 2, len(work.gains)
    energy = early = timing_weight = high = high_weight = low = low_weight = 0.0
    is_clear = hop.evidence > _LEAST_EVIDENCE
    for half in range(2):
        turning = weight = 0.0
        for knot in range(middle if half else first, stop if half else middle):
            tone, knot_weight = (symbols[knot - 1] + symbols[knot]) / 2, fit.weights[knot]
            for antenna in range(antennas):
                gain = work.gains[antenna, knot]
                strength, seen = squared(gain) * knot_weight, fit.knots[antenna, knot] * gain.conjugate() * knot_weight
                energy, weight = energy + squared(gain), weight + strength
                turning += (work.gains[antenna, knot + 1] * gain.conjugate()).imag * knot_weight
                # A hop that is early has turned further on its higher tone, and further back on its lower one.
                early, timing_weight = early + seen.imag * tone, timing_weight + strength * tone * tone
                high, high_weight = high + seen.real * (tone > 0), high_weight + strength * (tone > 0)
                low, low_weight = low + seen.real * (tone < 0), low_weight + strength * (tone < 0)
        carrier = hop.carrier + turning / (math.tau * weight + 1e-30) + hop.slide * hop.bits * (half - 0.5) / 2
        variance = 6 / ((math.pi * hop.bits) ** 2 * weight + 1e-30) + (width / 2) ** 2 + (0.5 / BIT_RATE_HZ) ** 2
        if half:
            hop.late_carrier, hop.late_weight = carrier, is_clear / variance
        else:
            hop.early_carrier, hop.early_weight = carrier, is_clear / variance
    hop.power = energy / (antennas * (stop - first))
    hop.seen_start = hop.start - min(max(early / (timing_weight * math.pi / 2 + 1e-30), -0.4), 0.4)
    hop.start_weight = is_clear * timing_weight * math.pi**2 / 2
    high, low = high / (high_weight + 1e-30), low / (low_weight + 1e-30)
    work.tone_balance[0] = min(high, low) / max(high, low, 1e-30)


@subkernel
def _find_edges(work: Canceller, hop: Any, first: int, stop: int, is_last: bool) -> None:
    """When the power comes on and goes off. Transmitters differ, so a clear hop may overrule what a chip does."""
    late_samples = first_sample(hop.start) - (hop.start - LEAD_ROWS) * LANES
    usual_on = (LEAD_ROWS + ON_BITS) * LANES - late_samples
    lead_in = (LEAD_ROWS + FIRST_ON_BITS) * LANES - late_samples if hop.bits == HEADER_BITS else usual_on
    usual_off = (LEAD_ROWS + hop.bits + (LAST_OFF_BITS if is_last else OFF_BITS)) * LANES - late_samples
    end, weights = (LEAD_ROWS + hop.bits + TAIL_ROWS) * LANES, work.fit.weights
    hop.on = _best_edge(work, first * LANES, -1, weights[first], usual_on, lead_in)
    hop.off = _best_edge(work, end - (TAIL_ROWS + 1) * LANES, end, weights[stop - 1], usual_off, usual_off)


@subkernel
def _best_edge(work: Canceller, inside: int, outside: int, weight: float, usual: float, also_usual: float) -> float:
    """How far the hop goes on from the sample `inside` towards `outside`."""
    step = 1 if outside > inside else -1
    score, best_score, best = 0.0, -1e30, usual
    for sample in range(inside, outside, step):
        for antenna in range(len(work.gains)):
            gain, divided = work.gains[antenna, (sample + LANES // 2) // LANES], work.divided[antenna]
            along = divided[0, sample] * gain.real + divided[1, sample] * gain.imag
            score += (2 * along - squared(gain)) * weight / LANES
        edge, cost = sample + step / 2, _EDGE_COST
        if abs(edge - usual) <= 0.5:
            edge, cost = usual, 0.0
        elif abs(edge - also_usual) <= 0.5:
            edge, cost = also_usual, 1.0
        if score - cost > best_score:
            best_score, best = score - cost, edge
    return best


@subkernel
def subtract(band: Band, work: Canceller, packets: Packets, index: int) -> None:
    """Cancel the hop that has just been measured."""
    hop = packets.hops[index]
    hop.cancelled, hop.cancelled_start, hop.cancelled_carrier, hop.cancelled_slide = (
        1,
        hop.start,
        hop.carrier,
        hop.slide,
    )
    _add_hop(band, work, hop, -1.0)


@subkernel
def restore(band: Band, work: Canceller, packets: Packets, index: int) -> None:
    """Put a cancelled hop back."""
    hop = packets.hops[index]
    rows, hop.cancelled = LEAD_ROWS + hop.bits + TAIL_ROWS, 0
    _rebuild(work, packets.symbols[index], hop.cancelled_start, rows)
    for antenna in range(len(work.gains)):
        evaluate(work.fit, int(hop.bits == HEADER_BITS), packets.gains[index, antenna], rows, work.gains[antenna])
    _add_hop(band, work, hop, 1.0)


@subkernel
def _add_hop(band: Band, work: Canceller, hop: Any, sign: float) -> None:
    rows, ramp = LEAD_ROWS + hop.bits + TAIL_ROWS, load(band.ramp, 0)
    for antenna in range(len(work.gains)):
        gains = work.gains[antenna]
        for row in range(rows):
            samples = (ramp + row) * LANES
            inside = smaller(samples - hop.on, spread(hop.off) - samples) * (1 / _EDGE_SAMPLES) + 0.5
            level = smaller(larger(inside, spread(0.0)), spread(1.0)) * sign
            gain = ramp * (gains[row + 1] - gains[row]) + gains[row]
            store(work.wave, row * LANES, load(work.waveform, row * LANES) * gain * level)
        add(band, antenna, hop.cancelled_start, hop.cancelled_carrier, hop.cancelled_slide, rows, work.wave)
