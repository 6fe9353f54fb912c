"""The `unslotted` scheme. Its transmitter makes symbols for the pulse composer, since its samples must never change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...decoder.access.message import columns_of
from ...decoder.access.unslotted.burst import TAIL_SYMBOLS, build_replicas, known_symbols, packet_format
from ...decoder.codes.lengths import PREAMBLE_SYMBOLS, SPAN_SYMBOLS, UNSLOTTED_CHECK_BITS
from ...radio.free_composer import FreeBursts, FreeComposer, PulseComposer
from ...radio.settings import Promise, Radio
from ...sim.model import Packet
from ...sim.settings import Conditions
from ...sim.stream_medium import Modulated, Transmitter
from ..cells import ebn0_field, needed_snr_db, words_of
from ..clues import Clue, Sensitivity
from ..stream.interface import StreamReceiver
from ..stream.scheme import SlotlessScheme
from ..stream.settings import FRAME_S
from .diagnosis import what_was_seen
from .receiver import UnslottedReceiver
from .settings import UnslottedAir

_GAP_DB = 2.5


class UnslottedScheme(SlotlessScheme[UnslottedAir]):
    def __init__(self, air: UnslottedAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        self.longest_s = SPAN_SYMBOLS / radio.symbol_rate_hz
        self.burst_s = (air.burst_symbols + 2 * TAIL_SYMBOLS) / radio.symbol_rate_hz
        self.needed_band_hz = air.band_hz(radio)
        self.phone_power = 1 / radio.samples_per_symbol
        self.promise = Promise(
            band_hz=self.needed_band_hz, spread_hz=radio.symbol_rate_hz, narrow_bursts=False, balanced_iq=True
        )
        self._channels_hz = [centre * radio.symbol_rate_hz for centre in air.channel_centres]
        self._format = packet_format(air.key, air.hops, air.id_bits, air.payload_bits, air.replicas)
        self._known = known_symbols(self._format)[1]
        self._frame_symbols = round(FRAME_S * radio.symbol_rate_hz) * air.hops
        coded_bits = air.id_bits + air.payload_bits + UNSLOTTED_CHECK_BITS
        self._needed_db = needed_snr_db(coded_bits, air.burst_symbols - len(self._known), _GAP_DB)
        self.sensitivity = Sensitivity(
            needed_snr_db=self._needed_db,
            replicas=air.mean_replicas,
            noise_band_hz=radio.symbol_rate_hz,
            packet_air_s=air.mean_replicas * air.burst_symbols / radio.symbol_rate_hz,
        )

    def receiver(self) -> StreamReceiver:
        return UnslottedReceiver(self._format, self.air, self.radio, self.decoding)

    def transmitter(self, rng: np.random.Generator) -> Transmitter:
        return self

    def duration_s(self, packet: Packet) -> float:
        return self.longest_s

    def on_air_s(self, packet: Packet) -> float:
        return self.modulate([packet]).bursts.values.size / self.radio.symbol_rate_hz

    def modulate(self, packets: Sequence[Packet]) -> Modulated:
        words = words_of(packets, self.air.payload_bits)
        senders, delays_symbols, channels, symbols = build_replicas(self._format, words)
        carriers_hz = np.array(self._channels_hz)[channels]
        bursts = FreeBursts(symbols, delays_symbols / self.radio.symbol_rate_hz, carriers_hz, np.zeros(len(senders)))
        return Modulated(senders, bursts, columns_of(words, self.air.payload_bits), channels)

    def composer(self, antennas: int) -> FreeComposer:
        return PulseComposer(self.radio, antennas)

    @property
    def what_sets_the_band(self) -> str:
        return f"air.hops = {self.air.hops} and air.max_offset_ppm = {self.air.max_offset_ppm:g} need"

    def why_no_phones(self, samples: NDArray[np.complex64], rate_hz: float) -> Clue:
        return what_was_seen(samples, rate_hz, self._known[:PREAMBLE_SYMBOLS], self.air, self.radio)

    def status_fields(self) -> dict[str, Any]:
        channels = {
            "centres_hz": self._channels_hz,
            "max_offset_hz": self.air.max_offset_hz(self.radio),
            "burst_s": self.air.burst_symbols / self.radio.symbol_rate_hz,
            "packet_s": self.longest_s,
        }
        return super().status_fields() | {"channels": channels}

    def slots_per_frame(self, conditions: Conditions) -> float:
        return max(round(self._frame_symbols / self.air.burst_symbols), 1)

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        air, bits = self.air, self.air.id_bits + self.air.payload_bits
        return super().truth_fields(conditions) | {
            "frame_symbols": self._frame_symbols,
            "burst_s": air.burst_symbols / self.radio.symbol_rate_hz,
            "needed_snr_db": self._needed_db,
            **ebn0_field(conditions, air.mean_replicas * air.burst_symbols / bits),
        }
