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
from .node_code import ExactCode, Members, NoisyCode, node_code

Algorithm = Literal["non-adaptive", "two-stage", "adaptive"]

_FAILURE_RATE = 1e-3
# A node that is misread costs only a retry, in another graph or a later stage.
_RETRIED_MISS_RATE = 0.1
_PAIRS_AT_ONCE = 1 << 20
# An answer is complete only if one more defective item would have hidden with at most this chance: the first if fewer
# than k were found, and the second otherwise.
_HIDING_CHANCES = (1e-6, 1e-2)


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


# Stages that have been run, each with its outcomes.
History = tuple[tuple[Stage, NDArray[np.uint8]], ...]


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
        return self._outcomes(stage, self._tested(stage, items)).ravel()

    def tests_per_item(self, stage: Stage) -> float:
        """About how many of the stage's tests hold any one item."""
        nodes = stage.nodes * self._coupon_chance if stage.kind == "coupons" else stage.graphs
        return nodes * self._code_of(stage).tests / 2

    def entries(
        self, stage: Stage, items: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """For each time that a test holds one of these items: the item's position, the test, and a 1."""
        code, members = self._code_of(stage), self._members(stage, self._tested(stage, items))
        words = np.zeros((len(members.nodes), code.tests), np.uint8)
        code.light(words, np.arange(len(words)), members, self._key_of(stage, 1))
        member, test = np.nonzero(words)
        return members.owners[member], members.nodes[member] * code.tests + test, np.ones(len(test))

    def read(self, stage: Stage, y: NDArray[np.uint8], earlier: History = ()) -> Reading:
        """An answer is complete only if it also gives the outcomes of the `earlier` stages."""
        reading = self._read_stage(stage, y)
        if not reading.complete:
            return reading
        items = reading.items
        explained = not any(
            self._unexplained_nodes(past, outcomes, self._tested(past, items), len(earlier) + 1)
            for past, outcomes in earlier
        )
        hiding = math.prod(self._hiding_chance(each, items) for each in (stage, *(past for past, _ in earlier)))
        sure = len(items) == self._n or hiding <= _HIDING_CHANCES[len(items) >= self._k]
        return replace(reading, complete=explained and sure)

    def _read_stage(self, stage: Stage, y: NDArray[np.uint8]) -> Reading:
        outcomes = y.reshape(-1, self._code_of(stage).tests)
        new = self._lone_items(stage, outcomes)
        unexplained = self._unexplained_nodes(stage, y, new)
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

    @property
    def _coupon_chance(self) -> float:
        return -math.expm1(-1 / self._log_k)

    def _hiding_chance(self, stage: Stage, items: NDArray[np.int64]) -> float:
        """The chance that one more item joins only nodes that hold several of these, whose tests may cover its own."""
        if stage.kind == "pools":
            return 1.0
        nodes = self._members(stage, np.unique(self._tested(stage, items))).nodes
        crowded = np.bincount(nodes, minlength=stage.graphs * stage.nodes).reshape(stage.graphs, -1) > 1
        if stage.kind == "coupons":
            return (1 - self._coupon_chance) ** int(np.count_nonzero(~crowded))
        return float(np.prod(crowded.mean(axis=1)))

    def _tested(self, stage: Stage, items: NDArray[np.int64]) -> NDArray[np.int64]:
        """The first of two stages tests pools in place of items."""
        return self._pool_of(items) if stage.kind != "pools" and self._algorithm == "two-stage" else items

    def _code_of(self, stage: Stage) -> ExactCode | NoisyCode:
        return self._pool_code if stage.kind == "pools" else self._code

    def _key_of(self, stage: Stage, purpose: int) -> int:
        return int(absorb(np.uint64(self._key), 2 * stage.number + purpose + 1))

    def _pool_shift(self, places: NDArray[np.int64]) -> NDArray[np.int64]:
        return (_random_words(np.uint64(self._key), places, 1)[:, 0] % np.uint64(self._pools)).astype(np.int64)

    def _pool_of(self, items: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each run of as many items as there are pools is dealt out from a random start, so pools are of one size."""
        return (items + self._pool_shift(items // self._pools)) % self._pools

    def _members(self, stage: Stage, items: NDArray[np.int64]) -> Members:
        known = np.array(stage.known, np.int64)
        if stage.kind == "pools":
            owners = np.flatnonzero(np.isin(self._pool_of(items), known))
            return Members(owners, np.searchsorted(known, self._pool_of(items[owners])), items[owners] // self._pools)
        owners, key = np.flatnonzero(~np.isin(items, known)), np.uint64(self._key_of(stage, 0))
        if stage.kind == "coupons":
            member, nodes = np.nonzero(_random_words(key, items[owners], stage.nodes) < self._coupon_chance * 2.0**64)
            return Members(owners[member], np.ascontiguousarray(nodes), items[owners[member]])
        nodes = (_random_words(key, items[owners], stage.graphs) % np.uint64(stage.nodes)).astype(np.int64)
        owners = owners.repeat(stage.graphs)
        return Members(owners, (nodes + stage.nodes * np.arange(stage.graphs)).ravel(), items[owners])

    def _outcomes(self, stage: Stage, items: NDArray[np.int64]) -> NDArray[np.uint8]:
        code = self._code_of(stage)
        outcomes = np.zeros((stage.graphs * stage.nodes, code.tests), np.uint8)
        step = max(1, _PAIRS_AT_ONCE // (stage.nodes if stage.kind == "coupons" else stage.graphs))
        for start in range(0, len(items), step):
            members = self._members(stage, items[start : start + step])
            code.light(outcomes, members.nodes, members, self._key_of(stage, 1))
        return outcomes

    def _lone_items(self, stage: Stage, outcomes: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The items that some node names and that belong to that node."""
        named = self._code_of(stage).read(outcomes, self._key_of(stage, 1))
        if stage.kind == "pools":
            places, pools = named[named >= 0], np.array(stage.known, np.int64)[named >= 0]
            items = places * self._pools + (pools - self._pool_shift(places)) % self._pools
            return np.sort(items[items < self._n])
        _, nodes, items = self._members(stage, np.unique(named[named >= 0]))
        return np.unique(items[named[nodes] == items])

    def _unexplained_nodes(self, stage: Stage, y: NDArray[np.uint8], tested: NDArray[np.int64], stages: int = 1) -> int:
        """How many nodes have more stray positives, or more missing ones, than flips would give in this many stages."""
        expected = self._outcomes(stage, tested)
        outcomes = y.reshape(expected.shape)
        differs = (outcomes != expected).any(axis=1)
        seen, lit = outcomes[differs] == 1, expected[differs] == 1
        stray = bdtrc((seen & ~lit).sum(axis=1) - 1, (~lit).sum(axis=1), self._flip_probability)
        missing = bdtrc((lit & ~seen).sum(axis=1) - 1, lit.sum(axis=1), self._flip_probability)
        return int(np.count_nonzero(np.minimum(stray, missing) < _FAILURE_RATE / (2 * stages * len(outcomes))))


@compiled(nogil=True)
def _random_words(key: np.uint64, items: NDArray[np.int64], count: int) -> NDArray[np.uint64]:
    words = np.empty((len(items), count), np.uint64)
    for row in range(len(items)):
        digest = absorb(key, items[row])
        for number in range(count):
            words[row, number] = draw(digest, number)
    return words
