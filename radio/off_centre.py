"""A source that is tuned beside the cell's centre, as one is to keep its DC spike clear of the signal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .cleaner import Cleaner
from .front_ends import Block, FrontEnd
from .sync import Piece

_RUN_SAMPLES = 8192


class OffCentre(FrontEnd):
    """The stated centre may as well be the cell's own, so both readings run until one of them hears the signal."""

    def __init__(
        self, new_front_end: Callable[[], FrontEnd], turns: float, symbols: float, full_scale: float | None
    ) -> None:
        """`turns` is where the cell should lie, in cycles a sample, and `symbols` its symbols a sample."""
        self._turns, self._symbols, self._full_scale = turns, symbols, full_scale
        self._shifted: FrontEnd | None = new_front_end()
        self._plain: FrontEnd | None = new_front_end()
        self._shifted.listening = self._plain.listening = True
        self.chosen, self.follows_marks = self._shifted, self._shifted.follows_marks
        self._rotor = np.exp(-1j * math.tau * turns * np.arange(_RUN_SAMPLES)).astype(np.complex64)
        self._cleaners: list[Cleaner] = []
        self._held: Block | None = None  # less than a run

    @property
    def shifting(self) -> bool | None:
        """None while undecided."""
        return None if self._shifted and self._plain else self._shifted is not None

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        # Both readings get the same runs, so that one can take over from the other.
        return [piece for run, gap in self._runs(block, gap_samples) for piece in self._push_run(run, gap)]

    def finish(self) -> list[Piece]:
        held, self._held = self._held, None
        pieces = self._push_run(held, 0) if held else []
        return pieces + self._choose(*(each.finish() if each else [] for each in (self._shifted, self._plain)))

    def _choose(self, shifted: list[Piece], plain: list[Piece]) -> list[Piece]:
        if self._shifted and self._plain and (self._shifted.heard or self._plain.heard):
            self.chosen = self._shifted if self._shifted.heard else self._plain
            self.chosen.listening = False
            self._shifted, self._plain = (self.chosen, None) if self._shifted.heard else (None, self.chosen)
        return shifted if self._shifted else plain

    def _runs(self, block: Block, gap_samples: int) -> Iterator[tuple[Block, int]]:
        """They end at fixed places, so that the result does not depend on how the stream was cut."""
        held, self._held = self._held, None
        if held and gap_samples:
            yield held, 0
        elif held:
            block = replace(block, samples=np.concatenate([held.samples, block.samples], axis=-1), start=held.start)
        if gap_samples:
            yield replace(block, samples=block.samples[..., :0]), gap_samples
        while block.samples.shape[-1] >= (count := _RUN_SAMPLES - block.start % _RUN_SAMPLES):
            yield replace(block, samples=block.samples[..., :count]), 0
            block = replace(block, samples=block.samples[..., count:], start=block.start + count)
        self._held = block

    def _push_run(self, run: Block, gap_samples: int) -> list[Piece]:
        shifted = self._shifted.push(self._shift(run), gap_samples) if self._shifted else []
        return self._choose(shifted, self._plain.push(run, gap_samples) if self._plain else [])

    def _shift(self, run: Block) -> Block:
        """The DC offset and the image belong to the source's centre, so they go first."""
        rows = np.array(run.samples, np.complex64, ndmin=2)
        self._cleaners = self._cleaners or [Cleaner(max(round(_RUN_SAMPLES * self._symbols), 1)) for _ in rows]
        rotor = self._rotor[: rows.shape[1]] * np.complex64(np.exp(-1j * math.tau * (self._turns * run.start % 1)))
        for row, cleaner in zip(rows, self._cleaners, strict=True):
            row[:] = cleaner.clean(row, self._full_scale) * rotor
        return replace(run, samples=rows.reshape(run.samples.shape))
