"""From the counts at some values of Eb/N0: the one that a target loss needs, and which to try next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...scoring.summary import Tally

EBN0 = "channel.ebn0_db"
LOWEST_DB, HIGHEST_DB = -30.0, 60.0
_GRID_DB, _FIRST_STEP_DB = 0.125, 2.0


@dataclass(frozen=True)
class Required:
    """In dB. The loss is above the target at `low` and below it at `high`, each with its whole 95% interval.

    A point that is one trial has no interval, so its loss alone decides, and then the two ends are no interval either.
    """

    ebn0_db: float | None
    low: float | None
    high: float | None
    ends_are_interval: bool = True

    @property
    def interval(self) -> tuple[float | None, float | None]:
        return (self.low, self.high) if self.ends_are_interval else (None, None)


def required_of(tried: Mapping[float, Tally], target: float) -> Required:
    """From the counts at each Eb/N0 that was tried."""
    intervals = {x: interval_or_rate(counts) for x, counts in tried.items()}
    high = min((x for x in tried if intervals[x][1] < target), default=None)
    low = max((x for x in tried if intervals[x][0] > target and (high is None or x < high)), default=None)
    ends_are_interval = not any(tried[x].is_one_trial for x in (low, high) if x is not None)
    if low is None or high is None:
        return Required(None, low, high, ends_are_interval)
    from scipy.optimize import isotonic_regression

    xs = sorted(x for x in tried if low <= x <= high and tried[x].sent)
    # Half a loss stands for none, which has no logarithm.
    rates, weights = [max(tried[x].lost, 0.5) / tried[x].sent for x in xs], [tried[x].sent for x in xs]
    falling = np.log(isotonic_regression(rates, weights=weights, increasing=False).x)
    return Required(round(float(np.interp(-math.log(target), -falling, xs)), 3), low, high, ends_are_interval)


def interval_or_rate(counts: Tally) -> tuple[float, float]:
    """The loss's 95% interval. One trial gives none, and then both ends are the loss itself."""
    if not counts.is_one_trial:
        return counts.loss_interval()
    rate = counts.lost / counts.sent
    return rate, rate


def next_to_try(tried: Mapping[float, Tally], target: float) -> set[float]:
    """Outwards in doubling steps until the target is bracketed, and then inwards from both ends."""
    found, xs = required_of(tried, target), sorted(tried)
    step_db = max(xs[-1] - xs[0], _FIRST_STEP_DB)
    wanted = {max(xs[0] - step_db, LOWEST_DB)} if found.low is None else set()
    wanted |= {min(xs[-1] + step_db, HIGHEST_DB)} if found.high is None else set()
    if found.low is not None and found.high is not None:
        inside = [x for x in xs if found.low <= x <= found.high]
        for left, right in (inside[:2], inside[-2:]):
            # Points in between could not be told from the target, and more of them would narrow nothing.
            if right - left > (found.high - found.low) / 4:
                wanted.add(_on_grid((left + right) / 2))
    return wanted - set(xs)


def _on_grid(ebn0_db: float) -> float:
    return math.floor(ebn0_db / _GRID_DB) * _GRID_DB
