"""`NoisyShoFa(rows=...)` on real signals, beside a count-sketch with as many real measurements."""

from functools import partial

import numba
import numpy as np
from inputs.real_signals import SIGNALS, Signal
from numpy.typing import NDArray
from reporting import header, row, timed

from shofa.decoder import NoisyShoFa
from shofa.decoder.core.hashing import absorb, below, draw

K, ROWS, SEEDS, TARGET = 200, 20_000, range(10), 1.3
# Beyond this length the sketch is told which indices to look at, and its time is that of a part, scaled up.
LONGEST_SCAN = 2**22
DEPTH = 5


@numba.njit
def cell_of(digest: np.uint64, table: int, width: int) -> tuple[int, float]:
    word = draw(digest, table)
    return below(word, width), 1.0 - 2.0 * (word & np.uint64(1))


@numba.njit
def sketch(indices: NDArray[np.int64], values: NDArray[np.float64], key: np.uint64, width: int) -> NDArray[np.float64]:
    tables = np.zeros((DEPTH, width))
    for entry in range(indices.size):
        for table in range(DEPTH):
            cell, sign = cell_of(absorb(key, indices[entry]), table, width)
            tables[table, cell] += sign * values[entry]
    return tables


@numba.njit
def medians(tables: NDArray[np.float64], indices: NDArray[np.int64], key: np.uint64) -> NDArray[np.float64]:
    estimates, seen = np.empty(indices.size), np.empty(DEPTH)
    for entry in range(indices.size):
        digest = absorb(key, indices[entry])
        for table in range(DEPTH):
            cell, sign = cell_of(digest, table, tables.shape[1])
            seen[table] = sign * tables[table, cell]
        # The median of five, without sorting or branches.
        a, b, c, d, e = seen[0], seen[1], seen[2], seen[3], seen[4]
        low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        estimates[entry] = max(min(low, high), min(max(low, high), e))
    return estimates


def largest(indices: NDArray[np.int64], values: NDArray[np.float64], k: int = K) -> tuple[NDArray, NDArray]:
    kept = np.argpartition(-np.abs(values), k)[:k] if values.size > k else slice(None)
    return indices[kept], values[kept]


def count_sketch(signal: Signal, measurements: int, seed: int) -> tuple[float, float]:
    """The error of its k largest estimates, and the milliseconds to find them."""
    key, scanned = np.uint64(seed), np.arange(min(signal.n, LONGEST_SCAN))
    tables = sketch(signal.indices, signal.values, key, measurements // DEPTH)
    found, ms = timed(lambda: largest(scanned, medians(tables, scanned, key)))
    if signal.n > LONGEST_SCAN:
        found = largest(signal.indices, medians(tables, signal.indices, key))
    return signal.error(*found), ms * signal.n / scanned.size


def trial(signal: Signal, seed: int, k: int = K, rows: int = ROWS) -> tuple[float, float, int, int, float]:
    """The error with all entries and with the k largest, the entries, the false ones among them, and milliseconds."""
    design = NoisyShoFa(signal.n, k, rows=rows, seed=seed)
    found, ms = timed(partial(design.decode, design.encode(signal.indices, signal.values)))
    errors = signal.error(found.indices, found.values), signal.error(*largest(found.indices, found.values, k))
    return *errors, found.indices.size, np.count_nonzero(~np.isin(found.indices, signal.indices)), ms


def print_errors() -> bool:
    """Errors are the worst over the seeds, in units of the best k-term error. Times are medians."""
    signals, met = {name: load() for name, load in SIGNALS.items()}, True
    header("Signal", "n", "Error", "k largest", "Entries", "False", "ms", "Sketch: error", "Sketch: ms")
    for name, signal in signals.items():
        ours = np.array([trial(signal, seed) for seed in SEEDS])
        real_measurements = 2 * NoisyShoFa(signal.n, K, rows=ROWS).rows
        theirs = np.array([count_sketch(signal, real_measurements, seed) for seed in SEEDS])
        worst = np.array([*ours[:, :2].max(axis=0), theirs[:, 0].max()]) / signal.best_error(K)
        met &= bool(worst[:2].max() <= TARGET)
        counts = round(np.median(ours[:, 2])), round(ours[:, 3].sum()), round(np.median(ours[:, 4]))
        row(
            name,
            signal.n,
            f"{worst[0]:.2f}",
            f"{worst[1]:.2f}",
            *counts,
            f"{worst[2]:.2f}",
            f"{np.median(theirs[:, 1]):,.1f}",
        )
    print_other_sizes(signals)
    print_time_against_n(signals["camera, in wavelets"])
    return met


def print_other_sizes(signals: dict[str, Signal]) -> None:
    header("k", "rows", *signals)
    for k, rows in (20, 2000), (200, 4000), (200, 8000), (1000, 100_000):
        errors = [
            max(trial(each, seed, k, rows)[0] for seed in SEEDS[:3]) / each.best_error(k) for each in signals.values()
        ]
        row(k, rows, *(f"{error:.2f}" for error in errors))


def print_time_against_n(signal: Signal) -> None:
    """The same values, scattered over ever longer vectors."""
    header("n", "Error", "ms")
    for index_bits in 18, 24, 32, 48, 62:
        indices = np.random.default_rng(0).choice(2**index_bits, signal.values.size, replace=False)
        results = np.array([trial(Signal(2**index_bits, indices, signal.values), seed) for seed in SEEDS[:5]])
        row(f"2^{index_bits}", f"{results[:, 0].max() / signal.best_error(K):.2f}", round(np.median(results[:, 4])))
