"""SHO-FA-INT: sparse recovery with whole weights in 1..M (Cai, section 4.4).

An index's weights in one of its slots:

    | 1 | each base-M digit of the index, plus 1, lowest first | checks: hashed from the index and the slot |

The leading 1 makes the vector co-prime, so no other index has a multiple of it, and lets the digits be read as ratios.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...jit import compiled
from ..core.checks import check_size, check_whole
from ..core.evolution import Replicas
from ..core.hashing import absorb, below, choose_slots, draw, draw_for_slot
from ..core.recovery import Recovery
from ..core.scaling import in_unit
from ..core.worklist import new_worklist, put, take
from .linear import LinearDesign, in_order, power

MAX_LEVELS = 2**16

# A slot may leave this many times its expected error unexplained.
_ERROR_MARGIN = 3.0
# Inherited errors lie mostly along the all-ones vector. A fit that all but ignores it keeps them from growing.
_CENTRING = 0.9
# With fewer rows than this to average over, errors grow from one find to the next.
_FEWEST_CHECKS = 4


class IntegerShoFa(LinearDesign):
    """Exact recovery of a vector of length n with k nonzeros, from a matrix with entries in 0..`levels`.

    >>> design = IntegerShoFa(n=1000, k=3, levels=8, seed=1)
    >>> found = design.decode(design.encode([700, 4], [2.5, -1.0]))
    >>> found.indices.tolist(), found.values.round(9).tolist(), found.complete
    ([4, 700], [-1.0, 2.5], True)
    """

    def __init__(
        self,
        n: int,
        k: int,
        *,
        levels: int = 16,
        seed: int = 0,
        slots: int | None = None,
        replicas: Replicas | None = None,
        failure_rate: float = 0.001,
        complex_values: bool = False,
    ) -> None:
        super().__init__(n, k, seed, slots, replicas, failure_rate)
        self.levels = check_whole("levels", levels, 2, MAX_LEVELS)
        self._row_dtype = self._value_dtype = np.complex128 if complex_values else np.float64
        self._digits = _digits_to_count(self.n, self.levels)
        # Whole values can add up to another index's digits. Over a whole decode about one such mixture for each
        # replica also names the right slot, and each check then stops all but one in `levels` of them.
        checks = max(_FEWEST_CHECKS, _digits_to_count(10 * self._mean_replicas / failure_rate, self.levels))
        self._rows_per_slot = 1 + self._digits + checks
        self._warn_of_rows()

    def decode(self, y: ArrayLike, *, tolerance: float = 0.0) -> Recovery:
        """Find the sparse vector behind y. `tolerance` is the largest error in any one measurement, beyond rounding."""
        measured, unit, rounding = self._normalised(y)
        tolerance = check_size("tolerance", tolerance) / unit
        residual = measured.reshape(self.slots, -1).copy()
        error = tolerance + rounding / _ERROR_MARGIN
        variances = np.full(self.slots, error * error)
        indices, values = _peel(residual, variances, self.n, self._key, self._degree_table, self.levels, self._digits)
        misfits = np.abs(residual)
        found = in_order(indices, values, bool(np.all(np.mean(misfits**2, axis=1) <= _ERROR_MARGIN**2 * variances)))
        if tolerance or (found.complete and misfits.max() > rounding):
            found = self._confirmed(found, measured, tolerance, rounding)
        return in_unit(found, unit)

    def _weights(self, indices: NDArray[np.int64], slots: NDArray[np.int64]) -> NDArray[np.float64]:
        return _all_weights(indices, slots, self._key, self.levels, self._digits, self._rows_per_slot)


class IntegerPeeling(IntegerShoFa):
    """The same matrix as a part of another design, or under noise that has no bound.

    It gives no warning, and `tolerance` is a root-mean-square: `complete` says that no slot has thrice that left.
    """

    def _warn_of_rows(self) -> None:
        pass

    def _confirmed(self, found: Recovery, y: NDArray[Any], tolerance: float, rounding: float) -> Recovery:
        return found


def _digits_to_count(count: float, base: int) -> int:
    digits = 1
    while base**digits < count:
        digits += 1
    return digits


@compiled(nogil=True)
def _fill_weights(index: int, slot: int, key: np.uint64, levels: int, digits: int, out: NDArray[np.float64]) -> None:
    word = draw_for_slot(absorb(key, index), slot)
    out[0] = 1
    for row in range(1, 1 + digits):
        out[row] = 1 + index % levels
        index //= levels
    for row in range(1 + digits, out.size):
        out[row] = 1 + below(draw(word, row), levels)


@compiled(nogil=True)
def _all_weights(
    indices: NDArray[np.int64], slots: NDArray[np.int64], key: np.uint64, levels: int, digits: int, rows_per_slot: int
) -> NDArray[np.float64]:
    weights = np.empty((indices.size, rows_per_slot))
    for replica in range(indices.size):
        _fill_weights(indices[replica], slots[replica], key, levels, digits, weights[replica])
    return weights


@compiled(nogil=True, error_model="numpy")
def _identify(held: NDArray[Any], n: int, levels: int, digits: int) -> int:
    """The index that a slot's rows spell, or -1. Each digit read sharpens the value that scales the next."""
    product, energy = held[0], 1.0
    index, place = 0, 1
    for row in range(1, 1 + digits):
        weight = np.rint((held[row] * product.conjugate()).real * energy / power(product))
        if not 1 <= weight <= levels or int(weight) - 1 > (n - 1 - index) // place:
            return -1
        index += (int(weight) - 1) * place
        place *= levels
        product += weight * held[row]
        energy += weight * weight
    return index


@compiled(nogil=True, error_model="numpy")
def _verify(held: NDArray[Any], weights: NDArray[np.float64], variance: float, least: float) -> tuple[Any, float]:
    """The value and its variance if the slot holds these weights alone, or else zeros.

    `variance` is the error expected in this slot's rows, and `least` the part that is the measurements' own.
    """
    product = energy = held_sum = weight_sum = 0.0
    for row in range(held.size):
        product += weights[row] * held[row]
        energy += weights[row] * weights[row]
        held_sum += held[row]
        weight_sum += weights[row]
    value = product * (1 / energy)
    misfit = 0.0
    for row in range(held.size):
        misfit += power(held[row] - value * weights[row])
    allowed = _ERROR_MARGIN**2 * variance
    # Below twice the error allowed, a neighbouring level would fit as well and the checks would prove nothing.
    if misfit > held.size * allowed or power(value) <= 4 * allowed:
        return 0 * value, 0.0
    centre = _CENTRING * weight_sum / held.size
    response = energy - centre * weight_sum
    gain = (response - centre * (weight_sum - centre * held.size)) / response**2
    return (product - centre * held_sum) * (1 / response), gain * max(least, misfit / (held.size - 1))


@compiled(nogil=True)
def _peel(
    residual: NDArray[Any],
    variances: NDArray[np.float64],
    n: int,
    key: np.uint64,
    degrees: NDArray[np.int64],
    levels: int,
    digits: int,
) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Cancelling passes a value's error on to its other slots, so `variances` grows where it does."""
    slots, rows_per_slot = residual.shape
    least = variances[0]
    indices, values = np.empty(slots, np.int64), np.empty(slots, residual.dtype)
    weights, chosen = np.empty(rows_per_slot), np.empty(degrees.size, np.int64)
    work = new_worklist(slots)
    for slot in range(slots):
        put(work, slot)
    found = 0
    # A right find empties a slot for good, so there are never more finds than slots.
    while found < slots:
        slot = take(work)
        if slot < 0:
            break
        index = _identify(residual[slot], n, levels, digits)
        if index < 0:
            continue
        replicas = choose_slots(absorb(key, index), degrees, slots, chosen)
        value = variance = 0.0
        for replica in range(replicas):
            if chosen[replica] == slot:
                _fill_weights(index, chosen[replica], key, levels, digits, weights)
                value, variance = _verify(residual[slot], weights, variances[slot], least)
        if value == 0:
            continue
        indices[found], values[found] = index, value
        found += 1
        for replica in range(replicas):
            _fill_weights(index, chosen[replica], key, levels, digits, weights)
            for row in range(rows_per_slot):
                residual[chosen[replica], row] -= value * weights[row]
                variances[chosen[replica]] += variance * weights[row] ** 2 / rows_per_slot
            put(work, chosen[replica])
    return indices[:found], values[:found]
