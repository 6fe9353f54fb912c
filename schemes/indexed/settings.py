"""Settings of the `indexed` scheme."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from ... import InputError
from ...decoder.codes.lengths import INDEXED_CHECK_BITS, polar_bits
from ...radio.settings import Radio
from ...sim.settings import Conditions
from ..settings import MAX_SENT_SYMBOLS, MAX_SLOTS, Air, check_frame_size, check_population, check_sent_symbols

_MAX_PILOTS = 1 << 16


class IndexedAir(Air, frozen=True):
    takes_antennas: ClassVar[bool] = True
    methods: ClassVar[tuple[str, ...]] = ("capture", "peel")

    slots: int = Field(default=12, ge=1, le=MAX_SLOTS)
    id_bits: int = Field(default=32, ge=1, le=48)
    payload_bits: int = Field(default=32, ge=0, le=256)
    index_bits: int = Field(default=14, ge=1, le=30)
    pilot_symbols: int = Field(default=452, ge=8, le=4096)
    data_symbols: int = Field(default=2048, ge=1, le=16384)

    @property
    def burst_symbols(self) -> int:
        return self.pilot_symbols + self.data_symbols

    @property
    def coded_message_bits(self) -> int:
        return self.id_bits + self.payload_bits - self.index_bits + INDEXED_CHECK_BITS

    @model_validator(mode="after")
    def _burst_fits(self) -> Self:
        fewest, most = (self.slots - 1).bit_length(), (self.slots * _MAX_PILOTS).bit_length() - 1
        if not fewest <= self.index_bits <= most:
            raise InputError(
                f"air.index_bits is {self.index_bits}, but to give each of {self.slots:,} slots from 1 to "
                f"{_MAX_PILOTS:,} pilots it must be in {fewest}..{most}"
            )
        if self.index_bits >= self.id_bits + self.payload_bits:
            raise InputError(
                f"air.index_bits is {self.index_bits} but must be fewer than the message's "
                f"{self.id_bits + self.payload_bits} bits"
            )
        if polar_bits(self.data_symbols) < 2 * self.coded_message_bits:
            raise InputError(
                f"air.data_symbols is {self.data_symbols} but the polar code needs at least "
                f"{1 << (self.coded_message_bits - 1).bit_length()} for this id and payload"
            )
        check_frame_size(self.slots, self.burst_symbols)
        return self

    def check_radio(self, radio: Radio) -> None:
        check_frame_size(self.slots, self.burst_symbols, radio.antennas)

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, self.id_bits)
        check_sent_symbols(conditions, self.burst_symbols, MAX_SENT_SYMBOLS)

    def heeds(self, key: str) -> bool:
        return key != "channel.flip_probability"
