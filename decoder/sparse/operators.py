"""A design as a SciPy `LinearOperator`, and signals that are sparse in another basis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from ... import InputError
from ..core.checks import check_values
from .precision import is_short

_Product = Callable[[NDArray[Any]], NDArray[Any]]

_ROUNDING = 4e-15
_SOLVED = 1e-12
_MAX_SOLVER_STEPS = 2000


def measurement_operator(
    shape: tuple[int, int], dtype: DTypeLike, forward: _Product, adjoint: _Product, basis: LinearOperator | None
) -> LinearOperator:
    """The operator with these two products, times the inverse of `basis` if there is one."""
    if basis is not None:
        basis = _check_basis(basis, shape[1])
        dtype = np.result_type(dtype, basis.dtype)

    def matvec(x: NDArray[Any]) -> NDArray[Any]:
        x = _check_operand(x, shape[1], "x")
        return forward(x if basis is None else _solve(basis, x))

    def rmatvec(y: NDArray[Any]) -> NDArray[Any]:
        x = adjoint(_check_operand(y, shape[0], "y"))
        return x if basis is None else _solve(basis.H, x)

    return LinearOperator(shape, matvec=matvec, rmatvec=rmatvec, dtype=dtype)  # type: ignore[call-arg]


def coefficients(basis: LinearOperator, signal: Any, n: int, drop_rounding: bool) -> NDArray[Any]:
    """The x for which `basis @ x` is the signal.

    Single precision leaves a little in every coefficient. With `drop_rounding`, what may be no more than that is 0.
    """
    basis = _check_basis(basis, n)
    x = _solve(basis, _check_operand(signal, n, "the signal"))
    types: list[Any] = [np.asarray(signal).dtype, np.dtype(basis.dtype)]
    errors = [float(np.finfo(dtype).eps) for dtype in types if is_short(dtype)]
    if drop_rounding and errors:
        sizes = np.abs(x) / (np.abs(x).max() or 1.0)
        x[sizes <= max(errors) * np.linalg.norm(sizes)] = 0
    return x


def _check_operand(vector: Any, length: int, name: str) -> NDArray[Any]:
    return check_values(np.ravel(vector), length, complex if np.iscomplexobj(vector) else float, name)


def _check_basis(basis: LinearOperator, n: int) -> LinearOperator:
    if getattr(basis, "shape", None) != (n, n):
        raise InputError(f"basis must be a LinearOperator of shape {(n, n)}, got {getattr(basis, 'shape', basis)}")
    return aslinearoperator(basis)


def _solve(basis: LinearOperator, signal: NDArray[Any]) -> NDArray[Any]:
    """The adjoint inverts an orthonormal basis at once. Any other is solved for by iteration."""
    unit = np.abs(signal).max() or 1.0
    signal = signal / unit
    try:
        x = basis.rmatvec(signal)
    except NotImplementedError:
        raise InputError("basis must define rmatvec, its adjoint, but has only matvec") from None
    for _ in range(3):
        misfit = signal - basis.matvec(x)
        if np.linalg.norm(misfit) <= _ROUNDING * np.linalg.norm(signal):
            return x * unit
        x = x + lsqr(basis, misfit, atol=_SOLVED, btol=_SOLVED, iter_lim=_MAX_SOLVER_STEPS)[0]
    error = np.linalg.norm(signal - basis.matvec(x)) / np.linalg.norm(signal)
    if not error <= _SOLVED:
        raise InputError(f"basis must be invertible to a relative error of {_SOLVED:g}, got {error:.1e}")
    return x * unit
