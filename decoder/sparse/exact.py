"""SHO-FA: exact recovery of a sparse vector from the phases of a few measurements (Cai, section 3.2)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import as_array, check_measurements, check_size, check_vector
from ..core.evolution import Replicas
from ..core.recovery import Recovery
from ..core.scaling import in_unit, normalised
from .exact_peeling import largest_part, peel
from .exact_weights import SlotRows, fill_weights
from .linear import LinearDesign, in_order, rounding_error

MAX_COMBINED_LENGTH = 2**20

# Wider digits would save rows, but small entries beside large ones could no longer be read in double precision.
_MAX_DIGIT_BITS = 16
# Within this range the fourth power of a measurement, or of its rounding error, is an ordinary double.
_SAFE_RANGE = (1e-50, 1e50)


class ShoFa(LinearDesign):
    """Exact recovery of a vector of length n with k nonzeros, from O(k) measurements in O(k) time.

    >>> design = ShoFa(n=2**32, k=3, seed=1)
    >>> found = design.decode(design.encode([4_000_000_000, 7], [2.5, -1.0]))
    >>> found.indices.tolist(), found.values.round(9).tolist(), found.complete
    ([7, 4000000000], [-1.0, 2.5], True)
    """

    def __init__(
        self,
        n: int,
        k: int,
        *,
        seed: int = 0,
        slots: int | None = None,
        replicas: Replicas | None = None,
        failure_rate: float = 0.001,
        complex_values: bool = False,
        real_rows: bool = False,
        combined: bool = False,
    ) -> None:
        super().__init__(n, k, seed, slots, replicas, failure_rate)
        if complex_values and (real_rows or combined):
            variant = "real_rows" if real_rows else "combined"
            raise InputError(f"{variant}=True is for real values only, got complex_values=True")
        if combined and self.n > MAX_COMBINED_LENGTH:
            raise InputError(
                f"n is {self.n} but one combined row can carry at most {MAX_COMBINED_LENGTH} in double precision; "
                "leave out combined=True"
            )
        index_bits = max(1, (self.n - 1).bit_length())
        digits = 1 if combined else math.ceil(index_bits / _MAX_DIGIT_BITS)
        rows = digits + bool(complex_values or (digits == 1 and not combined))
        self._layout = SlotRows(rows, digits, math.ceil(index_bits / digits), bool(complex_values))
        self._rows_per_slot = 2 * rows if real_rows else rows
        self._row_dtype = np.float64 if real_rows else np.complex128
        self._value_dtype = np.complex128 if complex_values else np.float64
        # A mixture fits one of its slot's columns by chance with odds of about columns (error / magnitude)^checks.
        # Entries this many times the error keep those odds under 100^-(1 + checks).
        checks = 2 * rows - (2 if complex_values else 1)
        columns = max(1.0, self.n * self._mean_replicas / self.slots)
        self._floor_in_errors = 100 * (100 * columns) ** (1 / checks)
        self._warn_of_rows()

    def decode(self, y: ArrayLike, *, tolerance: float = 0.0) -> Recovery:
        """Find the sparse vector behind y. `tolerance` is the largest error in any one measurement, beyond rounding."""
        y = as_array("y", y)
        measured = check_vector(y, self.rows, self._row_dtype, "y")
        residual = measured.view(np.complex128).copy()
        peak = largest_part(residual)
        if not math.isfinite(peak):
            check_measurements(y, self.rows, self._row_dtype)
        if (rounding := rounding_error(y.dtype)) * self._floor_in_errors > 0.1:
            raise InputError(
                f"y is {y.dtype}, which is too coarse for n = {self.n} in this design: its rounding is "
                f"{rounding:.0e} and the limit is {0.1 / self._floor_in_errors:.0e}; keep y in double precision"
            )
        unit = 1.0
        if peak and not _SAFE_RANGE[0] < peak < _SAFE_RANGE[1]:
            measured, unit = normalised(measured)
            residual = measured.view(np.complex128).copy()
        tolerance, rounding = check_size("tolerance", tolerance) / unit, rounding * (peak / unit)
        slack = 2 * tolerance + rounding
        floor = slack * self._floor_in_errors
        indices, parts = peel(residual, self.n, self._key, self._degree_table, self._layout, slack, floor)
        found = in_order(indices, parts.view(self._value_dtype), largest_part(residual) <= 2 * slack)
        if tolerance:
            found = self._confirmed(found, measured, tolerance, 2 * rounding)
        return found if unit == 1 else in_unit(found, unit)

    def _weights(self, indices: NDArray[np.int64], slots: NDArray[np.int64]) -> NDArray[Any]:
        parts = np.empty((2 * self._layout.rows, indices.size))
        fill_weights(indices, indices.size, self._key, self._layout, parts)
        return np.ascontiguousarray(parts.T).view(self._row_dtype)
