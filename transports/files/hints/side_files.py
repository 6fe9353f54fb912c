"""The rate and centre in named values: a small text file beside the samples, a header's XML, MATLAB's scalars."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePath

from ..regions import Region
from ..text import encoding_of
from .names import EXTENSIONS, PREFIXES, Hints, usable_hz

MAX_SIDE_FILE_BYTES = 65_536
# Not .toml: a scenario often shares a recording's stem, and its rate need not be the recording's.
SIDE_SUFFIXES = (".txt", ".json", ".xml", ".yaml", ".yml", ".ini", ".cfg", ".meta", ".hdr", ".info", ".sigmf-meta")
_LEAST_RATE_HZ = 1000  # a lower one lacks its unit

_OWNER = r"(?:rx|iq|rf|core|radio|sdr|usrp|capture|input|actual|ch\d)*"
# For each, the keys that can mean nothing else come first.
_RATE_KEYS = (r"(?!.*audio).*samp(?:le|les|ling)?(?:rate|freq|frequency)", _OWNER + "(?:fs|sr|s?rate|clock)")
_CENTER_KEYS = (
    r".*(?:cent(?:er|re)|carrier|tuned?|tuning)freq(?:uency)?",
    _OWNER + "(?:fc|cf|f0|cent(?:er|re)|(?:c|lo)?freq(?:uency)?)",
)
_BASE_UNIT = r"(?:hz|sps|sa?/s|samples/s)"
_UNIT = rf"[kmg]?{_BASE_UNIT}"
_FIELD = re.compile(
    r"""(?<!\w)(?P<key>[a-z][\w .:/()\[\]-]{0,40}?) ["']? (?:[ \t]*[=:>,;\t]|[ ])[ \t]* ["']?
    (?P<number> [1-9]\d{0,2}(?:(?:[,_' ]\d{3}){1,3}|(?:\.\d{3}){2,3})(?:\.\d+)?(?![\de]|[ ]?[mg])
              | \d{1,13}(?:[.,]\d{1,20})?(?:e[+-]?\d{1,3})? )
    [ \t]*(?:(?P<prefix>[kmg])(?:hz|sps|sa?(?:/s)?|samples/s)?(?![a-z]))?""",
    re.VERBOSE,
)
_FORMAT_FIELD = re.compile(r"""(?:format|d(?:ata)?[_ ]?type)["']?[ \t]*[=:>][ \t]*["']?([a-z\d]+)(_be)?""")


def side_file_hints(file_name: str, open_beside: Callable[[str], Region | None]) -> tuple[Hints, str]:
    """From the first small text file of the same stem that states a rate or a centre, and that file's name."""
    # Some recorders add several extensions, as in capture.complex.1ch.float32.
    stems = file_name, PurePath(file_name).stem, re.sub(r"\.[a-z].*", "", file_name, flags=re.IGNORECASE)
    for stem in dict.fromkeys(filter(None, stems)):
        for name in (stem + cased for suffix in SIDE_SUFFIXES for cased in (suffix, suffix.upper())):
            if name == file_name or not (file := open_beside(name)) or file.size > MAX_SIDE_FILE_BYTES:
                continue
            if name.endswith(".sigmf-meta") and open_beside(f"{stem}.sigmf-data"):
                continue  # it describes another file
            hints = hints_from_text(file.read(0, file.size))
            if hints.rate_hz or hints.center_hz:
                return hints, name
    return Hints(), ""


def hints_from_text(data: bytes) -> Hints:
    """Read `key=value` lines, JSON, YAML or XML. None of them is parsed as such, so none can be too deep or expand.

    >>> hints_from_text(b'Sample rate (kHz): 2,048\\n<CenterFrequency unit="Hz">9.15e8</CenterFrequency>')
    Hints(format=None, rate_hz=2048000.0, center_hz=915000000.0, start_time=None)
    """
    text = data.decode(encoding_of(data), "replace").lower().replace("\N{NO-BREAK SPACE}", " ")
    text = re.sub(rf"""\sunits?=["']({_UNIT})["']>""", r" \1>", text)
    match = _FORMAT_FIELD.search(text)
    sample_format = EXTENSIONS.get(f".{match[1]}") if match and not match[2] else None
    return Hints(sample_format) | hints_from_values(_fields(text))


def hints_from_values(values: Iterable[tuple[str, float]]) -> Hints:
    in_hertz = []
    for name, value in values:
        key = re.sub(r"[^a-z\d/]", "", name.lower())
        if key == "xdelta" and value:  # the seconds between samples, from Tektronix and Keysight
            key, value = "fs", 1 / value
        # A key may end with its unit, and the k of clock_hz is no prefix.
        for prefix, factor in PREFIXES.items():
            stem, count = re.subn(rf"(?:in)?{prefix}{_BASE_UNIT}$", "", key)
            if (count or not prefix) and (hertz := usable_hz(round(value * factor, 3))):
                in_hertz.append((stem, hertz))

    def first(patterns: Iterable[str], least_hz: float) -> float | None:
        found = (hz for pattern in patterns for key, hz in in_hertz if hz >= least_hz and re.fullmatch(pattern, key))
        return next(found, None)

    return Hints(None, first(_RATE_KEYS, _LEAST_RATE_HZ), first(_CENTER_KEYS, 0))


def _fields(text: str) -> Iterator[tuple[str, float]]:
    for match in _FIELD.finditer(text):
        key, number, prefix = match["key"], match["number"], match["prefix"] or ""
        if number.count(".") > 1:
            number = number.replace(".", "")
        elif number.count(",") == 1 and (prefix in ("m", "g") or re.search(r"[mg](hz|s)\b|,(?!\d{3}\b)", key + number)):
            number = number.replace(",", ".")
        # A unit that is given twice counts once.
        key = re.sub(rf"\W*{_UNIT}\W*$", "", key) if prefix else key
        yield key, float(re.sub(r"[,_' ]", "", number)) * PREFIXES[prefix]
