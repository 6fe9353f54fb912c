"""Members of a tar archive, read where they lie. Nothing is extracted, and links are never followed."""

import bz2
import gzip
import logging
import lzma
import re
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from ... import InputError
from .regions import Region, open_region
from .sniffing import refuse_lookalikes

log = logging.getLogger(__name__)

MAX_MEMBERS = 10_000
MAX_EXTENDED_HEADER_BYTES = 65_536
MAX_NAME_LENGTH = 4096

_DECOMPRESSORS = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_UNKNOWN_SIZE = 1 << 62


class Archive:
    """Walks the headers itself, since `tarfile` loads an extended header of any stated size."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        self.path = path
        self._files = files
        whole = self._open_whole()
        if not whole.size:
            raise InputError(f"{path} is empty")
        refuse_lookalikes(whole.name, whole.read(0, 64))
        self.is_compressed = whole.size == _UNKNOWN_SIZE
        self._members = dict(_members(whole))
        self.names = self._members.keys()

    def open(self, name: str) -> Region:
        # Each member has its own handle, because going back in a compressed file means starting again.
        return replace(self._open_whole().part(*self._members[name]), name=f"{self.path} ({name})")

    def _open_whole(self) -> Region:
        region = open_region(self.path, self._files)
        decompressor = _DECOMPRESSORS.get(region.read(0, 3))
        if not decompressor:
            return region
        region.file.seek(0)
        file = self._files.enter_context(decompressor(region.file))
        return Region(region.name, _Unpacked(region.name, file), 0, _UNKNOWN_SIZE)


class _Unpacked:
    """A compressed file whose damage is reported as bad input."""

    def __init__(self, name: str, file: Any) -> None:
        self._name = name
        self._file = file

    def seek(self, at: int) -> None:
        with self._reporting_damage():
            self._file.seek(at)

    def readinto(self, buffer: memoryview) -> int:
        with self._reporting_damage():
            return self._file.readinto(buffer)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError, MemoryError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"{self._name} is a damaged archive: {error or 'it asks for too much memory'}") from None


def _members(archive: Region) -> Iterator[tuple[str, tuple[int, int]]]:
    """The name, offset and size of each regular file."""
    at = 0
    extended: dict[str, str] = {}
    for _ in range(MAX_MEMBERS + 1):
        header = _header(archive, at)
        if not header:
            return
        at += tarfile.BLOCKSIZE
        size = header.size if header.isreg() or header.type not in tarfile.SUPPORTED_TYPES else 0
        if header.type in (tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK):
            size = header.size
            extended |= _extended_fields(archive.part(at, size), header)
        else:
            size = int(extended.get("size", size))
            if header.type in (tarfile.REGTYPE, tarfile.AREGTYPE) and "GNU.sparse.major" not in extended:
                _check_complete(archive, at, size)
                yield _safe_name(archive.name, extended.get("path", header.name)), (at, size)
            extended = {}
        at += size + -size % tarfile.BLOCKSIZE
    raise InputError(f"{archive.name} has more than the limit of {MAX_MEMBERS:,} entries")


def _header(archive: Region, at: int) -> tarfile.TarInfo | None:
    data = archive.read(at, tarfile.BLOCKSIZE)
    if at and (len(data) < tarfile.BLOCKSIZE or not any(data)):
        return None
    try:
        header = tarfile.TarInfo.frombuf(data, "utf-8", "replace")
    except tarfile.HeaderError as error:
        raise InputError(f"{archive.name} is not a tar archive, or is damaged at byte {at:,}: {error}") from None
    if header.size < 0:
        raise InputError(f"{archive.name} is damaged at byte {at:,}: a file has a negative size")
    return header


def _extended_fields(body: Region, header: tarfile.TarInfo) -> dict[str, str]:
    """What a pax or GNU header says about the entry after it."""
    if header.size > MAX_EXTENDED_HEADER_BYTES:
        raise InputError(
            f"{body.name} has a header of {header.size:,} bytes; the limit is {MAX_EXTENDED_HEADER_BYTES:,}"
        )
    text = body.read(0, body.size).decode(errors="replace")
    if header.type == tarfile.XHDTYPE:
        return dict(re.findall(r"(?m)^[0-9]+ (path|size(?==[0-9]{1,19}$)|GNU\.sparse\.major)=(.*)$", text))
    return {"path": text.rstrip("\0")} if header.type == tarfile.GNUTYPE_LONGNAME else {}


def _check_complete(archive: Region, at: int, size: int) -> None:
    if not size or archive.read(at + size - 1, 1):
        return
    if archive.size == _UNKNOWN_SIZE:
        raise InputError(f"{archive.name} is a damaged archive: it ends inside a file")
    log.warning("%s was cut: it ends inside a file", archive.name)


def _safe_name(archive_name: str, name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{archive_name} holds a name longer than the limit of {MAX_NAME_LENGTH:,} characters")
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts:
        raise InputError(f"{archive_name} holds a path that leads outside its folder: {name[:80]!r}")
    return str(path)
