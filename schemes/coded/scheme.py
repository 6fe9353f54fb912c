"""The `coded` scheme's transmitter and receiver."""

from collections.abc import Sequence
from typing import Any

from ...decoder.access.burst import BurstFormat, build_bursts, burst_format, pilots_of
from ...decoder.access.coded.receiver import CodedDecoder
from ...decoder.access.message import columns_of
from ...decoder.codes.lengths import CHECK_BITS
from ...decoder.core.outcome import FrameDecoder
from ...radio.settings import Radio
from ...sim.medium import Transmission
from ...sim.model import Packet, Plan
from ...sim.settings import Conditions
from ..base import FrameLayout
from ..cells import BurstScheme, ebn0_field, needed_snr_db, words_of
from ..clues import Sensitivity
from .settings import GUARD_SYMBOLS, CodedAir

_GAPS_DB = {"convolutional": 3.3, "polar": 2.2}


def format_of(air: CodedAir) -> BurstFormat:
    return burst_format(
        key=air.key,
        slots=air.slots,
        replicas=air.replicas,
        id_bits=air.id_bits,
        payload_bits=air.payload_bits,
        pilots=air.pilots,
        code=air.code,
        data_symbols=air.burst_data_symbols,
    )


class CodedScheme(BurstScheme[CodedAir]):
    peels_in_parallel = True

    def __init__(self, air: CodedAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        slot_symbols = air.burst_symbols + GUARD_SYMBOLS
        self.layout = FrameLayout(slots=air.slots, slot_samples=slot_symbols, waveform=radio.link == "waveform")
        self.promise = self.promised(narrow_bursts=False, balanced_iq=True, spread_hz=radio.symbol_rate_hz)
        self._format = format_of(air)
        coded_bits = air.id_bits + air.payload_bits + CHECK_BITS
        self._needed_db = needed_snr_db(coded_bits, air.burst_data_symbols, _GAPS_DB[air.code])
        self.sensitivity = Sensitivity(
            needed_snr_db=self._needed_db, replicas=air.mean_replicas, guard_symbols=GUARD_SYMBOLS
        )

    def modulate(self, frame: int, packets: Sequence[Packet]) -> Transmission:
        words = words_of(packets, self.payload_bits)
        senders, slots, symbols = build_bursts(self._format, frame, words)
        truth = columns_of(words, self.payload_bits)
        pilots = pilots_of(self._format, frame, words[senders], slots)
        return Transmission(Plan(senders, slots, self.air.slots, truth, {"pilot": pilots}), symbols)

    def decoder(self) -> FrameDecoder:
        # The beacon sets the waveform link's scale, and its tail and a converter's rounding lie 30 dB below a phone.
        negligible_power = 1e-3 if self.layout.waveform else 0
        return CodedDecoder(
            self._format,
            GUARD_SYMBOLS,
            self.timing.closing_ms(),
            negligible_power,
            self.radio.antennas,
            self.decoding.method or "peel",
        )

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        bits = self.air.id_bits + self.air.payload_bits
        energy = ebn0_field(conditions, self.air.mean_replicas * self.air.burst_symbols / bits)
        return super().truth_fields(conditions) | energy | {"needed_snr_db": self._needed_db}
