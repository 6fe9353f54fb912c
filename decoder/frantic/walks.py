"""The walks of FRANTIC's probes (Cai 4.5.1 and 4.6.1), on a graph whose nodes are numbers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import networkx as nx
from networkx.algorithms.approximation import steiner_tree

Link = tuple[int, int]


def spanning_walk(graph: nx.Graph, links: Sequence[Link]) -> list[int]:
    """A tour of these links and of a Steiner tree that joins them. It crosses no link more than twice."""
    costs = nx.Graph()
    costs.add_edges_from(graph.edges, weight=len(graph))
    # These must be crossed anyway, so the tree may use them almost for free.
    costs.add_edges_from(links, weight=1)
    ends = sorted({node for link in links for node in link})
    toured = nx.Graph(sorted([*steiner_tree(costs, ends, method="mehlhorn").edges, *links]))
    walk = list(_tour(toured, ends[0]))
    waiting = {frozenset(link) for link in links}
    for hops, hop in enumerate(pairwise(walk), 1):
        waiting.discard(frozenset(hop))
        if not waiting:
            return walk[: hops + 1]
    return walk


def between_endpoints(walk: Sequence[int], ways_in: Mapping[int, list[int]]) -> list[int]:
    """The walk, led in and out by `ways_in`: for each node, a shortest path to it from the nearest endpoint."""
    return [*ways_in[walk[0]][:-1], *walk, *ways_in[walk[-1]][-2::-1]]


def weighted_walk(spanning: Sequence[int], links: Sequence[Link], loops: Sequence[int]) -> list[int]:
    """The spanning walk, going back and forth over each link its number of `loops` times when it first gets there."""
    waiting = {frozenset(link): count for link, count in zip(links, loops, strict=True)}
    walk = [spanning[0]]
    for here, there in pairwise(spanning):
        walk += [there, here] * waiting.pop(frozenset((here, there)), 0)
        walk.append(there)
    return walk


def _tour(graph: nx.Graph, start: int) -> Iterator[int]:
    """Depth first, and back over every link."""
    path, crossed = [(start, iter(graph[start]))], set()
    visited = {start}
    yield start
    while path:
        here, neighbours = path[-1]
        there = next((node for node in neighbours if frozenset((here, node)) not in crossed), None)
        if there is None:
            path.pop()
            if path:
                yield path[-1][0]
            continue
        crossed.add(frozenset((here, there)))
        yield there
        path.append((there, iter(() if there in visited else graph[there])))
        visited.add(there)
