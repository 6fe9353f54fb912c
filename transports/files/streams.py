"""Bytes that come only in order, from a pipe or a decompressor, read as if they were a file."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from .regions import UNKNOWN_SIZE, Region

LOOK_BACK_BYTES = 1 << 18


class NeedsFile(Exception):
    """A reader must move about in what came through a pipe."""


class Stream:
    """Keeps the last bytes that were read, and all of the first `start_bytes`. Going further back starts again."""

    def __init__(
        self, pieces: Callable[[], Iterator[bytes]], is_pipe: bool, cursor_bytes: int = 0, start_bytes: int = 0
    ) -> None:
        self.is_pipe, self.cursor_bytes = is_pipe, cursor_bytes
        self._new_pieces, self._start_bytes = pieces, start_bytes
        self._pieces, self._kept, self._first = pieces(), bytearray(), 0

    def read_at(self, at: int, size: int, least: int) -> NDArray[np.uint8]:
        if at < self._first:
            self._pieces, self._kept, self._first = self._new_pieces(), bytearray(), 0
        until = at + (least if self.is_pipe else size)
        while self._first + len(self._kept) < until and (piece := next(self._pieces, b"")):
            self._kept += piece
            if at > self._start_bytes and (passed := min(at - LOOK_BACK_BYTES - self._first, len(self._kept))) > 0:
                del self._kept[:passed]
                self._first += passed
        return np.frombuffer(self._kept[at - self._first : at - self._first + size], np.uint8)

    def fresh(self) -> "Stream":
        raise NeedsFile


class Unpacked(Stream):
    """What `unpack` makes of a region."""

    def __init__(self, source: Region, unpack: Callable[[Region], Iterator[bytes]], working_bytes: int) -> None:
        store = source.store
        super().__init__(lambda: unpack(source), store.is_pipe, store.cursor_bytes + working_bytes)
        self._source, self._unpack, self._working_bytes = source, unpack, working_bytes

    def fresh(self) -> "Unpacked":
        return Unpacked(self._source.fresh(), self._unpack, self._working_bytes)

    def region(self) -> Region:
        return Region(self._source.name, self, 0, UNKNOWN_SIZE)
