"""Opening a file of samples, whatever its kind."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from ... import InputError
from ..base import Block, Description, Options, Sink, Source
from ..formats import parse_format
from ..parameters import Parameters
from .containers.base import Item, Request, ShowsSignal
from .containers.table import read_item
from .hints.names import EXTENSIONS, MAX_HZ, hints_from_name
from .hints.side_files import side_file_hints
from .pipes import PipeSource
from .raw import RawSink
from .regions import FileSource, Region, open_beside, open_region
from .sigmf.opening import (
    COLLECTION,
    SIGMF_ARCHIVES,
    SIGMF_PAIR,
    metadata_naming,
    names_sigmf_pair,
    open_sigmf_pair,
    read_sigmf_collection,
    without_packing,
)
from .sigmf.recorder import SigmfSink


def open_file_source(address: str, options: Options, shows_signal: ShowsSignal | None = None) -> Source:
    name, query = split_query(address)
    path = Path(name)
    is_pipe = name == "-" or (path.exists() and not path.is_file() and not path.is_dir())
    if not is_pipe and not re.search(r"(^|&)(skip|channels)=", query):
        path = metadata_naming(path) or path
    is_sigmf = not is_pipe and (path.suffix == COLLECTION or names_sigmf_pair(without_packing(path), options))
    parameters = Parameters(address, query, ("channel", "center") if is_sigmf else _parameters_of(path, query))
    request, center_hz = Request(parameters, options, shows_signal), parameters.number("center", 1, MAX_HZ)
    if options.format:
        parse_format(options.format)
    if is_pipe:

        def read_pipe(region: Region) -> Iterator[Block]:
            return _centred(read_item(Item(region, "" if name == "-" else path.name), request), center_hz)

        return PipeSource(None if name == "-" else path, read_pipe)
    with ExitStack() as files:
        if path.suffix == COLLECTION:
            blocks = read_sigmf_collection(path, parameters.index("channel"), options, files)
        elif is_sigmf:
            blocks = open_sigmf_pair(without_packing(path), options, files).read(parameters.index("channel"))
        else:
            blocks = read_item(Item(open_region(path, files), path.name, partial(open_beside, path)), request)
        return FileSource(name, _centred(blocks, center_hz), files)


def open_file_sink(address: str, description: Description, options: Options) -> Sink:
    name, query = split_query(address)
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


def split_query(address: str) -> tuple[str, str]:
    name, mark, query = address.rpartition("?")
    return (name, query) if mark and "=" in query and not Path(address).exists() else (address, "")


def _parameters_of(path: Path, query: str) -> tuple[str, ...]:
    """There is no channel to pick in bare samples until something says how many they have."""
    if path.suffix.lower() not in EXTENSIONS:
        return "channels", "channel", "skip", "center", "recording", "variable", "series"
    stated = hints_from_name(path.name), *(hints for hints, _ in side_file_hints(path.name, partial(open_beside, path)))
    has_channels = "&channels=" in f"&{query}" or any(hints.channels for hints in stated)
    return "channels", *(["channel"] if has_channels else []), "skip", "center"


def _centred(blocks: Iterator[Block], center_hz: float | None) -> Iterator[Block]:
    stated = centred = Description()
    for block in blocks:
        if center_hz and block.description is not stated:
            stated, centred = block.description, replace(block.description, center_hz=center_hz)
        yield replace(block, description=centred) if center_hz else block
