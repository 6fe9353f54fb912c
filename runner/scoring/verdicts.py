"""What matching tells the scorer: the fates of a truth line's packets, and the results that no packet explains."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..lines import Line


@dataclass(eq=False)
class Verdict:
    """The arrays have an entry for each of the truth's packets."""

    truth: Line
    decoded: NDArray[np.bool_]
    delays_ms: NDArray[np.float64]  # of decoding, from its frame's or its own start; NaN where that is not known
    missed: NDArray[np.bool_]  # whether it was sent in a frame that was missed or dropped
    optional: NDArray[np.bool_]  # whether it counts as neither sent nor lost
    offset_s: float = 0.0  # how far the receiver's clock is ahead of the truth's
    overlapped: NDArray[np.bool_] | None = None  # without slots, by burst: whether it meets an undecoded packet's
    counts_slots: bool = True  # not if another transmitter's line has counted the same time


@dataclass
class Matched:
    verdicts: list[Verdict] = field(default_factory=list)
    false: int = 0
    beyond_truth: int = 0  # results from after the truth's end, of which it says nothing
    frames_without_line: int = 0  # of the truth
    frames_outside: int = 0  # those of them with packets that lie before or after all results
    value_error: float = 0.0  # the sum of |decoded - sent| over decoded values
    value_size: float = 0.0  # and of |sent|
