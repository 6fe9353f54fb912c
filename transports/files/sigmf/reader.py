"""Reading a SigMF recording: any complex datatype, and any stream that we recorded."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from .... import InputError
from ...antennas import MAX_CHANNELS, file_block_samples, pick_channels, with_antennas
from ...base import Block, Description, Options
from ...formats import parse_format
from ..containers.unread import refuse_unread
from ..hints.guessing import gather, with_true_signedness
from ..hints.names import hints_from_name, usable_hz
from ..regions import Interleaving, Region
from .fields import (
    ANTENNAS_EXTENSION,
    DATATYPES,
    EXTENSION,
    MAX_METADATA_BYTES,
    MAX_METADATA_VALUES,
    MAX_RATE_HZ,
    Fields,
    parse_json,
    restore_description,
    shift_time,
)
from .journal import find_journal

log = logging.getLogger(__name__)

# Capture times that agree this well with the sample count are the same clock.
_CLOCK_TOLERANCE_S = 1e-3
_CAPTURE_RATES = ("sdrangel:sample_rate", "core:sample_rate")  # SigMF itself has only one rate for a recording
_MAJOR_VERSIONS = [extension["version"].partition(".")[0] for extension in (EXTENSION, ANTENNAS_EXTENSION)]


@dataclass(frozen=True)
class _Capture:
    fields: Fields
    first_sample: int  # counted from the start of the data file
    samples: Region


class SigmfRecording:
    """`open_data` opens the named file beside `meta`, or its .sigmf-data for None.

    Where recordings are read side by side, each has its share of the limits: one part in `sharers`.
    """

    def __init__(
        self, meta: Region, open_data: Callable[[str | None], Region], options: Options, sharers: int = 1
    ) -> None:
        self.name, self._open_data, self._options, self._sharers = meta.name, open_data, options, sharers
        self._header, self._captures = _load(meta, sharers)
        major_version = check_extensions(self._header)
        self.description = _stored_description(self._header) or Description()
        if major_version == _MAJOR_VERSIONS[1] and self.description.antennas == 1:
            version = ANTENNAS_EXTENSION["version"]
            raise InputError(f"{self.name} is a version {version} recording, but does not describe several antennas")
        self.channels = self._header.count("core:num_channels", 1, MAX_CHANNELS) or 1
        if self.description.antennas not in (1, self.channels):
            raise InputError(
                f"{self.name} describes {self.description.antennas} antennas, but core:num_channels is {self.channels}"
            )
        self._layout, self._full_scale = _layout(self._header, self.description.sample_type, self.channels, options)

    def read(self, channel: int | None) -> Iterator[Block]:
        """A recording of ours brings its own number of antennas, unless the address picks a channel."""
        brings_own = channel is None and self._header.values.get("shofa:description") is not None
        wanted = self.description.antennas if brings_own else self._options.antennas
        return self.blocks(pick_channels(self.name, self.channels, channel, wanted))

    def blocks(self, picked: range) -> Iterator[Block]:
        header, given_rate_hz = self._header, self._options.rate_hz
        layout = replace(self._layout, picked=picked, most_samples=file_block_samples(self._sharers))
        is_ours = "shofa:description" in header.values
        rate_hz = given_rate_hz or header.number("core:sample_rate", 1e-3, MAX_RATE_HZ)
        rate_hz = rate_hz or (None if is_ours else hints_from_name(PurePath(self.name).name).rate_hz)
        full_scale = self._full_scale or self.description.full_scale
        description = replace(self.description, sample_rate_hz=rate_hz, full_scale=full_scale)
        if len(picked) != description.antennas:
            description = with_antennas(description, len(picked))
        if not rate_hz:
            log.info("%s states no sample rate in core:sample_rate; --rate gives one", self.name)
        data = self._open_data(_dataset_name(header))
        if not self._options.format:
            _refuse_other_contents(data)
        if (trailing_bytes := header.count("core:trailing_bytes") or 0) or description.variable_frames:
            data = data.measured()
        data = data.part(0, data.size - trailing_bytes)
        is_checked = is_ours or bool(self._options.format)
        next_start = 0
        for capture in _locate(self._captures, header, data, layout.stride_bytes):
            if not is_checked and capture.samples.size:
                layout, is_checked = self._with_true_signedness(layout, capture.samples), True
            start = capture.fields.count("core:global_index")
            after_gap = bool(capture.fields.get("shofa:after_gap", bool))
            if start is None or (start < next_start and not is_ours):
                after_gap |= start is not None
                start = max(next_start, capture.first_sample)
            if not is_ours:
                earlier, description = description, _retuned(description, capture.fields, start, given_rate_hz)
                after_gap |= start == next_start > 0 and _clock_jumps(earlier, description, capture.fields)
            elif changed := _stored_description(capture.fields):
                rate_hz = given_rate_hz or changed.sample_rate_hz
                changed = replace(changed, sample_rate_hz=rate_hz, sample_type=description.sample_type)
                description = with_antennas(changed, len(picked))
            yield from _capture_blocks(capture, layout, Block(np.empty(0), start, description, after_gap=after_gap))
            next_start = start + capture.samples.size // layout.stride_bytes

    def _with_true_signedness(self, layout: Interleaving, samples: Region) -> Interleaving:
        stated = parse_format(self._header.values["core:datatype"])
        if stated.kind == "f":
            return layout
        return replace(layout, decode=with_true_signedness(self.name, gather(samples), stated, self.channels).decode)


def _refuse_other_contents(data: Region) -> None:
    head = data.read(0, 64)
    refuse_unread(data.name, head)
    if re.match(rb"\x1f\x8b\x08[\x00\x08]|BZh\d1AY&SY|\xfd7zXZ\x00|PK\x03\x04", head):
        raise InputError(f"{data.name} is compressed; end its name with .gz, .xz or .bz2, or unpack it first")


def read_document(meta: Region, sharers: int = 1) -> Fields:
    """A whole file of JSON, within its share of the limits."""
    name, most_bytes = meta.name, MAX_METADATA_BYTES // sharers
    meta = meta.measured()
    if not meta.size:
        raise InputError(f"{name} is empty")
    if meta.size > most_bytes:
        raise InputError(f"{name} has {meta.size:,} bytes of metadata; the limit is {most_bytes:,}")
    text = meta.read(0, meta.size)
    refuse_unread(name, text[:64])
    return Fields.of(name, "the file", parse_json(name, text, MAX_METADATA_VALUES // sharers))


def _load(meta: Region, sharers: int) -> tuple[Fields, Iterator[Fields]]:
    name, most_values = meta.name, MAX_METADATA_VALUES // sharers
    if journal := find_journal(meta := meta.measured()):
        header = parse_json(name, journal[0], most_values)
        captures: Any = (parse_json(name, line, most_values) for line in journal[1])
    else:
        document = read_document(meta, sharers)
        header, captures = document.values.get("global"), document.get("captures", list) or []
    return Fields.of(name, '"global"', header), (Fields.of(name, "a capture", capture) for capture in captures)


def check_extensions(header: Fields) -> str | None:
    """Refuse a later SigMF, or the need for an extension that we lack. Returns the major version of ours, if any."""
    if re.match(r"v?([2-9]|[1-9][0-9])", sigmf_version := str(header.values.get("core:version"))[:40]):
        raise InputError(f"{header.name} is of SigMF version {sigmf_version!r}, but shofa reads only versions 0 and 1")
    major_version = None
    declared = header.values.get("core:extensions")
    for entry in declared if isinstance(declared, list) else []:  # before SigMF 1.0 it was an object
        extension = Fields.of(header.name, "an extension", entry)
        name, version = (str(extension.values.get(key))[:40] for key in ("name", "version"))
        if name != EXTENSION["name"] and extension.get("optional", bool) is False:
            raise InputError(f"{header.name} cannot be read without the SigMF extension {name!r}, which shofa lacks")
        if name == EXTENSION["name"] and (major_version := version.partition(".")[0]) not in _MAJOR_VERSIONS:
            raise InputError(
                f"{header.name} is a version {version} recording, but this shofa reads version "
                f"{EXTENSION['version']} or {ANTENNAS_EXTENSION['version']}; upgrade shofa"
            )
    return major_version


def _stored_description(fields: Fields) -> Description | None:
    stored = fields.get("shofa:description", dict)
    return None if stored is None else restore_description(Fields(fields.name, stored))


def _layout(header: Fields, sample_type: str, channels: int, options: Options) -> tuple[Interleaving, float | None]:
    datatype = header.get("core:datatype", str)
    if datatype is None:
        raise InputError(f"{header.name} lacks core:datatype, so its samples cannot be read")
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
    return replace(layout, channels=channels), full_scale


def _check_datatype(name: str, datatype: str, channels: int) -> None:
    if not re.fullmatch(r"[cr]((f32|f64|i32|i16|u32|u16)_[lb]e|[iu]8(_[lb]e)?)", datatype):
        raise InputError(f"{name}: {datatype[:40]!r} is not a SigMF datatype such as ci16_le; --format overrides it")
    if datatype.startswith("r"):
        raise InputError(f"{name} is not IQ: it holds {channels} channel(s) of real samples ({datatype})")


def is_file_name(name: str) -> bool:
    """Whether this can only name a file in the same folder."""
    is_plain = re.fullmatch(r"[^/\\:\x00\ud800-\udfff]+", name) is not None
    return is_plain and name not in (".", "..") and len(name.encode()) <= 255


def named_dataset(meta: Region) -> str | None:
    """The file that holds the samples, where the metadata names one."""
    return _dataset_name(_load(meta, 1)[0])


def _dataset_name(header: Fields) -> str | None:
    name = header.get("core:dataset", str)
    if header.get("core:metadata_only", bool) and name is None:
        raise InputError(f"{header.name} is metadata without data (core:metadata_only)")
    if name is None:
        return None
    if not is_file_name(name):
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


def _retuned(description: Description, capture: Fields, start: int, given_rate_hz: float | None) -> Description:
    """The description under another program's capture: the same object unless rate, frequency or clock changed."""
    rate_hz = given_rate_hz or next(filter(None, (usable_hz(capture.values.get(key)) for key in _CAPTURE_RATES)), None)
    if rate_hz and rate_hz != description.sample_rate_hz:
        description = replace(description, sample_rate_hz=rate_hz)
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


def _clock_jumps(earlier: Description, now: Description, capture: Fields) -> bool:
    """Whether a capture's time shows that the recording paused before it. Its own index is better evidence."""
    time = capture.time("core:datetime")
    if not (time and earlier.start_time and now.start_time) or "core:global_index" in capture.values:
        return False
    tolerance_s = _CLOCK_TOLERANCE_S if time.microsecond else 1.0  # some programs write whole seconds
    return abs((now.start_time - earlier.start_time).total_seconds()) > tolerance_s


def _capture_blocks(capture: _Capture, layout: Interleaving, first: Block) -> Iterator[Block]:
    """The capture's samples, in blocks that follow on from the empty `first`."""
    frame = capture.fields.count("shofa:frame")
    opens = frame is not None and bool(capture.fields.get("shofa:opens_frame", bool))
    closes_after = None if frame is None else capture.fields.count("shofa:closes_after")
    arrays = layout.arrays(capture.samples)
    if frame is not None and not capture.samples.size:
        arrays = [layout.samples(np.empty(0, np.uint8))]
    done = 0
    for index, samples in enumerate(arrays):
        yield Block(
            samples,
            first.start + done,
            first.description,
            after_gap=first.after_gap and not index,
            frame=frame,
            opens_frame=opens and not index,
            closes_frame=done + samples.shape[-1] == closes_after,
        )
        done += samples.shape[-1]
