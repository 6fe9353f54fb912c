"""From a hop's samples to what the trellises observe.

GMSK is nearly a train of half-cosine pulses, one on each edge between bits. The matched filter gives a *value* for the
end of each bit. With a quarter turn taken off for each bit, a 1 keeps the value's sign and a 0 reverses it.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, load, total
from ....whitening import factorise
from ...core.kernel import subkernel
from ...core.record import Record
from .band import Floats
from .shape import HEADER_BITS, LEAD_ROWS, MOST_ROWS

Values = NDArray[np.complex64]

# A value's power over the signal's: the pulses beside it leak in, at right angles.
LEAKY_POWER = 1.2
_REACH_BITS = 5  # of the mean power around a value
_LARGEST_OBSERVATION = 10.0
_DIAGONAL_LOAD = 0.05


class Demodulator(Record):
    pulse: Floats
    samples: Floats  # a hop's rows, by antenna
    values: Values  # by antenna and bit
    covariance: NDArray[np.complex128]
    weights: NDArray[np.complex128]
    sums: NDArray[np.float64]


def new_demodulator(antennas: int) -> Demodulator:
    return Demodulator(
        pulse=(np.cos(np.pi / 2 * np.arange(-LANES, LANES) / LANES) / LANES).astype(np.float32),
        samples=aligned_zeros((antennas, 2, MOST_ROWS * LANES)),
        values=np.zeros((antennas, HEADER_BITS), np.complex64),
        covariance=np.zeros((antennas, antennas), np.complex128),
        weights=np.zeros(antennas, np.complex128),
        sums=np.zeros(HEADER_BITS + 1),
    )


@subkernel
def squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@subkernel
def match(work: Demodulator, first: int, stop: int, late_samples: int) -> None:
    """Fill `values` for these bits."""
    rising, falling = load(work.pulse, 0), load(work.pulse, LANES)
    for antenna in range(len(work.values)):
        samples, turn = work.samples[antenna], np.complex64(1)
        for bit in range(first, stop):
            at = (LEAD_ROWS + bit) * LANES + late_samples
            work.values[antenna, bit] = total(load(samples, at) * rising + load(samples, at + LANES) * falling) * turn
            turn = np.complex64(complex(turn.imag, -turn.real))


@subkernel
def retune(values: Values, out: Values, middle: float, offset: float, slide: float) -> None:
    """Take off a frequency that is `offset` at the bit `middle`."""
    rotor, chirp = 1 + 0j, cmath.rect(1.0, -math.tau * slide)
    step = cmath.rect(1.0, -math.tau * (offset + slide * (0.5 - middle)))
    for bit in range(len(values)):
        out[bit] = values[bit] * rotor
        rotor, step = rotor * step, step * chirp


@subkernel
def combine(work: Demodulator, out: Values, signs: Floats, signs_at: int, nulls: bool) -> None:
    """Add up the antennas' values, with weights that leave the noise as strong as on one.

    The weights come from the known `signs`, if there are any. If not, they are refined in turns from the sum itself.
    With `nulls` they suppress other senders, and tell the wanted one by its values lying on one line through 0. That
    fails in quick fading, where it is better to take the strongest direction.
    """
    values, antennas, bits = work.values, len(work.values), len(out)
    for bit in range(bits):
        out[bit] = values[0, bit]
    if antennas == 1:
        return
    best_line = 0.0
    for row in range(antennas):
        line = 0j
        for column in range(row + 1):
            entry = 0j
            for bit in range(bits):
                entry += values[row, bit] * values[column, bit].conjugate()
            work.covariance[row, column] = entry * (1 + _DIAGONAL_LOAD * (row == column))
        for bit in range(bits):
            line += values[row, bit] * values[row, bit]
        if squared(line) > best_line:
            best_line = squared(line)
            for bit in range(bits):
                out[bit] = values[row, bit]
    factorise(work.covariance, antennas)
    for _ in range(1 if len(signs) else 4):
        for antenna in range(antennas):
            weight = 0j
            for bit in range(len(signs)):
                weight += values[antenna, signs_at + bit] * signs[bit]
            for bit in range(0 if len(signs) else bits):
                weight += values[antenna, bit] * (out[bit] if nulls else out[bit].conjugate())
            work.weights[antenna] = weight
        if nulls:
            _divide_by_covariance(work)
        norm = 1e-60
        for weight in work.weights:
            norm += squared(weight)
        for bit in range(bits):
            summed = 0j
            for antenna in range(antennas):
                summed += values[antenna, bit] * work.weights[antenna].conjugate()
            out[bit] = summed * (1 / math.sqrt(norm))


@subkernel
def _divide_by_covariance(work: Demodulator) -> None:
    factor, weights = work.covariance, work.weights
    for row in range(len(weights)):
        for column in range(row):
            weights[row] -= factor[row, column] * weights[column]
        weights[row] *= factor[row, row].real
    for row in range(len(weights) - 1, -1, -1):
        for column in range(row + 1, len(weights)):
            weights[row] -= factor[column, row].conjugate() * weights[column]
        weights[row] *= factor[row, row].real


@subkernel
def weigh(work: Demodulator, values: Values, noise: float, least_power: float, most_power: float) -> float:
    """Scale a hop's values into observations, in place, and return their mean power before that.

    The signal's power is taken from the power around each value, within the limits. What is left over counts as
    noise, which softly erases the bits that have collided.
    """
    sums, bits = work.sums, len(values)
    for bit in range(bits):
        sums[bit + 1] = sums[bit] + squared(values[bit])
    for bit in range(bits):
        first, stop = max(bit - _REACH_BITS, 0), min(bit + _REACH_BITS + 1, bits)
        around = (sums[stop] - sums[first]) / (stop - first)
        signal = min(max((around - noise) / LEAKY_POWER, least_power), most_power)
        scale = 2 * math.sqrt(signal) / max(noise, around - LEAKY_POWER * signal, signal / 10, 1e-30)
        values[bit] *= min(scale, _LARGEST_OBSERVATION / math.sqrt(sums[bit + 1] - sums[bit] + 1e-30))
    return sums[bits] / bits
