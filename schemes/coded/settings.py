"""Settings of the blind `coded` scheme."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from ... import InputError
from ...decoder.codes.lengths import CHECK_BITS, convolutional_bits
from ...radio.settings import Radio
from ...sim.settings import Conditions
from ..settings import MAX_SENT_SYMBOLS, MessageAir, check_frame_size, check_sent_symbols

GUARD_SYMBOLS = 4


class CodedAir(MessageAir, frozen=True):
    takes_antennas: ClassVar[bool] = True
    methods: ClassVar[tuple[str, ...]] = ("capture", "peel", "combine", "soft")

    code: Literal["convolutional", "polar"] = "convolutional"
    pilots: int = Field(default=15, ge=1, le=1024)
    data_symbols: int | None = Field(default=None, ge=1, le=16384)

    @property
    def burst_data_symbols(self) -> int:
        """`data_symbols`, or what the code needs at a rate of about 1/3."""
        if self.data_symbols:
            return self.data_symbols
        bits = self.id_bits + self.payload_bits + CHECK_BITS
        return 1 << (3 * bits - 1).bit_length() - 1 if self.code == "polar" else self._fewest_data_symbols

    @property
    def burst_symbols(self) -> int:
        return self.pilots + self.burst_data_symbols

    @property
    def _fewest_data_symbols(self) -> int:
        bits = self.id_bits + self.payload_bits + CHECK_BITS
        return 1 << bits.bit_length() - 1 if self.code == "polar" else (convolutional_bits(bits) + 1) // 2

    @model_validator(mode="after")
    def _burst_fits(self) -> Self:
        if self.burst_data_symbols < self._fewest_data_symbols:
            raise InputError(
                f"air.data_symbols is {self.data_symbols} but the {self.code} code needs at least "
                f"{self._fewest_data_symbols} for this id and payload"
            )
        check_frame_size(self.slots, self.burst_symbols + GUARD_SYMBOLS)
        return self

    def check_radio(self, radio: Radio) -> None:
        check_frame_size(self.slots, self.burst_symbols + GUARD_SYMBOLS, radio.antennas)

    def check(self, conditions: Conditions) -> None:
        super().check(conditions)
        check_sent_symbols(conditions, self.mean_replicas * self.burst_symbols, MAX_SENT_SYMBOLS)

    def heeds(self, key: str) -> bool:
        return key != "channel.flip_probability"
