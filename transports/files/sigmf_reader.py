"""Reading a SigMF recording: any complex datatype, and any stream that we recorded."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import InputError
from ..base import Block, Description, Options
from ..formats import parse_format
from .regions import Interleaving, Region
from .sigmf_fields import (
    DATATYPES,
    EXTENSION,
    MAX_METADATA_BYTES,
    MAX_RATE_HZ,
    Fields,
    parse_json,
    restore_description,
    shift_time,
)
from .sigmf_journal import find_journal
from .sniffing import refuse_lookalikes

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024
# Capture times that agree this well with the sample count are the same clock.
_CLOCK_TOLERANCE_S = 1e-3


@dataclass(frozen=True)
class _Capture:
    fields: Fields
    first_sample: int  # counted from the start of the data file
    samples: Region


def read_sigmf(
    meta: Region, open_data: Callable[[str | None], Region], channel: int | None, options: Options
) -> Iterator[Block]:
    """The recording's blocks. `open_data` opens the named file beside `meta`, or its .sigmf-data for None."""
    header, capture_fields = _load(meta)
    _check_extensions(header)
    is_ours = "shofa:description" in header.values
    description = _stored_description(header) or Description()
    layout, full_scale = _layout(header, description.sample_type, channel, options)
    rate_hz = options.rate_hz or header.number("core:sample_rate", 1e-3, MAX_RATE_HZ)
    description = replace(description, sample_rate_hz=rate_hz, full_scale=full_scale or description.full_scale)
    if not rate_hz:
        log.info("%s states no sample rate; --rate gives one", meta.name)
    data = open_data(_dataset_name(header))
    refuse_lookalikes(data.name, data.read(0, 64))
    data = data.part(0, data.size - (header.count("core:trailing_bytes") or 0))
    next_start = 0
    for capture in _locate(capture_fields, header, data, layout.stride_bytes):
        start = capture.fields.count("core:global_index")
        after_gap = bool(capture.fields.get("shofa:after_gap", bool))
        if start is None or (start < next_start and not is_ours):
            after_gap |= start is not None
            start = max(next_start, capture.first_sample)
        if not is_ours:
            description = _retuned(description, capture.fields, start)
        elif changed := _stored_description(capture.fields):
            rate_hz = options.rate_hz or changed.sample_rate_hz
            description = replace(changed, sample_rate_hz=rate_hz, sample_type=description.sample_type)
        yield from _capture_blocks(capture, layout, Block(np.empty(0), start, description, after_gap=after_gap))
        next_start = start + capture.samples.size // layout.stride_bytes


def _load(meta: Region) -> tuple[Fields, Iterator[Fields]]:
    name = meta.name
    if not meta.size:
        raise InputError(f"{name} is empty")
    if journal := find_journal(meta):
        header = parse_json(name, journal[0])
        captures: Any = (parse_json(name, line) for line in journal[1])
    elif meta.size > MAX_METADATA_BYTES:
        raise InputError(f"{name} has {meta.size:,} bytes of metadata; the limit is {MAX_METADATA_BYTES:,}")
    else:
        text = meta.read(0, meta.size)
        refuse_lookalikes(name, text[:64])
        document = Fields.of(name, "the file", parse_json(name, text))
        header, captures = document.values.get("global"), document.get("captures", list) or []
    return Fields.of(name, '"global"', header), (Fields.of(name, "a capture", capture) for capture in captures)


def _check_extensions(header: Fields) -> None:
    declared = header.values.get("core:extensions")
    for entry in declared if isinstance(declared, list) else []:  # before SigMF 1.0 it was an object
        extension = Fields.of(header.name, "an extension", entry)
        name, version = (str(extension.values.get(key))[:40] for key in ("name", "version"))
        if name != EXTENSION["name"] and extension.get("optional", bool) is False:
            raise InputError(f"{header.name} cannot be read without the SigMF extension {name!r}, which shofa lacks")
        if name == EXTENSION["name"] and version.partition(".")[0] != EXTENSION["version"].partition(".")[0]:
            raise InputError(
                f"{header.name} is a version {version} recording, but this shofa reads version "
                f"{EXTENSION['version']}; upgrade shofa"
            )


def _stored_description(fields: Fields) -> Description | None:
    stored = fields.get("shofa:description", dict)
    return None if stored is None else restore_description(Fields(fields.name, stored))


def _layout(
    header: Fields, sample_type: str, channel: int | None, options: Options
) -> tuple[Interleaving, float | None]:
    datatype = header.get("core:datatype", str)
    if datatype is None:
        raise InputError(f"{header.name} lacks core:datatype, so its samples cannot be read")
    channels = header.count("core:num_channels", 1, MAX_CHANNELS) or 1
    if sample_type != "complex64":
        if datatype != DATATYPES[sample_type]:
            raise InputError(f"{header.name}: datatype {datatype[:40]!r} cannot hold {sample_type} measurements")
        dtype = np.dtype(sample_type).newbyteorder("<")
        layout, full_scale = Interleaving(dtype.itemsize, lambda data: data.view(dtype)), None
    else:
        if not options.format:
            _check_datatype(header.name, datatype, channels)
        sample_format = parse_format(options.format or datatype)
        layout, full_scale = Interleaving.of(sample_format), sample_format.full_scale
    if channel is None and channels > 1:
        log.info("reading channel 0 of the %d in %s; add ?channel=N for another", channels, header.name)
    if (channel or 0) >= channels:
        raise InputError(f"{header.name} has no channel {channel}: it has {channels}, counted from 0")
    return replace(layout, channels=channels, channel=channel or 0), full_scale


def _check_datatype(name: str, datatype: str, channels: int) -> None:
    if not re.fullmatch(r"[cr]((f32|f64|i32|i16|u32|u16)_[lb]e|[iu]8(_[lb]e)?)", datatype):
        raise InputError(f"{name}: {datatype[:40]!r} is not a SigMF datatype such as ci16_le; --format overrides it")
    if datatype.startswith("r"):
        raise InputError(f"{name} is not IQ: it holds {channels} channel(s) of real samples ({datatype})")


def _dataset_name(header: Fields) -> str | None:
    if header.get("core:metadata_only", bool):
        raise InputError(f"{header.name} is metadata without data (core:metadata_only)")
    name = header.get("core:dataset", str)
    if name is None:
        return None
    if name in (".", "..") or not re.fullmatch(r"[^/\\:\x00\ud800-\udfff]+", name) or len(name.encode()) > 255:
        raise InputError(f"{header.name}: core:dataset is {name[:60]!r} but must name a file in the same folder")
    return name


def _locate(captures: Iterator[Fields], header: Fields, data: Region, stride_bytes: int) -> Iterator[_Capture]:
    """Give each capture its bytes."""
    nothing = Fields(header.name, {})
    current = next(captures, nothing)
    first_sample = current.count("core:sample_start") or 0
    # Writers differ on whether indices include core:offset.
    offset = header.count("core:offset") or 0
    offset = offset if first_sample >= offset else 0
    first_sample -= offset
    if first_sample:
        yield _Capture(nothing, 0, data.part(0, first_sample * stride_bytes))
    header_bytes = 0
    for following in itertools.chain(captures, [None]):
        header_bytes += current.count("core:header_bytes") or 0
        at = header_bytes + first_sample * stride_bytes
        if at > data.size:
            log.warning("%s ends before its capture at sample %d; it may have been cut", data.name, first_sample)
            return
        if following is None:
            yield _Capture(current, first_sample, data.part(at, data.size))
            return
        end = (following.count("core:sample_start") or 0) - offset
        if end < first_sample:
            raise InputError(f"{header.name}: captures must be sorted, but sample {end} follows {first_sample}")
        yield _Capture(current, first_sample, data.part(at, (end - first_sample) * stride_bytes))
        current, first_sample = following, end


def _retuned(description: Description, capture: Fields, start: int) -> Description:
    """The description under another program's capture: the same object unless frequency or clock changed."""
    center_hz = capture.number("core:frequency", -MAX_RATE_HZ, MAX_RATE_HZ)
    if center_hz is not None and center_hz != description.center_hz:
        description = replace(description, center_hz=center_hz)
    time = capture.time("core:datetime")
    if time and start:
        time = shift_time(time, -start / description.sample_rate_hz) if description.sample_rate_hz else None
    known = description.start_time
    if time and (not known or abs((time - known).total_seconds()) > _CLOCK_TOLERANCE_S):
        description = replace(description, start_time=time)
    return description


def _capture_blocks(capture: _Capture, layout: Interleaving, first: Block) -> Iterator[Block]:
    """The capture's samples, in blocks that follow on from the empty `first`."""
    frame = capture.fields.count("shofa:frame")
    opens = frame is not None and bool(capture.fields.get("shofa:opens_frame", bool))
    closes_after = None if frame is None else capture.fields.count("shofa:closes_after")
    arrays = layout.arrays(capture.samples)
    if frame is not None and not capture.samples.size:
        arrays = [layout.decode(np.empty(0, np.uint8))]
    done = 0
    for index, samples in enumerate(arrays):
        yield Block(
            samples,
            first.start + done,
            first.description,
            after_gap=first.after_gap and not index,
            frame=frame,
            opens_frame=opens and not index,
            closes_frame=done + len(samples) == closes_after,
        )
        done += len(samples)
