"""What every design's `decode` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Recovery:
    """The nonzeros found: sorted `indices` and their `values`.

    `complete` is true only if they give all the measurements, to within rounding and the stated tolerance or noise.
    """

    indices: NDArray[np.int64]
    values: NDArray[Any]
    complete: bool
