"""A SigMF collection as one source: the channels of the recordings that it lists, in order, are the antennas.

{"collection": {"core:streams": [{"name": BASE_NAME, "hash": ...}, ...]}}, or [BASE_NAME, hash] in older files
"""

import logging
from collections.abc import Callable, Iterator

from .... import InputError
from ...antennas import check_enough
from ...base import Block
from ...joining import Member, together
from ..regions import Region
from .fields import Fields
from .reader import SigmfRecording, check_extensions, is_file_name, read_document

log = logging.getLogger(__name__)

MAX_RECORDINGS = 64


def read_collection(
    file: Region, open_member: Callable[[str], SigmfRecording], channel: int | None, wanted: int
) -> Iterator[Block]:
    """`wanted` channels from `channel` on. Recordings after the last of them are not opened."""
    names, first = listed_names(file), channel or 0
    members: list[Member] = []
    channels = opened = 0
    while opened < len(names) and channels < first + wanted:
        recording = open_member(names[opened])
        picked = range(max(first - channels, 0), min(first + wanted - channels, recording.channels))
        if picked:
            members.append(_member_of(recording, picked))
        channels, opened = channels + recording.channels, opened + 1
    check_enough(file.name, channels, first, wanted)
    if channel is None and (opened < len(names) or channels > wanted):
        log.info(
            "reading the first %d channel(s) of the %d recording(s) in %s; "
            "add ?channel=N for others, or set radio.antennas",
            *(wanted, len(names), file.name),
        )
    return together(file.name, members)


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


def _member_of(recording: SigmfRecording, picked: range) -> Member:
    if recording.description.sample_type != "complex64" or recording.description.variable_frames:
        raise InputError(f"{recording.name} does not hold plain IQ, so it cannot be an antenna of a collection")
    return Member(recording.name, recording.blocks(picked), len(picked))
