"""The [radio] and [impairments] tables of a scenario, and what a scheme promises of its signal."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, Field

ROLL_OFF = 0.35  # of the pulse
MAX_DELAY_SYMBOLS = 16
MAX_ANTENNAS = 64


class Radio(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """What transmitter and receiver agree on."""

    link: Literal["waveform", "symbols"] = "waveform"
    sample_rate_hz: float = Field(default=1_024_000.0, ge=1, le=1e10)
    samples_per_symbol: int = Field(default=4, ge=2, le=32)
    center_hz: float = Field(default=915e6, ge=0, le=1e12)
    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS)

    @property
    def symbol_rate_hz(self) -> float:
        return self.sample_rate_hz / self.samples_per_symbol


class Impairments(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """What real radios do to the signal. The decoder is never told."""

    phone_offset_hz: float = Field(default=0.0, ge=0)
    phone_ppm: float = Field(default=0.0, ge=0, le=1000)
    phone_slide_hz_per_s: float = Field(default=0.0, ge=0, le=1e6)
    phone_timing_symbols: float = Field(default=0.0, ge=0, le=2)
    carrier_offset_hz: float = 0.0
    clock_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    source_rate_hz: float | None = Field(default=None, gt=0)
    gain_step_db: float = Field(default=0.0, ge=-60, le=60)
    gain_step_every_s: float = Field(default=0.25, ge=1e-3)
    antenna_gain_db: tuple[Annotated[float, Field(ge=-200, le=60)], ...] = Field(default=(), max_length=MAX_ANTENNAS)
    antenna_phase_deg: tuple[float, ...] = Field(default=(), max_length=MAX_ANTENNAS)
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    dc_offset: float = Field(default=0.0, ge=-10, le=10)
    adc_bits: int | None = Field(default=None, ge=2, le=16)
    adc_headroom_db: float = Field(default=12.0, ge=-20, le=60)
    swap_iq: bool = False
    drop_samples: int = Field(default=0, ge=0, le=10**12)
    drop_every_s: float = Field(default=1.0, ge=1e-3)

    def of_receiver(self) -> list[str]:
        """The keys in use that act on samples, and so need the waveform link."""
        return [key for key in self.model_dump(exclude_defaults=True) if not key.startswith("phone_")]


@dataclass(frozen=True, kw_only=True)
class Promise:
    """What the cleaning stage may assume of a scheme's signal. With the defaults it assumes nothing."""

    band_hz: float = 0.0  # the signal lies within half of this of the centre; 0 if that is not known
    mistuning_hz: float = 0.0  # so much at either edge of the band is used only when the radio is far off tune
    spread_hz: float = 0.0  # every burst spreads its power evenly over this width, as random symbols at this rate do
    narrow_bursts: bool = True  # a burst may have a mean of its own, or look like a carrier
    steady_s: float = 0.0  # with narrow bursts: a carrier that lasts this long is not the scheme's
    silent_symbols: int = 0  # with narrow bursts: nothing is sent for so long, once in every `steady_s`
    balanced_iq: bool = False  # I and Q have equal power and are uncorrelated, so an imbalance is the radio's
    own_image: float = 0.0  # with that: the strongest image that the signal itself can seem to have
    most_wait_s: float = math.inf  # how long samples may be held back, for a receiver that must answer in time

    def uses(self, low_hz: float, high_hz: float) -> bool:
        """Whether the bursts use any of these frequencies."""
        edge_hz = (self.band_hz or math.inf) / 2 - self.mistuning_hz
        return bool(low_hz < edge_hz and high_hz > -edge_hz)
