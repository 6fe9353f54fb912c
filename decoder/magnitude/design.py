"""SUPER: recovery from magnitudes alone, y = |A x| (Cai, chapter 6)."""

import math
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import MAX_SEED, check_measurements, check_size, check_whole
from ..core.entries import MAX_ROWS, add_repeats, check_each, check_entries, check_no_overflow, check_rows, warn_of_rows
from ..core.matrices import sparse_matrix
from ..core.recovery import Recovery
from ..core.scaling import in_unit, normalised
from .graph import PUBLISHED_LEAST_NODES_PER_NONZERO, Graphs, list_edges, node_sums, published_phases, tuned_phases
from .node import ROWS_PER_NODE, TOLERANCE
from .peeling import recover

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# An index is read from one angle, and cancelling out costs some of a double's digits.
MAX_LENGTH = 2**32

_TUNED_NODES_PER_NONZERO = 3.5
_PUBLISHED_NODES_PER_NONZERO = 5.0
# The thesis's sizes divide by log k and take edge probabilities from it.
_PUBLISHED_LEAST_K = 16
# Rounding can pass for an entry that is under this share of the largest magnitude.
_FAINTEST = 1e-13


class Super:
    """Recovers a complex vector of length n with k nonzeros, up to one global phase, from magnitudes.

    The entry of the lowest index comes back real and positive.

    >>> design = Super(n=10**6, k=2, seed=1)
    >>> found = design.decode(design.encode([12, 999_000], [2j, -3]))
    >>> found.indices.tolist(), bool(np.allclose(found.values, [2, 3j])), found.complete
    ([12, 999000], True, True)
    """

    def __init__(
        self, n: int, k: int, *, seed: int = 0, published: bool = False, nodes_per_nonzero: float | None = None
    ) -> None:
        self.n = check_whole("n", n, 1, MAX_LENGTH)
        self.k = check_whole("k", k, 0, min(self.n, MAX_ROWS))
        self.seed = check_whole("seed", seed, 0, MAX_SEED)
        self._published = published
        if nodes_per_nonzero is None:
            nodes_per_nonzero = _PUBLISHED_NODES_PER_NONZERO if published else _TUNED_NODES_PER_NONZERO
        least = PUBLISHED_LEAST_NODES_PER_NONZERO if published else 1
        if not least <= check_size("nodes_per_nonzero", nodes_per_nonzero) <= 100:
            raise InputError(f"nodes_per_nonzero must be from {least} to 100, got {nodes_per_nonzero}")
        if published:
            phases = published_phases(max(self.k, _PUBLISHED_LEAST_K), nodes_per_nonzero)
        else:
            phases = tuned_phases(self.k, nodes_per_nonzero)
        nodes, chances = zip(*phases, strict=True)
        self.rows = check_rows(ROWS_PER_NODE * sum(nodes), "lower k")
        turn_range = math.pi / 2 if published else 2 * math.pi
        starts = np.cumsum([0, *nodes], dtype=np.int64)
        self._graphs = Graphs(np.uint64(self.seed), starts, np.array(chances), math.pi / 2 / self.n, turn_range)
        # Entries at nearly one angle are hard to cancel out, so a golden-ratio stride spreads neighbouring indices.
        self._stride = next(stride for stride in count(self.n * 618_034 // 10**6) if math.gcd(stride, self.n) == 1)
        self._mean_nodes = sum(size * chance or 1 for size, chance in phases)
        warn_of_rows(self.rows, self.n)

    def encode(self, indices: ArrayLike, values: ArrayLike | None = None) -> NDArray[np.float64]:
        """The magnitudes, five for each node."""
        indices, values = add_repeats(*check_entries(indices, values, self.n, np.complex128))
        with np.errstate(over="ignore"):
            return check_no_overflow(
                np.abs(node_sums(self._graphs, self._times(indices, self._stride), values)).ravel()
            )

    def matrix(self, indices: ArrayLike | None = None) -> "csc_array":
        """The complex A of y = |A x| as a SciPy sparse array, or only the columns in `indices`."""

        def entries_of(chosen: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
            owners, nodes, weights = list_edges(self._graphs, self._times(chosen, self._stride))
            rows = nodes[:, None] * ROWS_PER_NODE + np.arange(ROWS_PER_NODE)
            return owners.repeat(ROWS_PER_NODE), rows.ravel(), weights.ravel()

        return sparse_matrix(self.rows, self.n, indices, ROWS_PER_NODE * self._mean_nodes, entries_of)

    def decode(self, y: ArrayLike) -> Recovery:
        """The entries whose phases could be linked to each other."""
        measured = check_measurements(y, self.rows, np.float64)
        check_each("each magnitude", measured, measured >= 0, "at least 0")
        measured, unit = normalised(measured)
        seen = measured.reshape(-1, ROWS_PER_NODE)
        places, values = recover(self._graphs, self.n, seen, self._published)
        indices, values = add_repeats(self._times(places, pow(self._stride, -1, self.n)), values)
        kept = np.abs(values) > _FAINTEST
        indices, values = indices[kept], values[kept]
        if len(values):
            values *= np.exp(-1j * np.angle(values[0]))
            values[0] = values[0].real
        sums = node_sums(self._graphs, self._times(indices, self._stride), values)
        complete = np.all(np.abs(np.abs(sums) - seen).max(axis=1) <= 100 * TOLERANCE * seen.max(axis=1))
        return in_unit(Recovery(indices, values, bool(complete)), unit)

    def _times(self, numbers: NDArray[np.int64], factor: int) -> NDArray[np.int64]:
        return (numbers.astype(np.uint64) * np.uint64(factor) % np.uint64(self.n)).astype(np.int64)
