"""How the live decoder's inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Cached, free of the GIL, and unable to allocate, which also spares counting references to arrays."""
    compile_it = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy", _nrt=False)
    return cast(_Function, compile_it(function))
