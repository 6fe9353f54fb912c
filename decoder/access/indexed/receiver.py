"""The `indexed` scheme's decoder. A phone sends once, so each slot is peeled alone as soon as it is whole."""

import numpy as np
from numpy.typing import NDArray

from ...core.outcome import EMPTY, RESOLVED, STUCK, Columns, FrameDecoder, Outcome
from ..message import columns_of, word_count
from .burst import BurstFormat, messages_in
from .reading import new_reader
from .slot import LONGEST_LIST, PeeledSlot, peel_slot


class IndexedDecoder(FrameDecoder):
    def __init__(self, form: BurstFormat, closing_ms: NDArray[np.float64], antennas: int, cancels: bool) -> None:
        self._cancels = cancels
        self._form, self._closing_ms, self._reader = form, closing_ms, new_reader(form, LONGEST_LIST)
        self._slot = np.empty((antennas, len(form.instants) + form.data_symbols), np.complex64)
        self._word_count = word_count(form.payload_bits)
        self.start(0)

    def start(self, frame: int) -> None:
        self._frame, self._filled = frame, 0
        self._peeled: list[PeeledSlot] = []
        self._words: list[list[int]] = []

    def push(self, symbols: NDArray[np.complex64]) -> None:
        rows, length = np.atleast_2d(symbols), self._slot.shape[1]
        while rows.shape[1]:
            taken, rows = rows[:, : length - self._filled], rows[:, length - self._filled :]
            self._slot[:, self._filled : self._filled + taken.shape[1]] = taken
            self._filled = (self._filled + taken.shape[1]) % length
            if not self._filled:
                self._peeled.append(
                    peel_slot(self._form, self._reader, self._frame, len(self._peeled), self._slot, self._cancels)
                )
                self._words += messages_in(self._form, self._peeled[-1].bits).tolist()

    def found(self, first: int) -> Columns:
        return columns_of(
            np.array(self._words[first:], np.uint64).reshape(-1, self._word_count), self._form.payload_bits
        )

    def finish(self) -> Outcome:
        peeled = self._peeled
        slots = np.repeat(np.arange(len(peeled)), [len(slot.bits) for slot in peeled])
        snr_db = np.round(10 * np.log10(np.concatenate([slot.snr for slot in peeled]) + 1e-9), 1)
        states = [STUCK if slot.stuck else RESOLVED if len(slot.bits) else EMPTY for slot in peeled]
        more = {"slot": slots, "decoded_ms": self._closing_ms[slots], "snr_db": snr_db}
        return Outcome({**self.found(0), **more}, np.array(states, np.uint8), slots[:, None])

    def constellation(self) -> NDArray[np.complex64] | None:
        return next((slot.first_burst for slot in self._peeled if len(slot.bits)), None)
