"""GROTESQUE: group testing, where a test only tells whether it holds any defective item (Cai, chapter 5)."""

import copy
from functools import partial
from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import MAX_LENGTH, MAX_SEED, check_measurements, check_size, check_whole
from ..core.entries import MAX_ROWS, add_repeats, check_choice, check_each, check_entries, check_rows, warn_of_rows
from ..core.matrices import sparse_matrix
from ..core.recovery import Recovery
from .stages import Algorithm, History, Reading, StagedTests

if TYPE_CHECKING:
    from scipy.sparse import csc_array

MAX_FLIP_PROBABILITY = 0.4


class Grotesque:
    """Finds which k of n items are defective from tests that answer 0 or 1, each flipped with `flip_probability`.

    A design is one stage of tests. The adaptive algorithms go on with `next_stage` until that gives None:

    >>> stage = Grotesque(n=2**32, k=3, algorithm="adaptive", seed=1)
    >>> while stage is not None:
    ...     y = stage.encode([4_000_000_000, 17, 512], [1, 1, 1])
    ...     found, stage = stage.decode(y), stage.next_stage(y)
    >>> found.indices.tolist(), found.complete
    ([17, 512, 4000000000], True)
    """

    def __init__(
        self,
        n: int,
        k: int,
        *,
        seed: int = 0,
        algorithm: Algorithm = "non-adaptive",
        flip_probability: float = 0.0,
        published: bool = False,
        graphs: int | None = None,
        nodes: int | None = None,
    ) -> None:
        self.n = check_whole("n", n, 1, MAX_LENGTH)
        self.k = check_whole("k", k, 0, min(self.n, MAX_ROWS))
        self.seed = check_whole("seed", seed, 0, MAX_SEED)
        check_choice("algorithm", algorithm, get_args(Algorithm))
        if check_size("flip_probability", flip_probability) > MAX_FLIP_PROBABILITY:
            raise InputError(f"flip_probability must be at most {MAX_FLIP_PROBABILITY}, got {flip_probability}")
        if algorithm == "adaptive" and (graphs, nodes) != (None, None):
            raise InputError(f"the adaptive algorithm sizes its own stages, got graphs = {graphs} and nodes = {nodes}")
        graphs = None if graphs is None else check_whole("graphs", graphs, 1, MAX_ROWS)
        nodes = None if nodes is None else check_whole("nodes", nodes, 1, MAX_ROWS)
        self._tests = StagedTests(self.n, self.k, self.seed, algorithm, flip_probability, published, graphs, nodes)
        self._stage = self._tests.first
        check_rows(self.rows, 'lower k or flip_probability, or use algorithm="adaptive"')
        self._earlier: History = ()
        warn_of_rows(self.rows, self.n)

    @property
    def rows(self) -> int:
        """The number of tests in this stage."""
        return self._tests.rows(self._stage)

    def encode(self, indices: ArrayLike, values: ArrayLike | None = None) -> NDArray[np.uint8]:
        """This stage's outcomes, without flips. An item is defective if its values do not add up to zero."""
        indices, values = add_repeats(*check_entries(indices, values, self.n, np.complex128))
        return self._tests.encode(self._stage, indices[values != 0])

    def matrix(self, indices: ArrayLike | None = None) -> "csc_array":
        """This stage's tests as a SciPy sparse array, with a 1 where a test (row) holds an item (column).

        With `indices`, only those items' columns. An item that an earlier stage has dealt with is in no test.
        """
        tests, stage = self._tests, self._stage
        return sparse_matrix(self.rows, self.n, indices, tests.tests_per_item(stage), partial(tests.entries, stage))

    def decode(self, y: ArrayLike) -> Recovery:
        """The items found in this stage and the earlier ones, each with the value 1."""
        reading = self._read(y)
        return Recovery(reading.items, np.ones(len(reading.items), np.uint8), reading.complete)

    def next_stage(self, y: ArrayLike) -> "Grotesque | None":
        """The tests to run after outcomes y, or None if this stage was the last."""
        stage = self._read(y).following
        if stage is None:
            return None
        following = copy.copy(self)
        following._stage, following._earlier = stage, (*self._earlier, (self._stage, check_outcomes(y, self.rows)))
        if (used := sum(len(outcomes) for _, outcomes in following._earlier)) <= self.n:
            warn_of_rows(used + following.rows, self.n)
        return following

    def _read(self, y: ArrayLike) -> Reading:
        return self._tests.read(self._stage, check_outcomes(y, self.rows), self._earlier)


def check_outcomes(y: ArrayLike, rows: int) -> NDArray[np.uint8]:
    outcomes = check_measurements(y, rows, np.float64)
    check_each("each outcome", outcomes, (outcomes == 0) | (outcomes == 1), "0 or 1")
    return outcomes.astype(np.uint8)
