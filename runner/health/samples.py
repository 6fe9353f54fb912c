"""The source's samples that are kept to be looked at again, if there should be trouble."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...transports import Block

_PAGE_VALUES = 1 << 21
_MOST_RECENT_VALUES = 1 << 23
_MOST_RECENT_BLOCKS = 1 << 13


class Recent:
    """The latest blocks, uncopied."""

    def __init__(self, kept_samples: float, antennas: int) -> None:
        self._kept_samples = min(math.ceil(kept_samples), _MOST_RECENT_VALUES // antennas)
        self.blocks: deque[Block] = deque(maxlen=_MOST_RECENT_BLOCKS)

    def push(self, block: Block) -> None:
        while self.blocks and _end_of(self.blocks[0]) < block.start - self._kept_samples:
            self.blocks.popleft()
        if block.samples.size:
            self.blocks.append(block)


def samples_between(blocks: Sequence[Block], start: int, stop: int, most_antennas: int) -> NDArray[np.complex64]:
    """As far as the blocks reach, with a row for each antenna and zeros in the gaps."""
    if not (inside := [block for block in blocks if block.start < stop and _end_of(block) > start]):
        return np.empty((1, 0), np.complex64)
    start, stop = max(start, inside[0].start), min(stop, _end_of(inside[-1]))
    rows = np.zeros((min(len(np.atleast_2d(inside[0].samples)), most_antennas), stop - start), np.complex64)
    for block in inside:
        first, last = max(start, block.start), min(stop, _end_of(block))
        part = np.atleast_2d(block.samples)[: len(rows), first - block.start : last - block.start]
        rows[:, first - start : last - start] = part
    return rows


def _end_of(block: Block) -> int:
    return block.start + block.samples.shape[-1]


class Survey:
    """Keeps the loudest stretch of a stream, of a bounded length, to look at if it gives nothing."""

    def __init__(self) -> None:
        self._loudest: tuple[float, list[NDArray[Any]]] = (-1.0, [])
        self._page: list[NDArray[Any]] = []
        self._values, self._energy = 0, 0.0

    def push(self, samples: NDArray[Any]) -> None:
        if not samples.size:
            return
        self._page.append(samples)
        self._values += max(samples.size, 64)
        self._energy += float(np.var(samples[..., ::16], axis=-1, dtype=complex).real.max()) * samples.size
        if self._values >= _PAGE_VALUES:
            self._loudest = max(self._loudest, (self._energy, self._page), key=lambda page: page[0])
            self._page, self._values, self._energy = [], 0, 0.0

    def stretch(self) -> NDArray[np.complex64]:
        """With a row for each antenna."""
        blocks = max(self._loudest, (self._energy, list(self._page)), key=lambda page: page[0])[1]
        return np.atleast_2d(np.concatenate(blocks or [np.empty(0)], axis=-1, dtype=np.complex64))
