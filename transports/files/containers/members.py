"""Which of an archive's files is the recording."""

from collections.abc import Callable, Collection, Iterator
from pathlib import PurePosixPath

from .... import InputError
from ...base import Block
from ...parameters import Parameters
from ..hints.side_files import SIDE_SUFFIXES, iq_tar_data_name
from ..hints.values import hints_from_values
from ..regions import Region
from ..sigmf.opening import SIGMF_ARCHIVES, read_sigmf_archive
from .archives import Archive
from .base import Item, Request
from .iqf import number_of
from .npy import npy_scalar

_NOT_RECORDINGS = (*SIDE_SUFFIXES, ".md", ".pdf", ".png", ".jpg", ".html", ".xslt", ".py", ".m", ".grc", ".toml")
_NOT_RECORDINGS += (".jsonl", ".log")
_SMALL_BYTES = 4096
_MOST_SMALL_FILES = 16  # that are opened to see what they say


def read_archive(open_archive: Callable[[Region], Archive], item: Item, request: Request) -> Item | Iterator[Block]:
    archive = open_archive(item.region)
    paths = [path for path in map(PurePosixPath, archive.names) if not path.name.startswith(".")]  # macOS adds some
    is_sigmf = any(each.file_name.lower().endswith(SIGMF_ARCHIVES) for each in item.lineage)
    if is_sigmf or any(path.suffix == ".sigmf-meta" for path in paths):
        return read_sigmf_archive(archive, request.parameters, request.options)
    described = _described_by_xml(archive, paths)
    path = _chosen(archive, paths, described, request.parameters)

    def open_beside(name: str) -> Region | None:
        return archive.open(beside) if (beside := str(path.parent / name)) in archive.names else None

    # NumPy's .npz files keep the rate as an array of one number.
    small = [each for each in paths if each.suffix == ".npy" and archive.members[str(each)].size < _SMALL_BYTES]
    scalars = ((each.stem, npy_scalar(archive.open(str(each)))) for each in small[:_MOST_SMALL_FILES])
    return Item(
        archive.open(str(path)),
        path.name,
        open_beside,
        item,
        hints_from_values(scalars, path.stem),
        described.get(path),
    )


def _described_by_xml(archive: Archive, paths: list[PurePosixPath]) -> dict[PurePosixPath, str]:
    """The samples of a Rohde & Schwarz iq.tar, with the name of the XML file that describes them."""
    described = {}
    for xml in [path for path in paths if path.suffix.lower() == ".xml"][:_MOST_SMALL_FILES]:
        if name := iq_tar_data_name(archive.open(str(xml))):
            if xml.parent / name not in paths:
                raise InputError(f"{archive.path} holds metadata without data: {name[:80]!r} is missing")
            described[xml.parent / name] = xml.name
    return described


def _chosen(
    archive: Archive, paths: list[PurePosixPath], described: Collection[PurePosixPath], parameters: Parameters
) -> PurePosixPath:
    if not paths:
        raise InputError(f"{archive.path} holds no recording: it has no files, or only links")
    likely = list(described) or [path for path in paths if path.suffix.lower() not in _NOT_RECORDINGS] or paths
    likely = [path for path in likely if path.name.upper() not in ("README", "LICENSE", "COPYING")] or likely
    likely = [path for path in likely if archive.members[str(path)].size >= _SMALL_BYTES] or likely
    wanted = parameters.text("recording")
    # An .npz file is a zip archive of variables. A lone file of another kind may have variables inside.
    if wanted is None and (len(likely) > 1 or likely[0].suffix == ".npy"):
        wanted = parameters.text("variable")
    chosen = _without_later_frames(likely)
    if wanted is not None:
        chosen = [path for path in paths if wanted in (str(path), path.name)]
        chosen = chosen or [path for path in likely if wanted in (path.stem, str(path.parent / path.stem))]
    if len(chosen) != 1:
        names = ", ".join(str(path)[:80] for path in likely[:10])
        raise InputError(f"{archive.path} holds {len(likely)} recording(s) ({names}); pick one by ?recording=NAME")
    return chosen[0]


def _without_later_frames(paths: list[PurePosixPath]) -> list[PurePosixPath]:
    """A series of .iqf files is one recording, which its first file stands for."""
    firsts: dict[object, PurePosixPath] = {}
    for path in sorted(paths, key=lambda path: number_of(path.name) or ("", 0)):
        place = number_of(path.name)
        firsts.setdefault((path.parent, place[0]) if place else path, path)
    return list(firsts.values())
