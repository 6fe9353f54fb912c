"""SUPER, FRANTIC and Lau's designs. Trial t uses the seed t for its design and its signal."""

import math
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np
import topohub
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from reporting import TRIALS, header, row, support, timed

from shofa.decoder import Frantic, Lau, Super


def phase_retrieval(trials: int = TRIALS) -> None:
    cases = [(10**6, 1000, True, c) for c in (3.75, 4.0, 5.0, 6.0)] + [(10**6, 1000, False, c) for c in (2.5, 3.0)]
    cases += [(10**6, k, False, None) for k in (10, 100, 1000, 10**4, 10**5)] + [(2**32, 1000, False, None)]
    header("n", "k", "Design", "nodes_per_nonzero", "Rows", "Recovered", "Largest error", "ms", "µs / k")
    for n, k, published, c in cases:
        runs = max(3, min(trials, trials * 1000 // k))
        errors, times = [], []
        for seed in range(runs):
            rng = default_rng(seed)
            indices, values = support(rng, n, k), rng.normal(size=k) + 1j * rng.normal(size=k)
            design = Super(n, k, seed=seed, published=published, nodes_per_nonzero=c)
            found, ms = timed(partial(design.decode, design.encode(indices, values)))
            times.append(ms)
            if found.complete and np.array_equal(found.indices, indices):
                turn = np.exp(1j * np.angle(np.vdot(found.values, values)))
                errors.append(np.abs(found.values * turn - values).max())
        recovered, ms = f"{sum(error < 1e-6 for error in errors)}/{runs}", np.median(times)
        sizes = n, k, "published" if published else "tuned", c or "default", design.rows
        row(*sizes, recovered, f"{max(errors):.0e}", f"{ms:.1f}", f"{1e3 * ms / k:.0f}")


def lone_probe_hops(graph: nx.Graph, mode: str) -> str:
    """Hops to probe each element alone: from its own end, and there and back from the one best-placed monitor."""
    distances = nx.shortest_path_length(graph, nx.barycenter(graph)[0])
    if mode == "node":
        return f"{len(graph) - 1:,} / {2 * sum(distances.values()):,}"
    remote = sum(2 * (min(distances[one], distances[other]) + 1) for one, other in graph.edges)
    return f"{graph.number_of_edges():,} / {remote:,}"


def frantic(trials: int = TRIALS) -> None:
    cases = [
        ("link", 1, 16, False),
        ("link", 1, 16, True),
        ("link", 1, 4, False),
        ("link", 4, 16, False),
        ("node", 1, 16, False),
    ]
    columns = (
        "Exact",
        "Valid walks",
        "Probes",
        "Hops",
        "Longest",
        "Alone: probes",
        "Alone: hops",
        "Plan ms",
        "Decode ms",
    )
    header("Topology", "Mode", "rho", "M", "Endpoints", *columns)
    for name in ("sndlib/germany50", "backbone/europe"):
        graph = nx.node_link_graph(topohub.get(name), edges="edges")
        hops_allowed = set(graph.to_directed().edges)
        for mode, rho, loops, one_monitor in cases:
            endpoints = nx.barycenter(graph)[:1] if one_monitor else None
            # Planning is the slow part, so there are fewer trials on the large network.
            runs = trials if len(graph) < 100 else max(1, trials // 10)
            exact = valid = 0
            costs = []
            for seed in range(runs):
                rng = default_rng(seed)
                design = Frantic(graph, 5, seed=seed, mode=mode, rho=rho, max_loops=loops, endpoints=endpoints)
                probes, plan_ms = timed(partial(getattr, design, "probes"))
                valid += all(hops_allowed.issuperset(pairwise(probe)) for probe in probes)
                indices, values = support(rng, design.n, 5), rng.uniform(1, 50, 5)
                found, ms = timed(partial(design.decode, design.encode(indices, values)))
                exact += found.complete and np.array_equal(found.indices, indices) and np.allclose(found.values, values)
                hops = [len(probe) - 1 for probe in probes]
                costs.append((design.rows, sum(hops), max(hops), plan_ms, ms))
            *sizes, plan_ms, ms = np.median(costs, axis=0)
            counts = f"{exact}/{runs}", f"{valid}/{runs}", *map(round, sizes)
            alone = design.n, lone_probe_hops(graph, mode)
            row(name, mode, rho, loops, "one" if endpoints else "any", *counts, *alone, round(plan_ms), f"{ms:.1f}")
    enclosed_nodes(trials)


def enclosed_nodes(trials: int = TRIALS) -> None:
    """Congest a node of germany50 and all its neighbours, five nodes at most."""
    graph = nx.node_link_graph(topohub.get("sndlib/germany50"), edges="edges")
    reported = 0
    for seed in range(trials):
        rng, design = default_rng(seed), Frantic(graph, 5, seed=seed, mode="node")
        centre = rng.choice([node for node, degree in graph.degree if degree < 5])
        indices = sorted(design.elements.index(node) for node in (centre, *graph[centre]))
        found = design.decode(design.encode(indices, rng.uniform(1, 50, len(indices))))
        reported += found.indices.tolist() == indices and design.elements.index(centre) in found.not_isolated
    print(f"\nFound, and reported as not isolated: {reported}/{trials}")


def heavy_tailed(rng: Generator, n: int, k: int, tail: str) -> NDArray[np.float64]:
    """k entries only just strong enough that returning zero breaks the bound, over a tail of l1 norm 1."""
    weak = np.ones(n - k) if tail == "flat" else rng.choice([-1, 1], n - k) * np.arange(1.0, n - k + 1) ** -1.1
    strong = rng.choice([-1, 1], k) * rng.uniform(7, 14, k) / k
    return rng.permutation(np.concatenate([strong, weak / np.abs(weak).sum()]))


def lau(trials: int = TRIALS) -> None:
    n, k = 2**16, 4
    bound = (1 + 4 * math.sqrt(2)) / math.sqrt(k)
    header(
        "Variant", "Matrices", "Rows", "Random bits", "Power law", "Flat", "Worst error / bound", "Zero / bound", "ms"
    )
    for variant in ("deterministic", "nonuniform", "identification-free"):
        for published in (False, True):
            errors, zeros, times = {"power": [], "flat": []}, [], []
            for seed in range(trials):
                design = Lau(n, k, seed=seed, variant=variant, published=published)
                for tail, shares in errors.items():
                    x = heavy_tailed(default_rng(seed), n, k, tail)
                    found, ms = timed(partial(design.decode, design.encode(x)))
                    zeros.append(np.linalg.norm(x) / bound)
                    x[found.indices] -= found.values
                    shares.append(np.linalg.norm(x) / bound)
                    times.append(ms)
            met = [f"{sum(share <= 1 for share in shares)}/{trials}" for shares in errors.values()]
            figures = f"{np.max(list(errors.values())):.3f}", f"{min(zeros):.2f}", f"{np.median(times):.1f}"
            row(variant, "published" if published else "default", design.rows, design.random_bits, *met, *figures)
