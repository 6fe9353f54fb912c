"""The bipartite graphs of SUPER's seeding, geometric-decay and clean-up phases (Cai 6.4 and 6.7)."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled
from ..core.hashing import absorb, below, draw, draw_for_slot
from .node import ROWS_PER_NODE, Weights, weights

# Below 3.67 the doubletons of the seeding phase link no giant component, and the thesis's recursion never ends.
PUBLISHED_LEAST_NODES_PER_NONZERO = 3.75


class Graphs(NamedTuple):
    """Graph g has the nodes from `starts[g]` up to `starts[g + 1]`.

    An entry joins each of them with probability `chances[g]`, or exactly one of them where that is 0.
    """

    key: np.uint64
    starts: NDArray[np.int64]
    chances: NDArray[np.float64]
    unit_angle: float
    turn_range: float


def published_phases(k: int, c: float) -> list[tuple[int, float]]:
    """Each graph's nodes and edge probability, from the expected share of entries that is still unresolved."""
    log_k = math.log2(k)
    sized = -math.expm1(-c / math.e)
    linked = 1.0
    for _ in range(1000):
        linked = -math.expm1(-linked * sized * c / math.e)
    unresolved = 1 - linked * sized
    phases = [(math.ceil(c * k), 1 / k)]
    while unresolved > 1 / log_k:
        phases.append((math.ceil(c * unresolved * k), 1 / (unresolved * k)))
        unresolved *= math.exp(-c * (1 / math.e - math.exp(-1 / unresolved)))
    return [*phases, (math.ceil(c * k / log_k * math.log2(k / log_k)), log_k / k)]


def tuned_phases(k: int, c: float) -> list[tuple[int, float]]:
    """Every entry has the same degree, and the decay goes on down to nodes that hold every entry.

    However few the nonzeros are, some stage is then dense enough to link their phases.
    """
    seeding = c * k + 4 * math.sqrt(k) + 16
    phases = [(math.ceil(seeding / 6), 0.0)] * 6
    decay = seeding / 4
    while decay > 12:
        phases += [(math.ceil(decay / 4), 0.0)] * 4
        decay /= 4
    return phases + [(3, 0.0)] * 6 + [(2, 0.0)] * 6 + [(1, 0.0)] * 2


@compiled(nogil=True)
def nodes_in_graph(graphs: Graphs, graph: int, place: int, chosen: NDArray[np.int64], count: int) -> int:
    """Add an entry's nodes in one graph to the first `count` of `chosen`, and return the new count."""
    digest = absorb(absorb(graphs.key, place), graph)
    start, stop = graphs.starts[graph], graphs.starts[graph + 1]
    if graphs.chances[graph] == 0:
        chosen[count] = start + below(draw(digest, 0), stop - start)
        return count + 1
    node = start - 1
    for number in range(stop - start):
        uniform = (np.float64(draw(digest, number) >> np.uint64(11)) + 1) / 2.0**53
        node += 1 + int(math.log(uniform) / math.log1p(-graphs.chances[graph]))
        if node >= stop:
            break
        chosen[count] = node
        count += 1
    return count


@compiled(nogil=True)
def nodes_of(graphs: Graphs, place: int, chosen: NDArray[np.int64]) -> int:
    count = np.int64(0)
    for graph in range(len(graphs.chances)):
        count = nodes_in_graph(graphs, graph, place, chosen, count)  # type: ignore
    return count  # type: ignore


@compiled(nogil=True)
def joins(graphs: Graphs, place: int, node: int, scratch: NDArray[np.int64]) -> bool:
    graph = 0
    while graphs.starts[graph + 1] <= node:
        graph += 1
    joined = False
    for edge in range(nodes_in_graph(graphs, graph, place, scratch, np.int64(0))):  # type: ignore
        joined |= scratch[edge] == node
    return joined


@compiled(nogil=True)
def weights_at(graphs: Graphs, place: int, node: int) -> Weights:
    share = np.float64(draw_for_slot(absorb(graphs.key, place), node) >> np.uint64(11)) / 2.0**53
    return weights((place + 0.5) * graphs.unit_angle, cmath.rect(1.0, share * graphs.turn_range))


@compiled(nogil=True)
def add_entry(
    graphs: Graphs, place: int, value: complex, sums: NDArray[np.complex128], chosen: NDArray[np.int64]
) -> int:
    """Add an entry to the five sums of each of its nodes, which are left in `chosen`; return how many there are."""
    count = nodes_of(graphs, place, chosen)
    for edge in range(count):
        weight = weights_at(graphs, place, chosen[edge])
        for row in range(ROWS_PER_NODE):
            sums[chosen[edge], row] += weight[row] * value
    return count


@compiled(nogil=True)
def node_sums(graphs: Graphs, places: NDArray[np.int64], values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    sums = np.zeros((graphs.starts[-1], ROWS_PER_NODE), np.complex128)
    chosen = np.empty(len(sums), np.int64)
    for entry in range(len(places)):
        add_entry(graphs, places[entry], values[entry], sums, chosen)
    return sums


@compiled(nogil=True)
def list_edges(
    graphs: Graphs, places: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.complex128]]:
    """Every edge of these entries: whose it is (a position in `places`), its node, and its five weights."""
    chosen, edges = np.empty(graphs.starts[-1], np.int64), 0
    for place in places:
        edges += nodes_of(graphs, place, chosen)
    owners, nodes = np.empty(edges, np.int64), np.empty(edges, np.int64)
    table, edge = np.empty((edges, ROWS_PER_NODE), np.complex128), 0
    for entry in range(len(places)):
        for node in chosen[: nodes_of(graphs, places[entry], chosen)]:
            owners[edge], nodes[edge] = entry, node
            for row, weight in enumerate(weights_at(graphs, places[entry], node)):
                table[edge, row] = weight
            edge += 1
    return owners, nodes, table
