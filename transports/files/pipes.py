"""Standard input and named pipes. Whatever a file can hold, they can carry."""

import contextlib
import io
import os
import queue
import select
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ... import InputError
from ..base import IDLE, POLL_S, Block
from ..standard_input import TakenInput
from .regions import UNKNOWN_SIZE, DiskFile, Region
from .streams import NeedsFile, Stream

# While the format is being found, this much of the pipe's start can be read again.
KEPT_START_BYTES = 48 << 20
_PIECE_BYTES = 1 << 19


class _Closed(Exception):
    pass


class PipeSource:
    """Readers of files wait for their bytes, and a source must not, so `read_blocks` runs on a thread."""

    def __init__(self, path: Path | None, read_blocks: Callable[[Region], Iterator[Block]]) -> None:
        self._name, self._read_blocks = str(path or "standard input"), read_blocks
        self._closing, self._started, self._ended = threading.Event(), False, False
        self._blocks: queue.Queue[Block | Exception | None] = queue.Queue(4)
        self._thread = threading.Thread(target=self._run, name="shofa-pipe", daemon=True)
        self._owns_pipe, self._awaits_writer = path is not None, path is not None and sys.platform != "win32"
        if path is None and sys.stdin is None:
            raise InputError("standard input is closed; pipe samples in, or name a file")
        self._pipe: Any = _open_without_waiting(path) if path else sys.stdin.buffer
        if self._pipe.isatty():
            self.close()
            raise InputError(f"{self._name} is a terminal; pipe samples in, or name a file")
        _enlarge(self._pipe)
        if path is None:
            with contextlib.suppress(io.UnsupportedOperation):  # standard input was replaced by a stream in memory
                self._pipe, self._owns_pipe = TakenInput(), True
        self._thread.start()

    def read(self) -> Block | None:
        try:
            item = None if self._ended else self._blocks.get(timeout=POLL_S)
        except queue.Empty:
            return IDLE
        self._ended = not isinstance(item, Block)
        if isinstance(item, Exception):
            raise item
        return item

    def close(self) -> None:
        self._closing.set()
        self._ended = True
        if self._thread.is_alive():
            self._thread.join(3 * POLL_S)
        # A read that is still waiting cannot be called off, and keeps its pipe until the process ends.
        if self._owns_pipe and (self._awaits_writer or not self._thread.is_alive()):
            self._pipe.close()

    def _run(self) -> None:
        ending = None
        try:
            self._hand_over_all()
        except Exception as error:
            ending = error
        with contextlib.suppress(_Closed):
            self._put(ending)

    def _hand_over_all(self) -> None:
        region = Region(self._name, Stream(self._pieces, True, start_bytes=KEPT_START_BYTES), 0, UNKNOWN_SIZE)
        try:
            self._hand_over(region)
        except NeedsFile:
            with tempfile.TemporaryFile() as file:
                size = sum(map(file.write, region.pieces(_PIECE_BYTES)))
                self._hand_over(Region(self._name, DiskFile(file), 0, size))

    def _hand_over(self, region: Region) -> None:
        block = None
        for block in self._read_blocks(region):
            self._put(block)
        if block is None:
            raise InputError(f"{self._name} is empty: it ended before one whole sample")

    def _put(self, item: Block | Exception | None) -> None:
        while not self._closing.is_set():
            with contextlib.suppress(queue.Full):
                return self._blocks.put(item, timeout=POLL_S)
        raise _Closed

    def _pieces(self) -> Iterator[bytes]:
        if self._started:
            raise InputError(f"{self._name} cannot be read in one pass; save it to a file first")
        self._started = True
        while not self._closing.is_set():
            if self._readable():
                if not (piece := self._pipe.read1(_PIECE_BYTES)):
                    return
                yield piece
        raise _Closed

    def _readable(self) -> bool:
        """A named pipe whose writer has not come yet would read as ended. Any other read simply waits."""
        return not self._awaits_writer or bool(select.select([self._pipe], [], [], POLL_S)[0])


def _open_without_waiting(path: Path) -> io.BufferedReader:
    """A plain open() of a named pipe would block until its writer came, except on Windows."""
    if sys.platform == "win32":
        return open(path, "rb")
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return open(descriptor, "rb")


def _enlarge(pipe: Any) -> None:
    """A larger buffer, where the system has one, saves most of the hand-overs between threads."""
    if sys.platform == "linux":
        with contextlib.suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIECE_BYTES)
