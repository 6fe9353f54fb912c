"""A whole scenario, and the checks that span its tables."""

import json
from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, SerializeAsAny, model_serializer, model_validator

from .. import InputError
from ..radio.settings import MAX_DELAY_SYMBOLS, Impairments, Radio
from ..schemes.settings import Air, Decoder
from ..schemes.tomography.settings import TomographyAir
from ..sim.settings import Channel, Conditions, Traffic
from .showing import ShownAsTable
from .topology import read_topology

VERSION = 1
MAX_FRAMES = 2**48


class Scenario(ShownAsTable, BaseModel, frozen=True, extra="forbid"):
    """Validated settings. Make one with `load`; its attributes are the tables and keys of the TOML file."""

    version: Literal[1] = VERSION
    seed: int = Field(default=1, ge=0, lt=2**64)
    frames: int = Field(default=100, ge=0, le=MAX_FRAMES)
    duration_s: float | None = Field(default=None, gt=0, le=1e8)  # if set, loading works out `frames` from it
    air: SerializeAsAny[Air]
    traffic: Traffic = Traffic()
    channel: Channel = Channel()
    radio: Radio = Radio()
    impairments: Impairments = Impairments()
    decoder: Decoder = Decoder()

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        """The keys that are not at their defaults, and those that every reader wants."""
        keys = {"air.scheme": self.air.scheme, "seed": self.seed, "frames": self.frames}
        for name, value in self.model_dump(exclude_defaults=True).items():
            keys |= {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
        keys |= {"channel.snr_db": round(self.channel.snr_db, 2)} if self.air.heeds("channel.snr_db") else {}
        rows = [(key, json.dumps(value, ensure_ascii=False, default=str)) for key, value in keys.items()]
        return "Scenario", sorted(rows, key=lambda row: [*Scenario.model_fields].index(row[0].partition(".")[0]))

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Loading refuses `frames` beside a duration, and works it out again."""
        return {key: value for key, value in dump(self).items() if key != "frames" or self.duration_s is None}

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        radio, faults = self.radio, self.impairments
        if radio.link == "symbols" and faults.of_receiver():
            raise InputError(
                f'impairments.{faults.of_receiver()[0]} acts on samples, so it needs radio.link = "waveform"'
            )
        for key in ("carrier_offset_hz", "phone_offset_hz"):
            if abs(getattr(faults, key)) > radio.sample_rate_hz / 2:
                raise InputError(f"impairments.{key} is {getattr(faults, key):g}, over half of radio.sample_rate_hz")
        if faults.source_rate_hz and not 1 / 16 <= faults.source_rate_hz / radio.sample_rate_hz <= 64:
            raise InputError(
                f"impairments.source_rate_hz is {faults.source_rate_hz:g} but must be 1/16 to 64 times "
                "radio.sample_rate_hz"
            )
        longest_us = MAX_DELAY_SYMBOLS / radio.symbol_rate_hz * 1e6
        for delay_us, _ in self.channel.multipath:
            if delay_us > longest_us:
                raise InputError(
                    f"channel.multipath has a delay of {delay_us:g} us; the limit is {MAX_DELAY_SYMBOLS} symbols, "
                    f"{longest_us:g} us"
                )
        self._check_interferers()
        self.air.check_antennas(radio)
        for key in ("antenna_gain_db", "antenna_phase_deg"):
            if (entries := len(getattr(faults, key))) not in (0, radio.antennas):
                raise InputError(
                    f"impairments.{key} has {entries} entries but radio.antennas is {radio.antennas}; give one for each"
                )
        if "payload_bytes" in self.traffic.model_fields_set and not self.air.takes_payload_bytes:
            instead = "; set air.payload_bits instead" if hasattr(self.air, "payload_bits") else ""
            raise InputError(f'traffic.payload_bytes cannot be set for the scheme "{self.air.scheme}"{instead}')
        self.air.check_radio(radio)
        self.air.check(conditions_of(self))
        if isinstance(self.air, TomographyAir) and self.air.topology:
            self.air.take_network(read_topology(self.air.topology))
        return self

    def _check_interferers(self) -> None:
        for number, interferer in enumerate(self.channel.interferers, 1):
            if self.radio.link == "symbols" and self.air.heeds("channel.interferers"):
                raise InputError('channel.interferers are added to samples, so they need radio.link = "waveform"')
            if interferer.reach_hz > self.radio.sample_rate_hz / 2:
                raise InputError(
                    f"interferer {number} of channel.interferers reaches {interferer.reach_hz:,.0f} Hz from the "
                    "centre, over half of radio.sample_rate_hz; lower its offset_hz or its bandwidth_hz"
                )


def conditions_of(scenario: Scenario, **more: Any) -> Conditions:
    """All but [air], [radio] and [decoder]."""
    tables = scenario.traffic, scenario.channel, scenario.impairments
    return Conditions(scenario.seed, scenario.frames, *tables, antennas=scenario.radio.antennas, **more)


def public_settings(air: Air, radio: Radio) -> dict[str, Any]:
    """What a stream or a recording tells its decoder."""
    # An older decoder refuses a key that it does not know, so one antenna goes unsaid.
    unsaid = {"antennas"} if radio.antennas == 1 else None
    return {
        "version": VERSION,
        "air": air.model_dump(mode="json", exclude_none=True),
        "radio": radio.model_dump(mode="json", exclude_none=True, exclude=unsaid),
    }
