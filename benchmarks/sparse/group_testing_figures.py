"""Figures 5.6 to 5.13 of Cai's thesis: the published GROTESQUE without flips, around Tables 5.8 and 5.9."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.random import default_rng
from reporting import PICTURES, TRIALS, support, timed

from shofa.decoder.grotesque.stages import Stage, StagedTests

N, K = 100_000, 50
SPARSITIES = range(10, 101, 10)
CURVE_TRIALS = 4 * TRIALS

Make = Callable[[int, int, int], StagedTests]


class Adaptive(StagedTests):
    """With the two constants of the last stage open: `c_rn` scales its nodes and `c_deg` the items in each."""

    def __init__(
        self, n: int, k: int, seed: int, c_rn: float = 4, c_deg: float = 1, log: Callable[[float], float] = math.log2
    ) -> None:
        self._last_nodes, self._chance = math.ceil(c_rn * log(k) ** 2 * log(log(k))), -math.expm1(-c_deg / log(k))
        super().__init__(n, k, seed, "adaptive", 0.0, published=True)

    @property
    def _coupon_chance(self) -> float:
        return self._chance

    def _coupon_stage(self, number: int, known: tuple[int, ...]) -> Stage:
        return Stage("coupons", self._last_nodes, number=number, known=known)


def non_adaptive(n: int, k: int, seed: int, c_rn: float = 1.2, c_bpt: float = 2) -> StagedTests:
    """`c_rn` scales the nodes in a graph and `c_bpt` the graphs."""
    graphs, nodes = math.ceil(c_bpt * math.log2(k)), math.ceil(c_rn * k)
    return StagedTests(n, k, seed, "non-adaptive", 0.0, True, graphs, nodes)


class Searches(NamedTuple):
    exact: np.ndarray
    tests: np.ndarray
    ms: np.ndarray


def searches(make: Make, n: int = N, k: int = K, trials: int = TRIALS) -> Searches:
    results = []
    for seed in range(trials):
        design, items = make(n, k, seed), support(default_rng(seed), n, k)
        stage, earlier, total_ms = design.first, (), 0.0
        while stage is not None:
            y = design.encode(stage, items)
            reading, ms = timed(partial(design.read, stage, y, earlier))
            stage, earlier, total_ms = reading.following, (*earlier, (stage, y)), total_ms + ms
        results.append((np.array_equal(reading.items, items), sum(len(y) for _, y in earlier), total_ms))
    return Searches(*np.array(results).T)


def draw_success(axes: Axes, makes: dict[str, Make], constant: str, values: Sequence[float], enough: float) -> None:
    """`enough` is the value from which the thesis finds success to be close to 1."""
    for label, make in makes.items():
        shares = [searches(partial(make, **{constant: value}), trials=CURVE_TRIALS).exact.mean() for value in values]
        axes.plot(values, shares, ".-", label=label)
        print(
            axes.get_title(),
            label,
            {round(float(v), 1): round(float(s), 3) for v, s in zip(values, shares, strict=True)},
        )
    axes.axvline(enough, color="gray", linestyle="--", label="thesis: close to 1 from here")
    axes.set(xlabel=constant, ylabel="share of exact answers", ylim=(-0.03, 1.03))
    axes.legend(loc="lower right", fontsize="small")


def draw_tests(axes: Axes, ratios: np.ndarray, shares: list[list[float]], label: str, theory: float) -> None:
    shading = axes.pcolormesh(ratios, SPARSITIES, shares, cmap="gray", vmin=0, vmax=1, shading="nearest")
    axes.axvline(theory, color="red")
    axes.set(xlabel=label, ylabel="defective items k")
    axes.figure.colorbar(shading, label="share of exact answers")


def draw_times(axes: Axes, make: Make, lengths: Sequence[int]) -> None:
    """Each search has its best time of five passes, so that a busy spell does not bend the curves."""
    passes = [[[searches(make, n, k, TRIALS // 4).ms for k in SPARSITIES] for n in lengths] for _ in range(5)]
    for n, times in zip(lengths, np.min(passes, axis=0).mean(axis=2), strict=True):
        axes.plot(SPARSITIES, times, ".-", label=f"n = {n:,}")
    axes.set(xlabel="defective items k", ylabel="decoding time, ms", ylim=(0, None))
    axes.legend(loc="lower right", fontsize="small")


def adaptive_tests(axes: Axes) -> None:
    """A search counts at a ratio if it is exact and took no more tests than that."""
    ratios, shares = np.arange(10, 34.1, 0.5), []
    for k in SPARSITIES:
        found = searches(Adaptive, k=k)
        spent = found.tests / (k * math.log2(N))
        shares.append([np.mean(found.exact * (spent <= ratio)) for ratio in ratios])
        print(f"5.8: k = {k}, {found.exact.mean():.2f} exact, {spent.mean():.1f} k log2 n on average")
    draw_tests(axes, ratios, shares, "tests / (k log2 n); red: 12 √e", 12 * math.sqrt(math.e))


def non_adaptive_tests(axes: Axes) -> None:
    """Each point has the most graphs of 1.2 k nodes that its tests allow."""
    ratios, shares = np.arange(1, 10.1, 0.75), []
    for k in SPARSITIES:
        nodes, unit = math.ceil(1.2 * k), k * math.log2(k) * math.log2(N)
        tests_per_graph = (tests := non_adaptive(N, k, 0)).rows(tests.first) // tests.first.graphs
        makes = [
            partial(
                StagedTests, algorithm="non-adaptive", flip_probability=0.0, published=True, graphs=graphs, nodes=nodes
            )
            for graphs in (ratios * unit // tests_per_graph).astype(int).tolist()
        ]
        shares.append([searches(make, k=k).exact.mean() for make in makes])
    print("5.12, mean over k:", dict(zip(ratios.tolist(), np.mean(shares, axis=0).round(3).tolist(), strict=True)))
    draw_tests(axes, ratios, shares, "tests / (k log2 k log2 n); red: Corollary 5", 3 * 1.2 * 2)


def draw() -> None:
    figure = Figure(figsize=(10, 12), layout="constrained")
    adaptive, other = figure.subplots(4, 2).T
    for column, name, first in (adaptive, "adaptive", 6), (other, "non-adaptive", 10):
        for number, axes in enumerate(column, first):
            axes.set_title(f"Figure 5.{number}: {name}")
    bases = {"logarithms to base 2": Adaptive, "natural logarithms": partial(Adaptive, log=math.log)}
    draw_success(adaptive[0], bases, "c_rn", np.r_[0.2:1.1:0.2, 1.2:4.1:0.4], 2.4)
    draw_success(adaptive[1], bases, "c_deg", np.arange(0.1, 1.05, 0.1), 0.5)
    adaptive_tests(adaptive[2])
    draw_times(adaptive[3], Adaptive, (1000, 10_000, N))
    draw_success(other[0], {"c_bpt = 2": non_adaptive}, "c_rn", np.r_[0.1, 0.2:2.1:0.2], 1.2)
    draw_success(other[1], {"c_rn = 1.2": non_adaptive}, "c_bpt", np.arange(0.4, 3.3, 0.4), 1.6)
    non_adaptive_tests(other[2])
    draw_times(other[3], non_adaptive, (10_000, 30_000, N))
    figure.savefig(PICTURES / "grotesque-figures.png", dpi=90)
