"""GROTESQUE's tests, stages and times, and how often it misses an item without knowing."""

import math
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from reporting import TRIALS, header, row, support, timed

from shofa.decoder import Grotesque, Recovery

ALGORITHMS = ("non-adaptive", "two-stage", "adaptive")


def run_stages(stage: Grotesque | None, items: NDArray[np.int64], q: float, rng: Generator) -> tuple[Recovery, list]:
    """The final answer, and each stage's tests and decoding time."""
    costs = []
    while stage is not None:
        y = stage.encode(items, np.ones(len(items))) ^ (rng.random(stage.rows) < q)
        found, ms = timed(partial(stage.decode, y))
        costs.append((stage.rows, ms))
        stage = stage.next_stage(y)
    return found, costs


def print_sizes(trials: int = TRIALS) -> None:
    cases = [(10**5, 0.0, algorithm, {"published": True}) for algorithm in ALGORITHMS]
    cases.insert(1, (10**5, 0.0, "non-adaptive", {"published": True, "graphs": 15}))
    cases += [(n, q, algorithm, {}) for n in (10**5, 2**32) for q in (0.0, 0.05) for algorithm in ALGORITHMS]
    cases += [(10**5, 0.05, algorithm, {"published": True}) for algorithm in ALGORITHMS]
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


def print_silent_misses(trials: int = 4000) -> None:
    """Where an item hides most easily: k is 1 to 4, and the defective items are neighbours, whose tests are alike."""
    header("Sizes", "q", "Defective items", "Searches", "Exact", "Exact yet incomplete", "Wrong yet complete")
    for published, q, surplus in product((False, True), (0.0, 0.05), (0, 1)):
        counts, searches = np.zeros(3, int), 0
        for algorithm, seed in product(ALGORITHMS, range(trials // 10 if q else trials)):
            k, searches = 1 + seed % 4, searches + 1
            design = Grotesque(1000, k, seed=seed, algorithm=algorithm, flip_probability=q, published=published)
            found, _ = run_stages(design, np.arange(k + surplus), q, default_rng(seed))
            exact = np.array_equal(found.indices, np.arange(k + surplus))
            counts += exact, exact and not found.complete, found.complete and not exact
        row("published" if published else "tuned", q, "k + 1" if surplus else "k", searches, *counts.tolist())
