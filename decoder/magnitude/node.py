"""One SUPER node: five magnitudes, and how to get one unknown entry out of them (Cai 6.5 and A.2.1).

An entry at angle a, with a random turn t, has the weights cos a, i sin a, exp(i a), 1 and t. `known` is a node's
five sums over the entries already resolved, and `seen` is its five measured magnitudes.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled

Weights = tuple[complex, complex, complex, complex, complex]

ROWS_PER_NODE = 5
# Relative to a node's largest magnitude: far above rounding error, far below any chance agreement.
TOLERANCE = 1e-9


@compiled(nogil=True)
def weights(angle: float, turn: complex) -> Weights:
    cos, sin = math.cos(angle), math.sin(angle)
    return complex(cos, 0.0), complex(0.0, sin), complex(cos, sin), complex(1.0, 0.0), turn


@compiled(nogil=True)
def _size(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@compiled(nogil=True)
def misfit(seen: NDArray[np.float64], known: NDArray[np.complex128], weight: Weights, value: complex) -> float:
    """How far the magnitudes are from those of the known sums plus one more entry, relative to the largest."""
    worst, largest = 0.0, 1e-300
    for row in range(ROWS_PER_NODE):
        worst = max(worst, abs(_size(known[row] + weight[row] * value) - seen[row]))
        largest = max(largest, seen[row])
    return worst / largest


@compiled(nogil=True)
def fit(
    seen: NDArray[np.float64], known: NDArray[np.complex128], weight: Weights, value: complex
) -> tuple[complex, float]:
    """Polish an entry's value by Gauss-Newton on all five rows.

    Also returns its firmness, about the least eigenvalue of the normal equations, or 0 if the rows disagree.
    """
    firmness = 0.0
    for _ in range(2):
        xx = xy = yy = 0.0
        pull = 0j
        for row in range(ROWS_PER_NODE):
            total = known[row] + weight[row] * value
            size = _size(total)
            if size > 0:
                slope = total * weight[row].conjugate() * (1 / size)
                xx, xy, yy = xx + slope.real**2, xy + slope.real * slope.imag, yy + slope.imag**2
                pull += slope * (seen[row] - size)
        determinant = xx * yy - xy * xy
        if not determinant > 1e-14:
            return value, 0.0
        firmness = determinant / (xx + yy)
        value += complex(yy * pull.real - xy * pull.imag, xx * pull.imag - xy * pull.real) * (1 / determinant)
    return value, firmness if misfit(seen, known, weight, value) <= TOLERANCE else 0.0


@compiled(nogil=True)
def cancel_out(seen: NDArray[np.float64], known: NDArray[np.complex128], solution: int) -> tuple[float, complex]:
    """One of the four (angle, value) pairs that fit the first three rows; the angle is NaN if there is none.

    The first two sums, U and V, add up to the third, so the law of cosines gives U/V up to a mirror image.
    Removing the value then leaves p cos^2 a + 2 r cos a sin a + q sin^2 a = 0, which has two roots.
    """
    first, second = known[0], known[1]
    along = (seen[2] ** 2 - seen[0] ** 2 - seen[1] ** 2) / 2
    across = math.sqrt(max((seen[0] * seen[1]) ** 2 - along**2, 0.0)) * (1 if solution & 1 else -1)
    p, q = seen[1] ** 2 - _size(second) ** 2, seen[0] ** 2 - _size(first) ** 2
    r = across - (first * second.conjugate()).imag
    if r * r < p * q:
        return math.nan, 0j
    root = math.sqrt(r * r - p * q) * (1 if solution & 2 else -1)
    # Two forms of one root: take the one that does not subtract nearly equal numbers.
    sin, cos = (root - r, q) if root * r <= 0 else (-p, root + r)
    if sin * cos < 0:
        return math.nan, 0j
    angle = math.atan2(abs(sin), abs(cos))
    u, v = complex(along, across), seen[1] ** 2
    divisor = math.cos(angle) * v - 1j * math.sin(angle) * u
    if divisor == 0:
        return math.nan, 0j
    return angle, (second * u - first * v) / divisor


@compiled(nogil=True)
def relative_turn(
    seen: NDArray[np.float64], first: Weights, first_size: float, second: Weights, second_size: float
) -> tuple[complex, float]:
    """The phase of a doubleton's second entry against its first, and how firm it is (0 if the node holds more)."""
    known = np.empty(ROWS_PER_NODE, np.complex128)
    for row in range(ROWS_PER_NODE):
        known[row] = first[row] * first_size
    cosine = (seen[3] ** 2 - first_size**2 - second_size**2) / (2 * first_size * second_size)
    guess = cmath.rect(second_size, math.acos(min(max(cosine, -1.0), 1.0)))
    if misfit(seen, known, second, guess.conjugate()) < misfit(seen, known, second, guess):
        guess = guess.conjugate()
    value, firmness = fit(seen, known, second, guess)
    if not abs(_size(value) - second_size) <= 1e3 * TOLERANCE * second_size:
        return 0j, 0.0
    return value * (1 / _size(value)), firmness
