"""The `indexed` scheme's transmitter and receiver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...decoder.access.indexed.burst import build_bursts, burst_format, spell_messages
from ...decoder.access.indexed.receiver import IndexedDecoder
from ...decoder.access.message import columns_of
from ...decoder.core.outcome import FrameDecoder
from ...radio.settings import Radio
from ...sim.medium import Transmission
from ...sim.model import Packet, Plan
from ...sim.settings import Conditions
from ..base import FrameLayout
from ..cells import BurstScheme, ebn0_field, needed_snr_db, words_of
from ..clues import Sensitivity
from .settings import IndexedAir

_GAP_DB = 2.0
# With fewer the matrices are small, so two threads would spend more on handing over the GIL than they gain.
_ANTENNAS_FOR_THREADS = 16


class IndexedScheme(BurstScheme[IndexedAir]):
    def __init__(self, air: IndexedAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        self.layout = FrameLayout(slots=air.slots, slot_samples=air.burst_symbols, waveform=radio.link == "waveform")
        self.promise = self.promised(narrow_bursts=False, balanced_iq=True, spread_hz=radio.symbol_rate_hz)
        self.peels_in_parallel = radio.antennas >= _ANTENNAS_FOR_THREADS
        self._format = burst_format(**air.model_dump(exclude={"scheme"}))
        self._needed_db = needed_snr_db(air.coded_message_bits, air.data_symbols, _GAP_DB)
        self.sensitivity = Sensitivity(needed_snr_db=self._needed_db)

    def modulate(self, frame: int, packets: Sequence[Packet]) -> Transmission:
        words = words_of(packets, self.payload_bits)
        slots, pilots, bits = spell_messages(self._format, frame, words)
        truth = columns_of(words, self.payload_bits)
        plan = Plan(np.arange(len(words)), slots, self.air.slots, truth, {"pilot": pilots})
        return Transmission(plan, build_bursts(self._format, pilots, bits))

    def decoder(self) -> FrameDecoder:
        return IndexedDecoder(self._format, self.timing.closing_ms(), self.radio.antennas, self.decoding.cancels)

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        air = self.air
        energy = ebn0_field(conditions, air.burst_symbols / (air.id_bits + air.payload_bits))
        return super().truth_fields(conditions) | energy | {"needed_snr_db": self._needed_db}
