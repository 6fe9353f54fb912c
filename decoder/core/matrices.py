"""A design's matrix as a SciPy sparse array."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from .checks import check_indices

if TYPE_CHECKING:
    from scipy.sparse import csc_array

MAX_MATRIX_ENTRIES = 2**28

_ENTRIES_AT_ONCE = 2**20

# Given some indices: for each nonzero of their columns, its index's position among them, its row and its weight.
Entries = Callable[[NDArray[np.int64]], tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]]


def sparse_matrix(
    rows: int, n: int, indices: ArrayLike | None, entries_per_column: float, entries_of: Entries
) -> "csc_array":
    """All n columns, or those in `indices`."""
    from scipy.sparse import csc_array, hstack

    chosen = None if indices is None else check_indices(indices, n)
    columns = n if chosen is None else chosen.size
    if (entries := round(columns * max(entries_per_column, 1))) > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"a matrix of {columns} columns has {entries} entries and the limit is {MAX_MATRIX_ENTRIES}; "
            "pass the indices of the columns you need"
        )
    blocks = []
    for part in np.array_split(np.arange(n) if chosen is None else chosen, 1 + entries // _ENTRIES_AT_ONCE):
        owners, places, weights = entries_of(part)
        blocks.append(csc_array((weights, (places, owners)), shape=(rows, part.size)))
    return blocks[0] if len(blocks) == 1 else csc_array(hstack(blocks, format="csc"))
