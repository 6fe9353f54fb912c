"""FRANTIC: the congested links or nodes of a network, from the end-to-end delays of probes (Cai 4.5 and 4.6).

Each slot of an `IntegerShoFa` design becomes one spanning probe over the slot's links, then a weighted probe for each
of its rows, which adds a loop over a link for each unit of weight. Half the difference of their delays is that row.

A loop passes each end of its link once. In node mode the design therefore measures x[u] + x[v] for the links of a
spanning tree, and one last probe, from the root to a neighbour and back, tells the root's own share.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import as_array, check_measurements, check_size, check_values, check_whole
from ..core.entries import check_choice, check_each, check_entries
from ..core.recovery import Recovery
from ..sparse.integer import MAX_LEVELS, IntegerShoFa
from .walks import Link, spanning_walk, weighted_walk

Mode = Literal["link", "node"]

MAX_HOPS = 2**25


@dataclass(frozen=True, eq=False)
class NetworkRecovery(Recovery):
    """`not_isolated` lists those of `indices` that are nodes whose every neighbour is congested too."""

    not_isolated: NDArray[np.int64]


class Frantic:
    """Finds the k links (or nodes) of a connected network whose delay differs from `baseline`.

    Index i stands for `elements[i]`, and row i is the delay of the walk `probes[i]`.

    >>> design = Frantic([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], k=1, baseline=0.5)
    >>> found = design.decode(design.encode([3], [20.0]))
    >>> [design.elements[index] for index in found.indices], found.values.round(9).tolist(), found.complete
    ([('c', 'd')], [20.0], True)
    """

    def __init__(
        self,
        topology: "nx.Graph | Iterable[tuple[Hashable, Hashable]]",
        k: int,
        *,
        seed: int = 0,
        mode: Mode = "link",
        rho: float = 1.0,
        max_loops: int = 16,
        baseline: ArrayLike = 0.0,
    ) -> None:
        check_choice("mode", mode, get_args(Mode))
        self._names, self._links = _number_nodes(topology)
        self._graph = nx.Graph(self._links)
        self._by_node = mode == "node"
        named_links = [(self._names[one], self._names[other]) for one, other in self._links]
        self.elements: tuple[Any, ...] = tuple(self._names if self._by_node else named_links)
        self.n = len(self.elements)
        self.k = check_whole("k", k, 0, self.n)
        if check_size("rho", rho) < 1:
            raise InputError(f"rho must be at least 1, got {rho}")
        baseline = np.full(self.n, baseline) if as_array("baseline", baseline).ndim == 0 else baseline
        self._baseline = check_values(baseline, self.n, np.float64, "baseline").copy()
        check_each("baseline", self._baseline, self._baseline >= 0, "at least 0")

        # A depth-first tree has few links at each node, so few of its links are slowed by k nodes.
        self._looped: list[Link] = list(nx.dfs_edges(self._graph, 0)) if self._by_node else self._links
        slowed = int(np.sort(np.bincount(np.ravel(self._looped)))[::-1][: self.k].sum()) if self._by_node else self.k
        sparsity = math.ceil(min(rho * slowed, len(self._looped)))
        levels = check_whole("max_loops", max_loops, 2, MAX_LEVELS)
        self._design = IntegerShoFa(len(self._looped), sparsity, levels=levels, seed=seed)
        self.seed = self._design.seed
        self._matrix = self._design.matrix().tocsr()
        if (hops := 2 * int(self._matrix.sum())) > MAX_HOPS:
            raise InputError(f"the probes need {hops:,} hops and the limit is {MAX_HOPS:,}; lower max_loops")
        rows = np.arange(self._design.rows).reshape(self._design.slots, -1)
        self._probed_rows = rows[np.diff(self._matrix.indptr)[rows[:, 0]] > 0]
        self.rows = self._probed_rows.size + len(self._probed_rows) + self._by_node

    @cached_property
    def probes(self) -> tuple[tuple[Hashable, ...], ...]:
        """The nodes that each probe visits, in order. Decoding does not depend on the route of a spanning probe."""
        return tuple(tuple(self._names[node] for node in walk) for walk in self._walks)

    def encode(self, indices: ArrayLike, values: ArrayLike | None = None) -> NDArray[np.float64]:
        """Each probe's end-to-end delay, when these elements are slower than `baseline` by `values`."""
        delays = self._baseline.copy()
        np.add.at(delays, *check_entries(indices, values, self.n, np.float64))
        return np.array([delays[passed].sum() for passed in self._passed])

    def decode(self, y: ArrayLike, *, tolerance: float = 0.0) -> NetworkRecovery:
        """The congested elements and their extra delay. `tolerance` is the largest error in any probe's delay."""
        delays = check_measurements(y, self.rows, np.float64)
        check_each("each delay", delays, delays >= 0, "at least 0")
        # A delay is summed hop by hop, and the differences keep the rounding of those long sums.
        most_hops = 2 * (len(self._links) + self._matrix.sum(axis=1).max())
        tolerance = check_size("tolerance", tolerance) + most_hops * 2.0**-53 * delays.max()
        passes_per_loop = 1 if self._by_node else 2
        by_slot = delays[: self.rows - self._by_node].reshape(len(self._probed_rows), -1)
        usual = self._baseline[self._looped].sum(axis=1) if self._by_node else self._baseline
        measured = -(self._matrix @ usual)
        measured[self._probed_rows] += (by_slot[:, 1:] - by_slot[:, :1]) / passes_per_loop
        found = self._design.decode(measured, tolerance=2 * tolerance / passes_per_loop)
        if self._by_node:
            return self._split_among_nodes(found, delays[-1], tolerance)
        return NetworkRecovery(found.indices, found.values, found.complete, np.empty(0, np.int64))

    def _split_among_nodes(self, found: Recovery, root_probe: float, tolerance: float) -> NetworkRecovery:
        """Go down the tree, where a link's delay less that of its upper node is that of its lower one."""
        extra, sums = np.zeros(self.n), np.zeros(len(self._looped))
        # One link left out would falsify every node below it, so an incomplete answer is empty.
        if found.complete:
            sums[found.indices] = found.values
            extra[0] = root_probe - self._baseline[self._passed_by_root_probe].sum() - sums[0]
            noise = 4 * tolerance
            extra[0] *= abs(extra[0]) > noise
            for (upper, lower), total in zip(self._looped, sums, strict=True):
                rest = total - extra[upper]
                extra[lower] = rest if abs(rest) > noise else 0.0
        indices = np.flatnonzero(extra)
        enclosed = [node for node in indices.tolist() if all(extra[neighbour] for neighbour in self._graph[node])]
        return NetworkRecovery(indices, extra[indices], found.complete, np.array(enclosed, np.int64))

    @property
    def _passed_by_root_probe(self) -> list[int]:
        return [*self._looped[0], 0]

    @cached_property
    def _walks(self) -> list[list[int]]:
        walks = []
        for rows in self._probed_rows:
            weights = self._matrix[rows]
            columns = np.unique(weights.indices)
            links = [self._looped[column] for column in columns]
            spanning = spanning_walk(self._graph, links)
            loops = weights[:, columns].toarray().astype(int).tolist()
            walks += [spanning, *(weighted_walk(spanning, links, row) for row in loops)]
        return [*walks, self._passed_by_root_probe] if self._by_node else walks

    @cached_property
    def _passed(self) -> list[NDArray[np.int32]]:
        """The elements that each probe passes, with repeats."""
        if self._by_node:
            return [np.array(walk, np.int32) for walk in self._walks]
        index_of = {hop: index for index, link in enumerate(self._links) for hop in (link, link[::-1])}
        return [np.array([index_of[hop] for hop in pairwise(walk)], np.int32) for walk in self._walks]


def _number_nodes(topology: "nx.Graph | Iterable[tuple[Hashable, Hashable]]") -> tuple[list[Hashable], list[Link]]:
    """The nodes, and the links between their numbers, in the order given, without loops and parallel links."""
    numbers: dict[Hashable, int]
    numbers = {node: number for number, node in enumerate(topology)} if isinstance(topology, nx.Graph) else {}
    links: dict[frozenset[int], Link] = {}
    for pair in topology.edges() if isinstance(topology, nx.Graph) else topology:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"topology must be a NetworkX graph or pairs of nodes, got the item {pair!r}")
        one, other = (numbers.setdefault(node, len(numbers)) for node in pair)
        if one != other:
            links.setdefault(frozenset((one, other)), (one, other))
    if not links:
        raise InputError("topology must have at least 1 link between two nodes, got 0")
    names, graph = list(numbers), nx.Graph(links.values())
    graph.add_nodes_from(range(len(names)))
    if cut_off := set(graph) - nx.node_connected_component(graph, 0):
        raise InputError(
            f"topology must be connected, but {len(cut_off)} of its {len(names)} nodes, such as "
            f"{names[min(cut_off)]!r}, cannot be reached from {names[0]!r}; probe each part on its own"
        )
    return names, list(links.values())
