"""The [traffic] and [channel] tables of a scenario, and all else that a simulation is told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from .. import InputError
from ..radio.settings import Impairments
from .model import Arrival

MAX_PHONES = 1_000_000

_Path = tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(ge=-100, le=100)]]


class Traffic(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    model: Literal["fixed", "poisson", "alarm", "trace"] = "fixed"
    phones: int = Field(default=300, ge=0, le=MAX_PHONES)
    alarm_s: float = Field(default=10.0, gt=0)
    trace: Path | None = None
    max_attempts: int = Field(default=1, ge=1, le=1000)
    backoff_frames: int = Field(default=4, ge=0, le=10_000)

    @model_validator(mode="after")
    def _trace_goes_with_its_model(self) -> Self:
        if self.model == "trace" and self.trace is None:
            raise InputError('traffic.model is "trace" but traffic.trace names no CSV file')
        if self.model != "trace" and self.trace is not None:
            raise InputError(f'traffic.trace is set but traffic.model is "{self.model}"; set the model to "trace"')
        return self


class Channel(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    fading: Literal["slot", "frame", "none"] = "slot"
    snr_db: float = Field(default=10.0, ge=-100, le=300)
    ebn0_db: float | None = Field(default=None, ge=-50, le=200)  # if set, loading works out `snr_db` from it
    background: Path | None = None
    background_format: str | None = None
    background_db: float | None = Field(default=None, ge=-100, le=100)
    antenna_correlation: float = Field(default=0.0, ge=0, le=1)
    rician_k: float = Field(default=0.0, ge=0, le=1e6)
    doppler_hz: float = Field(default=0.0, ge=0)
    multipath: tuple[_Path, ...] = Field(default=(), max_length=12)  # delay in microseconds, power in dB
    cell_radius_m: float | None = Field(default=None, gt=0)
    min_distance_m: float = Field(default=35.0, gt=0)
    path_loss_exponent: float = Field(default=3.76, ge=0, le=8)
    shadowing_db: float = Field(default=0.0, ge=0, le=30)
    power_control: float = Field(default=0.0, ge=0, le=1)
    power_control_error_db: float = Field(default=0.0, ge=0, le=30)
    flip_probability: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.doppler_hz and self.fading != "frame":
            raise InputError(
                f'channel.doppler_hz moves one gain through the frame, but channel.fading is "{self.fading}"; '
                'set it to "frame"'
            )
        if self.rician_k and self.fading == "none":
            raise InputError('channel.rician_k shapes the fading, but channel.fading is "none"')
        if self.cell_radius_m is not None and not 1 <= self.cell_radius_m / self.min_distance_m <= 1e4:
            raise InputError(
                f"channel.cell_radius_m is {self.cell_radius_m:g} but must be 1 to 10,000 times "
                f"channel.min_distance_m, {self.min_distance_m:g}"
            )
        for key in ("background_format", "background_db"):
            if getattr(self, key) not in (None, "") and self.background is None:
                raise InputError(f"channel.{key} is set but channel.background names no file")
        if self.antenna_correlation and self.fading == "none":
            raise InputError('channel.antenna_correlation shapes the fading, but channel.fading is "none"')
        return self


@dataclass(frozen=True)
class Conditions:
    """What a simulation is told and its decoder never is."""

    seed: int
    frames: int
    traffic: Traffic
    channel: Channel
    impairments: Impairments
    arrivals: Sequence[Arrival] = ()  # those of `traffic.trace`
    background: Any = None  # the samples of `channel.background`
    traffic_script: Callable[..., Any] | None = None
    channel_script: Callable[..., Any] | None = None
    antennas: int = 1  # for limits
