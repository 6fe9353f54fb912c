"""The weights of SHO-FA-NO, and peeling and refitting under noise.

An index's weights in one of its slots, all of magnitude 1:

    | reference: phase 0 | each digit as one of 2^phase_bits phases | checks: phases hashed from index and slot |

The reference and each digit fill `repeats` rows. A candidate is read from them alone, so the checks of a wrong one are
independent of the measurements, and their likelihood ratio exceeds T with a chance of at most 1 / T.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.entries import add_repeats
from ..core.hashing import absorb, choose_slots, draw, draw_for_slot
from ..core.kernel import kernel
from ..core.scramble import scramble, unscramble
from ..core.worklist import put, take
from .linear import power

MAX_PHASE_BITS = 8
# Check phases are quantised, so a closer fit than this share of an entry's power is no further evidence.
BEST_FIT = 1e-3

PHASES = np.exp(2j * np.pi * np.arange(2**MAX_PHASE_BITS) / 2**MAX_PHASE_BITS)


class Code(NamedTuple):
    """All that fixes the matrix."""

    n: int
    key: np.uint64
    degrees: NDArray[np.int64]
    digits: int
    phase_bits: int
    repeats: int
    complex_values: bool


class Limits(NamedTuple):
    """The noise power in one row, and the least magnitude and log-likelihood ratio for which an entry is believed."""

    noise_power: float
    magnitude: float
    evidence: float


class Column(NamedTuple):
    """Room for one index's slots, and its weights in each."""

    slots: NDArray[np.int64]
    weights: NDArray[np.complex128]


def merge_finds(
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
    new_indices: NDArray[np.int64],
    new_values: NDArray[np.complex128],
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """An entry whose first value was far off is found again, with the difference."""
    return add_repeats(np.concatenate([indices, new_indices]), np.concatenate([values, new_values]))


@kernel
def fill_weights(code: Code, indices: NDArray[np.int64], slots: NDArray[np.int64], out: NDArray[np.complex128]) -> None:
    for replica in range(indices.size):
        _fill_slot(code, indices[replica], slots[replica], out[replica])


@kernel
def peel(
    code: Code,
    limits: Limits,
    residual: NDArray[np.complex128],
    column: Column,
    work: NDArray[np.int32],
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
) -> int:
    """Move entries from `residual` to `indices` and `values`, until no slot gives one or those are full.

    A slot need not hold its entry alone: a strong one is read over weak ones, and `refit` corrects its value later.
    """
    for slot in range(len(residual)):
        put(work, slot)
    found = 0
    while found < indices.size:
        slot = take(work)
        if slot < 0:
            break
        index, value = _identify(code, residual[slot])
        if not (0 <= index < code.n and power(value) >= limits.magnitude**2):
            continue
        replicas = _load(code, index, len(residual), column)
        named = False
        for replica in range(replicas):
            named |= column.slots[replica] == slot
        if not named or _evidence(code, limits, residual, column, replicas, value) < limits.evidence:
            continue
        subtract(residual, column, replicas, value)
        indices[found] = index
        values[found] = value + correct(code.complex_values, limits, residual, column, replicas)
        found += 1
        for replica in range(replicas):
            put(work, column.slots[replica])
    return found


@kernel
def refit(
    code: Code,
    limits: Limits,
    residual: NDArray[np.complex128],
    column: Column,
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
    prune: bool,
) -> float:
    """One Gauss-Seidel sweep of least squares on the support. Returns the power of the largest change.

    With `prune`, an entry that no longer meets the limits goes back into `residual` and its value becomes 0.
    """
    largest = 0.0
    for entry in range(indices.size):
        replicas = _load(code, indices[entry], len(residual), column)
        change = correct(code.complex_values, limits, residual, column, replicas)
        largest = max(largest, power(change))
        value = values[entry] + change
        if prune:
            subtract(residual, column, replicas, -value)
            evidence = _evidence(code, limits, residual, column, replicas, value)
            if evidence < limits.evidence or power(value) < limits.magnitude**2:
                value = 0j
            subtract(residual, column, replicas, value)
        values[entry] = value
    return largest


@kernel
def add_entries(
    code: Code,
    residual: NDArray[np.complex128],
    column: Column,
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
) -> None:
    for entry in range(indices.size):
        subtract(residual, column, _load(code, indices[entry], len(residual), column), -values[entry])


@kernel
def _fill_slot(code: Code, index: int, slot: int, out: NDArray[np.complex128]) -> None:
    word = scramble(index, code.key, code.digits * code.phase_bits)
    row, phase = 0, 0
    for _ in range(1 + code.digits):
        for _ in range(code.repeats):
            out[row] = PHASES[phase << (MAX_PHASE_BITS - code.phase_bits)]
            row += 1
        phase = np.int64(word) & ((1 << code.phase_bits) - 1)
        word >>= np.uint64(code.phase_bits)
    fresh = draw_for_slot(absorb(code.key, index), slot)
    for check in range(out.size - row):
        out[row + check] = PHASES[draw(fresh, check) >> np.uint64(64 - MAX_PHASE_BITS)]


@kernel
def _load(code: Code, index: int, slots: int, column: Column) -> int:
    replicas = choose_slots(absorb(code.key, index), code.degrees, slots, column.slots)
    for replica in range(replicas):
        _fill_slot(code, index, column.slots[replica], column.weights[replica])
    return replicas


@kernel
def _identify(code: Code, held: NDArray[np.complex128]) -> tuple[int, complex]:
    """The nearest index and its value. Each digit read joins the reference for the next."""
    levels = 1 << code.phase_bits
    word, total = 0, 0j
    for group in range(1 + code.digits):
        measured = 0j
        for repeat in range(code.repeats):
            measured += held[group * code.repeats + repeat]
        if group:
            turn = measured * total.conjugate()
            digit = int((math.atan2(turn.imag, turn.real) / math.tau + 1) * levels + 0.5) & (levels - 1)
            word |= digit << ((group - 1) * code.phase_bits)
            measured *= PHASES[digit << (MAX_PHASE_BITS - code.phase_bits)].conjugate()
        total += measured if code.complex_values else measured.real
    index = np.int64(unscramble(np.uint64(word), code.key, code.digits * code.phase_bits))
    return index, total * (1 / ((1 + code.digits) * code.repeats))  # type: ignore[return-value]


@kernel
def _evidence(
    code: Code, limits: Limits, residual: NDArray[np.complex128], column: Column, replicas: int, value: complex
) -> float:
    """The log-likelihood ratio of the checks in all of an entry's slots, against checks of random phase."""
    read_rows, rows = (1 + code.digits) * code.repeats, residual.shape[1]
    least_power = max(limits.noise_power, BEST_FIT * power(value))
    evidence = 0.0
    for replica in range(replicas):
        held, weights = residual[column.slots[replica]], column.weights[replica]
        before = after = 0.0
        disturbance = least_power
        for row in range(rows):
            if row == read_rows:
                disturbance = max(after / read_rows, least_power)
            before += power(held[row])
            after += power(held[row] - value * weights[row])
            if row >= read_rows:
                match = held[row] * (value * weights[row]).conjugate() * (2 / disturbance)
                evidence += match.real - _log_bessel(math.sqrt(power(match)))
        # An entry is unlikely to be in a slot that gains power when it is taken out.
        evidence += min(0.0, rows / 2 * math.log((before + least_power) / (after + least_power)))
    return evidence


@kernel
def _log_bessel(x: float) -> float:
    """A close upper bound on ln I0(x), the mean of exp(x cos(phase)) over random phases."""
    return x * x / 4 if x < 1 else x - math.log(math.tau * x) / 2 + 0.17 / x


@kernel
def correct(
    complex_values: bool, limits: Limits, residual: NDArray[np.complex128], column: Column, replicas: int
) -> complex:
    """Fit what is left of an entry in its slots, take that out too, and return it.

    Slots that hold no more than noise count equally. One that still holds other entries counts for less.
    """
    rows = residual.shape[1]
    product, total_trust = 0j, 0.0
    for replica in range(replicas):
        held, weights = residual[column.slots[replica]], column.weights[replica]
        match, held_power = 0j, 0.0
        for row in range(rows):
            match += held[row] * weights[row].conjugate()
            held_power += power(held[row])
        trust = 1 / max((held_power - power(match) / rows) / rows, 2 * limits.noise_power)
        product += trust * match
        total_trust += trust
    change = (product if complex_values else complex(product.real, 0.0)) * (1 / (total_trust * rows))
    subtract(residual, column, replicas, change)
    return change


@kernel
def subtract(residual: NDArray[np.complex128], column: Column, replicas: int, value: complex) -> None:
    for replica in range(replicas):
        held, weights = residual[column.slots[replica]], column.weights[replica]
        for row in range(held.size):
            held[row] -= value * weights[row]
