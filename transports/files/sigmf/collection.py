"""A SigMF collection as one source: the channels of the recordings that it lists, in order, are the antennas.

{"collection": {"core:streams": [{"name": BASE_NAME, "hash": ...}, ...]}}, or [BASE_NAME, hash] in older files
"""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from .... import InputError
from ...antennas import block_shaped, check_enough, with_antennas
from ...base import Block, Description
from ..regions import Region
from .fields import Fields
from .reader import SigmfRecording, check_extensions, is_file_name, read_document

log = logging.getLogger(__name__)

MAX_RECORDINGS = 64
_SAME_CENTER_HZ, _SAME_TIME_S = 1.0, 1e-3


def read_collection(
    file: Region, open_member: Callable[[str], SigmfRecording], channel: int | None, wanted: int
) -> Iterator[Block]:
    """`wanted` channels from `channel` on. Recordings after the last of them are not opened."""
    names, first = listed_names(file), channel or 0
    members: list[_Member] = []
    channels = opened = 0
    while opened < len(names) and channels < first + wanted:
        recording = open_member(names[opened])
        picked = range(max(first - channels, 0), min(first + wanted - channels, recording.channels))
        if picked:
            members.append(_Member(recording, picked))
        channels, opened = channels + recording.channels, opened + 1
    check_enough(file.name, channels, first, wanted)
    if channel is None and (opened < len(names) or channels > wanted):
        log.info(
            "reading the first %d channel(s) of the %d recording(s) in %s; "
            "add ?channel=N for others, or set radio.antennas",
            *(wanted, len(names), file.name),
        )
    return _together(file.name, members, wanted)


def listed_names(file: Region) -> list[str]:
    collection = Fields.of(file.name, '"collection"', read_document(file).values.get("collection"))
    check_extensions(collection)
    streams = collection.get("core:streams", list) or []
    if not 1 <= len(streams) <= MAX_RECORDINGS:
        raise InputError(f"{file.name}: core:streams lists {len(streams):,} recordings; it needs 1 to {MAX_RECORDINGS}")
    names = []
    for stream in streams:
        match stream:
            case {"name": str(name)} | [str(name), *_] if is_file_name(f"{name}.sigmf-meta"):
                names.append(name.removesuffix(".sigmf-meta"))
            case _:
                raise InputError(
                    f"{file.name}: core:streams holds {repr(stream)[:60]} but must name recordings in the same folder"
                )
    return names


class _Member:
    """One recording's blocks, taken at the pace of the others."""

    def __init__(self, recording: SigmfRecording, picked: range) -> None:
        if recording.description.sample_type != "complex64" or recording.description.variable_frames:
            raise InputError(f"{recording.name} does not hold plain IQ, so it cannot be an antenna of a collection")
        self.name, self._blocks = recording.name, recording.blocks(picked)
        self.rows = np.empty((len(picked), 0), np.complex64)
        self.start = 0  # the index in the stream of the first of `rows`
        self.description = Description()
        self.after_gap = False

    def reach(self, start: int) -> bool:
        """Drop what lies before `start`. False if the recording has nothing left."""
        while (end := self.start + self.rows.shape[1]) <= max(start, self.start):
            if (block := next(self._blocks, None)) is None:
                return False
            if block.start < end:
                raise InputError(f"{self.name} starts its count again at a capture, so it cannot be lined up")
            self.rows, self.start, self.description = np.atleast_2d(block.samples), block.start, block.description
            self.after_gap |= block.after_gap
        passed = max(start - self.start, 0)
        self.rows, self.start = self.rows[:, passed:], self.start + passed
        return True


def _together(name: str, members: list[_Member], antennas: int) -> Iterator[Block]:
    """The samples that every member has, lined up by their index in the stream. What one lacks is a gap in all."""
    start, description, described, warned = 0, Description(), [], set[str]()
    while all(have_more := [member.reach(start) for member in members]):
        if (latest := max(member.start for member in members)) > start:
            start = latest
            continue
        if (now := [member.description for member in members]) != described:
            description, described = with_antennas(now[0], antennas), now
            for doubt in _doubts(name, members) - warned:
                warned.add(doubt)
                log.warning("%s: its recordings %s, so they may not be antennas of one receiver", name, doubt)
        count = min(member.rows.shape[1] for member in members)
        rows = np.concatenate([member.rows[:, :count] for member in members])
        yield Block(block_shaped(rows), start, description, after_gap=any(member.after_gap for member in members))
        start += count
        for member in members:
            member.after_gap = False
    if any(have_more):
        log.warning("%s ends before the other recordings of %s", members[have_more.index(False)].name, name)


def _doubts(name: str, members: list[_Member]) -> set[str]:
    """How the members disagree. Samples at different rates cannot be read together at all."""
    descriptions = [member.description for member in members]
    rates_hz = sorted({each.sample_rate_hz for each in descriptions if each.sample_rate_hz})
    if len(rates_hz) > 1:
        raise InputError(
            f"{name} lists recordings at different rates, {rates_hz[0]:,.10g} and {rates_hz[-1]:,.10g} S/s"
        )
    centers_hz = [each.center_hz for each in descriptions if each.center_hz is not None] or [0]
    times_s = [each.start_time.timestamp() for each in descriptions if each.start_time] or [0]
    doubts = {
        "state different frequencies": max(centers_hz) - min(centers_hz) > _SAME_CENTER_HZ,
        "state different times": max(times_s) - min(times_s) > _SAME_TIME_S,
    }
    return {doubt for doubt, holds in doubts.items() if holds}
