"""Measures the figures in docs/reference/other-designs.md and docs/reference/choosing.md, as Markdown tables.

    python benchmarks/theses.py [grotesque] [super] [frantic] [enclosed] [lau] [choosing] [--trials 100]

Times are CPU time on one core, after compilation. Trial t uses the seed t for its design and its signal.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray

from shofa import InputError, decoder
from shofa.decoder import Frantic, Grotesque, Lau, Recovery, Super


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells), "|", flush=True)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), 1e3 * (time.process_time() - start)


def support(rng: Generator, n: int, k: int) -> NDArray[np.int64]:
    return np.sort(rng.choice(n, k, replace=False))


def run_stages(stage: Grotesque | None, items: NDArray[np.int64], q: float, rng: Generator) -> tuple[Recovery, list]:
    """The final answer, and each stage's tests and decoding time."""
    costs = []
    while stage is not None:
        y = stage.encode(items, np.ones(len(items))) ^ (rng.random(stage.rows) < q)
        found, ms = timed(partial(stage.decode, y))
        costs.append((stage.rows, ms))
        stage = stage.next_stage(y)
    return found, costs


def grotesque(trials: int) -> None:
    algorithms = ("non-adaptive", "two-stage", "adaptive")
    cases = [(10**5, 0.0, algorithm, {"published": True}) for algorithm in algorithms]
    cases.insert(1, (10**5, 0.0, "non-adaptive", {"published": True, "graphs": 15}))
    cases += [(n, q, algorithm, {}) for n in (10**5, 2**32) for q in (0.0, 0.05) for algorithm in algorithms]
    cases += [(10**5, 0.05, algorithm, {"published": True}) for algorithm in algorithms]
    header("n", "q", "Algorithm", "Options", "Exact", "Wrong yet complete", "Mean tests", "Most", "Stages", "ms")
    for n, q, algorithm, options in cases:
        exact = wrong = 0
        tests, stages, times = [], [], []
        for seed in range(trials):
            rng = default_rng(seed)
            items = support(rng, n, 50)
            design = Grotesque(n, 50, seed=seed, algorithm=algorithm, flip_probability=q, **options)
            found, costs = run_stages(design, items, q, rng)
            right = np.array_equal(found.indices, items)
            exact, wrong = exact + right, wrong + (found.complete and not right)
            tests.append(sum(rows for rows, _ in costs))
            stages.append(len(costs))
            times.append(sum(ms for _, ms in costs))
        shown = ", ".join(f"{name}={value}" for name, value in options.items())
        sizes = round(np.mean(tests)), max(tests), f"{np.mean(stages):.1f}"
        row(n, q, algorithm, shown, f"{exact}/{trials}", wrong, *sizes, f"{np.median(times):.1f}")
    print(f"\n10 k log2(n) = {10 * 50 * math.log2(10**5):,.0f} at n = 100,000")


def phase_retrieval(trials: int) -> None:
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


def frantic(trials: int) -> None:
    import topohub

    cases = [("link", 1, 16), ("link", 1, 4), ("link", 4, 16), ("node", 1, 16)]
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
    header("Topology", "Mode", "rho", "M", *columns)
    for name in ("sndlib/germany50", "backbone/europe"):
        graph = nx.node_link_graph(topohub.get(name), edges="edges")
        hops_allowed = set(graph.to_directed().edges)
        for mode, rho, loops in cases:
            # Planning is the slow part, so the other settings get fewer trials on the large network.
            runs = trials if len(graph) < 100 or (mode, rho, loops) == cases[0] else max(1, trials // 10)
            exact = valid = 0
            costs = []
            for seed in range(runs):
                rng = default_rng(seed)
                design = Frantic(graph, 5, seed=seed, mode=mode, rho=rho, max_loops=loops)
                probes, plan_ms = timed(partial(getattr, design, "probes"))
                valid += all(hops_allowed.issuperset(pairwise(probe)) for probe in probes)
                indices, values = support(rng, design.n, 5), rng.uniform(1, 50, 5)
                found, ms = timed(partial(design.decode, design.encode(indices, values)))
                exact += found.complete and np.array_equal(found.indices, indices) and np.allclose(found.values, values)
                hops = [len(probe) - 1 for probe in probes]
                costs.append((design.rows, sum(hops), max(hops), plan_ms, ms))
            *sizes, plan_ms, ms = np.median(costs, axis=0)
            counts = f"{exact}/{runs}", f"{valid}/{runs}", *map(round, sizes)
            row(name, mode, rho, loops, *counts, design.n, lone_probe_hops(graph, mode), round(plan_ms), f"{ms:.1f}")


def enclosed_nodes(trials: int) -> None:
    """Congest a node of germany50 and all its neighbours, five nodes at most."""
    import topohub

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


def lau(trials: int) -> None:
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


def choosing(trials: int) -> None:
    designs: dict[str, Callable[..., Any]] = {
        "ShoFa": decoder.ShoFa,
        "IntegerShoFa": decoder.IntegerShoFa,
        "NoisyShoFa, noise 0.1": partial(decoder.NoisyShoFa, noise=0.1),
        "Super": Super,
        "Grotesque, non-adaptive": Grotesque,
        "Grotesque, two-stage": partial(Grotesque, algorithm="two-stage"),
        "Grotesque, adaptive": partial(Grotesque, algorithm="adaptive"),
        "Lau, deterministic": Lau,
        "Lau, nonuniform": partial(Lau, variant="nonuniform"),
        "Lau, identification-free": partial(Lau, variant="identification-free"),
    }
    sizes = (10, 100, 1000)
    header("Design", *(f"k = {k:,}: {what}" for k in sizes for what in ("rows", "ms")))
    for name, make in designs.items():
        row(name, *(cell for k in sizes for cell in rows_and_time(make, 2**20, k)))


def rows_and_time(make: Callable[..., Any], n: int, k: int) -> tuple[object, str]:
    try:
        design = make(n=n, k=k, seed=1)
    except InputError:
        return "refused", ""
    rng = default_rng(1)
    indices = support(rng, n, k)
    if isinstance(design, Grotesque):
        runs = [run_stages(design, indices, 0.0, rng) for _ in range(5)]
        found, rows = runs[0][0], sum(rows for rows, _ in runs[0][1])
        ms = min(sum(ms for _, ms in costs) for _, costs in runs)
    else:
        y = design.encode(indices, rng.choice([-1.0, 1.0], k))
        runs = [timed(partial(design.decode, y)) for _ in range(5)]
        found, rows, ms = runs[0][0], design.rows, min(ms for _, ms in runs)
    return rows, f"{ms:,.2f}" + ("" if np.array_equal(found.indices, indices) else " (failed)")


def main() -> None:
    parts = {
        "grotesque": grotesque,
        "super": phase_retrieval,
        "frantic": frantic,
        "enclosed": enclosed_nodes,
        "lau": lau,
        "choosing": choosing,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    # The tables show the rows beside n.
    warnings.filterwarnings("ignore", "this design has")
    for name in arguments.parts or parts:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
