"""Lau's schemes: any real vector, to within a bound set by its tail (Lau, Corollaries 3.5.1, 4.4.1 and 4.3.7)."""

import math
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...jit import compiled
from ..core.checks import MAX_LENGTH, MAX_SEED, check_measurements, check_whole
from ..core.entries import check_choice, check_entries, check_no_overflow, check_rows, warn_of_rows
from ..core.hashing import absorb, below, draw
from ..core.matrices import sparse_matrix
from ..core.recovery import Recovery
from ..core.scaling import in_unit, normalised
from .low_coherence import Coherent, kautz_singleton, porat_rothschild

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Variant = Literal["deterministic", "nonuniform", "identification-free"]

MAX_K = 2**16
MAX_SCANNED_LENGTH = 2**26

_SCAN_CHUNK = 1 << 14
_STRAY_CHANCE = 1e-3


class _Blocks(NamedTuple):
    """The row blocks in use, from one coherent matrix."""

    generator: NDArray[np.int64]
    field: int


class Lau:
    """Returns at most 2k entries, with ||x - found||_2 <= (1 + 4 sqrt 2) sigma_k(x)_1 / sqrt k.

    Here sigma_k(x)_1 sums the magnitudes of all but the k largest entries. The deterministic variant meets the bound
    for every x; the others do for any one x, with probability 0.98 or more over the seed.

    >>> design = Lau(n=2**32, k=2)
    >>> found = design.decode(design.encode([7, 3_000_000_000], [-4.0, 2.5]))
    >>> found.indices.tolist(), found.values.tolist(), design.random_bits
    ([7, 3000000000], [-4.0, 2.5], 0)
    """

    def __init__(
        self, n: int, k: int, *, seed: int = 0, variant: Variant = "deterministic", published: bool = False
    ) -> None:
        check_choice("variant", variant, get_args(Variant))
        self._scans = variant == "identification-free"
        self.n = check_whole(f"n ({variant})", n, 1, MAX_SCANNED_LENGTH if self._scans else MAX_LENGTH)
        self.k = check_whole("k", k, 0, min(self.n, MAX_K))
        self.seed = check_whole("seed", seed, 0, MAX_SEED)
        self._tests = 1 + (self.n - 1).bit_length()
        sampled = variant != "deterministic"
        phases = _phases(self.n, max(self.k, 1), variant, published)
        (finder, finder_blocks), (estimator, estimator_blocks) = phases
        self._finder_rows = finder_blocks * finder.field * self._tests
        way_out = "lower k" if sampled else 'lower k, or use variant="nonuniform"'
        self.rows = check_rows(self._finder_rows + estimator_blocks * estimator.field, way_out)
        self.random_bits = math.ceil(sum(sampled * blocks * math.log2(matrix.blocks) for matrix, blocks in phases))
        self._finder, self._estimator = (
            _take_blocks(matrix, blocks, int(absorb(np.uint64(self.seed), phase)) if sampled else None)
            for phase, (matrix, blocks) in enumerate(phases)
        )
        self._least_votes = 1 if sampled else finder_blocks // 3 + 1
        warn_of_rows(self.rows, self.n)

    def encode(self, indices: ArrayLike, values: ArrayLike | None = None) -> NDArray[np.float64]:
        """The bit tests of each identification row, then the estimation rows."""
        indices, values = check_entries(indices, values, self.n, np.float64)
        y = np.zeros(self.rows)
        _add_columns(*self._finder, indices, values, y[: self._finder_rows].reshape(-1, self._tests))
        _add_columns(*self._estimator, indices, values, y[self._finder_rows :].reshape(-1, 1))
        return check_no_overflow(y)

    def matrix(self, indices: ArrayLike | None = None) -> "csc_array":
        """A, of zeros and ones, as a SciPy sparse array; or only the columns in `indices`."""

        def entries_of(chosen: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
            members, tests = np.nonzero((2 * chosen[:, None] + 1) >> np.arange(self._tests) & 1)
            finding = _rows_of(*self._finder, chosen)[members] * self._tests + tests[:, None]
            estimating = self._finder_rows + _rows_of(*self._estimator, chosen)
            owners = members.repeat(finding.shape[1]), np.arange(chosen.size).repeat(estimating.shape[1])
            rows = np.concatenate([finding.ravel(), estimating.ravel()])
            return np.concatenate(owners), rows, np.ones(rows.size)

        finders, estimators = self._finder.generator.shape[1], self._estimator.generator.shape[1]
        return sparse_matrix(self.rows, self.n, indices, finders * (self._tests + 1) / 2 + estimators, entries_of)

    def decode(self, y: ArrayLike) -> Recovery:
        """Of the 2k largest estimates, those that stand out from the tail. With a tail they are not `complete`."""
        measured, unit = normalised(check_measurements(y, self.rows, np.float64))
        sums = measured[self._finder_rows :]
        if self._scans:
            indices, values = self._scan(sums)
        else:
            indices, values = self._prune(self._identify(measured[: self._finder_rows]), sums)
        supported = np.abs(values) > 2 * self._stray_estimate(sums)
        indices, values = indices[supported], values[supported]
        explained = np.abs(self.encode(indices, values) - measured).max() <= 1e-12 * np.abs(measured).max()
        return in_unit(Recovery(indices, values, bool(explained)), unit)

    def _stray_estimate(self, sums: NDArray[np.float64]) -> float:
        """How far the rest of x may move an estimate. One of over twice this is nearer to its entry than 0 is.

        An entry's rows are like a sample of all the rows, so their median keeps between two quantiles (Hoeffding).
        The result is capped by what at most 2k rows of any block exceed, which is at most sigma_k / k. An entry left
        out is then under 3 sigma_k / k, as one that is pruned may be, and so Lau's bound holds as before.
        """
        blocks, most = sums.reshape(-1, self._estimator.field), 2 * max(self.k, 1)
        crowded = blocks[np.count_nonzero(blocks, axis=1) > most]
        if not crowded.size:
            return 0.0
        cap = np.sort(np.abs(crowded), axis=1)[:, -most - 1].max()
        reach = min(0.5, math.sqrt(math.log(2 * self.n / _STRAY_CHANCE) / (2 * len(blocks))))
        rank = int((0.5 - reach) * sums.size)
        return float(min(cap, np.abs(np.sort(sums)[[rank, -1 - rank]]).max()))

    def _identify(self, y: NDArray[np.float64]) -> NDArray[np.int64]:
        """Each row names the index whose every bit falls on the heavier side of that bit's test."""
        tests = y.reshape(-1, self._tests)
        tests = tests[tests[:, 0] != 0]
        bits = np.abs(tests[:, 1:]) > np.abs(tests[:, :1] - tests[:, 1:])
        named, votes = np.unique(bits @ (1 << np.arange(self._tests - 1)), return_counts=True)
        return named[(votes >= self._least_votes) & (named < self.n)]

    def _prune(
        self, indices: NDArray[np.int64], sums: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Estimate each of these sorted indices by the median of its rows, and keep the 2k largest."""
        chunks = np.array_split(indices, 1 + len(indices) // _SCAN_CHUNK)
        values = np.concatenate([np.median(sums[_rows_of(*self._estimator, chunk)], axis=1) for chunk in chunks])
        kept = np.sort(np.argsort(-np.abs(values), kind="stable")[: min(2 * self.k, np.count_nonzero(values))])
        return indices[kept], values[kept]

    def _scan(self, sums: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Prune all n indices, taking medians only of those that could displace one already kept."""
        indices, values = np.empty(0, np.int64), np.empty(0)
        # The first chunks are short, as nothing can be ruled out before some estimates are kept.
        bounds = np.minimum([128, 1024, *range(0, self.n, _SCAN_CHUNK), self.n], self.n)
        for start, stop in pairwise(np.unique(bounds)):
            floor = np.abs(values).min() if len(values) == 2 * self.k > 0 else 0.0
            # One pass counts both the rows above the floor and, in the upper bits, those below minus the floor.
            sides = (sums > floor).astype(np.int32) + ((sums < -floor).astype(np.int32) << 16)
            counts = _sum_over_rows(*self._estimator, start, stop, sides)
            hopeful = 2 * np.maximum(counts & 0xFFFF, counts >> 16) >= self._estimator.generator.shape[1]
            indices, values = self._prune(np.concatenate([indices, start + np.flatnonzero(hopeful)]), sums)
        return indices, values


def _phases(n: int, k: int, variant: Variant, published: bool) -> list[tuple[Coherent, int]]:
    """The matrix and the number of its blocks in use, for identification and then for estimation."""
    construct = partial(porat_rothschild, sampled=variant != "deterministic") if published else kautz_singleton
    if variant == "identification-free":
        estimator = construct(n, 14 * k)
        return [(estimator, 0), (estimator, _estimation_blocks(n))]
    finder = construct(n, 3 * k)
    if variant == "deterministic":
        estimator = kautz_singleton(n, 4 * k)
        return [(finder, finder.blocks), (estimator, estimator.blocks)]
    blocks = math.ceil(math.log(200 * k) / math.log(1.5))
    return [(finder, blocks), (kautz_singleton(n, 14 * k), _estimation_blocks(blocks * finder.field))]


def _estimation_blocks(candidates: int) -> int:
    return math.ceil(336 / 25 * math.log(100 * candidates))


def _take_blocks(matrix: Coherent, count: int, key: int | None) -> _Blocks:
    """All the blocks, or with a key, `count` of them drawn with replacement."""
    chosen = range(count) if key is None else [_below(key, number, matrix.blocks) for number in range(count)]
    return _Blocks(matrix.generator(np.array(chosen, np.int64)), matrix.field)


def _below(key: int, number: int, limit: int) -> int:
    return below(np.uint64(draw(np.uint64(key), number)), limit)


@compiled(nogil=True)
def _column(generator: NDArray[np.int64], field: int, index: int, symbols: NDArray[np.int64]) -> None:
    """Where a column has its 1 within each block."""
    for block in range(len(symbols)):
        symbols[block] = 0
    for digit in range(len(generator)):
        multiple = index % field
        index //= field
        for block in range(len(symbols)):
            symbols[block] += multiple * generator[digit, block]
    for block in range(len(symbols)):
        symbols[block] %= field


@compiled(nogil=True)
def _rows_of(generator: NDArray[np.int64], field: int, indices: NDArray[np.int64]) -> NDArray[np.int64]:
    rows = np.empty((len(indices), generator.shape[1]), np.int64)
    for entry in range(len(indices)):
        _column(generator, field, indices[entry], rows[entry])
        for block in range(generator.shape[1]):
            rows[entry, block] += block * field
    return rows


@compiled(nogil=True)
def _add_columns(
    generator: NDArray[np.int64],
    field: int,
    indices: NDArray[np.int64],
    values: NDArray[np.float64],
    y: NDArray[np.float64],
) -> None:
    """Add each entry to its rows of y: to the first test always, and to the next ones where its index has a 1 bit."""
    symbols, tests = np.empty(generator.shape[1], np.int64), np.empty(y.shape[1])
    for entry in range(len(indices)):
        _column(generator, field, indices[entry], symbols)
        for test in range(len(tests)):
            tests[test] = values[entry] if test == 0 or (indices[entry] >> (test - 1)) & 1 else 0.0
        for block in range(len(symbols)):
            for test in range(len(tests)):
                y[block * field + symbols[block], test] += tests[test]


@compiled(nogil=True)
def _sum_over_rows(
    generator: NDArray[np.int64], field: int, start: int, stop: int, marks: NDArray[np.int32]
) -> NDArray[np.int32]:
    """The sum of `marks` over each index's rows. Until a digit carries, the next column is one addition away."""
    totals, symbols = np.empty(stop - start, np.int32), np.empty(generator.shape[1], np.int64)
    for index in range(start, stop):
        if index == start or index % field == 0:
            _column(generator, field, index, symbols)
        total = 0
        for block in range(len(symbols)):
            total += marks[block * field + symbols[block]]
            following = symbols[block] + generator[0, block]
            symbols[block] = following - field if following >= field else following
        totals[index - start] = total
    return totals
