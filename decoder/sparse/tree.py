"""`NoisyShoFa(rows=...)`: how a given number of rows is spent, and the rounds of its decoder."""

import math
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..core.worklist import new_worklist, put
from .noisy_kernels import Column, Limits, merge_finds
from .tree_kernels import Tree, fill_columns, new_beam, peel, prune, refit

# These are part of the format of stored measurements.
TABLES = 3
# From the longest slot to the shortest: the bits of the index in a row, the check rows, and the slots for each nonzero.
_SHAPES = ((1, 4, 1.1), (2, 3, 1.5), (3, 3, 1.6))
_SPARE_SLOTS = 12
_FEWEST_SLOTS_PER_NONZERO = 1.3

# A search takes time in proportion to its width, so a small design can afford a wide one.
_BEAM_WIDTHS = (16, 64)
_BEAM_ROWS = 160_000
# Both are fixed, so that the time stays linear in the rows whatever y holds.
_MAX_ROUNDS = 16
_MAX_SWEEPS = 40
# In a refit no slot is trusted as if it had under this share of the median power, lest its entries fit its noise.
_LEAST_POWER_SHARE = 0.1


def plan_tree(n: int, k: int, rows: int, key: np.uint64, complex_values: bool) -> Tree:
    """Long slots read weaker entries. Shorter ones are taken only if that makes enough of them for k entries."""
    trees = []
    for bits_per_row, checks, slots_per_nonzero in _SHAPES:
        if tree := _widest_tree(n, rows, key, complex_values, bits_per_row, checks):
            if TABLES * tree.table_slots >= slots_per_nonzero * k + _SPARE_SLOTS:
                return tree
            trees.append(tree)
    if not trees:
        fewest = next(more for more in count(rows) if _widest_tree(n, more, key, complex_values, *_SHAPES[-1][:2]))
        raise InputError(f"rows must be at least {fewest} for n = {n}, got {rows}; about 100 k suits most signals")
    return trees[-1] if TABLES * trees[-1].table_slots >= _FEWEST_SLOTS_PER_NONZERO * k else trees[0]


def _widest_tree(
    n: int, rows: int, key: np.uint64, complex_values: bool, bits_per_row: int, checks: int
) -> Tree | None:
    """The most slots of this shape that fit. The more there are, the fewer bits each has to spell."""
    for digits in count():
        if not (table_slots := rows // (TABLES * (1 + digits + checks))):
            return None
        word_bits = max(1, (max(n, table_slots) - 1).bit_length())
        quotient_bits = ((2**word_bits - 1) // table_slots).bit_length()
        if quotient_bits <= digits * bits_per_row:
            row_bits = [0, *((quotient_bits + digit) // digits for digit in reversed(range(digits))), *[0] * checks]
            return Tree(n, key, TABLES, table_slots, word_bits, np.array(row_bits, np.int64), complex_values)


def columns_of(tree: Tree, indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Each index's slot in each table, and its weights there."""
    slots = np.empty((indices.size, tree.tables), np.int64)
    weights = np.empty((*slots.shape, tree.row_bits.size), np.complex128)
    fill_columns(tree, indices, slots, weights)
    return slots, weights


def recover(
    tree: Tree, residual: NDArray[np.complex128], rounding: float, failure_rate: float, refine: bool
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Take what the measurements support out of `residual`, a line for each slot. Returns sorted indices and values."""
    slots, rows = residual.shape
    limits = Limits(rounding**2, rounding, math.log(tree.n / failure_rate))
    column = Column(np.empty(tree.tables, np.int64), np.empty((tree.tables, rows), np.complex128))
    beam, searched_powers = new_beam(int(np.clip(_BEAM_ROWS // residual.size, *_BEAM_WIDTHS))), np.zeros(slots)
    new_indices, new_values = np.empty(2 * slots, np.int64), np.empty(2 * slots, np.complex128)
    indices, values = new_indices[:0], new_values[:0]
    for _ in range(_MAX_ROUNDS if refine else 1):
        work = new_worklist(slots)
        for slot in np.argsort(-_powers(residual)):
            put(work, slot)
        found = peel(tree, limits, residual, searched_powers, column, beam, work, new_indices, new_values)
        if found == 0:
            break
        indices, values = merge_finds(indices, values, new_indices[:found], new_values[:found])
        if refine:
            columns = columns_of(tree, indices)
            _settle(tree, limits, residual, columns, values)
            prune(limits, -math.inf, residual, *columns, values)
            indices, values = indices[values != 0], values[values != 0]
    # An index that begins like a true one can fit one slot, so the others must bear an entry out by themselves.
    prune(limits, math.log(slots / failure_rate), residual, *columns_of(tree, indices), values)
    return indices[values != 0], values[values != 0]


def _settle(
    tree: Tree,
    limits: Limits,
    residual: NDArray[np.complex128],
    columns: tuple[NDArray[np.int64], NDArray[np.complex128]],
    values: NDArray[np.complex128],
) -> None:
    """Refit the values until they change by much less than their error."""
    for _ in range(_MAX_SWEEPS):
        least_power = _LEAST_POWER_SHARE * float(np.median(_powers(residual))) + limits.noise_power
        change = refit(tree.complex_values, limits._replace(noise_power=least_power), residual, *columns, values)
        if change <= least_power / residual.shape[1]:
            break


def _powers(residual: NDArray[np.complex128]) -> NDArray[np.float64]:
    parts = residual.view(np.float64)
    return np.einsum("ij,ij->i", parts, parts) / residual.shape[1]
