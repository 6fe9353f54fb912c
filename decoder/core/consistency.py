"""The check behind `complete` where a tolerance is stated: does the answer give every measurement to within it?

The true values do, but values that were read from erring measurements seldom do. So they are refitted first.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import cg

from .kernel import kernel
from .recovery import Recovery

# Both are fixed, so that the time stays linear in the rows whatever y holds.
_MAX_SOLVER_STEPS = 200
_MAX_SWEEPS = 1000
# Stepping past a row's limit reaches the inside of all the limits in a finite number of steps.
_OVERSHOOT = 1.8


def confirmed(found: Recovery, columns: csc_array, y: NDArray[Any], tolerance: float, rounding: float) -> Recovery:
    """A complete answer on these indices, or on some of them, if there is one. Otherwise `found`, as incomplete.

    `columns` has one for each index, and may go on with those of unknowns that are no part of the answer.
    """
    count = found.indices.size
    values = np.concatenate([found.values, np.zeros(columns.indptr.size - 1 - count, found.values.dtype)])
    kept = np.arange(values.size)
    values = _least_squares(columns, y, values)
    # Errors within the tolerance could have made up an entry this small.
    if not (firm := (np.abs(values) > 2 * (tolerance + rounding)) | (kept >= count)).all():
        kept, columns = kept[firm], columns[:, firm]
        values = _least_squares(columns, y, values[firm])
    if not _bring_within(columns, y, values, tolerance, rounding):
        return Recovery(found.indices, found.values, False)
    return Recovery(found.indices[kept[kept < count]], values[kept < count], True)


def _unit_columns(columns: csc_array) -> tuple[csc_array, NDArray[np.float64]]:
    """Both solvers converge sooner on columns of one length."""
    lengths = np.sqrt(abs(columns).power(2).sum(axis=0))
    return columns @ diags_array(1 / lengths), lengths


def _least_squares(columns: csc_array, y: NDArray[Any], start: NDArray[Any]) -> NDArray[Any]:
    if not start.size:
        return start
    units, lengths = _unit_columns(columns)
    adjoint = units.conj().T
    gram, pull = adjoint @ units, adjoint @ (y - columns @ start)
    if start.dtype.kind != "c":
        gram, pull = gram.real, pull.real
    return start + cg(gram, pull, rtol=1e-9, maxiter=_MAX_SOLVER_STEPS)[0] / lengths


def _bring_within(columns: csc_array, y: NDArray[Any], values: NDArray[Any], tolerance: float, rounding: float) -> bool:
    """Move least-squares values, in place, until no row is off by more than is allowed. False if that fails."""
    misfits, allowed = y - columns @ values, tolerance + rounding
    if np.abs(misfits).max() <= allowed:
        return True
    # No other values have a smaller root-mean-square.
    if not values.size or not np.sqrt(np.mean(np.abs(misfits) ** 2)) <= allowed:
        return False
    units, lengths = _unit_columns(columns)
    rows, moves = units.tocsr(), np.zeros(values.size, np.complex128)
    starts, owners, weights = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(complex)
    complex_values = values.dtype.kind == "c"
    _project(starts, owners, weights, misfits.astype(complex), moves, tolerance, allowed - rounding / 2, complex_values)
    values += (moves if complex_values else moves.real) / lengths
    return bool(np.abs(y - columns @ values).max() <= allowed)


@kernel
def _project(
    starts: NDArray[np.int64],
    owners: NDArray[np.int64],
    weights: NDArray[np.complex128],
    misfits: NDArray[np.complex128],
    moves: NDArray[np.complex128],
    aim: float,
    allowed: float,
    complex_values: bool,
) -> None:
    """Kaczmarz's method for inequalities: each row in turn that is off by too much moves the values that it holds."""
    for _ in range(_MAX_SWEEPS):
        settled = True
        for row in range(misfits.size):
            misfit, energy = misfits[row], 0.0
            for place in range(starts[row], starts[row + 1]):
                misfit -= weights[place] * moves[owners[place]]
                energy += weights[place].real ** 2 + weights[place].imag ** 2
            if misfit.real**2 + misfit.imag**2 <= allowed**2:
                continue
            if energy == 0:
                return
            settled = False
            step = misfit * (_OVERSHOOT * (1 - aim / abs(misfit)) / energy)
            for place in range(starts[row], starts[row + 1]):
                move = step * weights[place].conjugate()
                moves[owners[place]] += move if complex_values else move.real
        if settled:
            return
