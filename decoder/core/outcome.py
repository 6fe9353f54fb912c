"""What a live peeling decoder tells of a frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

EMPTY, RESOLVED, STUCK = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Peeled:
    """The phones found, a row each in the order of finding, and what became of each slot."""

    words: NDArray[np.uint64]
    slots: NDArray[np.int64]  # all of a phone's, padded with -1
    found_in: NDArray[np.int64]
    found_after: NDArray[np.int64]  # slots received by then
    slot_states: NDArray[np.uint8]
    snr_db: NDArray[np.float64] | None = None
