"""GROTESQUE's three algorithms (Cai 5.5 to 5.7) as a chain of stages, each a set of nodes tested at once."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from ...jit import compiled
from ..core.hashing import absorb, draw
from .node_code import ExactCode, NoisyCode, node_code

Algorithm = Literal["non-adaptive", "two-stage", "adaptive"]

_FAILURE_RATE = 1e-3
# A node that is misread costs only a retry, in another graph or a later stage.
_RETRIED_MISS_RATE = 0.1
_PAIRS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Stage:
    """All that the items must be told to take part in a stage.

    "graphs": each item joins one of `nodes` nodes in each of `graphs` graphs.
    "coupons": each item joins each node by chance. "pools": a node for each pool in `known`.
    In the first two, `known` holds the items already found, which stay out.
    `lost_track` says that an earlier stage left something that this one cannot find.
    """

    kind: Literal["graphs", "coupons", "pools"]
    nodes: int
    graphs: int = 1
    number: int = 0
    known: tuple[int, ...] = ()
    lost_track: bool = False


@dataclass(frozen=True, eq=False)
class Reading:
    """The items found so far, whether they are all, and the stage to run next, if any."""

    items: NDArray[np.int64]
    complete: bool
    following: Stage | None


class StagedTests:
    """Takes checked arguments and keeps no state between stages. `Grotesque` is its public face."""

    def __init__(
        self,
        n: int,
        k: int,
        key: int,
        algorithm: Algorithm,
        flip_probability: float,
        published: bool,
        graphs: int | None = None,
        nodes: int | None = None,
    ) -> None:
        self._n, self._k, self._key = n, max(k, 1), key
        self._algorithm, self._flip_probability, self._published = algorithm, flip_probability, published
        self._log_k = max(math.log2(self._k), 2)
        self._pools = n
        if algorithm == "two-stage":
            self._pools = min(n, self._k**3 if published else math.ceil(self._k**2 / _FAILURE_RATE))
        sure = _FAILURE_RATE / self._k
        self._code = node_code(self._pools, flip_probability, sure if published else _RETRIED_MISS_RATE, published)
        self._pool_code = node_code(-(-n // self._pools), flip_probability, sure, published)
        if algorithm == "adaptive":
            self.first = self._published_stage(0, ()) if published else Stage("graphs", 2 * self._k + 4)
        else:
            nodes = nodes or max(2, math.ceil(self._k * (1.2 if published else 1 / math.log(2))))
            self.first = Stage("graphs", nodes, graphs or self._graphs_needed(nodes))

    def rows(self, stage: Stage) -> int:
        return stage.graphs * stage.nodes * self._code_of(stage).tests

    @property
    def most_rows(self) -> int:
        """The tests of the longest stage there can be."""
        if self._algorithm == "two-stage":
            return max(self.rows(self.first), self.rows(Stage("pools", self.first.graphs * self.first.nodes)))
        if self._algorithm == "adaptive" and self._published:
            return max(self.rows(self.first), self.rows(self._coupon_stage(0, ())))
        return self.rows(self.first)

    def allows(self, stage: Stage, after: Stage) -> bool:
        """Whether a stage that someone else planned can follow `after`."""
        if self._algorithm == "two-stage":
            fits = (after.kind, stage.kind, stage.nodes) == ("graphs", "pools", len(stage.known))
        else:
            fits = self._algorithm == "adaptive" and stage.kind != "pools"
        in_order = all(low < high for low, high in pairwise((-1, *stage.known, self._pools)))
        in_turn = stage.graphs == 1 and stage.number == after.number + 1
        return fits and in_order and in_turn and 0 < self.rows(stage) <= self.most_rows

    def encode(self, stage: Stage, items: NDArray[np.int64]) -> NDArray[np.uint8]:
        """The stage's outcomes, without flips."""
        if stage.kind != "pools" and self._algorithm == "two-stage":
            items = self._pool_of(items)
        return self._outcomes(stage, items).ravel()

    def read(self, stage: Stage, y: NDArray[np.uint8]) -> Reading:
        outcomes = y.reshape(-1, self._code_of(stage).tests)
        new = self._lone_items(stage, outcomes)
        unexplained = self._unexplained_nodes(outcomes, self._outcomes(stage, new))
        if stage.kind == "pools":
            return Reading(new, not unexplained and not stage.lost_track, None)
        if self._algorithm == "non-adaptive":
            return Reading(new, not unexplained, None)
        if self._algorithm == "two-stage":
            if not len(new):
                return Reading(new, not unexplained, None)
            pools = Stage("pools", len(new), number=1, known=tuple(new.tolist()), lost_track=unexplained > 0)
            return Reading(new[:0], False, pools)
        items = np.union1d(np.array(stage.known, np.int64), new)
        # With flips a find can mask a second item, so only a stage that shows nothing at all ends the search.
        complete = not unexplained and (self._flip_probability == 0 or not len(new) or stage.kind == "coupons")
        if complete or stage.kind == "coupons" or stage.number >= 12 + 2 * self._log_k:
            return Reading(items, complete, None)
        known = tuple(items.tolist())
        if self._published:
            return Reading(items, False, self._published_stage(stage.number + 1, known))
        nodes = min(4 * unexplained + 4, self.first.nodes) if unexplained else 1
        return Reading(items, False, replace(stage, nodes=nodes, number=stage.number + 1, known=known))

    def _graphs_needed(self, nodes: int) -> int:
        if self._published:
            return math.ceil(2 * self._log_k)
        read = (1 - 1 / nodes) ** (self._k - 1) * (1 - self._code.miss_rate)
        return math.ceil(math.log(_FAILURE_RATE / self._k) / math.log1p(-min(max(read, 1e-12), 0.9)))

    def _published_stage(self, number: int, known: tuple[int, ...]) -> Stage:
        missing = self._k - len(known)
        if missing <= self._log_k:
            return self._coupon_stage(number, known)
        return Stage("graphs", 2 * missing, number=number, known=known)

    def _coupon_stage(self, number: int, known: tuple[int, ...]) -> Stage:
        return Stage("coupons", math.ceil(4 * self._log_k**2 * math.log2(self._log_k)), number=number, known=known)

    def _code_of(self, stage: Stage) -> ExactCode | NoisyCode:
        return self._pool_code if stage.kind == "pools" else self._code

    def _key_of(self, stage: Stage, purpose: int) -> int:
        return int(absorb(np.uint64(self._key), 2 * stage.number + purpose + 1))

    def _pool_shift(self, places: NDArray[np.int64]) -> NDArray[np.int64]:
        return (_random_words(np.uint64(self._key), places, 1)[:, 0] % np.uint64(self._pools)).astype(np.int64)

    def _pool_of(self, items: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each run of as many items as there are pools is dealt out from a random start, so pools are of one size."""
        return (items + self._pool_shift(items // self._pools)) % self._pools

    def _members(self, stage: Stage, items: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Every (node, what the node calls the item) that these items join."""
        known = np.array(stage.known, np.int64)
        if stage.kind == "pools":
            items = items[np.isin(self._pool_of(items), known)]
            return np.searchsorted(known, self._pool_of(items)), items // self._pools
        items = items[~np.isin(items, known)]
        key = np.uint64(self._key_of(stage, 0))
        if stage.kind == "coupons":
            member, nodes = np.nonzero(_random_words(key, items, stage.nodes) < -math.expm1(-1 / self._log_k) * 2.0**64)
            return np.ascontiguousarray(nodes), items[member]
        nodes = (_random_words(key, items, stage.graphs) % np.uint64(stage.nodes)).astype(np.int64)
        return (nodes + stage.nodes * np.arange(stage.graphs)).ravel(), np.repeat(items, stage.graphs)

    def _outcomes(self, stage: Stage, items: NDArray[np.int64]) -> NDArray[np.uint8]:
        code = self._code_of(stage)
        outcomes = np.zeros((stage.graphs * stage.nodes, code.tests), np.uint8)
        step = max(1, _PAIRS_AT_ONCE // (stage.nodes if stage.kind == "coupons" else stage.graphs))
        for start in range(0, len(items), step):
            code.light(outcomes, *self._members(stage, items[start : start + step]), self._key_of(stage, 1))
        return outcomes

    def _lone_items(self, stage: Stage, outcomes: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The items that some node names and that belong to that node."""
        named = self._code_of(stage).read(outcomes, self._key_of(stage, 1))
        if stage.kind == "pools":
            places, pools = named[named >= 0], np.array(stage.known, np.int64)[named >= 0]
            items = places * self._pools + (pools - self._pool_shift(places)) % self._pools
            return np.sort(items[items < self._n])
        nodes, items = self._members(stage, np.unique(named[named >= 0]))
        return np.unique(items[named[nodes] == items])

    def _unexplained_nodes(self, outcomes: NDArray[np.uint8], expected: NDArray[np.uint8]) -> int:
        """How many nodes have more stray positives, or more missing ones, than flips would give."""
        differs = (outcomes != expected).any(axis=1)
        seen, lit = outcomes[differs] == 1, expected[differs] == 1
        stray = bdtrc((seen & ~lit).sum(axis=1) - 1, (~lit).sum(axis=1), self._flip_probability)
        missing = bdtrc((lit & ~seen).sum(axis=1) - 1, lit.sum(axis=1), self._flip_probability)
        return int(np.count_nonzero(np.minimum(stray, missing) < _FAILURE_RATE / (2 * len(outcomes))))


@compiled(nogil=True)
def _random_words(key: np.uint64, items: NDArray[np.int64], count: int) -> NDArray[np.uint64]:
    words = np.empty((len(items), count), np.uint64)
    for row in range(len(items)):
        digest = absorb(key, items[row])
        for number in range(count):
            words[row, number] = draw(digest, number)
    return words
