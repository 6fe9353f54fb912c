"""Round trips of SHO-FA, as in section 3.4 of Cai's thesis."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from reporting import support

from shofa.decoder import NoisyShoFa, ShoFa

SOURCE_NOISE = 0.03

Values = Callable[[Generator, int], NDArray[Any]]


def ones(rng: Generator, k: int) -> NDArray[Any]:
    return np.ones(k)


def uniform(rng: Generator, k: int) -> NDArray[Any]:
    return rng.random(k)


def gaussian(rng: Generator, k: int) -> NDArray[Any]:
    return rng.normal(size=k)


def six_orders(rng: Generator, k: int) -> NDArray[Any]:
    return rng.choice([-1, 1], k) * 10 ** rng.uniform(-3, 3, k)


def exact_error(design: ShoFa, values: Values, rng: Generator) -> float:
    """The relative l1 error of one round trip, or infinity unless it is complete with the exact support."""
    indices, x = support(rng, design.n, design.k), values(rng, design.k)
    found = design.decode(design.encode(indices, x))
    if not (found.complete and np.array_equal(found.indices, indices)):
        return math.inf
    return float(np.abs(found.values - x).sum() / np.abs(x).sum())


def exact_success(n: int, k: int, trials: int, values: Values = ones, **options: Any) -> float:
    """Every trial has its own matrix and its own vector."""
    rng = default_rng([n, k, options.get("slots", 0)])
    return sum(exact_error(ShoFa(n, k, seed=seed, **options), values, rng) < 1e-9 for seed in range(trials)) / trials


def noisy_success(k: int, slots: int | None, trials: int) -> float:
    rng, successes = default_rng([k, slots or 0]), 0
    for seed in range(trials):
        design = NoisyShoFa(1000, k, source_noise=SOURCE_NOISE, slots=slots, seed=seed)
        x = np.zeros(design.n)
        x[support(rng, design.n, k)] = 1
        found = design.decode(design.encode(np.where(x != 0, x, rng.normal(0, SOURCE_NOISE, design.n))))
        x[found.indices] -= found.values
        successes += np.abs(x).sum() <= 0.3 * k
    return successes / trials
