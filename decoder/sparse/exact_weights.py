"""The weights of exact SHO-FA: how an index is written into phases, and read back.

A weight is a point on the unit circle, +-(1 - t^2 + 2ti) / (1 + t^2), so t in (-1, 1) is the tangent of half its
phase. That needs no trigonometry to build or to read. The range of t is cut into one cell for each value of a digit:
the cell identifies, and the hashed place within it verifies.

Each function works on a batch, so that it can use vector instructions. A batch's arrays have one column (a lane) for
each slot, and the real and imaginary parts of row r in lines 2r and 2r + 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.hashing import MAX_REPLICAS, absorb, draw
from ..core.kernel import kernel
from ..core.scramble import scramble, unscramble

_FIRST_WEIGHT_DRAW = MAX_REPLICAS + 1


class SlotRows(NamedTuple):
    """A slot's rows: one for each digit, then at most one that only verifies."""

    rows: int
    digits: int
    digit_bits: int
    complex_values: bool


@kernel
def fill_weights(
    indices: NDArray[np.int64], count: int, key: np.uint64, layout: SlotRows, weights: NDArray[np.float64]
) -> None:
    """The weights of the first `count` indices. An index has the same ones in each of its slots."""
    rows, digits, digit_bits, complex_values = layout
    for row in range(rows):
        real, imag = weights[2 * row], weights[2 * row + 1]
        # A digit keeps to the middle half of its cell, so that rounding cannot move it to the next.
        cells, margin = (1 << digit_bits, 0.25) if row < digits else (1, 0.0)
        shift, width = np.uint64(min(row, digits - 1) * digit_bits), 2.0 / cells
        for lane in range(count):
            digit = np.int64(scramble(indices[lane], key, digits * digit_bits) >> shift) & (cells - 1)
            word = draw(absorb(key, indices[lane]), _FIRST_WEIGHT_DRAW + row)
            place = margin + (1 - 2 * margin) * 2.0**-53 * np.int64(word >> np.uint64(11))
            tangent = (digit + place) * width - 1
            scale = (-1.0 if word & np.uint64(1) else 1.0) / (1 + tangent * tangent)
            real[lane], imag[lane] = (1 - tangent * tangent) * scale, 2 * tangent * scale
    if complex_values:
        # A complex value has a phase of its own, so digits are told against the last row.
        last_real, last_imag = weights[2 * digits], weights[2 * digits + 1]
        for row in range(digits):
            real, imag = weights[2 * row], weights[2 * row + 1]
            for lane in range(count):
                a, b, c, d = real[lane], imag[lane], last_real[lane], last_imag[lane]
                real[lane], imag[lane] = a * c - b * d, a * d + b * c


@kernel
def identify(
    held: NDArray[np.float64], count: int, key: np.uint64, layout: SlotRows, indices: NDArray[np.int64]
) -> None:
    """The index that each slot's phases spell."""
    rows, digits, digit_bits, complex_values = layout
    last_real, last_imag = held[2 * rows - 2], held[2 * rows - 1]
    cells = 1 << digit_bits
    for lane in range(count):
        indices[lane] = 0
    for row in range(digits):
        real, imag = held[2 * row], held[2 * row + 1]
        for lane in range(count):
            a, b = real[lane], imag[lane]
            if complex_values:
                a, b = a * last_real[lane] + b * last_imag[lane], b * last_real[lane] - a * last_imag[lane]
            tangent = b / (a + math.copysign(math.sqrt(a * a + b * b) + 1e-300, a))
            indices[lane] |= min(int((tangent + 1) * (cells / 2)), cells - 1) << (row * digit_bits)
    for lane in range(count):
        indices[lane] = unscramble(np.uint64(indices[lane]), key, digits * digit_bits)


@kernel
def fit(
    held: NDArray[np.float64], weights: NDArray[np.float64], count: int, layout: SlotRows, fits: NDArray[np.float64]
) -> None:
    """Fill `fits` with each value's real part, its imaginary part and the power it leaves unexplained.

    The weights become the entry's whole contribution to a slot.
    """
    value_real, value_imag, misfit = fits[0], fits[1], fits[2]
    real_share, imag_share = 1 / layout.rows, layout.complex_values / layout.rows
    for lane in range(count):
        value_real[lane] = value_imag[lane] = misfit[lane] = 0.0
    for row in range(layout.rows):
        real, imag, weight_real, weight_imag = held[2 * row], held[2 * row + 1], weights[2 * row], weights[2 * row + 1]
        for lane in range(count):
            a, b, c, d = real[lane], imag[lane], weight_real[lane], weight_imag[lane]
            value_real[lane] += (a * c + b * d) * real_share
            value_imag[lane] += (b * c - a * d) * imag_share
    for row in range(layout.rows):
        real, imag, weight_real, weight_imag = held[2 * row], held[2 * row + 1], weights[2 * row], weights[2 * row + 1]
        for lane in range(count):
            a, b, c, d = value_real[lane], value_imag[lane], weight_real[lane], weight_imag[lane]
            part_real, part_imag = a * c - b * d, a * d + b * c
            misfit[lane] += (real[lane] - part_real) ** 2 + (imag[lane] - part_imag) ** 2
            weight_real[lane], weight_imag[lane] = part_real, part_imag
