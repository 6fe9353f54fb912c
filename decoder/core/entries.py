"""Checks of a vector's entries, of its measurements and of a design's options."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ... import InputError
from .checks import check_indices, check_values

MAX_ROWS = 2**26


def check_entries(
    indices: ArrayLike, values: ArrayLike | None, n: int, dtype: DTypeLike
) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """A vector's indices and values, given as such or as one dense array of length n."""
    if values is None:
        dense = check_values(indices, n, dtype, "a dense vector (indices need values beside them)")
        return np.flatnonzero(dense), dense[dense != 0]
    indices = check_indices(indices, n)
    return indices, check_values(values, indices.size, dtype)


def add_repeats(indices: NDArray[np.int64], values: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Each index once, in order, with the sum of its values."""
    indices, positions = np.unique(indices, return_inverse=True)
    totals = np.zeros(indices.size, values.dtype)
    with np.errstate(over="ignore"):
        np.add.at(totals, positions, values)
    return indices, totals


def check_rows(rows: int, way_out: str) -> int:
    if rows > MAX_ROWS:
        raise InputError(f"this design needs {rows:,} rows and the limit is {MAX_ROWS:,}; {way_out}")
    return rows


def warn_of_rows(rows: int, n: int, stacklevel: int = 3) -> None:
    """For a design's public method to call. The warning then names the user's line."""
    if rows > n:
        message = f"this design has {rows:,} rows, more than n = {n:,}: measuring each entry is cheaper"
        warnings.warn(message, stacklevel=stacklevel)


def check_no_overflow(y: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(y).all():
        raise InputError(f"values are too large: a measurement passes {np.finfo(float).max:.1e}; scale them down")
    return y


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")


def check_each(name: str, array: NDArray[Any], allowed: NDArray[np.bool_], rule: str) -> None:
    if not allowed.all():
        position = int(np.argmin(allowed))
        raise InputError(f"{name} must be {rule}, got {array[position]:g} at position {position}")
