"""What the linear designs share: each index has a few slots, and a short vector of weights in each.

Measurements are stored slot by slot, so row r of slot s is y[s * rows_per_slot + r].
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ...jit import compiled
from ..core.checks import (
    MAX_LENGTH,
    MAX_SEED,
    as_array,
    check_measurements,
    check_size,
    check_values,
    check_vector,
    check_whole,
)
from ..core.entries import check_entries, check_no_overflow, warn_of_rows
from ..core.evolution import Replicas
from ..core.hashing import absorb, choose_slots, degree_table
from ..core.kernel import kernel
from ..core.matrices import sparse_matrix
from ..core.recovery import Recovery
from ..core.scaling import normalised
from ..core.sizing import MAX_SLOTS, choose_size
from .precision import is_short

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import LinearOperator

# The error that summing and peeling leave in a measurement, in units of the last place of the largest one.
_ROUNDING_ULPS = 128
_CHUNK = 8192


class LinearDesign(ABC):
    """A sparse matrix A of `rows` rows and n columns, each column derived from a hash of its index and the seed."""

    _rows_per_slot: int
    _row_dtype: type[np.inexact[Any]]
    _value_dtype: type[np.inexact[Any]]
    _bears_a_tail = False

    def __init__(
        self, n: int, k: int, seed: int, slots: int | None, replicas: Replicas | None, failure_rate: float
    ) -> None:
        self.n = check_whole("n", n, 1, MAX_LENGTH)
        self.k = check_whole("k", k, 0, min(self.n, MAX_SLOTS))
        self.seed = check_whole("seed", seed, 0, MAX_SEED)
        self.slots, self.replicas = choose_size(self.k, slots, replicas, failure_rate)
        self._key = np.uint64(self.seed)
        self._degree_table = degree_table(self.replicas)
        self._mean_replicas = 1 + float(np.sum(1 - self._degree_table / 2**32))

    def __repr__(self) -> str:
        sizes = f"n={self.n}, k={self.k}, seed={self.seed}, slots={self.slots}, replicas={self.replicas}"
        return f"<{type(self).__name__} {sizes}, rows={self.rows}>"

    @property
    def rows(self) -> int:
        """The number of measurements."""
        return self.slots * self._rows_per_slot

    def encode(
        self, indices: ArrayLike, values: ArrayLike | None = None, *, basis: "LinearOperator | None" = None
    ) -> NDArray[Any]:
        """Measure a vector, given as indices and values (repeats add up) or as one dense array of length n.

        With `basis`, the dense array is `basis @ x` for a sparse x, and it is x that `decode` finds.
        """
        suspect = values is None and (basis is not None or is_short(as_array("x", indices).dtype))
        if basis is not None:
            if values is not None:
                raise InputError(f"basis goes with one dense signal of length {self.n}, got indices and values")
            from .operators import coefficients

            indices = coefficients(basis, indices, self.n, drop_rounding=not self._bears_a_tail)
        indices, values = check_entries(indices, values, self.n, self._value_dtype)
        if suspect and not self._bears_a_tail:
            self._warn_of_tail(values)
        with np.errstate(over="ignore", invalid="ignore"):
            return check_no_overflow(self._multiply(indices, values))

    @abstractmethod
    def decode(self, y: ArrayLike) -> Recovery:
        """Find the sparse vector behind the measurements y."""

    def update(self, y: NDArray[Any], index: int, delta: complex) -> None:
        """Add `delta` to one entry of the vector behind y. This changes y in place, in constant time."""
        if not isinstance(y, np.ndarray) or y.dtype != self._row_dtype or not y.flags.writeable:
            given = f"an array of {y.dtype}" if isinstance(y, np.ndarray) else type(y).__name__
            raise InputError(f"y must be a writable array of {np.dtype(self._row_dtype)} to be updated, got {given}")
        rows, weights, held = self._look_up(y, index)
        with np.errstate(over="ignore", invalid="ignore"):
            y[rows] = check_no_overflow(held + weights * check_values([delta], 1, self._value_dtype, "delta"))

    def query(self, y: ArrayLike, index: int, *, tolerance: float = 0.0) -> float | complex | None:
        """One entry from its own slots alone, in constant time: its value, 0, or None for "cannot tell".

        `tolerance` is the largest error in any one measurement, beyond rounding.
        """
        y = as_array("y", y)
        _, weights, held = self._look_up(y, index)
        # Scaled to 1, so that squares neither overflow nor vanish.
        peaks = np.abs(held).max(axis=1)
        units = np.where(peaks > 0, peaks, 1.0)
        held = held / units[:, None]
        fits = np.sum(weights.conj() * held, axis=1) / np.sum(np.abs(weights) ** 2, axis=1)
        if self._value_dtype is np.float64:
            fits = fits.real
        misfits = np.sqrt(np.mean(np.abs(held - fits[:, None] * weights) ** 2, axis=1))
        slack = check_size("tolerance", tolerance) + self._noise_limit()
        if np.any(np.sqrt(np.mean(np.abs(held) ** 2, axis=1)) * units <= slack):
            return self._value_dtype(0).item()
        best = np.argmin(misfits)
        alone = misfits[best] * units[best] <= slack + rounding_error(y.dtype) * units[best]
        return (fits[best] * units[best]).item() if alone else None

    def matrix(self, indices: ArrayLike | None = None) -> "csc_array":
        """A as a SciPy sparse array, or only the columns in `indices`."""

        def entries_of(chosen: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
            owners, rows, weights = self._entries(chosen)
            return owners.repeat(rows.shape[1]), rows.ravel(), weights.ravel()

        return sparse_matrix(self.rows, self.n, indices, self._mean_replicas * self._rows_per_slot, entries_of)

    def operator(self, *, basis: "LinearOperator | None" = None) -> "LinearOperator":
        """A as a SciPy `LinearOperator` that stores nothing. With `basis`, A times the inverse of the basis."""
        from .operators import measurement_operator

        return measurement_operator(
            (self.rows, self.n), self._row_dtype, self._multiply_dense, self._multiply_adjoint, basis
        )

    @abstractmethod
    def _weights(self, indices: NDArray[np.int64], slots: NDArray[np.int64]) -> NDArray[Any]:
        """For each pair of an index and one of its slots, the weights in that slot's rows."""

    def _noise_limit(self) -> float:
        """The root-mean-square of a slot's rows up to which the design takes them for noise."""
        return 0.0

    def _normalised(self, y: ArrayLike) -> tuple[NDArray[Any], float, float]:
        """A checked copy of y in a unit near its largest measurement, that unit, and the rounding to allow."""
        y = as_array("y", y)
        measured, unit = normalised(check_measurements(y, self.rows, self._row_dtype))
        return measured, unit, rounding_error(y.dtype) * float(np.abs(measured).max() or 1.0)

    def _warn_of_rows(self) -> None:
        warn_of_rows(self.rows, self.n, stacklevel=4)

    def _warn_of_tail(self, values: NDArray[Any]) -> None:
        """A transform, above all in single precision, can make a dense vector of what its owner takes to be sparse."""
        sizes = np.abs(values)
        if (count := np.count_nonzero(sizes > rounding_error(sizes.dtype) * sizes.max(initial=0))) > self.slots:
            warnings.warn(
                f"x has {count:,} nonzeros and this design is for k = {self.k:,}, so it cannot be recovered exactly. "
                "If the rest is rounding, compute the signal in float64; otherwise use NoisyShoFa(n, k, rows=...)",
                stacklevel=3,
            )

    def _confirmed(self, found: Recovery, y: NDArray[Any], tolerance: float, rounding: float) -> Recovery:
        from ..core.consistency import confirmed

        return confirmed(found, self.matrix(found.indices), y, tolerance, rounding)

    def _replicas(self, indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
        """For each replica: whose it is (a position in `indices`), its slot, and its weights."""
        owners, slots = list_replicas(indices, self._key, self._degree_table, self.slots)
        return owners, slots, self._weights(indices[owners], slots)

    def _entries(self, indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
        """`_replicas`, with each slot's rows in its place."""
        owners, slots, weights = self._replicas(indices)
        return owners, slots[:, None] * self._rows_per_slot + np.arange(self._rows_per_slot), weights

    def _look_up(self, y: NDArray[Any], index: int) -> tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]:
        """One column's rows and weights, and what y holds there. Nothing else of y is read."""
        if y.shape != (self.rows,):
            check_vector(y, self.rows, self._row_dtype, "y")
        _, rows, weights = self._entries(np.array([check_whole("index", index, 0, self.n - 1)]))
        held = check_values(y[rows.ravel()], rows.size, self._row_dtype, f"the rows of y that hold index {index}")
        return rows, weights, held.reshape(rows.shape)

    def _multiply(self, indices: NDArray[np.int64], values: NDArray[Any]) -> NDArray[Any]:
        y = np.zeros(self.rows, np.result_type(self._row_dtype, values))
        for chunk in _chunks(indices.size):
            owners, rows, weights = self._entries(indices[chunk])
            np.add.at(y, rows.ravel(), (weights * values[chunk][owners, None]).ravel())
        return y

    def _multiply_dense(self, x: NDArray[Any]) -> NDArray[Any]:
        indices = np.flatnonzero(x)
        return self._multiply(indices, x[indices])

    def _multiply_adjoint(self, y: NDArray[Any]) -> NDArray[Any]:
        x = np.zeros(self.n, np.result_type(self._row_dtype, y))
        for chunk in _chunks(self.n):
            owners, rows, weights = self._entries(np.arange(chunk.start, chunk.stop))
            np.add.at(x[chunk], owners, np.sum(weights.conj() * y[rows], axis=1))
        return x


def rounding_error(dtype: np.dtype[Any]) -> float:
    """The error to allow in measurements of this type, as a share of the largest."""
    if is_short(dtype):
        # Short floats are rounded once, on the way in. All later arithmetic is in double precision.
        return 4 * float(np.finfo(dtype).eps)
    return _ROUNDING_ULPS * 2.0**-52


def in_order(indices: NDArray[np.int64], values: NDArray[Any], complete: bool) -> Recovery:
    """Sort what peeling found. An index found twice proves a wrong find, so it is left out."""
    position_bits = indices.size.bit_length()
    if indices.size and int(indices.max()).bit_length() + position_bits < 64:
        # Sorting the keys with their positions attached is several times faster than argsort.
        order = indices << position_bits
        order |= np.arange(indices.size)
        order.sort()
        indices = order >> position_bits
        order &= (1 << position_bits) - 1
    else:
        order = np.argsort(indices)
        indices = indices[order]
    values = values.take(order)
    repeats = indices[1:] == indices[:-1]
    if repeats.any():
        keep = ~np.isin(indices, indices[1:][repeats])
        return Recovery(indices[keep], values[keep], False)
    return Recovery(indices, values, bool(complete))


@kernel
def power(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag


@compiled(nogil=True)
def list_replicas(
    indices: NDArray[np.int64], key: np.uint64, degrees: NDArray[np.int64], slots: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every replica of the given indices, in their order: its owner's position in `indices`, and its slot."""
    owners = np.empty(indices.size * degrees.size, np.int64)
    chosen = np.empty(indices.size * degrees.size, np.int64)
    count = 0
    for owner in range(indices.size):
        for _ in range(choose_slots(absorb(key, indices[owner]), degrees, slots, chosen[count:])):
            owners[count] = owner
            count += 1
    return owners[:count], chosen[:count]


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK))
