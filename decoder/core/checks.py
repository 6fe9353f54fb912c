"""Input checks shared by the designs. Each returns its input in the form a kernel expects, or raises InputError.

An array that already has that form is returned as it is, so copy it before writing to it.
"""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ... import InputError

MAX_LENGTH = 2**62
MAX_SEED = 2**64 - 1


def check_whole(name: str, value: object, lowest: int, highest: int) -> int:
    """A whole number in lowest..highest.

    >>> check_whole("k", 12, 0, 10)
    Traceback (most recent call last):
    shofa.InputError: k must be a whole number in 0..10, got 12
    """
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number in {lowest}..{highest}, got {_shown(value)}")
    return int(value)


def check_rate(name: str, value: object) -> float:
    """A probability strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < _as_float(value) < 1:
        raise InputError(f"{name} must be above 0 and below 1, got {_shown(value)}")
    return float(value)


def check_size(name: str, value: object) -> float:
    """A finite number that is not negative."""
    if not isinstance(value, Real) or not 0 <= _as_float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, at least 0, got {_shown(value)}")
    return float(value)


def check_indices(indices: ArrayLike, n: int, name: str = "indices") -> NDArray[np.int64]:
    """A flat list of whole numbers in 0..n - 1. They may repeat and come in any order."""
    array = _flat(name, indices)
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.dtype.kind not in "iu":
        # NumPy turns a list with an integer beyond 64 bits into floats or objects, so look at the originals.
        for index in np.asarray(indices, object):
            check_whole(f"each of {name}", index, 0, n - 1)
    for extreme in (int(array.min()), int(array.max())):
        check_whole(f"each of {name}", extreme, 0, n - 1)
    return np.ascontiguousarray(array, np.int64)


def check_values(values: ArrayLike, count: int, dtype: DTypeLike, name: str = "values") -> NDArray[Any]:
    """`count` finite numbers, as float64 or complex128. Imaginary parts are refused where `dtype` is real."""
    array = check_vector(values, count, dtype, name)
    finite = np.isfinite(array)
    if not finite.all():
        position = int(np.argmin(finite))
        raise InputError(f"{name} must be finite, got {array[position]} at position {position}")
    return array


def check_measurements(y: ArrayLike, rows: int, dtype: DTypeLike) -> NDArray[Any]:
    """One finite measurement for each row."""
    return check_values(y, rows, dtype, "y")


def check_vector(values: ArrayLike, count: int, dtype: DTypeLike, name: str) -> NDArray[Any]:
    """`check_values` without the search for NaN and infinity, for a caller that makes its own pass."""
    array = _flat(name, values)
    if array.size != count:
        raise InputError(f"{name} must have length {count}, got {array.size}")
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be numbers, got an array of {array.dtype}")
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if (unreal := np.flatnonzero(np.imag(array))).size:
            raise InputError(f"{name} must be real in this design, got {array[unreal[0]]}")
        array = np.real(array)
    return np.ascontiguousarray(array, dtype)


def as_array(name: str, values: ArrayLike) -> NDArray[Any]:
    """An array of whatever type and shape the values have."""
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat list of numbers, got lists of unequal lengths") from None


def _flat(name: str, values: ArrayLike) -> NDArray[Any]:
    array = as_array(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, got shape {array.shape}")
    return array


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _shown(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 256:
        return f"a number of {value.bit_length():,} bits"
    return repr(value.item() if isinstance(value, np.generic) else value)
