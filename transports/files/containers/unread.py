"""Files that we recognise and do not read, each with a way round."""

import math
import re
import struct
from collections.abc import Callable

from .... import InputError
from ..text import encoding_of

_TO_NPY = "save the samples as a complex array with `numpy.save`"
_BY_ITS_HEADER = "its header is text, so read it with the ?skip=BYTES, --format and --rate that this gives"
_BLUE_FORMATS = {b"CB": "ci8", b"CI": "ci16", b"CL": "ci32", b"CF": "cf32", b"CD": "cf64"}


def _blue_options(head: bytes) -> str:
    """From the header control block: byte orders, where the data starts, its format, and the time between samples."""
    order = ">" if head[4:8] == b"IEEE" else "<"
    detached, start, code, interval_s = struct.unpack(f"{order}12xi16xd12x2s210xd", head[:272].ljust(272, b"\0"))
    if code not in _BLUE_FORMATS or not 0 <= start < 1e12 or not 1e-12 < interval_s < math.inf:
        return "convert it with `sigmf_convert`, from the package sigmf"
    sample_format = _BLUE_FORMATS[code] + ("_be" if head[8:12] == b"IEEE" and code != b"CB" else "")
    place = "its detached data file" if detached else f"it with ?skip={start:.0f} after its name, and"
    return f"read {place} with --format {sample_format} --rate {1 / interval_s:.10g}"


def _ziq_options(head: bytes) -> str:
    """SatDump's: whether zstd packs the samples, their bits, the rate, and a note of a given length."""
    packed, bits, rate_hz, note_bytes = struct.unpack("<4xBBQQ", head[:22].ljust(22, b"\0"))
    samples = f"tail -c +{23 + note_bytes} FILE" + (" | zstd -dc" if packed else "")
    return f"use `{samples} | shofa decode --from - --format {'cf32' if bits == 32 else f'ci{bits}'} --rate {rate_hz}`"


def _piped(command: str) -> str:
    return f"use `{command} | shofa decode --from -`, with --rate if only the name gave it"


# A name, how such a file begins, and the way round.
UNREAD: tuple[tuple[str, bytes, str | Callable[[bytes], str]], ...] = (
    (
        "XML",
        rb"(?is)(\xef\xbb\xbf)?\s*<\?xml(?!.{0,400}<(!doctype )?html)",
        "name the file of samples that it describes",
    ),
    ("a web page", rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)", "download the raw file instead"),
    ("a Git LFS pointer", rb"version https://git-lfs", "fetch the file with `git lfs pull`"),
    ("MIDAS BLUE", rb"BLUE(EEEI|IEEE)", _blue_options),
    ("MATLAB 7.3 (HDF5)", rb"MATLAB 7\.3 MAT", "save it again with `save('FILE.mat', 'x', '-v7')`"),
    ("Octave's own format", rb"# Created by Octave|Octave-1-[LB]", "save it again with `save -v7 FILE.mat x`"),
    (
        "HDF5",
        rb"(?s)(.{512})?\x89HDF\r\n\x1a\n",
        f"open it with h5py and {_TO_NPY}, or use `h5dump -d NAME -b LE -o RAW`",
    ),
    ("zstd", rb"\x28\xb5\x2f\xfd|(?s:\x50\x2a\x4d\x18.{8})\x28\xb5", _piped("zstd -dc FILE")),
    ("LZ4", rb"\x04\x22\x4d\x18", _piped("lz4 -dc FILE")),
    ("7-Zip", rb"7z\xbc\xaf\x27\x1c", "unpack it with `7z x FILE`"),
    ("RAR", rb"Rar!\x1a\x07", "unpack it with `unrar x FILE`"),
    ("FLAC", rb"fLaC[\x00\x80]", _piped("flac -dc FILE")),
    ("Wave64", rb"riff\x2e\x91\xcf\x11", _piped("sox FILE -t wav -")),
    ("SatDump's ZIQ", rb"ZIQ_[\x00\x01]", _ziq_options),
    ("big-endian WAV", rb"(?s)RIFX.{4}WAVE", _piped("sox FILE -L -t wav -")),
    ("Tektronix's SIQ", rb"RSASIQHT", _BY_ITS_HEADER),
    ("Tektronix's TIQ", rb'<DataFile offset="', _BY_ITS_HEADER),
    ("a Rohde & Schwarz waveform", rb"\{TYPE: ?[A-Z]+-M?WV", _BY_ITS_HEADER),
    ("NI's TDMS", rb"TDSm", f"open it with npTDMS and {_TO_NPY}"),
)


def refuse_unread(name: str, head: bytes) -> None:
    for what, pattern, way_round in UNREAD:
        if re.match(pattern, head):
            advice = way_round if isinstance(way_round, str) else way_round(head)
            raise InputError(f"{name} is {what}, which shofa does not read; {advice}")


def refuse_text(name: str, head: bytes) -> None:
    # Only a byte-order mark tells UTF-16 from small 16-bit samples.
    encoding = encoding_of(head) if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = (
        head[: len(head) // 4 * 4].decode(encoding, "replace") if len(head) > 64 else head.decode(encoding, "replace")
    )
    # A constant signal can be printable too, but has few distinct bytes.
    if len(set(text)) <= 6 or not re.search(r"[\n ,]", text) or re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text):
        return
    if len(re.findall(r"[^\t\r\n -~]", text)) > len(text) / 20:
        return
    if len(re.findall(r"[\d\s.,;eEij()+-]", text)) < 0.9 * len(text):
        raise InputError(f"{name} does not hold IQ samples: it is text, starting {text[:30]!r}")
    lines = text.splitlines()
    titles = next((number for number, line in enumerate(lines) if re.match(r"[\s(+-]*\.?\d", line)), 0)
    row = lines[titles]
    arguments = "".join([*(f", delimiter='{mark}'" for mark in ";," if mark in row)][:1])
    arguments += f", skiprows={titles}" if titles else ""
    if re.search(r"\d[ij]", row):
        arguments += (
            ", dtype=complex, converters=lambda s: complex(s.replace('i', 'j').replace(' ', '')), encoding=None"
        )
    elif len(re.split(r"[\s,;]+", row.strip(" \t,;"))) == 1:
        arguments += ").reshape(-1, 2"
    command = f"import numpy as np; np.save('iq.npy', np.loadtxt('FILE'{arguments}))"
    raise InputError(
        f"{name} holds samples as text, which shofa does not read; convert it with "
        f'`python -c "{command}"`, and read iq.npy'
    )
