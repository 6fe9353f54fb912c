"""Prints the least seconds for each sample that `oaconvolve` takes to filter a file of complex64 with 65 taps.

It gets its best case: single precision, samples already in memory, and parts of the size that suits it. It is a process
of its own, so that its environment can stop the allocator from asking the system for fresh pages at every call.
"""

import sys
import time

import numpy as np
from numpy.typing import NDArray
from scipy.signal import oaconvolve

TAPS = np.hanning(65).astype(np.float32)
MOST_SAMPLES = 2**23
PART_SIZES = [2**power for power in range(14, 21)]


def seconds_a_sample(samples: NDArray[np.complex64], part_size: int) -> float:
    began_s = time.perf_counter()
    for start in range(0, len(samples) - len(TAPS), part_size):
        filtered = oaconvolve(samples[start : start + part_size + len(TAPS) - 1], TAPS, "valid")
    assert filtered.dtype == np.complex64
    return (time.perf_counter() - began_s) / len(samples)


if __name__ == "__main__":
    samples = np.fromfile(sys.argv[1], np.complex64, MOST_SAMPLES)
    best_size = min(PART_SIZES, key=lambda size: seconds_a_sample(samples, size))
    print(min(seconds_a_sample(samples, best_size) for _ in range(3)))
