"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[1]
SHOFA = [sys.executable, "-P", "-m", "shofa"]
IS_TRIAL = bool(os.environ.get("SHOFA_BENCH_TRIAL"))
_ALL_CORES = sorted(os.sched_getaffinity(0))


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool = True


def at_most(work: str, ratio: float, unit: str, target: float) -> Row:
    return Row(work, f"{ratio:.2f} {unit}", f"at most {target:g}", ratio <= target)


def at_least(work: str, ratio: float, unit: str, target: float) -> Row:
    return Row(work, f"{ratio:.2f} {unit}", f"at least {target:g}", ratio >= target)


def show(rows: list[Row]) -> None:
    for work, measured, target, met in rows:
        verdict = "trial " if IS_TRIAL else ("met   " if met else "MISSED") if target else "      "
        print(f"{verdict}  {work}: {measured}" + (f"  [target: {target}]" if target else ""), flush=True)


def seconds_of(work: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    work()
    return time.perf_counter() - began_s


def in_turns(*timings: Callable[[], float], rounds: int = 3) -> NDArray[np.float64]:
    """The median of what each returns. They take turns, so that a slow spell of the machine hits all alike."""
    return np.median([[timing() for timing in timings] for _ in range(1 if IS_TRIAL else rounds)], axis=0)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts."""
    if count > len(_ALL_CORES):
        raise SystemExit(f"this benchmark needs {count} cores, and has {len(_ALL_CORES)}")
    os.sched_setaffinity(0, _ALL_CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, _ALL_CORES)
