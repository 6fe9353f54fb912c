"""SigMF metadata as checked values: JSON within limits, times, and the `shofa` extension."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from .... import InputError
from ...base import MAX_ANTENNAS, SAMPLE_TYPES, Description

EXTENSION = {"name": "shofa", "version": "1.0.0", "optional": True}
# Another major version, so that a reader of the first refuses the recording instead of reading one antenna of it.
ANTENNAS_EXTENSION = EXTENSION | {"version": "2.0.0"}
DATATYPES: dict[str, str] = dict(zip(SAMPLE_TYPES, ("cf32_le", "cf64_le", "rf64_le", "ru8", "ru32_le"), strict=True))

MAX_METADATA_BYTES = 32 << 20
MAX_METADATA_VALUES = 1_000_000
MAX_METADATA_DEPTH = 32
MAX_RATE_HZ = 1e12

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):(\d\d(?:\.\d+)?)(Z|[+-]\d\d:\d\d|)", re.ASCII)


def parse_json(name: str, data: bytes, most_values: int = MAX_METADATA_VALUES) -> Any:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise InputError(f"{name} is not SigMF metadata: it is not text") from None
    if len(text) > most_values or text.count("[") + text.count("{") > MAX_METADATA_DEPTH:
        _check_structure(name, text.encode(), most_values)
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not SigMF metadata: it is not valid JSON ({error})") from None


def _check_structure(name: str, data: bytes, most_values: int) -> None:
    """Measure JSON before it is built, since a value takes some 30 times more memory than its text."""
    marks = np.frombuffer(data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens = (marks == ord("[")) | (marks == ord("{"))
    commas = marks == ord(",")
    if np.count_nonzero(opens | commas) > most_values:
        raise InputError(f"{name} holds more than the limit of {most_values:,} values")
    steps = np.where(opens[~commas][: 2 * MAX_METADATA_VALUES], 1, -1)
    if np.cumsum(steps).max(initial=0) > MAX_METADATA_DEPTH:
        raise InputError(f"{name} is nested deeper than the limit of {MAX_METADATA_DEPTH} levels")


@dataclass(frozen=True)
class Fields:
    """One JSON object of the file `name`. A missing key reads as None; a wrong type is refused."""

    name: str
    values: dict[str, Any]

    @classmethod
    def of(cls, name: str, what: str, value: Any) -> "Fields":
        if not isinstance(value, dict):
            raise InputError(f"{name} is not SigMF metadata: {what} must be a JSON object")
        return cls(name, value)

    def get(self, key: str, kind: type) -> Any:
        value = self.values.get(key)
        if value is not None and not isinstance(value, kind):
            raise self._refusal(key, {str: "text", bool: "true or false", list: "a list", dict: "an object"}[kind])
        return value

    def number(self, key: str, lowest: float, highest: float) -> float | None:
        value = self.values.get(key)
        if value is not None and (type(value) not in (int, float) or not lowest <= value <= highest):
            raise self._refusal(key, f"a number from {lowest:g} to {highest:g}")
        return None if value is None else float(value)

    def count(self, key: str, lowest: int = 0, highest: int = 2**63 - 1) -> int | None:
        value = self.values.get(key)
        if value is not None and (type(value) not in (int, float) or not lowest <= value <= highest or value % 1):
            raise self._refusal(key, f"a whole number from {lowest} to {highest:,}")
        return None if value is None else int(value)

    def time(self, key: str) -> datetime | None:
        """A time that cannot be read is left out: the samples are worth more than their date."""
        match = _TIME.fullmatch(str(self.values.get(key)))
        if not match:
            return None
        try:
            minute = datetime.fromisoformat(match[1] + (match[3] or "Z")).astimezone(UTC)
        except (ValueError, OverflowError):
            return None
        return shift_time(minute, float(match[2]))  # added, since it may be a leap second

    def _refusal(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.name}: {key} is {repr(self.values[key])[:60]} but must be {wanted}")


def shift_time(time: datetime, seconds: float) -> datetime | None:
    try:
        return time + timedelta(seconds=seconds)
    except OverflowError:
        return None


def format_time(time: datetime) -> str:
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


def store_description(description: Description) -> dict[str, Any]:
    """The value of `shofa:description`. How the stream travelled (live, return address) is not kept."""
    stored = {
        "sample_rate_hz": description.sample_rate_hz,
        "center_hz": description.center_hz,
        "sample_type": description.sample_type,
        "antennas": int(description.antennas) if description.antennas > 1 else None,
        "run": description.run,
        "settings": description.settings,
        "variable_frames": description.variable_frames,
        "start_time": description.start_time and format_time(description.start_time),
        "full_scale": description.full_scale,
    }
    return {key: value for key, value in stored.items() if value is not None}


def restore_description(stored: Fields) -> Description:
    sample_type = stored.get("sample_type", str) or "complex64"
    if sample_type not in SAMPLE_TYPES:
        raise InputError(f"{stored.name}: sample_type is {sample_type[:40]!r}, not one of {', '.join(SAMPLE_TYPES)}")
    return Description(
        sample_rate_hz=stored.number("sample_rate_hz", 1e-3, MAX_RATE_HZ),
        center_hz=stored.number("center_hz", -MAX_RATE_HZ, MAX_RATE_HZ),
        sample_type=sample_type,
        antennas=stored.count("antennas", 1, MAX_ANTENNAS) or 1,
        run=stored.get("run", str),
        settings=stored.get("settings", dict),
        variable_frames=bool(stored.get("variable_frames", bool)),
        start_time=stored.time("start_time"),
        full_scale=stored.number("full_scale", 0, 1e300),
    )
