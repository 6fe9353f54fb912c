"""What the parts share: Markdown tables, pictures, timing and random supports."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

PICTURES = Path(__file__).parents[2] / "docs" / "img"
TRIALS = 100


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells), "|", flush=True)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the milliseconds that it took."""
    start = time.process_time()
    return work(), 1e3 * (time.process_time() - start)


def support(rng: Generator, n: int, k: int) -> NDArray[np.int64]:
    return np.sort(rng.choice(n, k, replace=False))
