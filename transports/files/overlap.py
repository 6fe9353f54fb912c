"""The files behind an address, and the one check that no output is also an input or another output."""

import contextlib
import os
import stat
from collections.abc import Hashable, Iterable
from functools import partial
from pathlib import Path

from ... import InputError
from .containers.iqf import later_files
from .hints.side_files import side_file_hints
from .opening import split_query
from .regions import open_beside
from .sigmf.opening import COLLECTION, SIGMF_PAIR, collected_files, files_of_pair, metadata_naming, without_packing
from .sigmf.recorder import recording_paths

# A path, or the number of an open file such as standard input.
File = Path | int
_STANDARD_INPUT, _STANDARD_OUTPUT = 0, 1


def refuse_overlap(reads: Iterable[tuple[File, str]], writes: Iterable[tuple[File, str]]) -> None:
    """A file that is read comes with its role, such as "is the source", and one that is written with its option."""
    roles = {_identity_of(file): role for file, role in reads}
    options: dict[Hashable, str] = {}
    for file, option in writes:
        if (identity := _identity_of(file)) is None:
            continue
        name = "standard output" if isinstance(file, int) else file
        if identity in roles:
            raise InputError(f"{name} {roles[identity]}, so it cannot be written; give {option} another name")
        if identity in options:
            what = "part of the recording" if str(file).endswith(SIGMF_PAIR) else "the output"
            raise InputError(f"{name} is {what} of {options[identity]}, so it cannot be written by {option} too")
        options[identity] = option


def files_read(address: str) -> list[File]:
    """All that a source reads: its samples, their metadata and side files, and the recordings of a collection."""
    if "://" in address:
        return []
    name = split_query(address)[0]
    if name == "-":
        return [_STANDARD_INPUT]
    path = Path(name)
    files: list[File] = [path]
    # What is wrong with a source is said when it is opened.
    with contextlib.suppress(InputError, OSError):
        files += _files_beside(path)
    return files


def files_written(address: str) -> list[File]:
    if address == "-":
        return [_STANDARD_OUTPUT]
    if "://" in address:
        return [Path(address.removeprefix("ipc://"))] if address.startswith("ipc://") else []
    path = Path(split_query(address)[0])
    return [*recording_paths(path)] if path.suffix in SIGMF_PAIR else [path]


def _files_beside(path: Path) -> list[Path]:
    path = metadata_naming(path) or path
    if path.suffix == COLLECTION:
        return collected_files(path)
    if without_packing(path).suffix in SIGMF_PAIR or not path.exists():
        return files_of_pair(without_packing(path))
    names = [name for name, _ in later_files(path.name, partial(open_beside, path))]
    for name in (path.name, path.stem):  # a compressed file also goes by its name without the last suffix
        names += [f"{name}.hdr", *(side for _, side in side_file_hints(name, partial(open_beside, path)))]
    names += [path.stem] if path.suffix == ".hdr" else []
    return [file for name in names if (file := path.parent / name).is_file()]


def _identity_of(file: File) -> Hashable:
    """The same for every name of a file, through links too. None for what can be shared, such as a terminal."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return _identity_by_name(file)
    # A socket that is both standard input and standard output carries two separate streams.
    if stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode):
        return None
    # Windows gives the number 0 to every pipe, and to every file of some network drives.
    return (status.st_dev, status.st_ino) if status.st_ino else _identity_by_name(file)


def _identity_by_name(file: File) -> Hashable:
    return None if isinstance(file, int) or "\0" in str(file) else os.path.normcase(os.path.realpath(file))
