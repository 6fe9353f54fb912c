"""The [traffic] and [channel] tables of a scenario, and all else that a simulation is told."""

import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationError,
    model_serializer,
    model_validator,
)

from .. import InputError
from ..radio.settings import Impairments
from .model import Arrival

MAX_PHONES = 1_000_000
MAX_PAYLOAD_BYTES = 255
SNR_RANGE_DB = (-100, 300)
_THERMAL_NOISE_DBM_PER_HZ = -174.0

_Level = Annotated[float, Field(ge=-100, le=100)]
_Path = tuple[Annotated[float, Field(ge=0)], _Level]


def _valid_payload_bytes(value: Any) -> int | tuple[int, int]:
    ends = tuple(value) if isinstance(value, list | tuple) else (value, value)
    if not (len(ends) == 2 and all(type(end) is int for end in ends) and 0 <= ends[0] <= ends[1] <= MAX_PAYLOAD_BYTES):
        raise InputError(
            f"traffic.payload_bytes is {value!r:.40} but must be a length or [least, most], "
            f"in whole bytes from 0 to {MAX_PAYLOAD_BYTES}"
        )
    return ends if isinstance(value, list | tuple) else value


class Traffic(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    model: Literal["fixed", "poisson", "alarm", "trace", "periodic"] = "fixed"
    phones: int = Field(default=300, ge=0, le=MAX_PHONES)
    devices: int | None = Field(default=None, ge=1, le=MAX_PHONES)  # a fixed population
    period_s: float | None = Field(default=None, ge=1e-4, le=1e9)  # between a device's packets, in place of `phones`
    duty_cycle: float = Field(default=1.0, ge=1e-9, le=1)
    alarm_s: float = Field(default=10.0, gt=0)
    trace: Path | None = None
    max_attempts: int = Field(default=1, ge=1, le=1000)
    backoff_frames: int = Field(default=4, ge=0, le=10_000)
    max_backoff_frames: int | None = Field(default=None, ge=0, le=10_000)  # if set, the window doubles up to this
    payload_bytes: Annotated[Any, PlainValidator(_valid_payload_bytes)] = 12  # a length, or the least and the most

    @property
    def payload_lengths(self) -> range:
        least, most = self.payload_bytes if isinstance(self.payload_bytes, tuple) else (self.payload_bytes,) * 2
        return range(least, most + 1)

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Without what loading would refuse: `payload_bytes` unless it was given, and `phones` beside a period."""
        left_out = {"payload_bytes"} - self.model_fields_set | ({"phones"} if self.period_s else set())
        return {key: value for key, value in dump(self).items() if key not in left_out}

    @model_validator(mode="after")
    def _period_goes_with_devices(self) -> Self:
        if self.model == "periodic" and self.period_s is None:
            raise InputError('traffic.model is "periodic", which needs traffic.period_s in place of traffic.phones')
        if self.period_s is not None and self.model not in ("periodic", "poisson"):
            raise InputError(
                f'traffic.period_s is set but traffic.model is "{self.model}"; set the model to "periodic" or "poisson"'
            )
        if self.period_s is not None and self.devices is None:
            raise InputError("traffic.period_s is the time between one device's packets, so it needs traffic.devices")
        return self

    @model_validator(mode="after")
    def _trace_goes_with_its_model(self) -> Self:
        if self.model == "trace" and self.trace is None:
            raise InputError('traffic.model is "trace" but traffic.trace names no CSV file')
        if self.model != "trace" and self.trace is not None:
            raise InputError(f'traffic.trace is set but traffic.model is "{self.model}"; set the model to "trace"')
        return self

    @model_validator(mode="after")
    def _window_can_grow(self) -> Self:
        if self.max_backoff_frames is not None and self.max_backoff_frames < self.backoff_frames:
            raise InputError(
                f"traffic.max_backoff_frames is {self.max_backoff_frames} but must be at least "
                f"traffic.backoff_frames, {self.backoff_frames}"
            )
        return self


class Interferer(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    kind: Literal["carrier", "lora", "fsk", "ook"]
    level_db: _Level = 0.0  # its power while it sends, against a phone at unit gain
    offset_hz: float = 0.0
    bandwidth_hz: float = Field(default=125e3, ge=0)  # a carrier has none, whatever this says
    duty: float = Field(default=1.0, ge=0, le=1)

    @property
    def reach_hz(self) -> float:
        """How far its further edge lies from the centre."""
        return abs(self.offset_hz) + (self.kind != "carrier") * self.bandwidth_hz / 2


def _valid_interferers(tables: Any) -> Any:
    if not (isinstance(tables, list | tuple) and all(isinstance(table, dict | Interferer) for table in tables)):
        raise InputError(
            f"channel.interferers is {reprlib.repr(tables)} but must be a list of tables: write "
            '[[channel.interferers]] above each, or [{kind = "lora", level_db = 10}]'
        )
    return tuple(
        _valid_interferer(table, f"interferer {number} of channel.interferers")
        for number, table in enumerate(tables, 1)
    )


def _valid_interferer(table: Any, name: str) -> Interferer:
    if isinstance(table, dict):
        # NumPy's numbers come from scripts.
        table = {key: value.item() if hasattr(value, "item") else value for key, value in table.items()}
        table |= {"kind": table["kind"].lower()} if isinstance(table.get("kind"), str) else {}
        # Pydantic would take true for 1.
        if switches := [key for key in Interferer.model_fields if isinstance(table.get(key), bool)]:
            raise InputError(f"{switches[0]} of {name} is true or false, but it is not a switch")
    try:
        interferer = Interferer.model_validate(table)
    except ValidationError as error:
        fault = error.errors()[-1]
        key, rule = reprlib.repr(fault["loc"][0]).strip("'"), fault["msg"].replace("Input should", "must", 1)
        if fault["type"] == "missing":
            raise InputError(f'{name} needs a kind: "carrier", "lora", "fsk" or "ook"') from None
        if key not in Interferer.model_fields:
            raise InputError(f"{name} has no key {key}; its keys are {', '.join(Interferer.model_fields)}") from None
        raise InputError(f"{key} of {name} is {reprlib.repr(fault['input'])} but {rule}") from None
    if interferer.kind != "carrier" and not interferer.bandwidth_hz:
        raise InputError(f'bandwidth_hz of {name} is 0, which only the kind "carrier" can have')
    return interferer


class Channel(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    fading: Literal["slot", "frame", "none"] = "slot"
    snr_db: float = Field(default=10.0, ge=SNR_RANGE_DB[0], le=SNR_RANGE_DB[1])
    snr_spread_db: float = Field(default=0.0, ge=0, le=100)
    ebn0_db: float | None = Field(default=None, ge=-50, le=200)  # if set, loading works out `snr_db` from it
    tx_power_dbm: float | None = Field(default=None, ge=-100, le=100)  # likewise, by a link budget
    path_loss_1km_db: float = Field(default=120.9, ge=0, le=300)
    noise_figure_db: float = Field(default=5.0, ge=0, le=100)
    background: Path | None = None
    background_format: str | None = None
    background_db: float | None = Field(default=None, ge=-100, le=100)
    interferers: Annotated[tuple[Interferer, ...], BeforeValidator(_valid_interferers)] = Field(
        default=(), max_length=64
    )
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
    power_levels_db: tuple[_Level, ...] = Field(default=(), max_length=64)  # each burst draws one
    flip_probability: float | None = Field(default=None, ge=0, le=1)
    gain_error_db: float | None = Field(default=None, ge=-300, le=30)  # of the table that `known-gains` has

    def edge_snr_db(self, noise_band_hz: float) -> float:
        """The link budget at the cell's edge: the power sent, less the path loss, over the noise in this band.

        >>> round(Channel(tx_power_dbm=14, cell_radius_m=3000).edge_snr_db(256e3), 1)
        -9.9
        """
        assert self.tx_power_dbm is not None and self.cell_radius_m is not None
        loss_db = self.path_loss_1km_db + 10 * self.path_loss_exponent * math.log10(self.cell_radius_m / 1000)
        noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(noise_band_hz) + self.noise_figure_db
        return self.tx_power_dbm - loss_db - noise_dbm

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Loading refuses `snr_db` beside a link budget, and works it out again."""
        return {key: value for key, value in dump(self).items() if key != "snr_db" or self.tx_power_dbm is None}

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.tx_power_dbm is not None and self.cell_radius_m is None:
            raise InputError("channel.tx_power_dbm gives an SNR only at a distance, so it needs channel.cell_radius_m")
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
    skips_idle_air: bool = False
    lists_packets: bool = False  # whether someone wants a row for each

    @property
    def tells_links(self) -> bool:
        """Whether the truth has each packet's place, mean SNR and energy."""
        return self.lists_packets or self.traffic.devices is not None or self.channel.tx_power_dbm is not None
