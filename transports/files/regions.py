"""Reading stretches of a file as blocks, in bounded memory."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..antennas import BLOCK_SAMPLES, block_samples, block_shaped, separated
from ..base import Block
from ..formats import SampleFormat

log = logging.getLogger(__name__)

MAX_READ_BYTES = 1 << 22


@dataclass(frozen=True)
class Region:
    """A whole file, or one member of an archive."""

    name: str
    file: Any  # binary and seekable
    offset: int
    size: int

    def part(self, at: int, size: int) -> "Region":
        """Up to `size` bytes from `at` on, never reaching outside this region."""
        at = min(at, self.size)
        return replace(self, offset=self.offset + at, size=max(0, min(size, self.size - at)))

    def read(self, at: int, size: int) -> bytes:
        return self.read_array(at, size).tobytes()

    def read_array(self, at: int, size: int) -> NDArray[np.uint8]:
        wanted = self.part(at, size)
        data = np.empty(wanted.size, np.uint8)
        self.file.seek(wanted.offset)
        return data[: self.file.readinto(data.data)]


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
    return Region(str(path), file, 0, os.fstat(file.fileno()).st_size)


@dataclass(frozen=True)
class Interleaving:
    """Where the samples of the `picked` channels lie among a file's bytes."""

    sample_bytes: int
    decode: Callable[[NDArray[np.uint8]], NDArray[Any]]
    channels: int = 1
    picked: range = range(1)
    most_samples: int = BLOCK_SAMPLES  # in a block

    @classmethod
    def of(cls, sample_format: SampleFormat) -> "Interleaving":
        return cls(sample_format.sample_bytes, sample_format.decode)

    @property
    def stride_bytes(self) -> int:
        return self.sample_bytes * self.channels

    def arrays(self, region: Region) -> Iterator[NDArray[Any]]:
        """The region's whole samples, a block at a time."""
        most = min(self.most_samples, block_samples(len(self.picked)), MAX_READ_BYTES // self.stride_bytes)
        step = self.stride_bytes * most
        for at in range(0, region.size, step):
            data = region.read_array(at, step)
            count, spare = divmod(len(data), self.stride_bytes)
            if spare:
                warn_of_cut(region.name, spare)
            if count:
                yield self.samples(data[: len(data) - spare])

    def samples(self, data: NDArray[np.uint8]) -> NDArray[Any]:
        """The picked channels of whole strides, shaped for a block."""
        rows = data.reshape(-1, self.channels, self.sample_bytes)[:, self.picked.start : self.picked.stop]
        antennas = len(self.picked)
        return separated(self.decode(rows.ravel()), antennas, range(antennas))


def side_by_side(planes: list[Region], sample_format: SampleFormat) -> Iterator[NDArray[Any]]:
    """Blocks of channels that each lie in a region of their own, as far as the shortest goes."""
    size = min(plane.size for plane in planes)
    layout = replace(Interleaving.of(sample_format), most_samples=block_samples(len(planes)))
    whole = size - size % sample_format.sample_bytes
    for rows in zip(*(layout.arrays(plane.part(0, whole)) for plane in planes), strict=False):
        count = min(map(len, rows))  # the file may shrink while it is read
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
