"""The live receiver's threads: one reads and synchronises, one peels, and the caller takes the results."""

import contextlib
import logging
import math
import queue
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...radio.sync import Piece
from ...transports import Block, Source
from ...transports.base import POLL_S
from .decoding import Decoded, Peeler
from .framing import Framer, Run

log = logging.getLogger(__name__)

# A live source cannot wait: once this much air time is queued for the decoder, whole frames are dropped.
MOST_BACKLOG_S = 2.0
_BACKLOG_FRAMES = (2, 256)
_WAITING_FRAMES = 4


class _Stopped(Exception):
    pass


class Pipeline:
    def __init__(self, source: Source, framer: Framer, peeler: Peeler, on_block: Callable[[Block], None]) -> None:
        self._source, self._framer, self._peeler, self._on_block = source, framer, peeler, on_block
        # Each queue ends with None, or with the error that ended it.
        self._parts: queue.Queue[list[tuple[Run, Piece]] | BaseException | None] = queue.Queue(1 << 14)
        self._results: queue.Queue[list[Decoded] | BaseException | None] = queue.Queue(8)
        self._room = threading.Condition()
        self._backlog = 0  # frames let in and not yet finished or abandoned
        self._open = self._dropping = self._warned = False
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._stage, args=(work, out), name=f"shofa-{work.__name__}", daemon=True)
            for work, out in ((self._read, self._parts), (self._peel, self._results))
        ]

    def results(self) -> Iterator[Decoded | None]:
        """Results in order, and None whenever there was none for a moment."""
        for thread in self._threads:
            thread.start()
        while True:
            try:
                batch = self._results.get(timeout=POLL_S)
            except queue.Empty:
                yield None
                continue
            if batch is None:
                return
            if isinstance(batch, BaseException):
                raise batch
            yield from batch

    def close(self) -> None:
        """Stop both threads. One that is compiling kernels cannot be interrupted, and is left behind."""
        self._stop.set()
        if not self._threads[0].ident:
            self._source.close()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(5 * POLL_S)

    def _stage(self, work: Callable[[], None], out: queue.Queue[Any]) -> None:
        ending = None
        try:
            work()
        except BaseException as error:
            ending = error
        with contextlib.suppress(_Stopped):
            self._put(out, ending)

    def _put(self, out: queue.Queue[Any], item: Any) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(queue.Full):
                return out.put(item, timeout=POLL_S)
        raise _Stopped

    def _read(self) -> None:
        try:
            while not self._stop.is_set() and (block := self._source.read()) is not None:
                parts = self._framer.feed(block)
                self._on_block(block)
                self._hand_over(parts)
        except ConnectionError:
            self._hand_over(self._framer.finish())
            raise
        finally:
            self._source.close()
        self._hand_over(self._framer.finish())

    def _hand_over(self, parts: list[tuple[Run, Piece]]) -> None:
        batch: list[tuple[Run, Piece]] = []
        for run, piece in parts:
            if piece.absent:
                batch.append((run, piece))
                continue
            if piece.opens and not self._open:
                if self._backlog >= _WAITING_FRAMES and batch:
                    self._put(self._parts, batch)
                    batch = []
                self._dropping = not self._admit(run)
            # A frame that is abandoned hands its place in the backlog to the next.
            self._open = not (piece.closes or self._dropping)
            if not self._dropping:
                batch.append((run, piece))
            elif piece.closes:
                batch.append((run, replace(piece, symbols=piece.symbols[..., :0].copy(), absent="dropped")))
        if batch:
            self._put(self._parts, batch)

    def _admit(self, run: Run) -> bool:
        with self._room:
            if run.description.live:
                frames = math.ceil(MOST_BACKLOG_S / run.scheme.timing.frame_s)
                if self._backlog >= min(max(frames, _BACKLOG_FRAMES[0]), _BACKLOG_FRAMES[1]):
                    if not self._warned:
                        log.warning("the decoder is behind its live source, and drops whole frames to keep up")
                    self._warned = True
                    return False
            else:
                while self._backlog >= _WAITING_FRAMES and not self._stop.is_set():
                    self._room.wait(POLL_S)
            self._backlog += 1
        return True

    def _peel(self) -> None:
        held: list[Piece] = []
        while not self._stop.is_set():
            try:
                batch = self._parts.get(timeout=POLL_S)
            except queue.Empty:
                continue
            if batch is None:
                return
            if isinstance(batch, BaseException):
                raise batch
            for run, piece in batch:
                # With later frames queued, one call for the whole frame saves waiting for the GIL after each piece.
                held = [piece] if piece.opens or piece.absent else [*held, piece]
                if not piece.closes and self._backlog > 1:
                    continue
                piece, held = _joined(held), []
                if results := self._peeler.take(run, piece):
                    self._put(self._results, results)
                if piece.closes and not piece.absent:
                    with self._room:
                        self._backlog -= 1
                        self._room.notify()


def _joined(pieces: list[Piece]) -> Piece:
    """Consecutive pieces of one frame, as one."""
    if len(pieces) == 1:
        return pieces[0]
    symbols = np.concatenate([piece.symbols for piece in pieces], axis=-1)
    return replace(pieces[-1], symbols=symbols, opens=pieces[0].opens)
