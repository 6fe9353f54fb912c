"""The weights of `NoisyShoFa(rows=...)`, and peeling with thresholds that come from the measurements.

The slots form one table for each replica. In each table a keyed permutation turns an index into a word: the word's
remainder picks the slot, and its quotient is spelt in that slot's rows by a tree code. A row takes the next few bits
as one of equally spaced phases, turned by a hash of all the bits before them:

    | reference: no bits | a few bits in each row | checks: no new bits |

Two indices thus have unrelated weights from the first bit in which they differ, and a search that keeps the best few
beginnings reads an entry that is weaker than the rest of its slot. A hashed sign on the whole makes a tail of positive
entries cancel like any other.

This is part of the format of stored measurements, except for the search and its thresholds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.hashing import absorb, draw, draw_for_slot
from ..core.kernel import kernel, subkernel
from ..core.scramble import scramble, unscramble
from ..core.worklist import put, take
from .linear import power
from .noisy_kernels import MAX_PHASE_BITS, PHASES, Column, Limits, correct, subtract

# How many of a search's results are tried against their other slots.
_FINALISTS = 4
# A slot is searched again only when its power has changed by this share.
_CHANGE = 0.1


class Tree(NamedTuple):
    """All that fixes the matrix. `row_bits` has, for each row of a slot, how many new bits it carries."""

    n: int
    key: np.uint64
    tables: int
    table_slots: int
    word_bits: int
    row_bits: NDArray[np.int64]
    complex_values: bool


class Beam(NamedTuple):
    """The beginnings that a search keeps, best first. Each array has two lines: this row's and the next one's."""

    quotients: NDArray[np.int64]
    states: NDArray[np.uint64]
    matches: NDArray[np.complex128]
    scores: NDArray[np.float64]
    children: NDArray[np.int64]


def new_beam(width: int) -> Beam:
    lines = (np.empty((2, width), dtype) for dtype in (np.int64, np.uint64, np.complex128))
    return Beam(*lines, np.empty(width), np.empty(width, np.int64))  # type: ignore[arg-type]


@kernel
def fill_columns(
    tree: Tree, indices: NDArray[np.int64], slots: NDArray[np.int64], weights: NDArray[np.complex128]
) -> None:
    """Each index's slots, and its weights in each."""
    for entry in range(indices.size):
        _load(tree, indices[entry], Column(slots[entry], weights[entry]))


@kernel
def peel(
    tree: Tree,
    limits: Limits,
    residual: NDArray[np.complex128],
    searched_powers: NDArray[np.float64],
    column: Column,
    beam: Beam,
    work: NDArray[np.int32],
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
) -> int:
    """Move entries from `residual` to `indices` and `values`, until no slot in `work` gives one or those are full."""
    found = 0
    while found < indices.size:
        slot = take(work)
        if slot < 0:
            break
        held_power = 0.0
        for measured in residual[slot]:
            held_power += power(measured)
        quiet = held_power <= residual.shape[1] * limits.magnitude**2
        if quiet or abs(held_power - searched_powers[slot]) <= _CHANGE * held_power:
            continue
        searched_powers[slot] = held_power
        for place in range(min(_FINALISTS, _search(tree, slot, residual[slot], beam))):
            index = _index_of(tree, slot, beam.quotients[residual.shape[1] & 1, place])
            if index < 0:
                continue
            _load(tree, index, column)
            value = correct(tree.complex_values, limits, residual, column, tree.tables)
            if power(value) < limits.magnitude**2 or _evidence(limits, residual, column, value)[0] < limits.evidence:
                subtract(residual, column, tree.tables, -value)
                continue
            indices[found], values[found] = index, value
            found += 1
            for changed in column.slots:
                put(work, changed)
            searched_powers[slot] = 0.0
            break
    return found


@kernel
def refit(
    complex_values: bool,
    limits: Limits,
    residual: NDArray[np.complex128],
    slots: NDArray[np.int64],
    weights: NDArray[np.complex128],
    values: NDArray[np.complex128],
) -> float:
    """One Gauss-Seidel sweep of weighted least squares on these columns. Returns the power of the largest change."""
    largest = 0.0
    for entry in range(values.size):
        change = correct(complex_values, limits, residual, Column(slots[entry], weights[entry]), slots.shape[1])
        values[entry] += change
        largest = max(largest, power(change))
    return largest


@kernel
def prune(
    limits: Limits,
    confirmation: float,
    residual: NDArray[np.complex128],
    slots: NDArray[np.int64],
    weights: NDArray[np.complex128],
    values: NDArray[np.complex128],
) -> None:
    """Put back in `residual`, and set to 0, each value that misses the limits or that too little confirms."""
    for entry in range(values.size):
        column, value = Column(slots[entry], weights[entry]), values[entry]
        total, best = _evidence(limits, residual, column, value)
        if power(value) < limits.magnitude**2 or total < limits.evidence or total - best < confirmation:
            subtract(residual, column, slots.shape[1], -value)
            values[entry] = 0


@subkernel
def _load(tree: Tree, index: int, column: Column) -> None:
    digest = absorb(tree.key, index)
    for table in range(tree.tables):
        word = np.int64(scramble(index, draw(tree.key, table), tree.word_bits))
        quotient, slot = word // tree.table_slots, table * tree.table_slots + word % tree.table_slots
        column.slots[table] = slot
        sign = -1.0 if draw_for_slot(digest, slot) & np.uint64(1) else 1.0
        state = draw_for_slot(tree.key, slot)
        for row in range(tree.row_bits.size):
            digit = quotient & ((1 << tree.row_bits[row]) - 1)
            column.weights[table, row] = sign * _weight(state, digit, tree.row_bits[row])
            quotient >>= tree.row_bits[row]
            state = draw(state, digit)


@subkernel
def _weight(state: np.uint64, digit: int, bits: int) -> complex:
    turn = np.int64(state >> np.uint64(64 - MAX_PHASE_BITS))
    return PHASES[(turn + (digit << (MAX_PHASE_BITS - bits))) & (PHASES.size - 1)]


@subkernel
def _index_of(tree: Tree, slot: int, quotient: int) -> int:
    """The index that has this quotient in this slot, or -1."""
    word = np.uint64(quotient) * np.uint64(tree.table_slots) + np.uint64(slot % tree.table_slots)
    index = np.int64(unscramble(word, draw(tree.key, slot // tree.table_slots), tree.word_bits))
    return index if word >> np.uint64(tree.word_bits) == 0 and index < tree.n else -1  # type: ignore[return-value]


@subkernel
def _search(tree: Tree, slot: int, held: NDArray[np.complex128], beam: Beam) -> int:
    """Leave in the beam the quotients whose weights correlate best with a slot's rows. Returns how many."""
    quotients, states, matches, scores, children = beam
    quotients[0, 0], states[0, 0], matches[0, 0] = 0, draw_for_slot(tree.key, slot), 0j
    imaginary_share = 1.0 if tree.complex_values else 0.0
    count, shift = 1, 0
    for row in range(held.size):
        old, new, bits, kept = row & 1, 1 - (row & 1), tree.row_bits[row], 0
        for child in range(count << bits):
            parent, digit = child >> bits, child & ((1 << bits) - 1)
            match = matches[old, parent] + held[row] * _weight(states[old, parent], digit, bits).conjugate()
            score = match.real**2 + imaginary_share * match.imag**2
            if kept == scores.size and score <= scores[kept - 1]:
                continue
            kept = min(kept + 1, scores.size)
            place = kept - 1
            while place > 0 and scores[place - 1] < score:
                scores[place], children[place] = scores[place - 1], children[place - 1]
                place -= 1
            scores[place], children[place] = score, child
        for place in range(kept):
            parent, digit = children[place] >> bits, children[place] & ((1 << bits) - 1)
            matches[new, place] = (
                matches[old, parent] + held[row] * _weight(states[old, parent], digit, bits).conjugate()
            )
            quotients[new, place] = quotients[old, parent] | (digit << shift)
            states[new, place] = draw(states[old, parent], digit)
        count, shift = kept, shift + bits
    return count


@subkernel
def _evidence(limits: Limits, residual: NDArray[np.complex128], column: Column, value: complex) -> tuple[float, float]:
    """The log-likelihood ratio for an entry that has been taken out, in all its slots and in the best of them.

    Each slot is taken to hold Gaussian noise of unknown power, so only the share that the entry explains counts.
    """
    rows = residual.shape[1]
    total, best = 0.0, 0.0
    for replica in range(column.slots.size):
        held = residual[column.slots[replica]]
        before = after = rows * limits.magnitude**2
        for row in range(rows):
            before += power(held[row] + value * column.weights[replica, row])
            after += power(held[row])
        evidence = rows * math.log(before / after)
        total, best = total + evidence, max(best, evidence)
    return total, best
