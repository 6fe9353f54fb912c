"""Telling from its first bytes what a file is."""

import re

import numpy as np

from ... import InputError

SNIFF_BYTES = 65_536

_NOT_SAMPLES = (
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)", "a web page; download the raw file instead"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"),
    (rb"\x1f\x8b\x08[\x00\x08]|BZh\d1AY&SY|\xfd7zXZ\x00|PK\x03\x04|\x28\xb5\x2f\xfd", "compressed; unpack it first"),
)


def container_of(head: bytes) -> str | None:
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return "wav"
    return "npy" if head.startswith(b"\x93NUMPY") else None


def refuse_lookalikes(name: str, head: bytes) -> None:
    """Refuse the things that a failed download leaves under a recording's name."""
    for pattern, what in _NOT_SAMPLES:
        if re.match(pattern, head):
            raise InputError(f"{name} does not hold IQ samples: it is {what}")


def refuse_text(name: str, head: bytes) -> None:
    # A constant signal can be printable too, but has few distinct bytes.
    if len(set(head)) > 6 and re.fullmatch(rb"(\xef\xbb\xbf)?[\t\r\n -~]+", head) and re.search(rb"[\n ]", head):
        raise InputError(f"{name} does not hold IQ samples: it is text, starting {head[:30].decode('latin-1')!r}")


def guess_format(head: bytes) -> str:
    """The likeliest of cf32, ci16, ci8 and cu8. Read wrongly, a signal looks like full-scale noise."""
    data = np.frombuffer(head, np.uint8, len(head) // 4 * 4)
    exponents = data.view("<u4")[data.view("<u4") << 1 != 0] >> 23 & 0xFF
    if not len(exponents) or np.mean((exponents > 127 - 40) & (exponents < 127 + 20)) > 0.99:
        return "cf32"
    signed = data.view(np.int8)
    # I and Q have like spreads; the low and high bytes of a 16-bit number do not.
    low, high = sorted((signed[0::2].std(), signed[1::2].std()))
    if high > 1.25 * low:
        return "ci16"
    return "ci8" if np.abs(signed + 0.5).mean() < 64 else "cu8"
