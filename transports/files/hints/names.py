"""What a recording's name says about its samples."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import PurePath

_FORMATS = {
    **{name: name for name in ("cf32", "cf64", "ci32", "ci16", "cu16", "ci8", "cu8", "cs32", "cs16", "cs8", "sc16q11")},
    **dict.fromkeys(("fc32", "f32", "float32", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "f64", "float64", "complex128"), "cf64"),
    **dict.fromkeys(("sc32", "s32", "int32"), "ci32"),
    **dict.fromkeys(("sc16", "s16", "c16", "int16"), "ci16"),
    **dict.fromkeys(("sc8", "s8", "c8", "int8"), "ci8"),
    **dict.fromkeys(("u8", "uint8"), "cu8"),
}
EXTENSIONS = {
    **{f".{word}": name for word, name in _FORMATS.items()},
    ".cfile": "cf32",
    # URH counts the bits of I and Q together.
    ".complex": "cf32",
    ".complex16s": "ci8",
    ".complex16u": "cu8",
    ".complex32s": "ci16",
    ".complex32u": "cu16",
}
OTHER_FORMS = {"real": "real samples", "polar": "samples in polar form"}
RTL_433_DEFAULT_RATE_HZ = 250e3
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
MAX_HZ = 1e12
# Where a number has no unit: the least that counts as hertz, and the most that counts as a rate.
_LEAST_BARE_HZ, _MOST_BARE_RATE_HZ = 1e4, 1e8

_GQRX = re.compile(r"gqrx_(\d{8})_(\d{6})_(\d{1,12})_(\d{1,10})_fc")
_SIGDIGGER = re.compile(r"sigdigger_(?:\d{8}_\d{6}z_)?(\d{1,10})_(\d{1,12})_")
_URH = re.compile(r"-(\d{1,12}(?:_\d{1,9})?)([kmg]?)hz-(\d{1,12}(?:_\d{1,9})?)([kmg]?)sps")
# A lone s may also mark a seed, so its number must look like a rate.
_QUANTITY = re.compile(
    r"""(?<![a-z\d])(?<!\d\.)
    (?: (?P<rate> s(?=\d+(?:[.p]\d|[ekm]|000\b|000_)) | (?:fs|sr|sps|s?rate|samp(?:le|ling)?[_-]?rate)[_=-]? )
      | (?P<center> f | (?:fc|cf|(?:cent(?:er|re)[_-]?)?freq(?:uency)?|cent(?:er|re))[_=-]? )
      | (?P<other> bw[_=-]? ) )?
    (?P<number> \d{1,12} (?:[.p]\d{1,9})? (?:e\+?\d{1,2})? )
    (?:[_ ](?=[kmg]?(?:hz|sps)))? (?P<prefix>[kmg]?) (?P<unit>hz|sps|) (?![a-z\d])""",
    re.VERBOSE,
)
_IQ_TAR = re.compile(r"\.(complex|real|polar)(?:\.(\d{1,4})ch)?\.(?:int|float)\d+$")
_UTC_TIME = re.compile(r"(?<!\d)(\d{8})_(\d{6})z")


@dataclass(frozen=True)
class Hints:
    """What a name, a header or a side file says. None where it says nothing."""

    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    start_time: datetime | None = None
    rival_rate_hz: float | None = None  # a second rate, which is stated with as much right as the first
    other_form: str | None = None  # what the values are, if they are not I and Q
    # The rest count only for bare samples.
    byte_order: str | None = None
    channels: int | None = None
    header_bytes: int | None = None
    samples: int | None = None  # of each channel

    def __or__(self, other: "Hints") -> "Hints":
        merged = Hints(**{field: value or getattr(other, field) for field, value in vars(self).items()})
        return replace(merged, rival_rate_hz=self.rival_rate_hz) if self.rate_hz else merged


def hints_from_name(file_name: str) -> Hints:
    """Read a recording's name.

    >>> hints_from_name("g001_433.92M_250k.cu8") == Hints("cu8", rate_hz=250e3, center_hz=433.92e6)
    True
    """
    name = file_name.lower()
    layout = Hints(byte_order=">" if re.search(r"[fiusc](16|32|64)_?be(?![a-z])", name) else None)
    if match := _IQ_TAR.search(name):
        layout = replace(layout, other_form=OTHER_FORMS.get(match[1]), channels=int(match[2] or 0) or None)
    return _format_and_tuning(name) | layout


def _format_and_tuning(name: str) -> Hints:
    # A short word such as s16 may mean anything, except as the extension.
    words = [_FORMATS[word] for word in re.split(r"[^a-z\d]", name) if word in _FORMATS and not re.match(r".\d", word)]
    sample_format = EXTENSIONS.get(PurePath(name).suffix) or next(iter(words), None)
    if match := _GQRX.search(name):
        return Hints(sample_format or "cf32", _hertz(match[4]), _hertz(match[3]), _utc(match[1], match[2]))
    if match := _URH.search(name):
        return Hints(sample_format, _hertz(match[3], match[4]), _hertz(match[1], match[2]))
    rate_hz, center_hz = map(_hertz, match.groups()) if (match := _SIGDIGGER.search(name)) else _rate_and_center(name)
    if re.match(r"g\d{3}[_.]", name):
        rate_hz = rate_hz or RTL_433_DEFAULT_RATE_HZ
    match = _UTC_TIME.search(name)
    return Hints(sample_format, rate_hz, center_hz, _utc(match[1], match[2]) if match else None)


def _rate_and_center(name: str) -> tuple[float | None, float | None]:
    """From numbers that have a label or a unit, and then from those that only look like hertz."""
    rates, centers, thousands, millions, powers, rounds = [], [], [], [], [], []
    for match in _QUANTITY.finditer(name):
        number, prefix, unit = match["number"], match["prefix"], match["unit"]
        if match["other"] or not (value := _hertz(number, prefix)):
            continue
        if value < _LEAST_BARE_HZ and not (prefix or unit):
            centers += [round(value * 1e6, 3)] if match["center"] and "." in number else []
        elif match["rate"] or unit == "sps":
            rates.append(value)
        elif match["center"] or unit == "hz":
            centers.append(value)
        elif prefix:
            (thousands if prefix == "k" and value <= _MOST_BARE_RATE_HZ else millions).append(value)
        elif "e" in number and value >= 10 * _LEAST_BARE_HZ:
            powers.append(value)
        elif number.endswith("000") and value > 24 * _LEAST_BARE_HZ:  # no time of day is so large
            rounds.append(value)
    # rtl_433 marks a rate with k and a frequency with M. Of two other numbers, the lower is the rate.
    rates += thousands
    others = sorted(millions + powers + rounds)
    if not centers and others and (len(others) > 1 or millions or (others[-1] > _MOST_BARE_RATE_HZ and powers)):
        centers.append(others.pop())
    if others and others[0] <= _MOST_BARE_RATE_HZ and (centers or powers):
        rates.append(others[0])
    return next(iter(rates), None), max(centers, default=None)


def usable_hz(value: object) -> float | None:
    """A rate or a frequency, unless it is none that a radio could have."""
    return float(value) if isinstance(value, int | float) and 1e-3 <= value <= MAX_HZ else None


def _hertz(number: str, prefix: str = "") -> float | None:
    return usable_hz(round(float(re.sub("[_p]", ".", number)) * PREFIXES[prefix], 3))


def time_of(unix_s: float) -> datetime | None:
    """None for a clock that was never set, or is damaged."""
    return datetime.fromtimestamp(unix_s, UTC) if 5e8 < unix_s < 1e10 else None


def _utc(date: str, time: str) -> datetime | None:
    try:
        return datetime.strptime(date + time, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
