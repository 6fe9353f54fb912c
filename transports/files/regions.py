"""Reading stretches of a file as blocks, in bounded memory."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..antennas import MAX_BLOCK_VALUES, block_shaped, file_block_samples, separated
from ..base import Block
from ..formats import SampleFormat

log = logging.getLogger(__name__)

MAX_READ_BYTES = 1 << 22
UNKNOWN_SIZE = 1 << 62  # of a pipe, or of what is being unpacked
MAX_CURSORS_BYTES = 1 << 30


class Store(Protocol):
    """Bytes on disk, in a pipe or inside a compressed file."""

    is_pipe: bool
    cursor_bytes: int  # the memory that each of its readers may need

    def read_at(self, at: int, size: int, least: int) -> NDArray[np.uint8]:
        """`size` bytes unless it ends first. A pipe waits only for `least` of them."""
        ...

    def fresh(self) -> "Store":
        """The same bytes for another reader, who may be at another place in them."""
        ...


class DiskFile:
    is_pipe, cursor_bytes = False, 0

    def __init__(self, file: Any) -> None:
        self._file = file

    def read_at(self, at: int, size: int, least: int) -> NDArray[np.uint8]:
        data = np.empty(size, np.uint8)
        self._file.seek(at)
        return data[: self._file.readinto(data.data)]

    def fresh(self) -> "DiskFile":
        return self


@dataclass
class UnopenedFile:
    """Open only while it is read, so that a series may have more files than a process can keep open."""

    path: Path
    is_pipe: bool = False
    cursor_bytes: int = 0

    def read_at(self, at: int, size: int, least: int) -> NDArray[np.uint8]:
        with self.path.open("rb") as file:
            return DiskFile(file).read_at(at, size, least)

    def fresh(self) -> "UnopenedFile":
        return self


@dataclass(frozen=True)
class Region:
    """A whole file, or a part of one."""

    name: str
    store: Store
    offset: int
    size: int

    @property
    def is_sized(self) -> bool:
        return self.size < UNKNOWN_SIZE // 2

    def part(self, at: int, size: int = UNKNOWN_SIZE) -> "Region":
        """Up to `size` bytes from `at` on, never reaching outside this region."""
        at = min(at, self.size)
        return replace(self, offset=self.offset + at, size=max(0, min(size, self.size - at)))

    def read(self, at: int, size: int) -> bytes:
        return self.read_array(at, size).tobytes()

    def read_array(self, at: int, size: int, least: int = UNKNOWN_SIZE) -> NDArray[np.uint8]:
        wanted = self.part(at, size)
        if not wanted.size:
            return np.empty(0, np.uint8)
        return self.store.read_at(wanted.offset, wanted.size, min(least, wanted.size))

    def pieces(self, size: int = 1 << 16) -> Iterator[bytes]:
        at = 0
        while piece := self.read_array(at, size, least=1).tobytes():
            at += len(piece)
            yield piece

    def fresh(self) -> "Region":
        return replace(self, store=self.store.fresh())

    def measured(self) -> "Region":
        """With its true size, which for a compressed file takes a pass through it."""
        return self if self.is_sized else self.part(0, sum(map(len, self.fresh().pieces(1 << 20))))


def open_region(path: Path, files: ExitStack) -> Region:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a recording")
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file")
    try:
        file = files.enter_context(path.open("rb"))
    except PermissionError:
        raise PermissionError(f"{path}: no permission to read it") from None
    return Region(str(path), DiskFile(file), 0, os.fstat(file.fileno()).st_size)


def open_beside(path: Path, name: str) -> Region | None:
    """The file of that name in the same folder, if it can be read."""
    beside = os.path.join(path.parent, name)
    if not (os.path.isfile(beside) and os.access(beside, os.R_OK)):
        return None
    return Region(str(Path(beside)), UnopenedFile(Path(beside)), 0, os.path.getsize(beside))


@dataclass(frozen=True)
class Interleaving:
    """Where the samples of the `picked` channels lie among a file's bytes."""

    sample_bytes: int
    decode: Callable[[NDArray[np.uint8]], NDArray[Any]]
    channels: int = 1
    picked: range = range(1)
    most_samples: int = MAX_BLOCK_VALUES  # in a block

    @classmethod
    def of(cls, sample_format: SampleFormat) -> "Interleaving":
        return cls(sample_format.sample_bytes, sample_format.decode)

    @property
    def stride_bytes(self) -> int:
        return self.sample_bytes * self.channels

    def arrays(self, region: Region, carried: bytearray | None = None) -> Iterator[NDArray[Any]]:
        """The region's whole samples, a block at a time. `carried` takes a cut sample from one region to the next."""
        most = min(self.most_samples, file_block_samples(len(self.picked)), MAX_READ_BYTES // self.stride_bytes)
        at, spare = 0, bytearray() if carried is None else carried
        while len(data := region.read_array(at, self.stride_bytes * most - len(spare), least=1)):
            at += len(data)
            data = np.concatenate([np.array(spare, np.uint8), data]) if spare else data
            whole = len(data) - len(data) % self.stride_bytes
            spare[:] = data[whole:].tobytes()
            if whole:
                yield self.samples(data[:whole])
        if spare and carried is None:
            warn_of_cut(region.name, len(spare))

    def samples(self, data: NDArray[np.uint8]) -> NDArray[Any]:
        """The picked channels of whole strides, shaped for a block."""
        rows = data.reshape(-1, self.channels, self.sample_bytes)[:, self.picked.start : self.picked.stop]
        antennas = len(self.picked)
        return separated(self.decode(rows.ravel()), antennas, range(antennas))


def side_by_side(planes: list[Region], layout: Interleaving) -> Iterator[NDArray[Any]]:
    """Blocks of channels that each lie in a region of their own, as far as the shortest goes."""
    if len(planes) * planes[0].store.cursor_bytes > MAX_CURSORS_BYTES:
        raise InputError(f"{planes[0].name}: {len(planes)} channels take too much memory to unpack; unpack it first")
    size = min(plane.size for plane in planes)
    layout = replace(layout, most_samples=min(layout.most_samples, file_block_samples(len(planes))))
    whole = size - size % layout.sample_bytes
    yield from stacked([layout.arrays(plane.part(0, whole).fresh()) for plane in planes])


def stacked(channels: list[Iterator[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    """Blocks of several channels, from each one's blocks of the same sizes."""
    for rows in zip(*channels, strict=False):
        count = min(map(len, rows))  # the file may be cut, or shrink while it is read
        yield block_shaped(np.stack([row[:count] for row in rows]))


def warn_of_cut(name: str, spare_bytes: int) -> None:
    log.warning("%s is cut in the middle of a sample; its last %d bytes were left out", name, spare_bytes)


class FileSource:
    """Hands out a file's blocks. It reads one ahead, so that a bad file is refused when it is opened."""

    def __init__(self, name: str, blocks: Iterator[Block], files: ExitStack) -> None:
        self._blocks = blocks
        self._first = next(blocks, None)
        if self._first is None:
            raise InputError(f"{name} is empty: it holds no whole sample")
        self._files = files.pop_all()

    def read(self) -> Block | None:
        block, self._first = self._first, None
        return block or next(self._blocks, None)

    def close(self) -> None:
        self._first, self._blocks = None, iter(())
        self._files.close()
