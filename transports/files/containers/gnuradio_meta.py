"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

    a PMT dictionary of 149 bytes: rx_rate, rx_time, type, cplx, size, bytes (of samples), strt (of both dictionaries)
    a PMT dictionary of the stream's other tags, such as rx_freq

A header stands before its segment, or with all the others in NAME.hdr. It states 0 bytes until the segment is closed.

`size` is that of an item, which is a vector of samples if the block's Vec Length is above 1. A segment ends when it is
full, and the sink then counts its time on. A tag ends it too, and leaves the time as it was unless the tag is a time.
"""

import contextlib
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .... import InputError
from ...antennas import MAX_CHANNELS, bare_channels
from ...base import MAX_ANTENNAS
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
_JITTER_SAMPLES = 1.5
# How much is looked through for the rate at which the sink counts time.
_SURVEYED_SEGMENTS, _SURVEYED_PIPE_BYTES = 16, 32 << 20
_MAX_RATE_CHANGE = 1e5


@dataclass(frozen=True)
class _Header:
    hints: Hints
    time_s: tuple[float, float]  # whole and fraction
    is_complex: bool
    item_bytes: int
    own_bytes: int
    segment_bytes: int

    @property
    def items(self) -> float:
        return self.segment_bytes / self.item_bytes

    def seconds_since(self, earlier: "_Header") -> float:
        return (self.time_s[0] - earlier.time_s[0]) + (self.time_s[1] - earlier.time_s[1])


Segments = Iterator[tuple[_Header, Region]]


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

    def segments(warn: Callable[..., None]) -> Segments:
        return _detached(headers, data) if headers else _inline(data, warn)

    first, options = _header(headers or data, 0), request.options
    if not options.format:
        _refuse_unless_iq(data.name, first)
    sample_bytes = parse_format(options.format or first.hints.format or "").sample_bytes
    vector_length = max(first.item_bytes // sample_bytes, 1)
    channels = request.parameters.count("channels", MAX_CHANNELS) or vector_length
    if vector_length == 1:  # an Interleave block may have put several antennas in turn, which the header cannot say
        channels = bare_channels(data.name, request.parameters, options.antennas)[0]
    if channels > MAX_ANTENNAS and "channels" not in request.parameters:
        raise InputError(
            f"{data.name} has a Vec Length of {vector_length:,}, too long for antennas; "
            "?channels=1 reads its vectors as one signal, and ?channels=N as N interleaved ones"
        )
    rate_hz = first.hints.rate_hz
    if rate_hz and options.rate_hz != rate_hz and (change := _rate_change(segments(lambda *_: None))):
        if not options.rate_hz:
            log.warning(
                "%s states %.0f S/s, but its times show a Relative Rate Change of %g; --rate %.0f takes them for gaps",
                *(data.name, rate_hz, change, rate_hz),
            )
        rate_hz = round(rate_hz * change, 6)
    parts = _parts(_checked(segments(log.warning), first, rate_hz), channels * sample_bytes, options.rate_hz)
    return Contents(replace(first.hints, rate_hz=rate_hz), parts, channels)


def _refuse_unless_iq(name: str, header: _Header) -> None:
    if header.hints.format:
        part = parse_format(header.hints.format)
        # Integers are marked as real even where they are I and Q in turn, as GNU Radio has no complex kind of them.
        if part.kind != "f" and header.item_bytes == part.part_bytes:
            return
        is_one_pair = header.item_bytes == part.sample_bytes
        if header.item_bytes % part.sample_bytes == 0 and (header.is_complex or part.kind != "f" or is_one_pair):
            return
    raise InputError(
        f"{name} is not IQ: its GNU Radio header states real samples, or an unknown type; "
        "if they are I and Q in turn, give --format"
    )


def _checked(segments: Segments, first: _Header, rate_hz: float | None) -> Segments:
    """With the true rate in place of the first header's, until a tag states another."""
    for header, region in segments:
        if (header.hints.format, header.item_bytes) != (first.hints.format, first.item_bytes):
            raise InputError(f"{region.name} changes its type or size of sample in a later GNU Radio header")
        if header.hints.rate_hz == first.hints.rate_hz:
            header = replace(header, hints=replace(header.hints, rate_hz=rate_hz))
        yield header, region


def _rate_change(segments: Segments) -> float | None:
    """The sink's Relative Rate Change. It goes into a rate that a tag brings, and otherwise only into the times."""
    headers: list[_Header] = []
    with contextlib.suppress(InputError):  # what is damaged is named when the samples get there
        for header, region in itertools.islice(segments, _SURVEYED_SEGMENTS):
            headers.append(header)
            if region.store.is_pipe and region.offset + region.size > _SURVEYED_PIPE_BYTES:
                break
    has_clock = any(headers[0].time_s)
    if has_clock and headers[0].hints.center_hz:
        return None  # a radio that tags its time and frequency tags its rate too
    rate_hz, full_items = headers[0].hints.rate_hz or 0.0, max(header.items for header in headers)
    changes = [
        full_items / step_s / rate_hz
        for header, following in itertools.pairwise(headers)
        if header.items == full_items
        and header.hints.rate_hz == rate_hz
        and (step_s := following.seconds_since(header)) > 0
    ]
    # A gap has a size of its own, so the change is what most steps agree on. One step will do if no tag set the clock.
    for change in changes:
        agreeing = sum(math.isclose(change, other, rel_tol=1e-7) for other in changes)
        is_shown = agreeing > 1 or (not has_clock and headers[-1].items < full_items)
        if is_shown and 2 * agreeing > len(changes) and 1 / _MAX_RATE_CHANGE < change < _MAX_RATE_CHANGE:
            differs = abs(1 / change - 1) * full_items > _JITTER_SAMPLES
            return change if differs and usable_hz(change * rate_hz) else None
    return None


def _header(file: Region, at: int) -> _Header:
    try:
        fields = parse_dictionaries(file.read(at, _FIXED_BYTES))
        sizes = fields.get("strt"), fields.get("bytes")
        if not all(isinstance(size, float) and 0 <= size < 2**60 for size in sizes):
            raise InputError("it lacks its sizes")
        if not _FIXED_BYTES <= (own_bytes := int(fields["strt"])) <= MAX_HEADER_BYTES:
            raise InputError(f"it takes {own_bytes:,} bytes, and the limit is {MAX_HEADER_BYTES:,}")
        if fields.get("version"):
            raise InputError("it is of a later version than 0")
        fields = parse_dictionaries(file.read(at + _FIXED_BYTES, own_bytes - _FIXED_BYTES)) | fields
    except InputError as error:
        raise InputError(f"{file.name} has a damaged GNU Radio header at byte {at:,}: {error}") from None
    match fields.get("rx_time"):
        case [float(whole_s), float(fraction_s)]:
            time_s = whole_s, fraction_s
        case _:
            time_s = 0.0, 0.0
    sample_format = _FORMATS.get(kind) if isinstance(kind := fields.get("type"), float) else None  # type: ignore
    hints = Hints(
        sample_format, usable_hz(fields.get("rx_rate")), usable_hz(fields.get("rx_freq")), time_of(sum(time_s))
    )
    item_bytes = int(size) if isinstance(size := fields.get("size"), float) and 1 <= size < 2**31 else 1
    return _Header(hints, time_s, bool(fields.get("cplx")), item_bytes, own_bytes, int(fields["bytes"]))


def _inline(file: Region, warn: Callable[..., None]) -> Segments:
    at = 0
    while not at or _has_header(file, at):
        header = _header(file, at)
        at += header.own_bytes
        if not header.segment_bytes and not is_meta(file.read(at, 32)):
            yield header, file.part(at)  # the flowgraph was killed
            return
        yield header, file.part(at, header.segment_bytes)
        at += header.segment_bytes
    if file.read(at, 1) or not file.read(at - 1, 1):
        warn("%s was cut: its last segment is not whole", file.name)


def _detached(headers: Region, data: Region) -> Segments:
    header_at = data_at = 0
    while True:
        header = _header(headers, header_at)
        header_at += header.own_bytes
        if not _has_header(headers, header_at):
            yield header, data.part(data_at)
            return
        yield header, data.part(data_at, header.segment_bytes)
        data_at += header.segment_bytes


def _has_header(file: Region, at: int) -> bool:
    return len(file.read(at, _FIXED_BYTES + 1)) > _FIXED_BYTES


def _parts(segments: Segments, stride_bytes: int, given_rate_hz: float | None) -> Iterator[Part]:
    """A tag's time that is ahead of the samples since the last such tag marks lost samples."""
    anchor, last, counted = None, None, 0.0
    for header, region in segments:
        hints, lost = header.hints, 0
        if anchor and last and hints.rate_hz and hints.rate_hz == last.hints.rate_hz:
            step = header.seconds_since(last) * hints.rate_hz
            if step and abs(step - last.items) > _JITTER_SAMPLES:  # neither left as it was, nor counted on
                ahead = header.seconds_since(anchor) * min(hints.rate_hz, given_rate_hz or math.inf) - counted
                lost = round(ahead) if _JITTER_SAMPLES < ahead < _MAX_GAP_SAMPLES else 0
                anchor, counted = header, 0.0
        else:
            anchor, counted = header, 0.0
        last, counted = header, counted + header.segment_bytes / stride_bytes
        yield Part(region, hints.rate_hz, hints.center_hz, lost)
