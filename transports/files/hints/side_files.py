"""Named values in text: a small file beside the samples, or the XML of a header."""

import html
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath

from ..regions import Region
from ..text import encoding_of
from .names import PREFIXES, Hints
from .values import BASE_UNIT, hints_from_values

MAX_SIDE_FILE_BYTES = 65_536
# Not .toml: a scenario often shares a recording's stem, and its rate need not be the recording's.
SIDE_SUFFIXES = (".txt", ".json", ".xml", ".yaml", ".yml", ".ini", ".cfg", ".meta", ".hdr", ".info", ".sigmf-meta")

_IQ_TAR_ROOT = "<rs_iq_tar_fileformat"
_UNIT = rf"[kmg]?{BASE_UNIT}"
_FIELD = re.compile(
    r"""(?<!\w)(?P<key>[a-z][\w .:/()\[\]-]{0,40}?) ["']? (?:[ \t]*[=:>,;\t]|[ ])[ \t]* ["']?
    (?P<number> [1-9]\d{0,2}(?:(?:[,_' ]\d{3}){1,3}|(?:\.\d{3}){2,3})(?:\.\d+)?(?![\de]|[ ]?[mg])
              | \d{1,13}(?:[.,]\d{1,20})?(?:e[+-]?\d{1,3})? )
    [ \t]*(?:(?P<prefix>[kmg])(?:hz|sps|sa?(?:/s)?|samples/s)?(?![a-z]))?""",
    re.VERBOSE,
)
# The format on a radio's wire is not that of its file.
_WORD_FIELD = re.compile(
    r"""(?<!wire)(?<!wire[_ -])(?<!otw[_ -])
    (format|dtype|(?:data|sample)[_ ]?type|(?:(?:big|little)[_ -]?)?endian(?:ness)?|byte[_ ]?order
     |domain|layout|interleaved)
    ["']?[ \t]*[=:>\t][ \t"']{0,40} (?=([a-z][\w .,/+&-]{0,40}))""",
    re.VERBOSE,
)


def side_file_hints(file_name: str, open_beside: Callable[[str], Region | None]) -> Iterator[tuple[Hints, str]]:
    """What each small text file of the same stem states, and that file's name."""
    # Some recorders add several extensions, as in capture.complex.1ch.float32.
    stems = file_name, PurePath(file_name).stem, re.sub(r"\.[a-z].*", "", file_name, flags=re.IGNORECASE)
    for stem in dict.fromkeys(filter(None, stems)):
        for name in (stem + cased for suffix in SIDE_SUFFIXES for cased in (suffix, suffix.upper())):
            if name == file_name or not (file := open_beside(name)):
                continue
            if name.endswith(".sigmf-meta") and open_beside(f"{stem}.sigmf-data"):
                continue  # it describes another file
            hints = hints_from_file(file)
            if stem not in stems[:2]:  # it may count the channels of capture.a.cf32 and capture.b.cf32 together
                hints = replace(hints, channels=None)
            if hints != Hints():
                yield hints, name


def hints_from_file(file: Region) -> Hints:
    """A large file is no side file, unless it is an iq.tar's, which ends with a long preview of the samples."""
    if file.size > MAX_SIDE_FILE_BYTES and iq_tar_data_name(file) is None:
        return Hints()
    return hints_from_text(file.read(0, MAX_SIDE_FILE_BYTES))


def iq_tar_data_name(file: Region) -> str | None:
    """The name of the file of samples, if this is the XML of a Rohde & Schwarz iq.tar."""
    text = _decoded(file.read(0, MAX_SIDE_FILE_BYTES))
    match = re.search(r"<DataFilename>([^<]{1,255})<", text)
    return html.unescape(match[1].strip()) if match and _IQ_TAR_ROOT in text.lower() else None


def hints_from_text(data: bytes) -> Hints:
    """Read `key=value` lines, JSON, YAML or XML. None of them is parsed as such, so none can be too deep or expand.

    >>> hints = hints_from_text(b'Sample rate (kHz): 2,048\\n<CenterFrequency unit="Hz">9.15e8</CenterFrequency>')
    >>> hints.rate_hz, hints.center_hz
    (2048000.0, 915000000.0)
    """
    text = unicodedata.normalize("NFKC", _decoded(data))[:MAX_SIDE_FILE_BYTES].lower()
    is_iq_tar = _IQ_TAR_ROOT in text
    # Rohde & Schwarz's <Clock unit="Hz"> is the sample rate. Any other clock may be a crystal or an ADC's.
    text = re.sub(r"<clock\b" if is_iq_tar else r"<clock(?=\sunit=)", "<ch1_clock", text)
    text = re.sub(rf"""\sunits?=["']({_UNIT})["']>""", r" \1>", text)
    if not is_iq_tar:
        return _hints_from_fields(text)
    # Free text, and the user data after the format's own elements, may speak of other signals.
    own = re.sub(r"<(name|comment)>[^<]*", "", re.split(r"<userdata|<previewdata", text)[0])
    samples = re.search(r"<samples>\s*([0-9]{1,18})\s*<", own)
    center_hz = _hints_from_fields(text.partition("<previewdata")[0]).center_hz
    return _hints_from_fields(own) | Hints(center_hz=center_hz, channels=1, samples=samples and int(samples[1]))


def _decoded(data: bytes) -> str:
    return data.decode(encoding_of(data), "replace")


def _hints_from_fields(text: str) -> Hints:
    return hints_from_values([*_numbers(text), *_WORD_FIELD.findall(text)])


def _numbers(text: str) -> Iterator[tuple[str, float]]:
    for match in _FIELD.finditer(text):
        key, number, prefix = match["key"], match["number"], match["prefix"] or ""
        if number.count(".") > 1:
            number = number.replace(".", "")
        elif number.count(",") == 1 and (prefix in ("m", "g") or re.search(r"[mg](hz|s)\b|,(?!\d{3}\b)", key + number)):
            number = number.replace(",", ".")
        # A unit that is given twice counts once.
        key = re.sub(rf"\W*{_UNIT}\W*$", "", key) if prefix else key
        yield key.replace(".", " "), float(re.sub(r"[,_' ]", "", number)) * PREFIXES[prefix]
