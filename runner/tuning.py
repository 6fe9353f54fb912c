"""The cores that a process has, and settings for one that is ours alone, which a library call never touches."""

import gc
import os
import sys


def tune_process() -> None:
    # Our arrays are small, so BLAS threads would only fight the decoder's for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A frame makes thousands of short-lived objects, and a full collection would walk all of Numba's.
    gc.set_threshold(50_000, 20, 100)
    # The peeling thread sets the pace, and needs the GIL only for a moment between kernels.
    sys.setswitchinterval(1e-4)


def usable_cores() -> int:
    allowed_cores = getattr(os, "sched_getaffinity", None)
    return len(allowed_cores(0)) if allowed_cores else os.cpu_count() or 1
