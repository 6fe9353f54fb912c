"""Finding the files of SigMF recordings: in a folder or an archive, alone or through a collection."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath

from .... import InputError
from ...base import Block, Options
from ...parameters import Parameters
from ..containers.archives import Archive
from ..containers.compression import PACKINGS, unpacked_by_name
from ..regions import Region, open_beside, open_region
from .collection import listed_names, read_collection
from .reader import SigmfRecording, named_dataset
from .recorder import recording_paths

SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")
SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
COLLECTION = ".sigmf-collection"
# Each recording that is read from a compressed archive keeps decompressors of its own.
MAX_COMPRESSED_ANTENNAS = 8


def read_sigmf_collection(path: Path, channel: int | None, options: Options, files: ExitStack) -> Iterator[Block]:
    def open_member(name: str) -> SigmfRecording:
        member = path.with_name(f"{name}.sigmf-meta")
        if not member.exists():
            raise FileNotFoundError(f"{path} lists {name!r}, but {member.name} is missing beside it")
        if member.resolve().parent != path.resolve().parent and member.is_symlink():
            raise InputError(f"{path} lists {name!r}, a link that leads outside its folder")
        return open_sigmf_pair(member, options, files, options.antennas)

    return read_collection(open_region(path, files), open_member, channel, options.antennas)


def collected_files(path: Path) -> list[Path]:
    """The files of the recordings that `path` lists, if it is a collection."""
    if path.suffix != COLLECTION or not path.is_file():
        return []
    with ExitStack() as files:
        names = listed_names(open_region(path, files))
    return [file for name in names for file in files_of_pair(path.with_name(f"{name}.sigmf-meta"))]


def files_of_pair(path: Path) -> list[Path]:
    """Those of a recording's files that exist. Its data may be compressed, or have a name that its metadata gives."""
    meta_path, data_path = recording_paths(path)
    files = [meta_path, *_data_choices(data_path)]
    with suppress(InputError, OSError), ExitStack() as opened:
        if name := named_dataset(open_region(meta_path, opened)):
            files += _data_choices(meta_path.with_name(name))
    return [file for file in files if os.path.exists(file)]


def _data_choices(data: Path) -> list[Path]:
    return [data.with_name(data.name + suffix) for suffix in ("", *PACKINGS, ".zst")]


def without_packing(path: Path) -> Path:
    """NAME.sigmf-data for NAME.sigmf-data.gz, where it has metadata."""
    inner = path.with_suffix("") if path.suffix in PACKINGS else path
    return inner if inner.suffix == ".sigmf-data" and recording_paths(inner)[0].exists() else path


def metadata_naming(data: Path) -> Path | None:
    """The .sigmf-meta file of the same stem, if its core:dataset is this file."""
    if data.suffix in SIGMF_PAIR:
        return None
    for name in f"{data.stem}.sigmf-meta", f"{data.name}.sigmf-meta":
        with suppress(InputError):
            if (meta := open_beside(data, name)) and named_dataset(meta) == data.name:
                return data.parent / name
    return None


def names_sigmf_pair(path: Path, options: Options) -> bool:
    has_metadata = recording_paths(path)[0].exists()
    if path.suffix == ".sigmf-data" and path.exists() and not has_metadata:
        if options.format:
            return False
        raise FileNotFoundError(f"{path} has no .sigmf-meta file beside it; give --format to read it as bare samples")
    return path.suffix in SIGMF_PAIR or (has_metadata and not path.exists())


def open_sigmf_pair(path: Path, options: Options, files: ExitStack, sharers: int = 1) -> SigmfRecording:
    meta_path, data_path = recording_paths(path)

    def open_data(name: str | None) -> Region:
        data = meta_path.with_name(name) if name else data_path
        if not (found := next(filter(os.path.exists, _data_choices(data)), None)):
            raise FileNotFoundError(f"{meta_path} is metadata without data: {data.name} is missing beside it")
        if name and found.is_symlink() and found.resolve().parent != meta_path.resolve().parent:
            raise InputError(f"{meta_path}: core:dataset names {name}, a link that leads outside its folder")
        return unpacked_by_name(open_region(found, files), found.name)

    return SigmfRecording(open_region(meta_path, files), open_data, options, sharers)


def read_sigmf_archive(archive: Archive, parameters: Parameters, options: Options) -> Iterator[Block]:
    paths = [path for path in map(PurePosixPath, archive.names) if not path.name.startswith("._")]  # macOS adds these
    recordings = [path for path in paths if path.name.endswith(".sigmf-meta")]
    if not recordings:
        raise InputError(f"{archive.path} holds no recording: it has no .sigmf-meta file")
    wanted, channel = parameters.text("recording"), parameters.index("channel")
    collections = [path for path in paths if path.suffix == COLLECTION]
    if wanted is None and len(recordings) > 1 and len(collections) == 1:
        return _read_archived_collection(archive, collections[0], recordings, channel, options)
    chosen = [path for path in recordings if wanted in (None, path.stem, str(path).removesuffix(".sigmf-meta"))]
    if len(chosen) != 1:
        names = ", ".join(str(path).removesuffix(".sigmf-meta")[:80] for path in recordings[:10])
        raise InputError(f"{archive.path} holds {len(recordings)} recording(s) ({names}); pick one by ?recording=NAME")
    return _open_archived(archive, chosen[0], options).read(channel)


def _read_archived_collection(
    archive: Archive, collection: PurePosixPath, recordings: list[PurePosixPath], channel: int | None, options: Options
) -> Iterator[Block]:
    if archive.is_compressed and (reach := (channel or 0) + options.antennas) > MAX_COMPRESSED_ANTENNAS:
        raise InputError(
            f"{archive.path} is compressed, so its collection gives its first {MAX_COMPRESSED_ANTENNAS} channels "
            f"and not {reach}; unpack it first"
        )

    def open_member(name: str) -> SigmfRecording:
        found = [path for path in recordings if path.stem == name]
        if len(found) != 1:
            raise InputError(
                f"{archive.path}: its collection lists {name!r}, and {len(found)} recordings have that name"
            )
        return _open_archived(archive, found[0], options, options.antennas)

    return read_collection(archive.open(str(collection)), open_member, channel, options.antennas)


def _open_archived(archive: Archive, meta: PurePosixPath, options: Options, sharers: int = 1) -> SigmfRecording:
    def open_data(name: str | None) -> Region:
        data = meta.with_name(name or f"{meta.stem}.sigmf-data")
        if str(data) not in archive.names:
            raise InputError(f"{archive.path} holds metadata without data: {data} is missing, or is only a link")
        return archive.open(str(data))

    return SigmfRecording(archive.open(str(meta)), open_data, options, sharers)
