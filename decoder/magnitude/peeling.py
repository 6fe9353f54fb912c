"""SUPER's decoder (Cai 6.6): seed a set of entries whose phases are linked, then grow it by cancelling out."""

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled
from ..core.worklist import new_worklist, put, take
from .graph import Graphs, add_entry, joins, node_sums, nodes_of, weights_at
from .node import TOLERANCE, cancel_out, fit, misfit, relative_turn

# A loose fit passes its error on to all that is resolved through it, so firm ones go first.
_FIRMNESS_STEPS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0.0)
_LINK_FIRMNESS = 1e-3


def recover(
    graphs: Graphs, n: int, seen: NDArray[np.float64], published: bool
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The places and values of the largest set of entries that could be linked. A place may come twice."""
    seeding_nodes = int(graphs.starts[1]) if published else len(seen)
    places, sizes = _singletons(graphs, n, seen[:seeding_nodes])
    roots, turns = _link(graphs, seen[:seeding_nodes], places, sizes)
    giant = roots == np.bincount(roots, minlength=1).argmax()
    found = [(places[giant], (sizes * turns)[giant])]
    known = node_sums(graphs, *found[0])
    if published:
        found.append(_grow(graphs, n, seen, known, seeding_nodes, _FIRMNESS_STEPS[-1], False))
    else:
        found += [_grow(graphs, n, seen, known, 0, firmness, True) for firmness in _FIRMNESS_STEPS]
    return np.concatenate([places for places, _ in found]), np.concatenate([values for _, values in found])


def _singletons(graphs: Graphs, n: int, seen: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The places and magnitudes of the entries that have a node to themselves."""
    sizes = seen[:, 3]
    places = np.minimum(np.arctan2(seen[:, 1], seen[:, 0]) / graphs.unit_angle, n - 1).astype(np.int64)
    angles = (places + 0.5) * graphs.unit_angle
    misses = [seen[:, 0] - sizes * np.cos(angles), seen[:, 1] - sizes * np.sin(angles), *(seen[:, 2::2].T - sizes)]
    nodes = np.flatnonzero(np.abs(misses).max(axis=0) < TOLERANCE * sizes)
    nodes = nodes[_joined(graphs, places[nodes], nodes)]
    places, first = np.unique(places[nodes], return_index=True)
    return places, sizes[nodes[first]]


@compiled(nogil=True)
def _joined(graphs: Graphs, places: NDArray[np.int64], nodes: NDArray[np.int64]) -> NDArray[np.bool_]:
    scratch, joined = np.empty(graphs.starts[-1], np.int64), np.empty(len(nodes), np.bool_)
    for pair in range(len(nodes)):
        joined[pair] = joins(graphs, places[pair], nodes[pair], scratch)
    return joined


@compiled(nogil=True)
def _root_of(parents: NDArray[np.int64], turns: NDArray[np.complex128], entry: int) -> tuple[int, complex]:
    turn = 1 + 0j
    while parents[entry] >= 0:
        turn *= turns[entry]
        entry = parents[entry]
    return entry, turn


@compiled(nogil=True)
def _link(
    graphs: Graphs, seen: NDArray[np.float64], places: NDArray[np.int64], sizes: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Join the singletons through doubletons. Returns each one's component, and its phase within that."""
    members, pairs = np.zeros(graphs.starts[-1], np.int64), np.zeros((graphs.starts[-1], 2), np.int64)
    chosen = np.empty(graphs.starts[-1], np.int64)
    # A union-find forest: a root holds minus its tree's size, any other entry its parent and its turn against that.
    parents, turns = np.empty(len(places), np.int64), np.empty(len(places), np.complex128)
    for entry in range(len(places)):
        parents[entry] = -1
        for edge in range(nodes_of(graphs, places[entry], chosen)):
            pairs[chosen[edge], members[chosen[edge]] & 1] = entry
            members[chosen[edge]] += 1
    for node in range(len(seen)):
        if members[node] != 2:
            continue
        one, other = int(pairs[node, 0]), int(pairs[node, 1])
        (root, one_turn), (joining, other_turn) = _root_of(parents, turns, one), _root_of(parents, turns, other)
        if root == joining:
            continue
        first, second = weights_at(graphs, places[one], node), weights_at(graphs, places[other], node)
        turn, firmness = relative_turn(seen[node], first, sizes[one], second, sizes[other])
        if firmness < _LINK_FIRMNESS:
            continue
        turn *= one_turn * other_turn.conjugate()
        if parents[joining] < parents[root]:
            root, joining, turn = joining, root, turn.conjugate()
        parents[root] += parents[joining]
        parents[joining], turns[joining] = root, turn
    roots, phases = np.empty(len(places), np.int64), np.empty(len(places), np.complex128)
    for entry in range(len(places)):
        roots[entry], phases[entry] = _root_of(parents, turns, np.int64(entry))  # type: ignore
    return roots, phases


@compiled(nogil=True)
def _grow(
    graphs: Graphs,
    n: int,
    seen: NDArray[np.float64],
    known: NDArray[np.complex128],
    first_node: int,
    least_firmness: float,
    retest: bool,
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Resolve the entries that are a node's only unknown, adding each to `known`."""
    places, values = np.empty(len(seen), np.int64), np.empty(len(seen), np.complex128)
    chosen, work, count = np.empty(len(seen), np.int64), new_worklist(len(seen)), 0
    for node in range(first_node, len(seen)):
        put(work, node)
    while count < len(seen):
        node = take(work)
        if node < 0:
            break
        # The margin keeps rounding error from being taken for a faint entry.
        if known[node, 3] == 0 or misfit(seen[node], known[node], (0j, 0j, 0j, 0j, 0j), 0j) <= 100 * TOLERANCE:
            continue
        for solution in range(4):
            angle, guess = cancel_out(seen[node], known[node], solution)
            if not angle >= 0:
                continue
            place = min(int(angle / graphs.unit_angle), n - 1)
            if not joins(graphs, place, node, chosen):
                continue
            value, firmness = fit(seen[node], known[node], weights_at(graphs, place, node), guess)
            # A faint entry inherits the error of the strong ones beside it.
            if firmness > 0 and firmness * min(1.0, 4 * abs(value / known[node, 3])) ** 2 >= least_firmness:
                places[count], values[count] = place, value
                count += 1
                for edge in range(add_entry(graphs, place, value, known, chosen)):
                    if retest:
                        put(work, chosen[edge])
                break
    return places[:count], values[:count]
