"""The blind `coded` scheme: pilots, a channel code and a check, so that no gain need be known."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...decoder.access.burst import build_bursts, burst_format
from ...decoder.access.coded import CodedDecoder
from ...radio.settings import Radio
from ...scenarios import Scenario
from ...sim.medium import Transmission
from ...sim.model import Packet, Plan
from ..base import FrameDecoder, Layout
from ..cells import BurstScheme
from ..messages import MessageDecoder, phones_of, words_of
from .settings import GUARD_SYMBOLS, CodedAir


class CodedScheme(BurstScheme[CodedAir]):
    def __init__(self, air: CodedAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        slot_symbols = air.burst_symbols + GUARD_SYMBOLS
        self.layout = Layout(slots=air.slots, slot_samples=slot_symbols, waveform=radio.link == "waveform")
        self._format = burst_format(
            key=air.key,
            slots=air.slots,
            replicas=air.replicas,
            id_bits=air.id_bits,
            payload_bits=air.payload_bits,
            pilots=air.pilots,
            code=air.code,
            data_symbols=air.burst_data_symbols,
        )

    def modulate(self, frame: int, packets: Sequence[Packet], rng: np.random.Generator) -> Transmission:
        words = words_of(packets, self.payload_bits)
        senders, slots, symbols = build_bursts(self._format, frame, words)
        return Transmission(Plan(senders, slots, self.air.slots, phones_of(words, self.payload_bits)), symbols)

    def decoder(self) -> FrameDecoder:
        # The beacon sets the waveform link's scale, and its tail and a converter's rounding lie 30 dB below a phone.
        return _Decoder(CodedDecoder(self._format, GUARD_SYMBOLS, 1e-3 if self.layout.waveform else 0), self)

    def facts(self, scenario: Scenario) -> dict[str, float]:
        air = self.air
        symbols_per_bit = air.mean_replicas * air.burst_symbols / (air.id_bits + air.payload_bits)
        return super().facts(scenario) | {"ebn0_db": scenario.channel.snr_db + 10 * math.log10(symbols_per_bit)}


class _Decoder(MessageDecoder):
    def __init__(self, peeler: CodedDecoder, scheme: CodedScheme) -> None:
        super().__init__(peeler, scheme.payload_bits, scheme.timing)
        self._coded = peeler

    def constellation(self) -> NDArray[np.complex64] | None:
        return self._coded.constellation(0) if len(self._coded.found()) else None
