"""What the file names of gqrx, rtl_433, SDR#, SDR++, HackRF and URH say about their samples."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import PurePath

EXTENSIONS = {
    **{f".{name}": name for name in ("cf32", "cf64", "ci32", "ci16", "cu16", "ci8", "cu8", "cs32", "cs16", "cs8")},
    ".fc32": "cf32",
    ".cfile": "cf32",
    # URH counts the bits of I and Q together.
    ".complex": "cf32",
    ".complex16s": "ci8",
    ".complex16u": "cu8",
    ".complex32s": "ci16",
    ".complex32u": "cu16",
}
RTL_433_DEFAULT_RATE_HZ = 250e3

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX = re.compile(r"gqrx_(\d{8})_(\d{6})_(\d{1,12})_(\d{1,10})_fc")
_URH = re.compile(r"-(\d{1,12}(?:_\d{1,9})?)([kmg]?)hz-(\d{1,12}(?:_\d{1,9})?)([kmg]?)sps")
_QUANTITY = re.compile(r"(?<![a-z\d])(?<!\d\.)(\d{1,12}(?:\.\d{1,9})?)([kmg]?)(hz|sps|)(?![a-z\d])")
_UTC_TIME = re.compile(r"(?<!\d)(\d{8})_(\d{6})z")


@dataclass(frozen=True)
class Hints:
    """What a name or a header says. None where it says nothing."""

    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    start_time: datetime | None = None


def hints_from_name(file_name: str) -> Hints:
    """Read a recording's name.

    >>> hints_from_name("g001_433.92M_250k.cu8")
    Hints(format='cu8', rate_hz=250000.0, center_hz=433920000.0, start_time=None)
    """
    name = file_name.lower()
    sample_format = EXTENSIONS.get(PurePath(name).suffix)
    if match := _GQRX.search(name):
        start_time = _utc(match[1], match[2])
        return Hints(sample_format or "cf32", _hertz(match[4], ""), _hertz(match[3], ""), start_time)
    if match := _URH.search(name):
        return Hints(sample_format, _hertz(match[3], match[4]), _hertz(match[1], match[2]))
    rate_hz = center_hz = None
    for number, prefix, unit in _QUANTITY.findall(name):
        # Without a unit, rtl_433 marks a rate with k and a frequency with M.
        if unit == "sps" or (prefix, unit) == ("k", ""):
            rate_hz = rate_hz or _hertz(number, prefix)
        elif unit == "hz" or prefix == "m":
            center_hz = center_hz or _hertz(number, prefix)
    if re.match(r"g\d{3}[_.]", name):
        rate_hz = rate_hz or RTL_433_DEFAULT_RATE_HZ
    match = _UTC_TIME.search(name)
    return Hints(sample_format, rate_hz, center_hz, _utc(match[1], match[2]) if match else None)


def _hertz(number: str, prefix: str) -> float | None:
    return round(float(number.replace("_", ".")) * _PREFIXES[prefix], 3) or None


def _utc(date: str, time: str) -> datetime | None:
    try:
        return datetime.strptime(date + time, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
