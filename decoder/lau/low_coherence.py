"""Binary matrices of small coherence (Lau 2.4), kept as the generator matrix of a linear code over a prime field.

The matrix has a block of `field` rows for each symbol of the code. Column j has one 1 in each block, at the value of
that symbol in the codeword whose message is j's digits. Two columns share at most `overlap` rows.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ... import InputError

_MAX_SEARCH_STEPS = 1 << 29


@dataclass(frozen=True)
class Coherent:
    """A (`blocks`, `overlap`)-coherent matrix. Its generator is built only when asked for."""

    field: int
    digits: int
    blocks: int
    overlap: int
    searched: bool

    def generator(self, blocks: NDArray[np.int64]) -> NDArray[np.int64]:
        """The generator's columns for these blocks, with shape (digits, len(blocks))."""
        if self.searched:
            return np.ascontiguousarray(_search_generator(self)[:, blocks])
        powers = np.ones((self.digits, len(blocks)), np.int64)
        for digit in range(1, self.digits):
            powers[digit] = powers[digit - 1] * blocks % self.field
        return powers


def kautz_singleton(n: int, ratio: int) -> Coherent:
    """The Reed-Solomon matrix of n columns with the fewest rows a block, for blocks > ratio * overlap.

    >>> matrix = kautz_singleton(10**6, 30)
    >>> matrix.field, matrix.blocks, matrix.overlap
    (97, 91, 3)
    """
    choices = []
    for digits in range(2, max(3, n.bit_length())):
        blocks = ratio * (digits - 1) + 1
        field = _prime_from(max(blocks, _root(n, digits)))
        choices.append(Coherent(field, digits, blocks, digits - 1, searched=False))
    return min(choices, key=lambda matrix: matrix.field)


@lru_cache(maxsize=16)
def porat_rothschild(n: int, ratio: int, sampled: bool = False) -> Coherent:
    """A matrix of n columns that the greedy search is sure to find, for blocks > ratio * overlap.

    It has the fewest rows, or if only some blocks are to be `sampled`, the fewest rows a block.
    """
    choices = []
    for field in {_prime_from(math.ceil(2 * ratio * 1.05**step)) for step in range(30)}:
        digits = next(digits for digits in count(2) if field**digits >= n)
        lines = (field**digits - 1) // (field - 1)
        for overlap in count(1):
            blocks = ratio * overlap + 1
            if blocks * lines > _MAX_SEARCH_STEPS:
                break
            if _chernoff_exponent(overlap + 1, blocks, 1 / field) > math.log(lines):
                choices.append(Coherent(field, digits, blocks, overlap, searched=True))
                break
    if not choices:
        raise InputError(
            f"a Porat-Rothschild matrix for n = {n} and this k takes over {_MAX_SEARCH_STEPS} steps to find; "
            "lower n or k, or leave out `published` to use Kautz-Singleton matrices"
        )
    return min(choices, key=lambda matrix: (1 if sampled else matrix.field * matrix.blocks, matrix.field))


def _chernoff_exponent(hits: int, trials: int, chance: float) -> float:
    share = hits / trials
    return hits * math.log(share / chance) + (trials - hits) * math.log((1 - share) / (1 - chance))


@lru_cache(maxsize=4)
def _search_generator(matrix: Coherent) -> NDArray[np.int64]:
    """Fix the generator entry by entry, by the method of conditional expectations.

    Two columns share a row where the codeword of their difference is zero. Multiples of a message have the same
    zeros, so only messages whose last nonzero digit is 1 count. Each weighs growth^(its zeros so far), and each entry
    takes the value that makes the least weight zero. Chernoff's bound, which starts below 1, then never rises.
    """
    field, excess = matrix.field, matrix.overlap + 1
    growth = excess * (field - 1) / (matrix.blocks - excess)
    weights = [np.ones(field**digit) for digit in range(matrix.digits)]
    generator = np.empty((matrix.digits, matrix.blocks), np.int64)
    for block in range(matrix.blocks):
        lower_sum = np.zeros(1, np.int32)
        for digit, weight in enumerate(weights):
            zeroed = np.bincount(lower_sum, weight, field).argmin()
            weight[lower_sum == zeroed] *= growth
            generator[digit, block] = -zeroed % field
            if digit + 1 < matrix.digits:
                steps = (np.arange(field) * generator[digit, block] % field).astype(np.int32)
                lower_sum = np.add.outer(steps, lower_sum).ravel() % field
    return generator


def _root(n: int, degree: int) -> int:
    """The least whole number whose power reaches n."""
    return next(root for root in count(int(n ** (1 / degree))) if root**degree >= n)


def _prime_from(least: int) -> int:
    return next(
        number for number in count(max(least, 2)) if all(number % factor for factor in range(2, math.isqrt(number) + 1))
    )
