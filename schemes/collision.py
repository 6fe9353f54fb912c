"""The textbook `collision` channel: slotted ALOHA with one replica, CRDSA with two or three, IRSA with a mix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..decoder.access.burst import replica_slots
from ..decoder.access.collision import CollisionDecoder
from ..decoder.access.message import columns_of, word_count
from ..decoder.core.hashing import degree_table
from ..decoder.core.outcome import FrameDecoder
from ..radio.settings import Radio
from ..sim.model import Feedback, Medium, Outside, Packet, Plan
from ..sim.settings import Conditions
from .base import FrameLayout
from .cells import CellScheme, words_of
from .coded.settings import GUARD_SYMBOLS, CodedAir
from .settings import MessageAir


class CollisionAir(MessageAir, frozen=True):
    """It has no gains and no noise, so [channel] and [impairments] do nothing."""


class CollisionScheme(CellScheme[CollisionAir]):
    def __init__(self, air: CollisionAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        # Slots last as long as `coded` ones, so that the two compare in delay as well.
        coded = CodedAir(scheme="coded", id_bits=air.id_bits, payload_bits=air.payload_bits)
        self.layout = FrameLayout(
            slots=air.slots,
            slot_samples=2 * (1 + word_count(air.payload_bits)),
            sample_type="uint32",
            slot_s=(coded.burst_symbols + GUARD_SYMBOLS) / radio.symbol_rate_hz,
        )

    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium:
        return _Medium(self.air)

    def decoder(self) -> FrameDecoder:
        return CollisionDecoder(
            self.air.key,
            degree_table(self.air.replicas),
            self.payload_bits,
            self.timing.closing_ms(),
            self.decoding.cancels,
        )


class _Medium:
    def __init__(self, air: CollisionAir) -> None:
        self._air, self._degrees = air, degree_table(air.replicas)
        self._words = np.empty((0, word_count(air.payload_bits)), np.uint64)
        self._senders = self._slots = np.empty(0, np.int64)
        self._closed = 0

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        air = self._air
        self._words, self._closed = words_of(packets, air.payload_bits), 0
        self._senders, self._slots = replica_slots(air.key, frame, self._words, self._degrees, air.slots)
        return Plan(self._senders, self._slots, air.slots, columns_of(self._words, air.payload_bits), {})

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[np.uint32]:
        rows = np.zeros((closed_slots - self._closed, 1 + self._words.shape[1]), np.uint64)
        slots, self._closed = self._slots[bursts] - self._closed, closed_slots
        rows[:, 0] = np.bincount(slots, minlength=len(rows))
        np.bitwise_xor.at(rows[:, 1:], slots, self._words[self._senders[bursts]])
        return rows.view(np.uint32).ravel()
