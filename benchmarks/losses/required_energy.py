"""The search for the Eb/N0 at which a scheme keeps to a published curve's limits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

STEP_DB, MOST_POINTS = 0.3, 12


class Point(NamedTuple):
    """What a run gave, as shares of the phones sent."""

    loss: float
    loss_interval: tuple[float, float]
    false: float


class Limits(NamedTuple):
    loss: float
    false: float | None  # None where a false phone counts as a loss

    def used(self, loss: float, false: float) -> float:
        """The share used of the tighter limit. The limits are kept if it is at most 1."""
        return (loss + false) / self.loss if self.false is None else max(loss / self.loss, false / self.false)


def required_db(measure: Callable[[float], Point], limits: Limits, start_db: float) -> list[float]:
    """The Eb/N0 from which all limits are kept: with the measured loss, and with each end of its interval.

    Each is NaN if the search found no energy that is enough, or none that is too little.
    """
    used: dict[float, list[float]] = {}
    ebn0_db = start_db
    for _ in range(MOST_POINTS):
        point = measure(ebn0_db)
        used[ebn0_db] = [limits.used(loss, point.false) for loss in (point.loss, *point.loss_interval)]
        if used[max(used)][2] > 1:
            ebn0_db = max(used) + STEP_DB
        elif max(low for _, low, _ in used.values()) <= 1:
            ebn0_db = min(used) - STEP_DB
        else:
            break
    falling_db = sorted(used, reverse=True)
    # False phones need not grow fewer with more energy, so a point counts only if all higher ones keep the limits.
    worst = np.maximum.accumulate([used[each] for each in falling_db])
    return [float(np.interp(0, row, falling_db, left=math.nan, right=math.nan)) for row in np.log(worst + 1e-12).T]
