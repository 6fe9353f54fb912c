"""Opening a file of samples, whatever its kind."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ... import InputError
from ..antennas import bare_channels, pick_channels
from ..base import Block, Description, Options, Sink, Source
from ..formats import parse_format
from ..parameters import Parameters
from .archives import Archive
from .names import Hints, hints_from_name
from .npy import NpyArray, read_npy
from .raw import PipeSource, RawSink
from .recorder import SigmfSink
from .regions import FileSource, Interleaving, Region, open_region, side_by_side
from .sigmf_opening import (
    COLLECTION,
    SIGMF_ARCHIVES,
    SIGMF_PAIR,
    names_sigmf_pair,
    open_sigmf_pair,
    read_sigmf_archive,
    read_sigmf_collection,
)
from .sniffing import SNIFF_BYTES, container_of, guess_format, refuse_lookalikes, refuse_text
from .wav import read_wav

log = logging.getLogger(__name__)


def open_file_source(address: str, options: Options) -> Source:
    name, query = _split_query(address)
    path = Path(name)
    if name == "-":
        return PipeSource(None, _sample_parameters(address, query, path), options)
    if path.exists() and not path.is_file() and not path.is_dir():
        return PipeSource(path, _sample_parameters(address, query, path), options)
    with ExitStack() as files:
        if path.suffix == COLLECTION:
            channel = Parameters(address, query, ("channel",)).index("channel")
            blocks = read_sigmf_collection(path, channel, options, files)
        elif names_sigmf_pair(path, options):
            channel = Parameters(address, query, ("channel",)).index("channel")
            blocks = open_sigmf_pair(path, options, files).read(channel)
        elif path.name.lower().endswith(SIGMF_ARCHIVES):
            parameters = Parameters(address, query, ("channel", "recording"))
            blocks = read_sigmf_archive(Archive(path, files), parameters, options)
        else:
            parameters = _sample_parameters(address, query, path)
            region = _urh_member(Archive(path, files)) if path.suffix.lower() == ".coco" else open_region(path, files)
            blocks = _read_samples(region, path.name, parameters, options)
        return FileSource(name, blocks, files)


def open_file_sink(address: str, description: Description, options: Options) -> Sink:
    name, query = _split_query(address)
    Parameters(address, query, ())
    path = Path(name)
    if path.name.lower().endswith(SIGMF_ARCHIVES):
        raise InputError(f"{path}: SigMF archives can be read but not written; name it NAME.sigmf-meta")
    if path.suffix == COLLECTION:
        raise InputError(f"{path}: SigMF collections can be read but not written; NAME.sigmf-meta holds every antenna")
    if path.suffix not in SIGMF_PAIR:
        return RawSink(path, description, options)
    if options.format and parse_format(options.format).name != "cf32":
        raise InputError(f"{path}: SigMF is written unrounded; leave out --format, or write NAME.{options.format}")
    return SigmfSink(path, description, options)


def _split_query(address: str) -> tuple[str, str]:
    name, mark, query = address.rpartition("?")
    return (name, query) if mark and "=" in query and not Path(address).exists() else (address, "")


def _sample_parameters(address: str, query: str, path: Path) -> Parameters:
    """There is no channel to pick in bare samples until the address says how many they have."""
    has_channels = path.suffix.lower() == ".npy" or "&channels=" in f"&{query}"
    return Parameters(address, query, ("channels", "channel") if has_channels else ("channels",))


def _urh_member(archive: Archive) -> Region:
    if len(archive.names) != 1:
        raise InputError(f"{archive.path} holds {len(archive.names)} files, but a .coco archive has one")
    return archive.open(next(iter(archive.names)))


def _read_samples(region: Region, file_name: str, parameters: Parameters, options: Options) -> Iterator[Block]:
    """A file that holds nothing but samples, perhaps under a header."""
    head = region.read(0, SNIFF_BYTES)
    if not head:
        raise InputError(f"{region.name} is empty")
    refuse_lookalikes(region.name, head)
    named = hints_from_name(file_name)
    header, parts, array = _unwrap(region, head, file_name, options)
    format_name, format_origin = _first_known(options.format, header.format, named.format)
    if not format_name:
        format_name, format_origin = guess_format(head), "guessed from its contents"
    sample_format = parse_format(format_name)
    rate_hz, rate_origin = _first_known(options.rate_hz, header.rate_hz, named.rate_hz)
    rate = f"{rate_hz:,.0f} S/s ({rate_origin})" if rate_hz else "the scenario's rate (it states none)"
    if not (options.format and options.rate_hz):
        log.info(
            "reading %s as %s (%s) at %s; --format and --rate override",
            *(region.name, sample_format.name, format_origin, rate),
        )
    description = Description(
        sample_rate_hz=rate_hz,
        antennas=options.antennas,
        center_hz=header.center_hz or named.center_hz,
        start_time=named.start_time or header.start_time,
        full_scale=sample_format.full_scale,
    )
    channels, picked = _channels(region.name, container_of(head), array, parameters, options.antennas)
    if array and (size := array.plane_bytes):
        planes = [array.values.part(channel * size, size) for channel in picked]
        return _numbered(side_by_side(planes, sample_format), description)
    layout = replace(Interleaving.of(sample_format), channels=channels, picked=picked)
    return _numbered((samples for part in parts for samples in layout.arrays(part)), description)


def _channels(
    name: str, container: str | None, array: NpyArray | None, parameters: Parameters, wanted: int
) -> tuple[int, range]:
    """How many channels the file has, and which to read."""
    if container is None:
        return bare_channels(name, parameters, wanted)
    channels = array.channels if array else 1
    if (given := parameters.index("channels")) not in (None, channels):
        raise InputError(f"{name} has {channels} channel(s) of IQ by its header, but the address says {given}")
    return channels, pick_channels(name, channels, parameters.index("channel"), wanted)


def _unwrap(
    region: Region, head: bytes, file_name: str, options: Options
) -> tuple[Hints, Iterable[Region], NpyArray | None]:
    """What the file's header says, if it has one, and where its samples are."""
    container = container_of(head)
    if container == "wav":
        return *read_wav(region), None
    if container == "npy":
        array = read_npy(region, options.format)
        return array.hints, [array.values], array
    refuse_text(region.name, head)
    suffix = Path(file_name).suffix.lower()
    if suffix in (".wav", ".npy") and not options.format:
        raise InputError(f"{region.name} lacks the header of a {suffix} file; give --format to read it as bare samples")
    return Hints(), [region], None


def _first_known(given: Any, from_header: Any, from_name: Any) -> tuple[Any, str]:
    if given:
        return given, "as given"
    return (from_header, "from its header") if from_header else (from_name, "from its name")


def _numbered(arrays: Iterable[NDArray[Any]], description: Description) -> Iterator[Block]:
    start = 0
    for samples in arrays:
        yield Block(samples, start, description)
        start += samples.shape[-1]
