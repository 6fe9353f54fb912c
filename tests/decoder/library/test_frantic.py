from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from shofa import InputError
from shofa.decoder import Frantic

GRAPHS = {
    "mesh": nx.connected_watts_strogatz_graph(40, 4, 0.3, seed=1),
    "grid": nx.grid_2d_graph(5, 5),
    "star": nx.star_graph(12),
    "line": nx.path_graph("abcdefgh"),
}


def congestion(design, count, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.choice(design.n, count, replace=False)), rng.uniform(1, 50, count)


@pytest.mark.parametrize("mode", ["link", "node"])
@pytest.mark.parametrize("name", GRAPHS)
def test_probes_are_walks_that_find_the_congestion(name, mode):
    graph = GRAPHS[name]
    count = len(graph) if mode == "node" else len(graph.edges)
    baseline = np.random.default_rng(1).uniform(0, 5, count)
    design = Frantic(graph, 3, seed=1, mode=mode, max_loops=4, baseline=baseline)
    assert len(design.probes) == design.rows
    assert all(graph.has_edge(*hop) for probe in design.probes for hop in pairwise(probe))
    for seed in range(5):
        indices, values = congestion(design, 3, seed)
        found = design.decode(design.encode(indices, values))
        assert found.complete
        assert np.array_equal(found.indices, indices)
        assert np.allclose(found.values, values, rtol=1e-9)


def test_encode_sums_the_delays_along_each_probe():
    design = Frantic(GRAPHS["mesh"], 2, max_loops=3, baseline=0.25)
    slow = set(design.elements[7])
    walked = [sum(0.25 + 9 * (set(hop) == slow) for hop in pairwise(probe)) for probe in design.probes]
    assert design.encode([7], [9]).tolist() == walked


def test_no_link_is_crossed_more_than_the_loop_limit_allows():
    design = Frantic(GRAPHS["mesh"], 3, max_loops=3)
    crossings = [max(Counter(map(frozenset, pairwise(probe))).values()) for probe in design.probes]
    assert max(crossings) <= 2 * 3 + 2


def test_rho_trades_more_probes_for_shorter_ones():
    few, many = (Frantic(GRAPHS["mesh"], 3, rho=rho, max_loops=4) for rho in (1, 12))
    assert many.rows > few.rows
    assert np.mean([len(probe) for probe in many.probes]) < np.mean([len(probe) for probe in few.probes])


def test_a_node_among_congested_neighbours_is_reported_as_not_isolated():
    design = Frantic(GRAPHS["line"], 4, mode="node")
    found = design.decode(design.encode([2, 3, 4, 6], [5.0, 6.0, 7.0, 8.0]))
    assert found.indices.tolist() == [2, 3, 4, 6]
    assert np.allclose(found.values, [5, 6, 7, 8])
    assert [design.elements[index] for index in found.not_isolated] == ["d"]


@pytest.mark.parametrize("mode", ["link", "node"])
def test_jitter_within_the_tolerance(mode):
    design = Frantic(GRAPHS["mesh"], 3, mode=mode, baseline=1.0)
    indices, values = congestion(design, 3)
    y = design.encode(indices, values) + np.random.default_rng(0).uniform(-0.01, 0.01, design.rows)
    assert not design.decode(y).complete
    found = design.decode(y, tolerance=0.01)
    assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
    assert np.allclose(found.values, values, atol=0.05)


@pytest.mark.parametrize("mode", ["link", "node"])
def test_any_load_is_exact_or_says_so(mode):
    design = Frantic(GRAPHS["mesh"], 2, mode=mode, baseline=0.1)
    for count in (0, 6, 15, design.n):
        indices, values = congestion(design, count)
        found = design.decode(design.encode(indices, values))
        assert found.complete == (found.indices.size == count)
        assert np.allclose(found.values, values[np.searchsorted(indices, found.indices)])


def test_loops_and_parallel_links_are_merged_away():
    design = Frantic(nx.MultiDiGraph([(1, 2), (2, 1), (1, 2), (2, 2)]), 1)
    assert design.elements == ((1, 2),)
    assert np.allclose(design.decode(design.encode([3.0])).values, [3])


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [
        ([(1, 2), (3, 4)], {}, "2 of its 4 nodes, such as 3, cannot be reached from 1"),
        (nx.empty_graph(3), {}, "at least 1 link"),
        ("network.gml", {}, "a NetworkX graph or pairs of nodes"),
        ([(1, 2)], {"rho": 0.5}, "rho must be at least 1, got 0.5"),
        ([(1, 2)], {"max_loops": 1}, "max_loops must be"),
        ([(1, 2)], {"mode": "edge"}, "one of link, node"),
        ([(1, 2)], {"baseline": [1, 2]}, "baseline must have length 1, got 2"),
        ([(1, 2)], {"endpoints": [3]}, "nodes of the topology, such as 1, got 3"),
        ([(1, 2)], {"endpoints": []}, "at least 1 node"),
        ([(1, 2)], {"endpoints": 1}, "endpoints must be a list of nodes, got 1"),
        (nx.path_graph(2000), {"max_loops": 2**16}, "lower max_loops"),
    ],
)
def test_bad_settings(topology, options, message):
    with pytest.raises(InputError, match=message):
        Frantic(topology, 1, **options)


def test_a_negative_delay_is_refused():
    design = Frantic([(1, 2)], 1)
    with pytest.raises(InputError, match="each delay must be at least 0, got -2"):
        design.decode(np.full(design.rows, -2.0))


@pytest.mark.parametrize("mode", ["link", "node"])
@pytest.mark.parametrize(
    ("name", "endpoints"), [("mesh", [17]), ("grid", [(4, 4), (0, 2)]), ("line", ["h"]), ("star", [3])]
)
def test_probes_start_and_end_at_endpoints(name, endpoints, mode):
    design = Frantic(GRAPHS[name], 3, mode=mode, max_loops=4, baseline=0.5, endpoints=endpoints)
    assert {end for probe in design.probes for end in (probe[0], probe[-1])} <= set(endpoints)
    assert all(GRAPHS[name].has_edge(*hop) for probe in design.probes for hop in pairwise(probe))
    for seed in range(5):
        indices, values = congestion(design, 3, seed)
        found = design.decode(design.encode(indices, values))
        assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
        assert np.allclose(found.values, values, rtol=1e-9)
