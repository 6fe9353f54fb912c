"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

# The work, what was measured, the target, and whether it is met.
Row = tuple[str, str, str, bool]

SHOFA = [sys.executable, "-P", "-m", "shofa"]
_ALL_CORES = sorted(os.sched_getaffinity(0))


def best_seconds(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each one's shortest time. They take turns, so that a busy moment hits all alike."""
    times = [[] for _ in works]
    for _ in range(rounds):
        for work, seen in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            seen.append(time.perf_counter() - began)
    return [min(seen) for seen in times]


def seconds_by_round(*works: Callable[[], object], rounds: int) -> NDArray[np.float64]:
    """A row of times for each. The median of two rows' ratios holds still when the machine's speed wanders."""
    return np.array([best_seconds(*works, rounds=1) for _ in range(rounds)]).T


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts."""
    os.sched_setaffinity(0, _ALL_CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, _ALL_CORES)


def show(rows: list[Row]) -> None:
    for work, measured, target, met in rows:
        verdict = ("met   " if met else "MISSED") if target else "      "
        print(f"{verdict}  {work}: {measured}" + (f"  [target: {target}]" if target else ""), flush=True)
