"""Telling single precision from double."""

from typing import Any

import numpy as np


def is_short(dtype: np.dtype[Any]) -> bool:
    """Whether these are floats of less than double precision."""
    return dtype.kind in "fc" and np.finfo(dtype).bits < 64
