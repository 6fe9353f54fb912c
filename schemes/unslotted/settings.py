"""Settings of the `unslotted` scheme, and the band that they take."""

import math
from typing import ClassVar, Self

from pydantic import Field, model_validator

from ... import InputError
from ...decoder.codes.lengths import SPAN_SYMBOLS, unslotted_symbols
from ...radio.settings import ROLL_OFF, Radio
from ...sim.settings import Conditions
from ..settings import Replicas, check_sent_symbols, shares_of
from ..stream.settings import FRAME_S, StreamSettings

# From one channel to the next, in symbol rates.
HOP_SPACING = 1.5
MAX_REPLICAS = MAX_HOPS = 16
_SYMBOL_RATES_HZ = (1e3, 1e7)
# The carrier offsets that can be searched, in symbol rates. With hops, a wider search would reach the next channel.
_MAX_OFFSET, _MAX_HOPPING_OFFSET = 4.0, 0.7
_MAX_SENT_SYMBOLS = 1 << 26
# Of all antennas together: a frame's samples, and the symbol rates that the receiver holds in its window.
_MAX_FRAME_SAMPLES, _MAX_HELD_RATES = 1 << 25, 400


class UnslottedAir(StreamSettings, frozen=True):
    takes_payload_bytes: ClassVar[bool] = False
    methods: ClassVar[tuple[str, ...]] = ("capture", "peel", "combine")

    replicas: Replicas = 3
    payload_bits: int = Field(default=32, ge=0, le=256)
    hops: int = Field(default=1, ge=1, le=MAX_HOPS)
    max_offset_ppm: float = Field(default=25.0, ge=0, le=1000)

    @property
    def burst_symbols(self) -> int:
        return unslotted_symbols(self.id_bits + self.payload_bits)

    @property
    def mean_replicas(self) -> float:
        return sum(degree * share for degree, share in shares_of(self.replicas).items())

    @property
    def channel_centres(self) -> list[float]:
        """In symbol rates, lowest first."""
        return [HOP_SPACING * (channel - (self.hops - 1) / 2) for channel in range(self.hops)]

    def max_offset_hz(self, radio: Radio) -> float:
        return self.max_offset_ppm * 1e-6 * (radio.center_hz + self.channel_centres[-1] * radio.symbol_rate_hz)

    def half_width(self, radio: Radio) -> float:
        """How far a channel's bursts can reach from its centre, in symbol rates."""
        return (1 + ROLL_OFF) / 2 + self.max_offset_hz(radio) / radio.symbol_rate_hz

    def band_hz(self, radio: Radio) -> float:
        return 2 * (self.channel_centres[-1] + self.half_width(radio)) * radio.symbol_rate_hz

    @model_validator(mode="after")
    def _replicas_fit(self) -> Self:
        if (most := max(shares_of(self.replicas))) > MAX_REPLICAS:
            raise InputError(f'air.replicas is {most} but the limit of the scheme "unslotted" is {MAX_REPLICAS}')
        return self

    def check_radio(self, radio: Radio) -> None:
        symbol_rate_hz, (slowest_hz, fastest_hz) = radio.symbol_rate_hz, _SYMBOL_RATES_HZ
        super().check_radio(radio)
        if not slowest_hz <= symbol_rate_hz <= fastest_hz:
            raise InputError(
                f"radio.sample_rate_hz over radio.samples_per_symbol gives {symbol_rate_hz:g} symbols a second, "
                f'but the scheme "unslotted" takes {slowest_hz:,.0f} to {fastest_hz:,.0f}'
            )
        if (band_hz := self.band_hz(radio)) > radio.sample_rate_hz:
            needed = math.ceil(band_hz / symbol_rate_hz)
            raise InputError(
                f"air.hops = {self.hops} and air.max_offset_ppm = {self.max_offset_ppm:g} need {math.ceil(band_hz):,} "
                f"samples a second, but radio.sample_rate_hz is {radio.sample_rate_hz:,.0f}; for the same symbol rate, "
                f"set it to {needed * symbol_rate_hz:.0f} and radio.samples_per_symbol to {needed}"
            )
        most_hz = (_MAX_HOPPING_OFFSET if self.hops > 1 else _MAX_OFFSET) * symbol_rate_hz
        if self.max_offset_hz(radio) > most_hz:
            raise InputError(
                f"air.max_offset_ppm = {self.max_offset_ppm:g} is {self.max_offset_hz(radio):,.0f} Hz at "
                f"radio.center_hz, but with this symbol rate and air.hops = {self.hops} the limit is {most_hz:,.0f} "
                "Hz; lower it, or raise the symbol rate"
            )

        held_rates = radio.antennas * self.hops * 2 * self.half_width(radio)
        samples = radio.antennas * max(FRAME_S * radio.sample_rate_hz, SPAN_SYMBOLS * radio.samples_per_symbol)
        if held_rates > _MAX_HELD_RATES or samples > _MAX_FRAME_SAMPLES:
            raise InputError(
                f"radio.antennas = {radio.antennas} with air.hops = {self.hops} at {radio.sample_rate_hz:,.0f} "
                "samples a second is more than the receiver has room for; lower one of them"
            )

    def check(self, conditions: Conditions) -> None:
        super().check(conditions)
        check_sent_symbols(conditions, self.mean_replicas * self.burst_symbols, _MAX_SENT_SYMBOLS)
