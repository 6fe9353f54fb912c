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
from scipy.sparse import csc_array, hstack

from ... import InputError
from ..core.checks import as_array, check_measurements, check_size, check_values, check_whole
from ..core.consistency import confirmed
from ..core.entries import check_choice, check_each, check_entries, check_no_overflow, warn_of_rows
from ..core.recovery import Recovery
from ..core.scaling import in_unit, normalised
from ..sparse.integer import MAX_LEVELS, IntegerPeeling
from .walks import Link, between_endpoints, spanning_walk, weighted_walk

Mode = Literal["link", "node"]

MAX_HOPS = 2**25

# Before the root's delay is settled, an uncongested node may show this many times a probe's error.
_QUIET_ERRORS = 3


@dataclass(frozen=True, eq=False)
class NetworkRecovery(Recovery):
    """`not_isolated` lists those of `indices` that are nodes whose every neighbour is congested too."""

    not_isolated: NDArray[np.int64]


class Frantic:
    """Finds the k links (or nodes) of a connected network whose delay differs from `baseline`.

    Index i stands for `elements[i]`, and row i is the delay of the walk `probes[i]`. Each probe starts and
    ends at one of the nodes in `endpoints`, or anywhere if that is None.

    >>> design = Frantic(nx.cycle_graph(200), k=1, baseline=0.5, endpoints=[0])
    >>> found = design.decode(design.encode([3], [20.0]))
    >>> [design.elements[index] for index in found.indices], found.values.round(9).tolist(), found.complete
    ([(2, 3)], [20.0], True)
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
        endpoints: Iterable[Hashable] | None = None,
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
        self._endpoints = None if endpoints is None else _number_endpoints(endpoints, self._names)
        self._root = self._endpoints[0] if self._endpoints else 0

        # A depth-first tree has few links at each node, so few of its links are slowed by k nodes.
        self._looped: list[Link] = list(nx.dfs_edges(self._graph, self._root)) if self._by_node else self._links
        slowed = int(np.sort(np.bincount(np.ravel(self._looped)))[::-1][: self.k].sum()) if self._by_node else self.k
        sparsity = math.ceil(min(rho * slowed, len(self._looped)))
        levels = check_whole("max_loops", max_loops, 2, MAX_LEVELS)
        self._design = IntegerPeeling(len(self._looped), sparsity, levels=levels, seed=seed)
        self.seed = self._design.seed
        self._matrix = self._design.matrix().tocsr()
        if (hops := 2 * int(self._matrix.sum())) > MAX_HOPS:
            raise InputError(f"the probes need {hops:,} hops and the limit is {MAX_HOPS:,}; lower max_loops")
        rows = np.arange(self._design.rows).reshape(self._design.slots, -1)
        self._probed_rows = rows[np.diff(self._matrix.indptr)[rows[:, 0]] > 0]
        self.rows = self._probed_rows.size + len(self._probed_rows) + self._by_node
        warn_of_rows(self.rows, self.n)

    @cached_property
    def probes(self) -> tuple[tuple[Hashable, ...], ...]:
        """The nodes that each probe visits, in order. Decoding does not depend on the route of a spanning probe."""
        return tuple(tuple(self._names[node] for node in walk) for walk in self._walks)

    def encode(self, indices: ArrayLike, values: ArrayLike | None = None) -> NDArray[np.float64]:
        """Each probe's end-to-end delay, when these elements are slower than `baseline` by `values`."""
        delays = self._baseline.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            np.add.at(delays, *check_entries(indices, values, self.n, np.float64))
            return check_no_overflow(np.array([delays[passed].sum() for passed in self._passed]))

    def decode(self, y: ArrayLike, *, tolerance: float = 0.0) -> NetworkRecovery:
        """The congested elements and their extra delay. `tolerance` is the largest error in any probe's delay."""
        delays = check_measurements(y, self.rows, np.float64)
        check_each("each delay", delays, delays >= 0, "at least 0")
        both, unit = normalised(np.concatenate([delays, self._baseline]))
        delays, baseline = both[: self.rows], both[self.rows :]
        # A delay is summed hop by hop, and the differences keep the rounding of those long sums.
        most_hops = 2 * (len(self._links) + len(self._names) + self._matrix.sum(axis=1).max())
        tolerance, rounding = check_size("tolerance", tolerance) / unit, float(most_hops * 2.0**-53 * delays.max())
        beyond_baseline = delays - self._loop_passes @ baseline
        by_slot = beyond_baseline[: self.rows - self._by_node].reshape(len(self._probed_rows), -1)
        # From here on a slot's delays are told against its spanning probe's.
        by_slot -= by_slot[:, :1].copy()
        measured = np.zeros(self._design.rows)
        measured[self._probed_rows] = by_slot[:, 1:] / self._passes_per_loop
        found = self._design.decode(measured, tolerance=min(2 * (tolerance + rounding) / self._passes_per_loop, 1e100))
        if self._by_node:
            if not found.complete:
                return self._with_isolation(found)
            found = self._split_among_nodes(found, beyond_baseline[-1], tolerance + rounding)
        columns = csc_array(hstack([self._loop_passes[:, found.indices], self._routes]))
        found = in_unit(confirmed(found, columns, beyond_baseline, tolerance, 2 * rounding), unit)
        return self._with_isolation(found)

    @property
    def _passes_per_loop(self) -> int:
        return 1 if self._by_node else 2

    @cached_property
    def _loop_passes(self) -> csc_array:
        """How often each probe (row) passes each element (column), beyond its slot's spanning walk."""
        loops = self._matrix[self._probed_rows.ravel()].tocoo()
        probes = loops.row + loops.row // self._probed_rows.shape[1] + 1
        if not self._by_node:
            return csc_array((2 * loops.data, (probes, loops.col)), shape=(self.rows, self.n))
        last = self._passed_by_root_probe
        rows = np.concatenate([probes.repeat(2), [self.rows - 1] * len(last)])
        nodes = np.concatenate([np.array(self._looped)[loops.col].ravel(), last])
        passes = np.concatenate([loops.data.repeat(2), np.ones(len(last))])
        return csc_array((passes, (rows, nodes)), shape=(self.rows, self.n))

    @cached_property
    def _routes(self) -> csc_array:
        """A column for each slot: the delay of its spanning walk, which all its probes share, is one more unknown."""
        probes = np.arange(self.rows - self._by_node)
        slots = probes // (self._probed_rows.shape[1] + 1)
        return csc_array((np.ones(probes.size), (probes, slots)), shape=(self.rows, len(self._probed_rows)))

    def _split_among_nodes(self, found: Recovery, root_probe: float, error: float) -> Recovery:
        """Go down the tree, where a link's delay less that of its upper node is that of its lower one."""
        sums = np.zeros(len(self._looped))
        sums[found.indices] = found.values
        root_delay = root_probe - sums[0]
        # An error in the root's delay goes down the tree with alternating signs. The root's own probe has no loops and
        # is the least exact, so where they agree with it, the delay that leaves most nodes uncongested is taken.
        extra, signs = np.zeros(self.n), np.ones(self.n)
        extra[self._root] = root_delay
        for (upper, lower), total in zip(self._looped, sums.tolist(), strict=True):
            extra[lower], signs[lower] = total - extra[upper], -signs[upper]
        if (quiet := np.abs(extra) <= _QUIET_ERRORS * error).any():
            extra[self._root] -= np.median((signs * extra)[quiet])
        extra[self._root] *= abs(extra[self._root]) > 2 * error
        for (upper, lower), total in zip(self._looped, sums.tolist(), strict=True):
            rest = total - extra[upper]
            extra[lower] = rest if abs(rest) > 2 * error else 0.0
        return Recovery(np.flatnonzero(extra), extra[extra != 0], False)

    def _with_isolation(self, found: Recovery) -> NetworkRecovery:
        none = np.empty(0, np.int64)
        if not self._by_node:
            return NetworkRecovery(found.indices, found.values, found.complete, none)
        # One link left out would falsify every node below it, so an incomplete answer is empty.
        if not found.complete:
            return NetworkRecovery(none, np.empty(0), False, none)
        congested = set(found.indices.tolist())
        enclosed = [node for node in found.indices.tolist() if congested.issuperset(self._graph[node])]
        return NetworkRecovery(found.indices, found.values, True, np.array(enclosed, np.int64))

    @property
    def _passed_by_root_probe(self) -> list[int]:
        return [*self._looped[0], self._root]

    @cached_property
    def _walks(self) -> list[list[int]]:
        walks = []
        ways_in = nx.multi_source_dijkstra_path(self._graph, self._endpoints) if self._endpoints else None
        for rows in self._probed_rows:
            weights = self._matrix[rows]
            columns = np.unique(weights.indices)
            links = [self._looped[column] for column in columns]
            spanning = spanning_walk(self._graph, links)
            if ways_in:
                spanning = between_endpoints(spanning, ways_in)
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


def _number_endpoints(endpoints: Iterable[Hashable], names: list[Hashable]) -> list[int]:
    """In the topology's order, so that the order in which they are given does not change the probes."""
    if isinstance(endpoints, str | bytes) or not isinstance(endpoints, Iterable):
        raise InputError(f"endpoints must be a list of nodes, got {endpoints!r}")
    numbers, chosen = {name: number for number, name in enumerate(names)}, set()
    for node in endpoints:
        if not isinstance(node, Hashable) or node not in numbers:
            raise InputError(f"endpoints must be nodes of the topology, such as {names[0]!r}, got {node!r}")
        chosen.add(numbers[node])
    if not chosen:
        raise InputError("endpoints must name at least 1 node, got none")
    return sorted(chosen)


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
