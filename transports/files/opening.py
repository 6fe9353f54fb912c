"""Opening a file of samples, whatever its kind."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

from numpy.typing import NDArray

from ... import InputError
from ..base import Block, Description, Options, Sink, Source
from ..formats import parse_format
from ..parameters import Parameters
from .archives import Archive
from .names import Hints, hints_from_name
from .npy import read_npy
from .raw import PipeSource, RawSink
from .recorder import SigmfSink, recording_paths
from .regions import FileSource, Interleaving, Region, open_region
from .sigmf_reader import read_sigmf
from .sniffing import SNIFF_BYTES, container_of, guess_format, refuse_lookalikes, refuse_text
from .wav import read_wav

log = logging.getLogger(__name__)

_SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")
_SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2")


def open_file_source(address: str, options: Options) -> Source:
    name, query = _split_query(address)
    path = Path(name)
    if path.exists() and not path.is_file() and not path.is_dir():
        Parameters(address, query, ())
        return PipeSource(path, options)
    with ExitStack() as files:
        if _names_sigmf_pair(path, options):
            channel = Parameters(address, query, ("channel",)).index("channel")
            blocks = _read_sigmf_pair(path, channel, options, files)
        elif path.name.lower().endswith(_SIGMF_ARCHIVES):
            parameters = Parameters(address, query, ("channel", "recording"))
            blocks = _read_sigmf_archive(Archive(path, files), parameters, options)
        else:
            Parameters(address, query, ())
            region = _urh_member(Archive(path, files)) if path.suffix.lower() == ".coco" else open_region(path, files)
            blocks = _read_samples(region, path.name, options)
        return FileSource(name, blocks, files)


def open_file_sink(address: str, description: Description, options: Options) -> Sink:
    name, query = _split_query(address)
    Parameters(address, query, ())
    path = Path(name)
    if path.name.lower().endswith(_SIGMF_ARCHIVES):
        raise InputError(f"{path}: SigMF archives can be read but not written; name it NAME.sigmf-meta")
    if path.suffix not in _SIGMF_PAIR:
        return RawSink(path, description, options)
    if options.format and parse_format(options.format).name != "cf32":
        raise InputError(f"{path}: SigMF is written unrounded; leave out --format, or write NAME.{options.format}")
    return SigmfSink(path, description, options)


def _split_query(address: str) -> tuple[str, str]:
    name, mark, query = address.rpartition("?")
    return (name, query) if mark and "=" in query and not Path(address).exists() else (address, "")


def _names_sigmf_pair(path: Path, options: Options) -> bool:
    has_metadata = recording_paths(path)[0].exists()
    if path.suffix == ".sigmf-data" and path.exists() and not has_metadata:
        if options.format:
            return False
        raise FileNotFoundError(f"{path} has no .sigmf-meta file beside it; give --format to read it as bare samples")
    return path.suffix in _SIGMF_PAIR or (has_metadata and not path.exists())


def _read_sigmf_pair(path: Path, channel: int | None, options: Options, files: ExitStack) -> Iterator[Block]:
    meta_path, data_path = recording_paths(path)

    def open_data(name: str | None) -> Region:
        data = meta_path.with_name(name) if name else data_path
        if not data.exists():
            raise FileNotFoundError(f"{meta_path} is metadata without data: {data.name} is missing beside it")
        if name and data.is_symlink() and data.resolve().parent != meta_path.resolve().parent:
            raise InputError(f"{meta_path}: core:dataset names {name}, a link that leads outside its folder")
        return open_region(data, files)

    return read_sigmf(open_region(meta_path, files), open_data, channel, options)


def _read_sigmf_archive(archive: Archive, parameters: Parameters, options: Options) -> Iterator[Block]:
    recordings = [PurePosixPath(name) for name in archive.names if name.endswith(".sigmf-meta")]
    recordings = [path for path in recordings if not path.name.startswith("._")]  # macOS adds these
    if not recordings:
        raise InputError(f"{archive.path} holds no recording: it has no .sigmf-meta file")
    wanted = parameters.text("recording")
    chosen = [path for path in recordings if wanted in (None, path.stem, str(path).removesuffix(".sigmf-meta"))]
    if len(chosen) != 1:
        names = ", ".join(str(path).removesuffix(".sigmf-meta")[:80] for path in recordings[:10])
        raise InputError(f"{archive.path} holds {len(recordings)} recording(s) ({names}); pick one by ?recording=NAME")

    def open_data(name: str | None) -> Region:
        data = chosen[0].with_name(name or f"{chosen[0].stem}.sigmf-data")
        if str(data) not in archive.names:
            raise InputError(f"{archive.path} holds metadata without data: {data} is missing, or is only a link")
        return archive.open(str(data))

    return read_sigmf(archive.open(str(chosen[0])), open_data, parameters.index("channel"), options)


def _urh_member(archive: Archive) -> Region:
    if len(archive.names) != 1:
        raise InputError(f"{archive.path} holds {len(archive.names)} files, but a .coco archive has one")
    return archive.open(next(iter(archive.names)))


def _read_samples(region: Region, file_name: str, options: Options) -> Iterator[Block]:
    """A file that holds nothing but one signal."""
    head = region.read(0, SNIFF_BYTES)
    if not head:
        raise InputError(f"{region.name} is empty")
    refuse_lookalikes(region.name, head)
    named = hints_from_name(file_name)
    header, parts = _unwrap(region, head, file_name, options)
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
        center_hz=header.center_hz or named.center_hz,
        start_time=named.start_time or header.start_time,
        full_scale=sample_format.full_scale,
    )
    layout = Interleaving.of(sample_format)
    return _numbered((samples for part in parts for samples in layout.arrays(part)), description)


def _unwrap(region: Region, head: bytes, file_name: str, options: Options) -> tuple[Hints, Iterable[Region]]:
    """What the file's header says, if it has one, and where its samples are."""
    container = container_of(head)
    if container == "wav":
        return read_wav(region)
    if container == "npy":
        return read_npy(region, options.format)
    refuse_text(region.name, head)
    suffix = Path(file_name).suffix.lower()
    if suffix in (".wav", ".npy") and not options.format:
        raise InputError(f"{region.name} lacks the header of a {suffix} file; give --format to read it as bare samples")
    return Hints(), [region]


def _first_known(given: Any, from_header: Any, from_name: Any) -> tuple[Any, str]:
    if given:
        return given, "as given"
    return (from_header, "from its header") if from_header else (from_name, "from its name")


def _numbered(arrays: Iterable[NDArray[Any]], description: Description) -> Iterator[Block]:
    start = 0
    for samples in arrays:
        yield Block(samples, start, description)
        start += len(samples)
