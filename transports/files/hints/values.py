"""What named values say about samples, whether they come from a side file, a MAT-file or an .npz file."""

import itertools
import math
import operator
import re
from collections.abc import Iterable, Sequence

from .names import EXTENSIONS, OTHER_FORMS, PREFIXES, Hints, usable_hz

BASE_UNIT = r"(?:hz|sps|sa?/s|samples/s)"
_LEAST_RATE_HZ = 1000  # a lower one lacks its unit
_SAME_RATE = 0.01  # one of two rates this close is the other, rounded

_OWNER = r"(?:rx|iq|rf|core|radio|sdr|usrp|capture|input|actual|ch\d)*"
_SAMPLE_RATE = r"samp(?:le|les|ling)?(?:rate|freq|frequency)"
# For each, the keys that can mean nothing else come first.
_RATE_KEYS = (
    rf"ch\d+clock|actual{_OWNER}{_SAMPLE_RATE}",  # only Rohde & Schwarz call the sample rate a clock
    _OWNER + _SAMPLE_RATE,
    _OWNER + "fs",
    rf"(?!.*(?:audio|tx|adc|dac)).*{_SAMPLE_RATE}",
    _OWNER + "(?:sr|s?rate)",
    rf"(?!.*audio).*{_SAMPLE_RATE}",
)
_CENTER_KEYS = (
    r"(?!tx).*(?:cent(?:er|re)|carrier|tuned?|tuning)freq(?:uency)?",
    _OWNER + "(?:fc|cf|f0|cent(?:er|re)|(?:c|lo)?freq(?:uency)?)",
    r"tx.*(?:cent(?:er|re)|carrier|tuned?|tuning)freq(?:uency)?",
)
_CHANNELS_KEY = _OWNER + "(?:(?:n|num|number|numberof)?channels|channelcount)"
_HEADER_KEY = _OWNER + "(?:header(?:bytes|size|len|length)(?:bytes)?|dataoffset(?:bytes)?)"

# These are matched against the start of "key=words", up to the end of a word.
_FORMAT_KEY = "(?:format|dtype|datatype|sampletype)"
_UNREADABLE = {
    rf"{_FORMAT_KEY}=(?:real(?! time|.* im(?:ag|\b))|r[fiu]\d+)": OTHER_FORMS["real"],
    rf"{_FORMAT_KEY}=(?:polar|mag(?:nitude)? ?phase)": OTHER_FORMS["polar"],
    r"domain=freq(?:uency)?": "a spectrum instead of samples in time",
    r"interleaved=(?:false|no)|(?:layout|format)=(?:planar|ii+qq+)": "samples that are not interleaved",
}
_BIG_ENDIAN = (
    r"(?:endian(?:ness)?|byteorder)=(?:be|big.*|msb.*)|bigendian=(?:true|yes)|littleendian=(?:false|no)"
    rf"|{_FORMAT_KEY}=.*(?:\d be|big endian)"
)


def hints_from_values(values: Iterable[tuple[str, float | str]], samples_name: str = "") -> Hints:
    """A name may be a path, such as rx.fs. Those nearest to the samples' own name count first.

    >>> hints_from_values([("tx.fs", 1e6), ("rx.fs", 2e6)], "rx.iq").rate_hz
    2000000.0
    """
    by_nearness: dict[tuple[int, int], list[tuple[str, float | str]]] = {}
    for name, value in values:
        key = re.sub(r"[^a-z\d/]", "", name.rpartition(".")[2].lower())
        by_nearness.setdefault(_nearness(name, samples_name), []).append((key, value))
    hints = Hints()
    for _, group in sorted(by_nearness.items(), reverse=True):
        numbers = [(key, value) for key, value in group if not isinstance(value, str)]
        words = [f"{key}={' '.join(_words(value))}" for key, value in group if isinstance(value, str)]
        hints = hints | _from_numbers(numbers) | _from_words(words)
    return hints


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z\d]+", text.lower())


def _nearness(name: str, samples_name: str) -> tuple[int, int]:
    """How many words the two names begin with, and then how few structs lie between them."""
    structs = name.split(".")[:-1]
    return _shared(_words(name), _words(samples_name)), _shared(structs, samples_name.split(".")) - len(structs)


def _shared(mine: list[str], theirs: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(bool, map(operator.eq, mine, theirs)))


def _from_numbers(numbers: Sequence[tuple[str, float]]) -> Hints:
    in_hertz = []
    for key, value in numbers:
        if key == "xdelta" and value:  # the seconds between samples, from Tektronix and Keysight
            key, value = "fs", 1 / value
        # A key may end with its unit, and the k of clock_hz is no prefix.
        for prefix, factor in PREFIXES.items():
            stem, count = re.subn(rf"(?:in)?{prefix}{BASE_UNIT}$", "", key)
            if (count or not prefix) and (hertz := usable_hz(round(value * factor, 3))):
                in_hertz.append((stem, hertz))
    rates_hz = _best(_RATE_KEYS, [(key, hertz) for key, hertz in in_hertz if hertz >= _LEAST_RATE_HZ])
    rivals_hz = (hertz for hertz in rates_hz if not math.isclose(hertz, rates_hz[0], rel_tol=_SAME_RATE))
    counts = [(key, value) for key, value in numbers if 1 <= value < 2**60 and value % 1 == 0]
    return Hints(
        rate_hz=next(iter(rates_hz), None),
        rival_rate_hz=next(rivals_hz, None),
        center_hz=next(iter(_best(_CENTER_KEYS, in_hertz)), None),
        channels=next(map(int, _best([_CHANNELS_KEY], counts)), None),
        header_bytes=next(map(int, _best([_HEADER_KEY], counts)), None),
    )


def _best(patterns: Sequence[str], numbers: list[tuple[str, float]]) -> list[float]:
    """The values whose keys match the first pattern that any key matches."""
    found = ([value for key, value in numbers if re.fullmatch(pattern, key)] for pattern in patterns)
    return next(filter(None, found), [])


def _from_words(said: list[str]) -> Hints:
    def says(pattern: str) -> bool:
        return any(re.match(rf"(?:{pattern})\b", each) for each in said)

    words = [word for each in said if re.match(f"{_FORMAT_KEY}=", each) for word in _words(each)[1:]]
    # As an extension, `complex` means floats; here it means only that the samples are not real.
    formats = (EXTENSIONS.get(".int16" if word == "short" else f".{word}") for word in words if word != "complex")
    forms = (form for pattern, form in _UNREADABLE.items() if says(pattern))
    return Hints(
        format=next(filter(None, formats), None),
        byte_order=">" if says(_BIG_ENDIAN) else None,
        other_form=next(forms, None),
    )
