"""IQ in WAV files, as SDR programs really write them.

RIFF or RF64, size, WAVE, then chunks: id (4 letters), size (uint32), body padded to an even length
ds64    the true sizes of an RF64 file
fmt     format tag, channels, rate, bytes a second, bytes a sample, bits
auxi    start time, stop time, centre frequency; or XML
data    I and Q of each tuner; there may be many, and their sizes may be wrong
"""

import itertools
import logging
import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime

from .... import InputError
from ...antennas import MAX_CHANNELS
from ..hints.names import Hints
from ..hints.side_files import MAX_SIDE_FILE_BYTES, hints_from_text
from ..regions import Region
from ..streams import LOOK_BACK_BYTES
from .base import Contents, Item, Part, Request

log = logging.getLogger(__name__)

MAX_HEADER_CHUNKS = 256

_CHUNK_HEADER = struct.Struct("<4sI")
_KNOWN_CHUNKS = (b"data", b"fmt ", b"auxi", b"kiwi", b"LIST", b"id3 ", b"RIFF", b"RF64")
_SIZE_WRAP = 1 << 32
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By the bytes of I alone.
_FORMATS = {(_PCM, 1): "cu8", (_PCM, 2): "ci16", (_PCM, 3): "ci24", (_PCM, 4): "ci32"}
_FORMATS |= {(_FLOAT, 4): "cf32", (_FLOAT, 8): "cf64"}


def read_wav(item: Item, request: Request) -> Contents:
    file = item.region
    chunks, first_chunks = _chunks(file), []
    for name, body in itertools.islice(chunks, MAX_HEADER_CHUNKS):
        first_chunks.append((name, body))
        if name == b"data" and not file.is_sized:
            break  # what follows the samples has yet to come
    bodies = dict(reversed(first_chunks))
    for needed in (b"fmt ", b"data"):
        if needed not in bodies:
            raise InputError(
                f"{file.name} is a damaged WAV file: it has no {needed.decode().strip()} chunk "
                f"(the first {MAX_HEADER_CHUNKS} are searched)"
            )
    sample_format, rate_hz, channels = _parse_fmt(bodies[b"fmt "], request.options.format)
    center_hz, start_time = _parse_auxi(bodies[b"auxi"]) if b"auxi" in bodies else (None, None)
    data = _data(itertools.chain(first_chunks, chunks), bodies[b"fmt "].read(0, 16))
    return Contents(Hints(sample_format, rate_hz, center_hz, start_time), data, channels)


def _data(chunks: Iterator[tuple[bytes, Region]], fmt: bytes) -> Iterator[Part]:
    for name, body in chunks:
        if name == b"data":
            yield Part(body)
        elif name in (b"RIFF", b"RF64") or (name == b"fmt " and body.read(0, 16) != fmt):
            log.warning("%s goes on with the header of another WAV file; what follows that is left out", body.name)
            return


def _parse_fmt(chunk: Region, given_format: str | None) -> tuple[str, float | None, int]:
    """The format, the rate, and how many pairs of I and Q there are."""
    body = chunk.read(0, 26)
    if len(body) < 16:
        raise InputError(f"{chunk.name} is a damaged WAV file: its fmt chunk has only {len(body)} bytes")
    tag, channels, rate_hz, _, sample_bytes, bits = struct.unpack_from("<HHIIHH", body)
    is_pairs = channels % 2 == 0 and 0 < channels <= 2 * MAX_CHANNELS
    if given_format:
        return given_format, float(rate_hz) or None, channels // 2 if is_pairs else 1
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:], "little")
    if not is_pairs:
        what = "mono audio" if channels == 1 else f"{channels} channels"
        raise InputError(f"{chunk.name} is not IQ: it holds {what}, but I and Q need two channels; record the baseband")
    part_bytes, spare_bytes = divmod(sample_bytes, channels)
    if tag in (_PCM, _FLOAT) and (spare_bytes or bits > 8 * part_bytes or 0 < bits <= 4 * part_bytes):
        raise InputError(
            f"{chunk.name} is a damaged WAV file: it states {channels} channels of {bits} bits "
            f"in {sample_bytes} bytes; --format says which is right"
        )
    if (tag, part_bytes) not in _FORMATS:
        raise InputError(
            f"{chunk.name} has WAV format {tag} with {bits} bits; only 8, 16, 24 and 32-bit PCM and float are read"
        )
    return _FORMATS[tag, part_bytes], float(rate_hz) or None, channels // 2


def _parse_auxi(chunk: Region) -> tuple[float | None, datetime | None]:
    body = chunk.read(0, 36)
    if body.startswith((b"<", b"\xff\xfe", b"\xef\xbb\xbf")):  # SDR Console
        return hints_from_text(chunk.read(0, MAX_SIDE_FILE_BYTES)).center_hz, None
    if len(body) < 36:
        return None, None
    year, month, _, day, hour, minute, second, millisecond, center_hz = struct.unpack("<8H16xI", body)
    try:
        start_time = datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC)
    except ValueError:
        if year:
            return None, None  # another program's layout
        start_time = None
    return float(center_hz) or None, start_time


def _chunks(file: Region) -> Iterator[tuple[bytes, Region]]:
    at, long_data_size = 12, None
    while header := _chunk_header(file, at):
        name, size = header
        at += _CHUNK_HEADER.size
        if name == b"ds64":
            long_data_size = int.from_bytes(file.read(at + 8, 8), "little")
        elif name == b"data":
            size = long_data_size if long_data_size and size == _SIZE_WRAP - 1 else size
            size = _true_data_size(file, at, size) if file.is_sized else size
        yield name, file.part(at, size)
        # A writer to a pipe cannot know the size, so samples go on until another chunk is met.
        while name == b"data" and file.read(at + size, 1) and not _is_chunk_boundary(file, at + size + size % 2):
            yield name, file.part(at + size, _SIZE_WRAP)
            size += _SIZE_WRAP
        at += size + size % 2


def _chunk_header(file: Region, at: int) -> tuple[bytes, int] | None:
    header = file.read(at, _CHUNK_HEADER.size)
    return _CHUNK_HEADER.unpack(header) if re.fullmatch(rb"[ -~]{4}.{4}", header, re.DOTALL) else None


def _true_data_size(file: Region, at: int, stated: int) -> int:
    """A crashed writer leaves size 0, and one that passed 4 GiB a size that has wrapped."""
    left = file.size - at
    for size in range(stated, min(left + 1, stated + 1024 * _SIZE_WRAP), _SIZE_WRAP):
        if _is_chunk_boundary(file, at + size + size % 2):
            return size
    if stated != _SIZE_WRAP - 1:
        log.warning("%s states %d bytes of samples, but %d follow; reading them to the end", file.name, stated, left)
    return left


def _is_chunk_boundary(file: Region, at: int) -> bool:
    """Samples can pass for one chunk header, but hardly for three in a row."""
    for _ in range(3):
        if len(file.read(at, _CHUNK_HEADER.size)) < _CHUNK_HEADER.size:
            break
        header = _chunk_header(file, at)
        if not header or header[0] in _KNOWN_CHUNKS:
            return header is not None
        if not file.is_sized and header[1] > LOOK_BACK_BYTES // 4:
            return False
        at += _CHUNK_HEADER.size + header[1] + header[1] % 2
    return bool(file.read(at - 2, 1))
