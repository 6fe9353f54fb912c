"""Members of tar and zip archives, read where they lie. Nothing is extracted, and links are never followed."""

import io
import logging
import lzma
import re
import stat
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from .... import InputError
from ..hints.side_files import MAX_SIDE_FILE_BYTES
from ..regions import Region
from .compression import BZIP2, DEFLATE, MAX_XZ_BYTES, XZ, Codec, unpacked

log = logging.getLogger(__name__)

MAX_MEMBERS = 10_000
MAX_EXTENDED_HEADER_BYTES = 65_536
MAX_ZIP_DIRECTORY_BYTES = 4 << 20
MAX_NAME_LENGTH = 4096

_ZIP_CODECS = {zipfile.ZIP_DEFLATED: DEFLATE, zipfile.ZIP_BZIP2: BZIP2, 95: XZ}
_OTHER_ZIP_METHODS = {9: "Deflate64", 93: "zstd"}


@dataclass(frozen=True)
class Member:
    size: int
    open: Callable[[], Region]


class Archive:
    def __init__(self, whole: Region, members: dict[str, Member]) -> None:
        self.path, self.members, self.names = whole.name, members, members.keys()
        self.is_compressed = not whole.is_sized

    def open(self, name: str) -> Region:
        return replace(self.members[name].open(), name=f"{self.path} ({name})")


def open_tar(whole: Region) -> Archive:
    """Walks the headers itself, since `tarfile` loads an extended header of any stated size."""
    members = {
        name: Member(size, partial(_refuse_sparse, whole.name, name) if is_sparse else whole.part(at, size).fresh)
        for name, at, size, is_sparse in _members(whole.fresh())
    }
    return Archive(whole, members)


def _refuse_sparse(archive_name: str, name: str) -> Region:
    raise InputError(f"{archive_name} holds {name[:80]!r} as a sparse file, without its zeros; unpack it first")


def open_zip(whole: Region) -> Archive:
    """`zipfile` reads only the list of members, since it unpacks some of them without a limit."""
    whole = whole.fresh().measured()
    try:
        entries = zipfile.ZipFile(_ZipDirectory(whole)).infolist()
    except InputError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, struct.error, OSError) as error:
        raise InputError(f"{whole.name} is a damaged archive, or was cut ({error}); try `zip -FF`") from None
    if len(entries) > MAX_MEMBERS:
        raise InputError(f"{whole.name} has more than the limit of {MAX_MEMBERS:,} entries")
    members = {
        _safe_name(whole.name, name): Member(entry.file_size, partial(_zip_member, whole, entry))
        for entry in entries
        if not (name := entry.filename.replace("\\", "/")).endswith("/") and not stat.S_ISLNK(entry.external_attr >> 16)
    }
    return Archive(whole, members)


class _ZipDirectory(io.RawIOBase):
    def __init__(self, whole: Region) -> None:
        self._whole, self._at = whole, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        if (at := offset + (0, self._at, self._whole.size)[whence]) < 0:
            raise OSError("it is too short")
        self._at = at
        return at

    def read(self, size: int = -1) -> bytes:
        wanted = self._whole.part(self._at, self._whole.size if size < 0 else size)
        if wanted.size > MAX_ZIP_DIRECTORY_BYTES:
            raise InputError(
                f"{wanted.name} lists its files in more than the limit of {MAX_ZIP_DIRECTORY_BYTES:,} bytes"
            )
        self._at += wanted.size
        return wanted.read(0, wanted.size)


def _zip_member(whole: Region, entry: zipfile.ZipInfo) -> Region:
    whole, method = whole.fresh(), entry.compress_type
    header = whole.read(max(entry.header_offset, 0), 30)
    if len(header) < 30 or entry.header_offset < 0 or not header.startswith(b"PK\3\4"):
        raise InputError(f"{whole.name} is a damaged archive: {entry.filename[:80]!r} is not where its list says")
    body = whole.part(entry.header_offset + 30 + sum(struct.unpack("<26xHH", header)), entry.compress_size)
    if entry.flag_bits & 1 or method not in (zipfile.ZIP_STORED, zipfile.ZIP_LZMA, *_ZIP_CODECS):
        how = "encrypted" if entry.flag_bits & 1 else f"packed by {_OTHER_ZIP_METHODS.get(method, f'method {method}')}"
        raise InputError(f"{whole.name} is a zip archive that is {how}; unpack it first, with `7z x`")
    if method == zipfile.ZIP_STORED:
        return body
    if method == zipfile.ZIP_LZMA:
        has_end_mark = entry.flag_bits & 2
        header = body.read(4, 5) + (b"\xff" * 8 if has_end_mark else entry.file_size.to_bytes(8, "little"))
        body, codec = body.part(9), Codec(partial(_lzma_after, header), MAX_XZ_BYTES)
    else:
        codec = _ZIP_CODECS[method]
    # Only a reader that goes on to the stream's end meets its checksum, so a long member's size is left open.
    region = unpacked(body, codec, entry.CRC)
    return region if entry.file_size > MAX_SIDE_FILE_BYTES else region.part(0, entry.file_size)


def _lzma_after(header: bytes) -> Any:
    decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE, MAX_XZ_BYTES)
    decompressor.decompress(header)
    return decompressor


def _members(archive: Region) -> Iterator[tuple[str, int, int, bool]]:
    """The name, offset and size of each regular file, and whether its runs of zeros were left out."""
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
            if header.isreg():
                _check_complete(archive, at, size)
                is_sparse = header.type == tarfile.GNUTYPE_SPARSE or any(key.startswith("GNU.") for key in extended)
                yield _safe_name(archive.name, extended.get("path", header.name)), at, size, is_sparse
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
        return dict(re.findall(r"(?m)^[0-9]+ (path|size(?==[0-9]{1,19}$)|GNU\.sparse\.\w+)=(.*)$", text))
    return {"path": text.rstrip("\0")} if header.type == tarfile.GNUTYPE_LONGNAME else {}


def _check_complete(archive: Region, at: int, size: int) -> None:
    if not size or archive.read(at + size - 1, 1):
        return
    if not archive.is_sized:
        raise InputError(f"{archive.name} is a damaged archive: it ends inside a file")
    log.warning("%s was cut: it ends inside a file", archive.name)


def _safe_name(archive_name: str, name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{archive_name} holds a name longer than the limit of {MAX_NAME_LENGTH:,} characters")
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts:
        raise InputError(f"{archive_name} holds a path that leads outside its folder: {name[:80]!r}")
    return str(path)
