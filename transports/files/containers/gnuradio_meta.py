"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

    a PMT dictionary of 149 bytes: rx_rate, rx_time, type, cplx, size, bytes (of samples), strt (of both dictionaries)
    a PMT dictionary of the stream's other tags, such as rx_freq

A header stands before its segment, or with all the others in NAME.hdr. It states 0 bytes until the segment is closed.
"""

import itertools
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .... import InputError
from ...devices.pmt import parse_dictionaries
from ...formats import parse_format
from ..hints.names import Hints, time_of, usable_hz
from ..regions import Region
from .base import Contents, Item, Part, Request

log = logging.getLogger(__name__)

MAX_HEADER_BYTES = 1 << 17
DETACHED = ".hdr"
_FIXED_BYTES = 149
_START = re.compile(rb"[\x07\x09]\x07\x02\x00[\x04-\x07](version|rx_rate|rx_time|size|type|cplx|strt|bytes)")
_FORMATS = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}
_MAX_GAP_SAMPLES = 1 << 40


@dataclass(frozen=True)
class _Header:
    hints: Hints
    time_s: tuple[float, float]  # whole and fraction
    is_real: bool
    own_bytes: int
    sample_bytes: int
    tick_bytes: int  # of a sample or of an item, whichever is less


def is_meta(head: bytes) -> bool:
    return bool(_START.match(head))


def detached_headers(item: Item) -> Region | None:
    for each in item.lineage:
        if (headers := each.open_beside(each.file_name + DETACHED)) and is_meta(headers.read(0, 32)):
            return headers
    return None


def read_meta(item: Item, request: Request) -> Contents:
    data, headers = item.region, None if is_meta(item.region.read(0, 32)) else detached_headers(item)
    if not headers and item.file_name.endswith(DETACHED):
        name = item.file_name.removesuffix(DETACHED)
        if not (beside := item.open_beside(name)):
            raise InputError(f"{data.name} is metadata without data: {name} is missing beside it")
        data, headers = beside, data
    segments = _detached(headers, data) if headers else _inline(data)
    first = next(segments)
    if not request.options.format and (first[0].is_real or not first[0].hints.format):
        raise InputError(
            f"{data.name} is not IQ: its GNU Radio header states real samples, or an unknown type; "
            "if they are I and Q in turn, give --format"
        )
    parts = _parts(itertools.chain([first], segments), request.options.rate_hz)
    return Contents(first[0].hints, parts, channels=None)


def _header(file: Region, at: int) -> _Header:
    try:
        fields = parse_dictionaries(file.read(at, _FIXED_BYTES))
        sizes = fields.get("strt"), fields.get("bytes")
        if not all(isinstance(size, float) and 0 <= size < 2**60 for size in sizes):
            raise InputError("it lacks its sizes")
        if not _FIXED_BYTES <= (own_bytes := int(fields["strt"])) <= MAX_HEADER_BYTES:
            raise InputError(f"it takes {own_bytes:,} bytes, and the limit is {MAX_HEADER_BYTES:,}")
        fields = parse_dictionaries(file.read(at + _FIXED_BYTES, own_bytes - _FIXED_BYTES)) | fields
    except InputError as error:
        raise InputError(f"{file.name} has a damaged GNU Radio header at byte {at:,}: {error}") from None
    match fields.get("rx_time"):
        case [float(whole_s), float(fraction_s)]:
            time_s = whole_s, fraction_s
        case _:
            time_s = 0.0, 0.0
    sample_format = _FORMATS.get(kind) if isinstance(kind := fields.get("type"), float) else None  # type: ignore
    # Integers are marked as real even where they are I and Q in turn, as GNU Radio has no complex kind of them.
    is_real = (fields.get("cplx"), sample_format, fields.get("size")) in ((False, "cf32", 4), (False, "cf64", 8))
    hints = Hints(
        sample_format, usable_hz(fields.get("rx_rate")), usable_hz(fields.get("rx_freq")), time_of(sum(time_s))
    )
    item_bytes = int(size) if isinstance(size := fields.get("size"), float) and 1 <= size < 2**31 else 1
    tick_bytes = min(parse_format(sample_format or "ci8").sample_bytes, item_bytes)
    return _Header(hints, time_s, is_real, own_bytes, int(fields["bytes"]), tick_bytes)


def _inline(file: Region) -> Iterator[tuple[_Header, Region]]:
    at = 0
    while not at or _has_header(file, at):
        header = _header(file, at)
        at += header.own_bytes
        if not header.sample_bytes and not is_meta(file.read(at, 32)):
            yield header, file.part(at)  # the flowgraph was killed
            return
        yield header, file.part(at, header.sample_bytes)
        at += header.sample_bytes
    if file.read(at, 1) or not file.read(at - 1, 1):
        log.warning("%s was cut: its last segment is not whole", file.name)


def _detached(headers: Region, data: Region) -> Iterator[tuple[_Header, Region]]:
    header_at = data_at = 0
    while True:
        header = _header(headers, header_at)
        header_at += header.own_bytes
        if not _has_header(headers, header_at):
            yield header, data.part(data_at)
            return
        yield header, data.part(data_at, header.sample_bytes)
        data_at += header.sample_bytes


def _has_header(file: Region, at: int) -> bool:
    return len(file.read(at, _FIXED_BYTES + 1)) > _FIXED_BYTES


def _parts(segments: Iterator[tuple[_Header, Region]], given_rate_hz: float | None) -> Iterator[Part]:
    """A time that jumps ahead marks lost samples. One that lags means nothing: other tags leave it stale."""
    anchor, counted = None, 0.0
    for header, region in segments:
        hints, lost = header.hints, 0
        if anchor and hints.rate_hz:
            elapsed_s = (header.time_s[0] - anchor[0]) + (header.time_s[1] - anchor[1])
            ahead = elapsed_s * min(hints.rate_hz, given_rate_hz or hints.rate_hz) - counted
            lost = round(ahead) if 1.5 < ahead < _MAX_GAP_SAMPLES else 0
        if lost or not counted:
            anchor, counted = header.time_s, 0.0
        counted += header.sample_bytes / header.tick_bytes
        yield Part(region, hints.rate_hz, hints.center_hz, lost)
