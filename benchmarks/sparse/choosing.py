"""Every design's rows and decoding time, on the same vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from group_testing import run_stages
from numpy.random import default_rng
from reporting import header, row, support, timed

from shofa import InputError, decoder
from shofa.decoder import Grotesque, Lau, Super


def print_rows_and_times() -> None:
    designs: dict[str, Callable[..., Any]] = {
        "ShoFa": decoder.ShoFa,
        "IntegerShoFa": decoder.IntegerShoFa,
        "NoisyShoFa, noise 0.1": partial(decoder.NoisyShoFa, noise=0.1),
        "NoisyShoFa, rows = 100 k": lambda n, k, seed: decoder.NoisyShoFa(n, k, rows=100 * k, seed=seed),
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
