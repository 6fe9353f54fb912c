"""Figures 3.14 to 3.17 of Cai's thesis."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from reporting import PICTURES
from shofa_trials import SOURCE_NOISE, exact_success, noisy_success, uniform

from shofa.decoder import NoisyShoFa

SUCCESS_LINE = 0.98


def noisy_success_within(k: int, rows: int, trials: int) -> float:
    """With the most slots that fit: the fewer the slots, the more source noise and rows in each."""
    for slots in range(rows // 6, max(3, k), -1):
        if NoisyShoFa(1000, k, source_noise=SOURCE_NOISE, slots=slots).rows <= rows:
            return noisy_success(k, slots, trials)
    return 0.0


def draw() -> None:
    sparsities, rows = range(10, 151, 14), range(30, 511, 24)
    panels = [
        ("3.14: ones, n = 1000", sparsities, rows, lambda k, m: exact_success(1000, k, 400, slots=m // 2)),
        (
            "3.15: ones, k = 20",
            range(8, 33, 4),
            range(40, 141, 4),
            lambda bits, m: exact_success(2**bits, 20, 1000, slots=m // 2),
        ),
        (
            "3.16: ones, source noise 0.03, l1 error ≤ 0.3",
            sparsities,
            range(200, 2701, 125),
            partial(noisy_success_within, trials=200),
        ),
        ("3.17: uniform, n = 1000", sparsities, rows, lambda k, m: exact_success(1000, k, 200, uniform, slots=m // 2)),
    ]
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for axes, (title, across, up, success) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        shares = [[success(x, m) for x in across] for m in up]
        shading = axes.contourf(across, up, shares, np.linspace(0, 1, 11), cmap="gray")
        axes.contour(across, up, shares, [SUCCESS_LINE], colors="red")
        axes.set(title=f"Figure {title}", xlabel="nonzeros k" if across is sparsities else "log2 n", ylabel="rows m")
    figure.colorbar(shading, ax=figure.axes, label=f"share of trials that succeed (red line: {SUCCESS_LINE})")
    figure.savefig(PICTURES / "thesis-figures.png", dpi=100)
