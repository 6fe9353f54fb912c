"""The speed of `ShoFa.decode` beside its peers, on one core."""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from measuring import Row, at_most, on_cores
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import orthogonal_mp
from spgl1 import spg_bp
from threadpoolctl import threadpool_limits

from shofa.decoder import ShoFa
from shofa.decoder.core.hashing import mix

Work = Callable[[], object]
Solver = Callable[[], NDArray[Any]]


@numba.njit(cache=True)
def plain_encode(indices: NDArray[np.int64], values: NDArray[np.float64], slots: int) -> NDArray[np.complex128]:
    """For each nonzero one hash, one sine and cosine, and three updates of a slot of two complex rows."""
    y = np.zeros((slots, 2), np.complex128)
    for entry in range(indices.size):
        word = mix(np.uint64(indices[entry]))
        phase = math.tau * 2.0**-53 * np.int64(word >> np.uint64(11))
        turned = values[entry] * complex(math.cos(phase), math.sin(phase))
        for _ in range(3):
            slot = ((word & np.uint64(2**21 - 1)) * np.uint64(slots)) >> np.uint64(21)
            word >>= np.uint64(21)
            y[slot, 0] += turned
            y[slot, 1] += values[entry]
    return y


def best_seconds(*works: Work, calls: int = 1, rounds: int = 15) -> list[float]:
    """The least CPU time of one call to each. They take turns, so that a busy spell slows all alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        for position, work in enumerate(works):
            start = time.process_time()
            for _ in range(calls):
                work()
            best[position] = min(best[position], (time.process_time() - start) / calls)
    return best


def sparse_vector(n: int, k: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    rng = np.random.default_rng(k)
    return rng.choice(n, k, replace=False), rng.normal(size=k)


def checked_decode(design: ShoFa) -> Work:
    indices, values = sparse_vector(design.n, design.k)
    y, order = design.encode(indices, values), np.argsort(indices)
    found = design.decode(y)
    np.testing.assert_array_equal(found.indices, indices[order])
    np.testing.assert_allclose(found.values, values[order], rtol=0, atol=1e-12)
    assert found.complete
    return lambda: design.decode(y)


def _beside_encoder(k: int) -> Row:
    design = ShoFa(2**32, k, slots=k * 13 // 10)
    indices, values = sparse_vector(design.n, k)
    assert np.isclose(plain_encode(indices, values, design.slots)[:, 1].sum(), 3 * values.sum())
    decoding, encoding = best_seconds(
        checked_decode(design), lambda: plain_encode(indices, values, design.slots), calls=max(1, 10**5 // k)
    )
    return at_most(f"ShoFa.decode, k = {k:,}, beside a plain encoder", decoding / encoding, "times its time", 2)


def encoder() -> list[Row]:
    return [_beside_encoder(k) for k in (10**4, 10**5, 10**6)]


def omp(x: NDArray[np.float64], rows: int) -> Solver:
    """On a Gaussian matrix in single precision, stored by columns as it prefers."""
    matrix = np.random.default_rng(1).standard_normal((len(x), rows), np.float32).T
    matrix /= np.linalg.norm(matrix, axis=0)
    y = matrix @ x.astype(np.float32)
    return lambda: orthogonal_mp(matrix, y, n_nonzero_coefs=np.count_nonzero(x))


def spgl1(x: NDArray[np.float64], rows: int) -> Solver:
    """On random rows of a cosine transform, which it applies far faster than a dense matrix."""
    kept = np.random.default_rng(1).choice(len(x), rows, replace=False)

    def transposed(y: NDArray[np.float64]) -> NDArray[np.float64]:
        spectrum = np.zeros(len(x))
        spectrum[kept] = y
        return idct(spectrum, norm="ortho")

    operator = LinearOperator((rows, len(x)), lambda x: dct(x, norm="ortho")[kept], transposed, dtype=float)
    y = operator @ x
    return lambda: spg_bp(operator, y, iter_lim=1000, opt_tol=1e-3, bp_tol=1e-3)[0]


def _quickest(make: Callable[[NDArray[np.float64], int], Solver], x: NDArray[np.float64]) -> tuple[float, int]:
    """The least seconds in which the solver finds the vector to 1%, and the rows with which it does."""
    tried = []
    for rows in (800, 1000, 1200, 1500, 2200, 4000):
        solve = make(x, rows)
        if np.linalg.norm(solve() - x) < 1e-2 * np.linalg.norm(x):
            tried.append((best_seconds(solve, rounds=2)[0], rows))
            if tried[-1] > min(tried):
                break
    assert tried, f"{make.__name__} did not find the vector"
    return min(tried)


def solvers() -> list[Row]:
    """The same vector, but each method has a kind of matrix that suits it, and the solvers' have more rows."""
    n, k = 16_384, 200
    indices, values = sparse_vector(n, k)
    x = np.zeros(n)
    x[indices] = values
    results, decode = [], checked_decode(ShoFa(n, k))
    for make in (omp, spgl1):
        with on_cores(1), threadpool_limits(1):
            solving, rows = _quickest(make, x)
            (decoding,) = best_seconds(decode, calls=200, rounds=3)
        work = f"ShoFa.decode, k = {k}, beside {make.__name__} with {rows:,} rows"
        measured = f"{solving / decoding:,.0f} times as fast ({decoding * 1e6:.0f} us against {solving * 1e3:.0f} ms)"
        results.append(Row(work, measured, "at least 20,000", solving >= 20_000 * decoding))
    return results


def _growth(title: str, sizes: list[tuple[int, int]], limit: float) -> Row:
    per_nonzero = [
        best_seconds(checked_decode(ShoFa(n, k, slots=k * 13 // 10 + 50)), calls=max(1, 10**5 // k))[0] / k
        for n, k in sizes
    ]
    return at_most(f"ShoFa.decode, time per nonzero, {title}", max(per_nonzero) / min(per_nonzero), "times", limit)


def growth() -> list[Row]:
    return [
        _growth("k = 10^3 to 10^6", [(2**32, 10**power) for power in range(3, 7)], 3),
        _growth("n = 2^20 to 2^32", [(2**bits, 10**4) for bits in (20, 26, 32)], 1.5),
    ]


PARTS = (encoder, solvers, growth)
