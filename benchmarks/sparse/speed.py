"""The speed of `ShoFa.decode` beside its peers, on one core: make bench ONLY=library"""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from measuring import Row
from numpy.typing import NDArray
from sklearn.linear_model import OrthogonalMatchingPursuit
from spgl1 import spg_bp
from threadpoolctl import threadpool_limits

from shofa.decoder import ShoFa
from shofa.decoder.core.hashing import mix

Work = Callable[[], object]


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


def beside_encoder(k: int) -> Row:
    design = ShoFa(2**32, k, slots=k * 13 // 10)
    indices, values = sparse_vector(design.n, k)
    assert np.isclose(plain_encode(indices, values, design.slots)[:, 1].sum(), 3 * values.sum())
    decoding, encoding = best_seconds(
        checked_decode(design), lambda: plain_encode(indices, values, design.slots), calls=max(1, 10**5 // k)
    )
    measured = f"{decoding / encoding:.2f} times its time ({decoding / k * 1e9:.0f} ns a nonzero)"
    return f"ShoFa.decode, k = {k:,}, beside a plain encoder", measured, "at most 2", decoding <= 2 * encoding


def beside_solvers() -> list[Row]:
    """The same vector, but each method has the kind of matrix that it is made for, and the solvers' is far larger.

    Each has run once before, and has the best of three tries. Only in a loop is ours still in the processor's cache.
    """
    n, k = 16_384, 200
    indices, values = sparse_vector(n, k)
    x = np.zeros(n)
    x[indices] = values
    matrix = np.random.default_rng(1).normal(0, 2200**-0.5, (2200, n))
    y = matrix @ x
    solvers: dict[str, Callable[[], NDArray[Any]]] = {
        "OMP": lambda: OrthogonalMatchingPursuit(n_nonzero_coefs=k, fit_intercept=False).fit(matrix, y).coef_,
        "spgl1": lambda: spg_bp(matrix, y)[0],
    }
    results, design = [], ShoFa(n, k)
    decode = checked_decode(design)
    for name, solve in solvers.items():
        assert np.linalg.norm(solve() - x) < 1e-2 * np.linalg.norm(x), f"{name} did not find the vector"
        solving, alone = best_seconds(solve, decode, rounds=3)
        (looped,) = best_seconds(decode, calls=200, rounds=3)
        work = f"ShoFa.decode, k = 200, beside {name} on a Gaussian matrix"
        for how, decoding, least in (("one call", alone, 0), ("in a loop", looped, 20_000)):
            measured = f"{solving / decoding:,.0f} times as fast ({decoding * 1e6:.0f} us against {solving:.1f} s)"
            results.append((f"{work}, {how}", measured, f"{least:,}" if least else "", solving >= least * decoding))
    return results


def growth(title: str, sizes: list[tuple[int, int]], limit: float) -> Row:
    per_nonzero = [
        best_seconds(checked_decode(ShoFa(n, k, slots=k * 13 // 10 + 50)), calls=max(1, 10**5 // k))[0] / k
        for n, k in sizes
    ]
    ratio = max(per_nonzero) / min(per_nonzero)
    return f"ShoFa.decode, time per nonzero, {title}", f"within {ratio:.2f} times", f"within {limit:g}", ratio <= limit


def measure() -> list[Row]:
    """The work, the measured ratio, the target, and whether it is met. A wrong answer raises AssertionError."""
    with threadpool_limits(1):
        return [
            *(beside_encoder(k) for k in (10**4, 10**5, 10**6)),
            *beside_solvers(),
            growth("k = 10^3 to 10^6", [(2**32, 10**power) for power in range(3, 7)], 3),
            growth("n = 2^20 to 2^32", [(2**bits, 10**4) for bits in (20, 26, 32)], 1.5),
        ]
