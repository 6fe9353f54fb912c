"""Which of an archive's files is the recording."""

from collections.abc import Callable, Iterator
from pathlib import PurePosixPath

from .... import InputError
from ...base import Block
from ..hints.side_files import SIDE_SUFFIXES, hints_from_values
from ..regions import Region
from ..sigmf.opening import SIGMF_ARCHIVES, read_sigmf_archive
from .archives import Archive
from .base import Item, Request
from .npy import npy_scalar

_NOT_RECORDINGS = (*SIDE_SUFFIXES, ".md", ".pdf", ".png", ".jpg", ".html", ".xslt", ".py", ".m", ".grc", ".toml")
_NOT_RECORDINGS += (".jsonl", ".log")
_SMALL_BYTES = 4096
_MOST_SCALARS = 16


def read_archive(open_archive: Callable[[Region], Archive], item: Item, request: Request) -> Item | Iterator[Block]:
    archive = open_archive(item.region)
    paths = [path for path in map(PurePosixPath, archive.names) if not path.name.startswith(".")]  # macOS adds some
    is_sigmf = any(each.file_name.lower().endswith(SIGMF_ARCHIVES) for each in item.lineage)
    if is_sigmf or any(path.suffix == ".sigmf-meta" for path in paths):
        return read_sigmf_archive(archive, request.parameters, request.options)
    path = _chosen(archive, paths, request.parameters.text("recording") or request.parameters.text("variable"))

    def open_beside(name: str) -> Region | None:
        return archive.open(beside) if (beside := str(path.parent / name)) in archive.names else None

    # NumPy's .npz files keep the rate as an array of one number.
    small = [each for each in paths if each.suffix == ".npy" and archive.members[str(each)].size < _SMALL_BYTES]
    scalars = ((each.stem, npy_scalar(archive.open(str(each)))) for each in small[:_MOST_SCALARS])
    return Item(archive.open(str(path)), path.name, open_beside, item, hints_from_values(scalars))


def _chosen(archive: Archive, paths: list[PurePosixPath], wanted: str | None) -> PurePosixPath:
    if not paths:
        raise InputError(f"{archive.path} holds no recording: it has no files, or only links")
    likely = [path for path in paths if path.suffix.lower() not in _NOT_RECORDINGS] or paths
    likely = [path for path in likely if path.name.upper() not in ("README", "LICENSE", "COPYING")] or likely
    likely = [path for path in likely if archive.members[str(path)].size >= _SMALL_BYTES] or likely
    chosen = likely
    if wanted is not None:
        chosen = [path for path in paths if wanted in (str(path), path.name)]
        chosen = chosen or [path for path in likely if wanted in (path.stem, str(path.parent / path.stem))]
    if len(chosen) != 1:
        names = ", ".join(str(path)[:80] for path in likely[:10])
        raise InputError(f"{archive.path} holds {len(likely)} recording(s) ({names}); pick one by ?recording=NAME")
    return chosen[0]
