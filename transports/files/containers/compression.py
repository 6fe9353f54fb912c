"""gzip, xz and bzip2, and the streams inside zip and MATLAB files, unpacked a piece at a time."""

import bz2
import logging
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Any

from .... import InputError
from ..hints.names import Hints, hints_from_name
from ..regions import Region
from ..streams import Unpacked
from .base import Item, Request

log = logging.getLogger(__name__)

MAX_XZ_BYTES = 120 << 20  # `xz -9` needs 65 MiB
_PIECE_BYTES = 1 << 18


@dataclass(frozen=True)
class Codec:
    new: Callable[[], Any]
    working_bytes: int = 1 << 20
    magic: bytes | None = None  # where several streams may follow one another
    suffixes: tuple[str, ...] = ()


GZIP = Codec(partial(zlib.decompressobj, 31), magic=b"\x1f\x8b\x08", suffixes=(".gz", ".gzip", ".tgz"))
BZIP2 = Codec(bz2.BZ2Decompressor, 5 << 20, b"BZh", (".bz2", ".coco"))
XZ = Codec(partial(lzma.LZMADecompressor, memlimit=MAX_XZ_BYTES), MAX_XZ_BYTES, b"\xfd7zXZ\0", (".xz",))
ZLIB = Codec(zlib.decompressobj)
DEFLATE = Codec(partial(zlib.decompressobj, -15))
PACKINGS = {".gz": GZIP, ".xz": XZ, ".bz2": BZIP2}


def read_compressed(codec: Codec, item: Item, request: Request) -> Item:
    region = unpacked(item.region, codec)
    region.read_array(0, _PIECE_BYTES, least=1)  # what only begins like a compressed file fails here
    stem, _, suffix = item.file_name.rpartition(".")
    name = stem if f".{suffix.lower()}" in codec.suffixes else item.file_name
    # gzip keeps the name that the file had, which tells of a renamed or piped one.
    first_name = re.match(rb"(?s)\x1f\x8b\x08\x08.{6}([^\0]*)", item.region.read_array(0, 266, least=1).tobytes())
    hints = hints_from_name(first_name[1].decode("latin-1")) if first_name else Hints()
    return Item(region, name, item.open_beside, item, hints)


def unpacked_by_name(file: Region, name: str) -> Region:
    codec = PACKINGS.get(PurePath(name).suffix)
    return unpacked(file, codec) if codec else file


def unpacked(source: Region, codec: Codec, crc: int | None = None) -> Region:
    said: set[str] = set()

    def unpack(region: Region) -> Iterator[bytes]:
        found_crc = 0
        for piece in _streams(region, codec, warn):
            found_crc = found_crc if crc is None else zlib.crc32(piece, found_crc)
            yield piece
        if crc not in (None, found_crc):
            raise InputError(f"{source.name} is a damaged archive: its checksum is wrong")

    def warn(problem: str) -> None:
        if problem not in said:  # the stream may be read more than once
            said.add(problem)
            log.warning("%s %s", source.name, problem)

    return Unpacked(source, unpack, codec.working_bytes).region()


def _streams(region: Region, codec: Codec, warn: Callable[[str], None]) -> Iterator[bytes]:
    while True:
        try:
            used = yield from _one_stream(region, codec.new())
        except (OSError, EOFError, MemoryError, lzma.LZMAError, zlib.error) as error:
            cause = str(error) or "it asks for too much memory"
            raise InputError(f"{region.name} is a damaged archive, or cannot be unpacked here: {cause}") from None
        if used is None:
            return warn("was cut: its compressed data ends early, and is read as far as it goes")
        if codec.magic is None:
            return
        region = region.part(used)
        while (head := region.read_array(0, 4096, least=1).tobytes()).startswith(b"\0"):  # padding
            region = region.part(len(head) - len(head.lstrip(b"\0")))
        if region.read(0, len(codec.magic)) != codec.magic:
            return warn("has other bytes after its compressed data; they are left out") if head else None


def _one_stream(region: Region, decompressor: Any) -> Generator[bytes, None, int | None]:
    """Returns how many bytes the stream took, or None if it was cut."""
    used = 0
    for data in region.pieces():
        used += len(data)
        while not decompressor.eof and (piece := decompressor.decompress(data, _PIECE_BYTES)):
            yield piece
            data = getattr(decompressor, "unconsumed_tail", b"")  # zlib hands back what the others keep
        if decompressor.eof:
            return used - len(decompressor.unused_data)
    return None
