"""A KrakenSDR's .iqf files. Each holds a frame, perhaps with zeros after it, and NAME_7.iqf follows NAME_6.iqf."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .... import InputError
from ...base import Block, Description
from ...devices.kraken_frames import HEADER_BYTES, FrameJoiner, Header, parse_header
from ...formats import parse_format
from ..hints.names import time_of
from ..regions import Region
from .base import Item, Request, check_channels
from .compression import unpacked_by_name

log = logging.getLogger(__name__)

MAX_MISSING_FILES = 100  # in a row, after which a series has ended
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})(\.iqf(?:\.gz|\.xz|\.bz2)?)", re.IGNORECASE | re.DOTALL)


def number_of(file_name: str) -> tuple[str, int] | None:
    """The name of a file's series, and its place in that."""
    match = _NUMBERED.fullmatch(file_name)
    return (match[1], int(match[2])) if match else None


def later_files(file_name: str, open_beside: Callable[[str], Region | None]) -> Iterator[tuple[str, Region]]:
    """Those of the same series, in order."""
    if not (match := _NUMBERED.fullmatch(file_name)):
        return
    number = last_found = int(match[2])
    while (number := number + 1) <= last_found + MAX_MISSING_FILES + 1:
        # A series with leading zeros keeps its width.
        if file := open_beside(name := f"{match[1]}{number:0{len(match[2])}}{match[3]}"):
            last_found = number
            yield name, file


def read_iqf(item: Item, request: Request) -> Iterator[Block]:
    name, options, parameters = item.region.name, request.options, request.parameters
    try:
        first = parse_header(item.region.read(0, HEADER_BYTES))
    except InputError as error:
        raise InputError(f"{name} is not a KrakenSDR's frame: {error}; ?skip=BYTES reads it as bare samples") from None
    check_channels(name, first.channels, parameters)
    if options.format and first.samples and parse_format(options.format) != first.sample_format:
        raise InputError(f"{name} holds {first.sample_format.name} by its header; leave out --format")

    def dated(description: Description, header: Header, samples: int) -> Description:
        rate_hz = options.rate_hz or header.rate_hz
        return replace(
            description, sample_rate_hz=rate_hz, start_time=time_of(header.end_ms / 1000 - samples / rate_hz)
        )

    joiner = FrameJoiner(
        name, parameters.index("channel"), Description(antennas=options.antennas, full_scale=1.0), dated
    )
    return _blocks(name, _files(item, parameters.choice("series", ("1", "0")) == "1"), joiner)


def _files(item: Item, as_series: bool) -> Iterator[Region]:
    yield item.region
    # A compressed file's neighbours are compressed too.
    stored = item.holder if item.holder and number_of(item.holder.file_name) else item
    for count, (name, file) in enumerate(later_files(stored.file_name, item.open_beside) if as_series else ()):
        if not count:
            log.info("going on with %s and the rest of its series; ?series=0 reads one file alone", name)
        yield unpacked_by_name(file, name)


def _blocks(name: str, files: Iterator[Region], joiner: FrameJoiner) -> Iterator[Block]:
    """A damaged frame is a gap. What was wrong before the first samples is said with them, or as the refusal."""
    problems, skipped = [], ""
    for header, payload, problem in (frame for file in files for frame in _frames(file)):
        if header and not (skipped := header.why_skipped):
            yield from joiner.blocks(header, payload)
        else:
            joiner.interrupt()
        problems += [problem] if problem else []
        while problems and joiner.position:
            log.warning("%s", problems.pop(0))
    if not joiner.position:
        raise InputError(next(iter(problems), f"{name} holds no samples of the antennas: its last frame is {skipped}"))


def _frames(file: Region) -> Iterator[tuple[Header | None, NDArray[np.uint8], str]]:
    """Each frame's header, its samples unless it is to be skipped, and what is wrong with it."""
    at, nothing = 0, np.empty(0, np.uint8)
    while at is not None:
        try:
            header = parse_header(file.read(at, HEADER_BYTES))
        except InputError as error:
            yield None, nothing, f"{file.name} has a damaged frame at byte {at:,}: {error}"
            return
        size = 0 if header.why_skipped else header.payload_bytes
        payload = file.read_array(at + HEADER_BYTES, size)
        cut = f"{file.name} was cut: a frame has only {len(payload):,} of its {size:,} bytes of samples"
        yield header, payload, cut if len(payload) < size else ""
        at = _after_zeros(file, at + HEADER_BYTES + header.payload_bytes)


def _after_zeros(file: Region, at: int) -> int | None:
    """Where the next frame begins, in files that were joined. None at the end."""
    for piece in file.part(at).pieces():
        if rest := piece.lstrip(b"\0"):
            return at + len(piece) - len(rest)
        at += len(piece)
    return None
