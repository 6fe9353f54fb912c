"""Fitting the gain along a hop whose bits are known.

The hop's samples are divided by its waveform, and averaged around each *knot*, which is the start of a row. The gain
is a Chebyshev polynomial through the knots, with the quiet stretches weighted up. How large each term may be follows
from the gain's *spread* of frequencies, and the spread that explains the knots best is chosen. So a steady hop is given
few terms, and takes little of what lies under it.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import jv

from ....lanes import LANES, aligned_zeros, load, spread, store, total
from ...core.kernel import subkernel
from ...core.record import Record
from .band import Floats
from .demodulation import Values, squared
from .packets import GAIN_TERMS
from .shape import BIT_RATE_HZ, BLOCK_BITS, HEADER_BITS, LEAD_ROWS, MOST_ROWS, TAIL_ROWS

SPREADS_HZ = (0.3, 1.0, 2.5, 5.0, 10.0, 20.0)
SPREADS = len(SPREADS_HZ)
_KNOTS = MOST_ROWS + 1
_REACH_KNOTS = 8  # of the mean noise around a knot
# No waveform is known better than this share of its power.
_MODEL_ERROR = 1e-4


class GainFit(Record):
    # The first index of these two is 1 for a header and 0 for a payload block.
    polynomials: Floats  # then by knot and degree, up to twice the terms
    term_powers: NDArray[np.float64]  # then by spread and term, for a gain of power 1
    knots: Values  # by antenna
    weights: NDArray[np.float64]
    sums: NDArray[np.float64]
    moments: Floats
    projections: Floats  # by antenna, I or Q, and term
    factor: NDArray[np.float64]
    solved: NDArray[np.complex128]  # by antenna and term
    lanes: Floats


def new_gain_fit(antennas: int) -> GainFit:
    polynomials, term_powers = aligned_zeros((2, _KNOTS, 2 * GAIN_TERMS)), np.zeros((2, SPREADS, GAIN_TERMS))
    degrees = np.arange(GAIN_TERMS)
    for kind, bits in enumerate((BLOCK_BITS, HEADER_BITS)):
        rows = LEAD_ROWS + bits + TAIL_ROWS
        polynomials[kind, : rows + 1] = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, rows + 1), 2 * LANES - 1)
        # A tone's Chebyshev terms are Bessel functions of the angle that it turns through in half the hop.
        angles = math.pi * rows / BIT_RATE_HZ * np.outer(SPREADS_HZ, np.linspace(0.02, 1.2, 30))
        term_powers[kind] = np.mean(jv(degrees, angles[..., None]) ** 2, axis=1) * np.where(degrees, 4, 1)
    return GainFit(
        polynomials,
        term_powers,
        knots=np.zeros((antennas, _KNOTS), np.complex64),
        weights=np.zeros(_KNOTS),
        sums=np.zeros(_KNOTS + 1),
        moments=aligned_zeros((2 * GAIN_TERMS,)),
        projections=aligned_zeros((antennas, 2, GAIN_TERMS)),
        factor=np.zeros((GAIN_TERMS, GAIN_TERMS)),
        solved=np.zeros((antennas, GAIN_TERMS), np.complex128),
        lanes=aligned_zeros((2, LANES)),
    )


@subkernel
def weigh_knots(fit: GainFit, kind: int, first: int, stop: int, signal: float, usual_noise: float) -> float:
    """Weigh these knots by the noise around them, and project them on the terms. Returns the typical noise."""
    knots, sums, weights, count = fit.knots, fit.sums, fit.weights, stop - first - 4
    # A second difference hardly sees the gain. Its power is four times that of the noise in one bit rate.
    for index in range(count):
        rough, knot = 0.0, first + 2 + index
        for antenna in range(len(knots)):
            rough += squared(knots[antenna, knot - 2] + knots[antenna, knot + 2] - 2 * knots[antenna, knot])
        sums[index + 1] = sums[index] + rough / (4 * len(knots))
    mean_weight = 0.0
    for knot in range(first, stop):
        low, high = max(knot - first - 2 - _REACH_KNOTS, 0), min(knot - first - 1 + _REACH_KNOTS, count)
        noise = (sums[high] - sums[low]) / (high - low) if count >= 6 else usual_noise
        # Samples that are missing are zeros, and must not pass for quiet ones.
        is_missing = squared(knots[0, knot]) + squared(knots[-1, knot]) < 1e-6 * _MODEL_ERROR * signal
        weights[knot] = 0.0 if is_missing else 1 / (noise + _MODEL_ERROR * signal + 1e-30)
        mean_weight += weights[knot] / (stop - first)
    low_moments = high_moments = spread(0.0)
    for knot in range(first, stop):
        weights[knot] = min(weights[knot], 1.2 * mean_weight)  # a stretch may seem quiet by chance
        low_moments += load(fit.polynomials[kind, knot], 0) * weights[knot]
        high_moments += load(fit.polynomials[kind, knot], LANES) * weights[knot]
    store(fit.moments, 0, low_moments)
    store(fit.moments, LANES, high_moments)
    for antenna in range(len(knots)):
        summed = spread(0.0)
        for knot in range(first, stop):
            summed += load(fit.polynomials[kind, knot], 0) * (knots[antenna, knot] * np.float32(weights[knot]))
        store(fit.projections[antenna], 0, summed)
    return 1 / mean_weight if mean_weight else usual_noise


@subkernel
def try_spread(fit: GainFit, kind: int, spread_index: int, signal: float) -> tuple[float, int]:
    """The log-likelihood that the hop is there with this spread, and how many terms that takes."""
    powers, factor, terms = fit.term_powers[kind, spread_index], fit.factor, GAIN_TERMS
    while terms > 1 and powers[terms - 1] * signal * fit.moments[0] < 0.2:
        terms -= 1
    for row in range(terms):
        for column in range(row + 1):
            # The product of two Chebyshev polynomials is the mean of two others.
            factor[row, column] = (fit.moments[row + column] + fit.moments[row - column]) / 2
        factor[row, row] = factor[row, row] * (1 + 1e-6) + 1 / (powers[row] * signal + 1e-60)
    for antenna in range(len(fit.solved)):
        for term in range(terms):
            fit.solved[antenna, term] = complex(fit.projections[antenna, 0, term], fit.projections[antenna, 1, term])
    explained, volume = solve_forward(factor, fit.solved, terms), 1.0
    for term in range(terms):
        volume *= (powers[term] * signal + 1e-60) / factor[term, term] ** 2
    return explained - len(fit.solved) * math.log(volume), terms


@subkernel
def solve_forward(matrix: NDArray[np.float64], sides: NDArray[np.complex128], size: int) -> float:
    """The first half of solving a symmetric system for each row of `sides`, in place. Returns their energy after it.

    The matrix's lower half becomes its Cholesky factor, with the diagonal inverted.
    """
    energy = 0.0
    for row in range(size):
        for column in range(row + 1):
            entry = matrix[row, column]
            for earlier in range(column):
                entry -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = entry * matrix[column, column]
            else:
                matrix[row, row] = 1 / math.sqrt(max(entry, 1e-12 * matrix[row, row]))
        for side in range(len(sides)):
            value = sides[side, row]
            for column in range(row):
                value -= matrix[row, column] * sides[side, column]
            sides[side, row] = value * matrix[row, row]
            energy += squared(sides[side, row])
    return energy


@subkernel
def solve_backward(factor: NDArray[np.float64], sides: NDArray[np.complex128], size: int) -> None:
    """The second half. The entries beyond `size` become 0."""
    for side in sides:
        for row in range(len(side) - 1, -1, -1):
            for column in range(row + 1, size):
                side[row] -= factor[column, row] * side[column]
            side[row] = side[row] * factor[row, row] if row < size else 0


@subkernel
def evaluate(fit: GainFit, kind: int, terms: Values, rows: int, out: Values) -> None:
    """The gain at every knot."""
    for term in range(GAIN_TERMS):
        fit.lanes[0, term], fit.lanes[1, term] = terms[term].real, terms[term].imag
    lanes = load(fit.lanes, 0)
    for knot in range(rows + 1):
        out[knot] = total(lanes * load(fit.polynomials[kind, knot], 0))
