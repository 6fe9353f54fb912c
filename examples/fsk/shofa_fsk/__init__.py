"""The scheme `fsk`: packets as a CC1101 radio chip sends them, and a receiver that peels them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from shofa import InputError
from shofa.schemes import Emission, Heard, HeardBurst, StreamScheme, StreamSettings

from .modem import BIT_LENGTHS, Burst, Samples, packets_in
from .packet import LEAST_PREAMBLE_BYTES, MOST_BODY_BYTES, MOST_PREAMBLE_BYTES, PREAMBLE, bits_of, body_of


class FskSettings(StreamSettings, frozen=True):
    sync_word: str = Field(default="d391d391", pattern="^([0-9a-fA-F]{2}){2,4}$")
    bit_rate_hz: float = Field(default=10_000, ge=600, le=500_000)  # the receiver searches 6% either way
    deviation_hz: float = Field(default=20_000, ge=1_500, le=400_000)  # the receiver measures each packet's own
    preamble_bytes: int = Field(default=4, ge=LEAST_PREAMBLE_BYTES, le=MOST_PREAMBLE_BYTES)  # likewise


class Fsk(StreamScheme):
    name, Settings, carries_id = "fsk", FskSettings, False

    def __init__(self, air: FskSettings, setup: Any) -> None:
        super().__init__(air, setup)
        self.sync_word, self.bit_length = bytes.fromhex(air.sync_word), setup.rate_hz / air.bit_rate_hz
        self.longest_s = 8 * (MOST_PREAMBLE_BYTES + 4 + MOST_BODY_BYTES) * BIT_LENGTHS[-1] / air.bit_rate_hz
        self.band_hz, self.noise_band_hz = 0.75 * setup.rate_hz, air.bit_rate_hz
        self.width_hz = 2 * air.deviation_hz + air.bit_rate_hz
        if setup.rate_hz < (least_hz := max(2 * self.width_hz, 8 * air.bit_rate_hz)):
            raise InputError(f"this bit rate and deviation need a radio.sample_rate_hz of at least {least_hz:,.0f}")

    def transmit(self, id: int, payload: bytes, rng: np.random.Generator) -> list[Emission]:
        bits = bits_of(PREAMBLE * self.air.preamble_bytes + self.sync_word + body_of(payload))
        burst = Burst(bits, 0, self.bit_length, deviation=2 * np.pi * self.air.deviation_hz / self.setup.rate_hz)
        return [Emission(samples=burst.samples, bandwidth_hz=self.width_hz)]

    def receive(self, samples: Samples) -> Iterator[Heard]:
        header, rate_hz = bits_of(PREAMBLE * LEAST_PREAMBLE_BYTES + self.sync_word), self.setup.rate_hz
        packets = packets_in(np.atleast_2d(samples), header, self.bit_length, peel=self.setup.method == "peel")
        for payload, burst, snr_db in sorted(packets, key=lambda packet: packet[1].start):
            time_s, carrier_hz = burst.start / rate_hz, burst.carrier * rate_hz / (2 * np.pi)
            width_hz = (abs(burst.deviation) / np.pi + 1 / burst.bit_length) * rate_hz
            place = HeardBurst(time_s, carrier_hz, snr_db, True, len(burst.times) / rate_hz, width_hz)
            yield Heard(payload=payload, time_s=time_s, carrier_hz=carrier_hz, snr_db=snr_db, bursts=[place])
