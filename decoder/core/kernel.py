"""How the inner loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

from ...jit import compiled

_Function = TypeVar("_Function", bound=Callable[..., object])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Cached, free of the GIL, and unable to allocate, which also spares counting references to arrays."""
    return cast(_Function, compiled(**_OPTIONS)(function))


def subkernel(function: _Function) -> _Function:
    """A kernel that only other kernels may call. It compiles sooner, as it needs no way in from Python."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(_Function, compiled(**options)(function))


def inlined(function: _Function) -> _Function:
    """A part of the one kernel that calls it. As a kernel of its own it would compile all its callees once more."""
    return cast(_Function, numba.njit(inline="always")(function))


def bound(function: Any, *arguments: Any) -> Callable[[], Any]:
    """A kernel, compiled now, with the arguments that it will always get. Numba is slow to type tuples at each call."""
    return partial(function.compile(tuple(map(numba.typeof, arguments))), *arguments)
