"""Settings of the `lr-fhss` scheme, and the band that they take."""

import math
import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ... import InputError
from ...decoder.access.lr_fhss.frame import CODING_RATES, longest_payload
from ...decoder.access.lr_fhss.hopping import CHANNEL_SLOTS, GRID_SLOTS, LEAST_BANDWIDTH_CODE
from ...decoder.access.lr_fhss.shape import BIT_RATE_HZ
from ...radio.settings import Radio
from ...sim.settings import Conditions
from ..stream.settings import StreamSettings

_MODE_KEYS = ("bandwidth_hz", "coding_rate", "headers", "grid_hz")
DATA_RATES = {
    "DR8": (136_719, "1/3", 3, 3906),
    "DR9": (136_719, "2/3", 2, 3906),
    "DR10": (335_938, "1/3", 3, 3906),
    "DR11": (335_938, "2/3", 2, 3906),
    "DR5": (1_523_438, "1/3", 3, 25_391),
    "DR6": (1_523_438, "2/3", 2, 25_391),
}
_MOST_PHONES = 5000  # in a frame
# Of all antennas together. The receiver keeps 134 bytes for each hertz.
_MOST_SEARCHED_HZ = 8e6


class LrFhssAir(StreamSettings, frozen=True):
    id_bits: int = Field(default=32, ge=1, le=32)
    sync_word: str = "2C0F7995"
    bandwidth_hz: float = Field(default=136_719, ge=20_000, le=2_000_000)
    coding_rate: Literal["1/3", "1/2", "2/3", "5/6"] = "1/3"
    headers: int = Field(default=3, ge=1, le=4)
    grid_hz: float = Field(default=3906, ge=2000, le=50_000)
    data_rate: Literal["DR8", "DR9", "DR10", "DR11", "DR5", "DR6"] | None = None
    max_offset_ppm: float = Field(default=25.0, ge=0, le=1000)
    max_slide_hz_per_s: float = Field(default=0.0, ge=0, le=1000)

    @property
    def bandwidth_code(self) -> int:
        return _nearest(CHANNEL_SLOTS, self.bandwidth_hz)

    @property
    def grid_code(self) -> int:
        return _nearest(GRID_SLOTS, self.grid_hz)

    @property
    def rate_code(self) -> int:
        return CODING_RATES.index(self.coding_rate)

    @property
    def channel_hz(self) -> float:
        return CHANNEL_SLOTS[self.bandwidth_code] * BIT_RATE_HZ

    def searched_hz(self, radio: Radio) -> float:
        """The channel, and as far on each side as a crystal's error and a device offset can move a hop."""
        grid_slots = max(
            slots for slots, least in zip(GRID_SLOTS, LEAST_BANDWIDTH_CODE, strict=True) if self.bandwidth_code >= least
        )
        return self.channel_hz + 2 * self.max_offset_ppm * 1e-6 * radio.center_hz + grid_slots * BIT_RATE_HZ

    @field_validator("sync_word", mode="before")
    @classmethod
    def _eight_hex_digits(cls, given: Any) -> str:
        if not isinstance(given, str) or not (digits := re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]{8})", given.strip())):
            raise InputError(
                f'air.sync_word is {given!r:.40} but must be eight hex digits in quotes, such as "12AD101B"'
            )
        return digits[1].upper()

    @model_validator(mode="after")
    def _mode_agrees(self) -> Self:
        for key, value in zip(_MODE_KEYS, DATA_RATES[self.data_rate], strict=True) if self.data_rate else ():
            if (given := getattr(self, key)) not in (value, type(self).model_fields[key].default):
                raise InputError(
                    f'air.data_rate = "{self.data_rate}" sets air.{key} to {value}, but it is {given}; leave one out'
                )
            # The key stays unset, so that it follows a later change of data rate.
            vars(self)[key] = value
        if self.bandwidth_code < (least := LEAST_BANDWIDTH_CODE[self.grid_code]):
            raise InputError(
                f"air.grid_hz = {self.grid_hz:g} needs an air.bandwidth_hz of at least "
                f"{CHANNEL_SLOTS[least] * BIT_RATE_HZ:.0f}, but it is {self.bandwidth_hz:.0f}"
            )
        return self

    def check_radio(self, radio: Radio) -> None:
        super().check_radio(radio)
        if radio.antennas * self.searched_hz(radio) > _MOST_SEARCHED_HZ:
            raise InputError(
                f"air.bandwidth_hz and air.max_offset_ppm give {math.ceil(self.searched_hz(radio)):,} Hz to search on "
                f"each of radio.antennas = {radio.antennas}, and the limit is {_MOST_SEARCHED_HZ:,.0f} Hz in all"
            )

    def check(self, conditions: Conditions) -> None:
        super().check(conditions)
        traffic = conditions.traffic
        self.check_payload(traffic.payload_lengths[-1], "traffic.payload_bytes asks for")
        if traffic.model in ("fixed", "poisson") and traffic.phones > _MOST_PHONES:
            raise InputError(f'traffic.phones is {traffic.phones:,}; the limit of "lr-fhss" is {_MOST_PHONES:,}')

    def check_payload(self, length: int, what_has: str = "a payload has") -> None:
        if length > (most := longest_payload(self.rate_code, self.headers)):
            raise InputError(
                f"{what_has} {length} bytes, but the limit is {most} at a coding rate of {self.coding_rate} "
                f"with {self.headers} header{'s' * (self.headers > 1)}"
            )


def _nearest(widths_slots: tuple[int, ...], hertz: float) -> int:
    return min(range(len(widths_slots)), key=lambda code: abs(widths_slots[code] * BIT_RATE_HZ - hertz))
