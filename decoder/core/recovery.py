"""What every design's `decode` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Recovery:
    """The nonzeros found: sorted `indices` and their `values`.

    `complete` is true when they explain all the measurements.
    """

    indices: NDArray[np.int64]
    values: NDArray[Any]
    complete: bool
