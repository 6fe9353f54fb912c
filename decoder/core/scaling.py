"""Decoders work on measurements near 1, so that squares and sums neither overflow nor vanish."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .recovery import Recovery


def normalised(y: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """A copy whose largest part is from 1 to 2, and its unit. That is a power of two, so nothing is rounded.

    >>> normalised(np.array([-12.0, 2.0]))
    (array([-1.5 ,  0.25]), 8.0)
    """
    parts = y.view(np.float64)
    peak = float(np.abs(parts).max())
    unit = math.ldexp(0.5, math.frexp(peak)[1]) if peak else 1.0
    return (parts / unit).view(y.dtype), unit


def in_unit(found: Recovery, unit: float) -> Recovery:
    """Undo `normalised`. A value that no float can hold is left out, and the answer is then incomplete."""
    with np.errstate(over="ignore"):
        values = (np.ascontiguousarray(found.values).view(np.float64) * unit).view(found.values.dtype)
    held = np.isfinite(values) & (values != 0)
    return Recovery(found.indices[held], values[held], found.complete and bool(held.all()))
