"""The bits that SHO-FA's measurements need, beside section 3.2.9 of Cai's thesis."""

import math
from bisect import bisect_left

import numpy as np
from numpy.random import default_rng
from reporting import header, row, support

from shofa.decoder import ShoFa

TRIALS, MOST_FAILURES = 40, 2


def is_enough(bits: int, n: int, k: int, precision_bits: int) -> bool:
    """Whether the support is exact, and the relative l1 error at most 2^-precision_bits, in 95% of trials.

    Each real and imaginary part is rounded to one of 2^bits levels, which span the largest of them.
    """
    failures = 0
    for seed in range(TRIALS):
        design, rng = ShoFa(n, k, seed=seed), default_rng(seed)
        indices, values = support(rng, n, k), rng.choice([-1, 1], k) * rng.uniform(1, 2, k)
        parts = design.encode(indices, values).view(float)
        step = np.abs(parts).max() / (2 ** (bits - 1) - 1)
        found = design.decode((np.round(parts / step) * step).view(complex), tolerance=step / math.sqrt(2))
        exact = found.complete and np.array_equal(found.indices, indices)
        failures += not (exact and np.abs(found.values - values).sum() <= 2.0**-precision_bits * np.abs(values).sum())
        if failures > MOST_FAILURES:
            return False
    return True


def fewest_bits(n: int, k: int, precision_bits: int) -> int:
    return bisect_left(range(48), True, lo=2, key=lambda bits: is_enough(bits, n, k, precision_bits))


def print_bits() -> None:
    cases = [(n, k, 8) for n in (1000, 2**20, 2**32) for k in (10, 100, 10_000) if k < n] + [(2**32, 100, 32)]
    header("n", "k", "P", "Bits in a part", "log2 n + P", "Bits for each nonzero", "Lower bound", "Ratio")
    for n, k, precision_bits in cases:
        bits = fewest_bits(n, k, precision_bits)
        spent, least = 2 * ShoFa(n, k).rows * bits / k, math.log2(math.comb(n, k)) / k + precision_bits
        row(
            n,
            k,
            precision_bits,
            bits,
            round(math.log2(n) + precision_bits),
            round(spent),
            round(least),
            f"{spent / least:.1f}",
        )
