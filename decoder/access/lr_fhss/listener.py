"""The whole LR-FHSS receiver: samples in, and packets out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .frame import Header
from .peeling import Found, Listening, Peeler
from .strips import Strips

# LoRaWAN's, and RadioLib's.
USUAL_SYNC_WORDS = (0x2C0F7995, 0x12AD101B)
_ROUNDS, _LAST_ROUNDS = 3, 16


class Listener:
    """Until the first packet is decoded, it also listens with I and Q swapped, and for the other usual sync words."""

    def __init__(self, listening: Listening, strips: Strips) -> None:
        self._strips = strips
        self._peelers = [Peeler(self._strips, listening, mirrored) for mirrored in (False, True)]
        self._scouts = {
            word: Peeler(self._strips, replace(listening, sync_word=word, cancels=False), mirrored=False)
            for word in USUAL_SYNC_WORDS
            if word != listening.sync_word
        }
        self.other_sync_word: int | None = None  # one with which headers have been read
        self._peelers[0].compile()

    @property
    def settled(self) -> int:
        return min(peeler.settled for peeler in self._peelers)

    @property
    def mirrored(self) -> bool:
        return self._peelers[0].mirrored

    @property
    def last_header(self) -> Header | None:
        return next((peeler.last_header for peeler in self._peelers if peeler.last_header), None)

    def push(self, rows: NDArray[np.complex64]) -> Iterator[Found]:
        """Take samples by antenna. Each packet must be used before the next is asked for."""
        for _ in self._strips.push(rows):
            yield from self._step()

    def finish(self) -> Iterator[Found]:
        for _ in self._strips.flush():
            yield from self._step()
        yield from self._peel(_LAST_ROUNDS, unfinished_too=True)

    def _step(self) -> list[Found]:
        for peeler in (*self._peelers, *self._scouts.values()):
            peeler.begin_step()
        for word, scout in self._scouts.items():
            scout.read_headers()
            if scout.last_header:
                self.other_sync_word = word
        self._scouts.pop(self.other_sync_word, None)  # type: ignore
        return self._peel(_ROUNDS, unfinished_too=False)

    def _peel(self, rounds: int, unfinished_too: bool) -> list[Found]:
        for peeler in self._peelers:
            peeler.peel(rounds, until_done=unfinished_too)
        # A radio's IQ image is a faint packet of the other kind, so the stronger kind is the true one.
        strongest = max(self._peelers, key=lambda peeler: peeler.strongest_power)
        if strongest.strongest_power:
            self._peelers, self._scouts = [strongest], {}
        return strongest.collect(unfinished_too)
