"""SHO-FA's claims, each beside its target."""

import math
import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from reporting import support
from scipy.sparse.linalg import lsqr
from shofa_trials import (
    SOURCE_NOISE,
    Values,
    exact_error,
    exact_success,
    gaussian,
    noisy_success,
    ones,
    six_orders,
    uniform,
)

from shofa.decoder import IntegerShoFa, NoisyShoFa, Recovery, ShoFa

Claim = tuple[str, str, str, bool]


def large_vectors() -> Iterator[Claim]:
    rng = default_rng(1)
    error = exact_error(ShoFa(2**32, 10**6, slots=1_300_000), gaussian, rng)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    yield "k = 10^6 of 2^32, 1.3 slots each: l1 error", f"{error:.1e}", "< 1e-9", error < 1e-9
    yield "  peak memory of the whole process", f"{peak_mb:.0f} MB", "< 500 MB", peak_mb < 500
    cases: dict[str, Values] = {
        "Gaussian values": gaussian,
        "values over six orders": six_orders,
        "six orders, times 1e-30": lambda rng, k: 1e-30 * six_orders(rng, k),
        "six orders, times 1e30": lambda rng, k: 1e30 * six_orders(rng, k),
    }
    for name, values in cases.items():
        for k, index_bits in (10**6, 32), (10**4, 48):
            error = exact_error(ShoFa(2**index_bits, k, slots=k * 13 // 10), values, rng)
            yield f"k = {k} of 2^{index_bits}, {name}: l1 error", f"{error:.1e}", "< 1e-9", error < 1e-9


def thesis_points() -> Iterator[Claim]:
    for figure, values in ("3.14", ones), ("3.17", uniform):
        share = exact_success(1000, 150, 10_000, values, slots=225)
        yield f"Figure {figure}: k = 150, 450 rows, 10,000 trials", f"{share:.4f}", ">= 0.98", share >= 0.98
    for index_bits in 8, 16, 24, 32:
        share, rows = exact_success(2**index_bits, 20, 10_000, slots=50), ShoFa(2**index_bits, 20, slots=50).rows
        yield (
            f"Figure 3.15: k = 20, 50 slots, n = 2^{index_bits}",
            f"{share:.4f}, {rows} rows",
            ">= 0.98",
            share >= 0.98,
        )
    for k in 20, 150:
        share, design = noisy_success(k, None, 2000), NoisyShoFa(1000, k, source_noise=SOURCE_NOISE)
        measured = f"{share:.4f}, {design.slots} slots, {design.rows} rows"
        yield f"Figure 3.16: k = {k}, sized by itself, 2,000 trials", measured, ">= 0.98", share >= 0.98


def transition() -> Iterator[Claim]:
    failing, working = 115_000, 130_000
    while working - failing > 50:
        slots = (failing + working) // 2
        failing, working = (failing, slots) if exact_success(2**32, 10**5, 15, slots=slots) > 0.5 else (slots, working)
    ratio = working / 10**5
    yield "slots per nonzero for even odds, k = 10^5", f"{ratio:.4f}", "1.222 +- 1%", abs(ratio / 1.222 - 1) <= 0.01


def sizing() -> Iterator[Claim]:
    for k, published in (10, 32), (50, 90), (100, 156), (1000, 1360):
        design = ShoFa(2**32, k, failure_rate=1 / 240)
        failures = 1 - exact_success(2**32, k, 20_000, gaussian, failure_rate=1 / 240)
        yield (
            f"sized for 1/240, k = {k}, 20,000 trials",
            f"{design.slots} slots, {design.replicas} replicas, fails {failures:.4f}",
            f"<= {published * 11 // 10} slots, <= 0.0042",
            design.slots <= 1.1 * published and failures <= 1 / 240,
        )


def measurement_noise() -> Iterator[Claim]:
    rng, trials, k = default_rng(5), 200, 1000
    right = wrong = rows = 0
    squared = np.zeros(3)
    for seed in range(trials):
        design = NoisyShoFa(2**20, k, noise=0.1, complex_values=True, seed=seed)
        indices, x, rows = support(rng, design.n, k), np.exp(2j * np.pi * rng.random(k)), design.rows
        y = design.encode(indices, x) + rng.normal(0, 0.1 / math.sqrt(2), (rows, 2)) @ [1, 1j]
        found, best = design.decode(y), Recovery(indices, lsqr(design.matrix(indices), y)[0], True)
        hits = int(np.isin(found.indices, indices).sum())
        right, wrong = right + hits, wrong + found.indices.size - hits
        squared += [squared_error(each, indices, x) for each in (found, design.decode(y, refine=False), best)]
    refined, unrefined, _ = np.sqrt(squared / squared[2])
    share = right / (trials * k)
    yield "20 dB, k = 1,000 of 2^20: support found", f"{share:.5f}, {wrong} false", ">= 0.999", share >= 0.999
    yield "  complex rows", str(rows), "<= 20000", rows <= 20 * k
    yield "  error over least squares", f"{refined:.3f} ({unrefined:.2f} unrefined)", "<= 1.2", refined <= 1.2


def squared_error(found: Recovery, indices: NDArray[np.int64], x: NDArray[Any]) -> float:
    """Missed and false entries count in full."""
    union = np.union1d(found.indices, indices)
    difference = np.zeros(union.size, complex)
    difference[np.searchsorted(union, indices)] += x
    difference[np.searchsorted(union, found.indices)] -= found.values
    return float(np.sum(np.abs(difference) ** 2))


def queries() -> Iterator[Claim]:
    rng, k = default_rng(6), 20_000
    design = ShoFa(2**32, k, slots=k * 13 // 10)
    indices = rng.choice(design.n, 2 * k, replace=False)
    x = np.concatenate([six_orders(rng, k), np.zeros(k)])
    y = design.encode(indices, x)
    answers = np.array([design.query(y, index) for index in indices], float)
    answered = ~np.isnan(answers)
    wrong = np.count_nonzero(~np.isclose(answers[answered], x[answered], rtol=1e-9, atol=0))
    share, expected = answered[:k].mean(), 1 - (1 - math.exp(-3 / 1.3)) ** 3
    met = abs(share - expected) < 0.01 and wrong == 0
    yield "query: nonzeros answered at 1.3 slots each", f"{share:.3f}, {wrong} wrong", f"{expected:.3f}, 0 wrong", met


def overload() -> Iterator[Claim]:
    designs: dict[str, Callable[..., Any]] = {
        "ShoFa": ShoFa,
        "ShoFa, complex": partial(ShoFa, complex_values=True),
        "ShoFa, combined": partial(ShoFa, combined=True),
        "NoisyShoFa": partial(NoisyShoFa, noise=0.1),
        "IntegerShoFa": IntegerShoFa,
        "IntegerShoFa, 2 levels": partial(IntegerShoFa, levels=2),
    }
    rng = default_rng(7)
    for name, make in designs.items():
        wrong = returned = 0
        for seed in range(3000):
            design = make(2**16, 50, seed=seed)
            x = np.zeros(design.n)
            x[support(rng, design.n, 150)] = rng.choice([-1, 1], 150)
            found = design.decode(design.encode(x))
            returned += found.indices.size
            wrong += np.count_nonzero(np.abs(found.values - x[found.indices]) > 0.4)
            wrong += found.complete and found.indices.size != 150
        small, large = (seconds_per_row(make(2**20, k), rng) for k in (10**3, 10**5))
        measured = f"{wrong} wrong of {returned}; time per row x{large / small:.1f} at 100 times the size"
        yield f"three times k, values +-1: {name}", measured, "0 wrong, < x3", wrong == 0 and large < 3 * small


def seconds_per_row(design: Any, rng: Generator) -> float:
    y, times = design.encode(support(rng, design.n, 3 * design.k), np.ones(3 * design.k)), []
    for _ in range(5):
        start = time.process_time()
        design.decode(y)
        times.append(time.process_time() - start)
    return min(times) / design.rows


def print_claims() -> bool:
    all_met = True
    # The first of these reads the process's peak memory, so it must come first.
    for claims in large_vectors, thesis_points, transition, sizing, measurement_noise, queries, overload:
        for claim, measured, target, met in claims():
            print(f"{claim:58} {measured:36} {target:26} {'met' if met else 'MISSED'}", flush=True)
            all_met &= bool(met)
    return all_met
