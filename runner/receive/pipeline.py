"""The live receiver's threads: one reads and synchronises, others peel, and the caller takes the results.

Frames that are independent go to a peeling thread for each core. Results come in the order of the stream.
"""

import contextlib
import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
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
_WAITING_FRAMES_A_PEELER = 4
# One thread reads for all of them, and cannot keep more than this busy.
_MOST_PEELERS = 16
# Each has its own decoder and waiting frames, so large frames get fewer: one frame of each must fit in this.
_MOST_SYMBOLS_AT_ONCE = 1 << 23


class _Stopped(Exception):
    pass


@dataclass(eq=False)
class _Lane:
    """A peeling thread's way in and way out. It takes *turns*: pieces up to one that closes a frame.

    None says that the stream has ended. The backlog of frames bounds both queues.
    """

    parts: queue.SimpleQueue[tuple[Run, list[Piece]] | None] = field(default_factory=queue.SimpleQueue)
    results: queue.SimpleQueue[tuple[Piece, list[Decoded]] | BaseException | None] = field(
        default_factory=queue.SimpleQueue
    )
    given: int = 0  # turns
    done: int = 0


class Pipeline:
    def __init__(
        self, source: Source, framer: Framer, new_peeler: Callable[[], Peeler], on_block: Callable[[Block], None]
    ) -> None:
        self._source, self._framer, self._new_peeler, self._on_block = source, framer, new_peeler, on_block
        self._cores = min(_cores(), _MOST_PEELERS)
        self._peelers = 1  # for the latest frame
        self._lanes: list[_Lane] = []
        self._lane: _Lane | None = None  # whose turn is open
        self._held: list[Piece] = []
        # Whose each turn is; then None, or the error that ended the reading.
        self._order: queue.Queue[_Lane | BaseException | None] = queue.Queue(1 << 14)
        self._room = threading.Condition()
        self._backlog = 0  # frames let in and not yet reported or abandoned
        self._open = self._dropping = self._warned = False
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []

    def results(self) -> Iterator[Decoded | None]:
        """Results in order, and None whenever there was none for a moment."""
        self._start("read", self._read, self._order)
        while lane := (yield from _taken_from(self._order)):
            while taken := (yield from _taken_from(lane.results)):
                piece, results = taken
                yield from results
                if piece.closes:
                    self._release(piece)
                    break

    def close(self) -> None:
        """Stop the threads. One that is compiling kernels cannot be interrupted, and is left behind."""
        self._stop.set()
        if not self._threads:
            self._source.close()
        deadline_s = time.monotonic() + 10 * POLL_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))

    def _start(self, name: str, work: Callable[[], None], out: Any) -> None:
        def stage() -> None:
            ending = None
            try:
                work()
            except BaseException as error:
                ending = error
            with contextlib.suppress(_Stopped):
                self._put(out, ending)

        thread = threading.Thread(target=stage, name=f"shofa-{name}", daemon=True)
        thread.start()
        self._threads.append(thread)

    def _put(self, out: Any, item: Any) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(queue.Full):
                return out.put(item, timeout=POLL_S)
        raise _Stopped

    def _read(self) -> None:
        try:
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
        finally:
            for lane in self._lanes:
                lane.parts.put(None)

    def _hand_over(self, parts: list[tuple[Run, Piece]]) -> None:
        for run, piece in parts:
            if not piece.absent:
                if piece.opens and not self._open:
                    self._dropping = not self._admit(run)
                # A frame that is abandoned hands its place in the backlog to the next.
                self._open = not (piece.closes or self._dropping)
                if self._dropping and not piece.closes:
                    continue
                if self._dropping:
                    piece = replace(piece, symbols=piece.symbols[..., :0].copy(), absent="dropped")
            self._held = [piece] if piece.opens or piece.absent else [*self._held, piece]
            # With other frames queued, handing over a whole frame at once saves waking threads for each piece.
            if piece.closes or self._backlog <= 1:
                lane = self._lane or self._next_lane()
                lane.parts.put((run, self._held))
                self._lane, self._held = None if piece.closes else lane, []

    def _next_lane(self) -> _Lane:
        """A further thread starts only when the others are busy, so a decoder that keeps up needs just one."""
        lane = min(self._lanes[: self._peelers], key=lambda lane: lane.given - lane.done, default=None)
        if lane is None or (lane.given > lane.done and len(self._lanes) < self._peelers):
            self._lanes.append(lane := _Lane())
            self._start("peel", partial(self._peel, lane), lane.results)
        lane.given += 1
        self._put(self._order, lane)
        return lane

    def _admit(self, run: Run) -> bool:
        scheme, self._peelers = run.scheme, 1
        if scheme.peels_in_parallel:
            fitting = _MOST_SYMBOLS_AT_ONCE // (scheme.layout.frame_samples * scheme.radio.antennas)
            self._peelers = max(min(self._cores, fitting), 1)
        with self._room:
            if run.description.live:
                frames = math.ceil(MOST_BACKLOG_S / run.scheme.timing.frame_s)
                if self._backlog >= min(max(frames, _BACKLOG_FRAMES[0]), _BACKLOG_FRAMES[1]):
                    if not self._warned:
                        log.warning("the decoder is behind its live source, and drops whole frames to keep up")
                    self._warned = True
                    return False
            elif self._backlog >= _WAITING_FRAMES_A_PEELER * self._peelers:
                while not self._has_room() and not self._stop.is_set():
                    self._room.wait(POLL_S)
            self._backlog += 1
        return True

    def _has_room(self) -> bool:
        """A reader that had to wait is woken for several frames, not for each."""
        return 2 * self._backlog <= _WAITING_FRAMES_A_PEELER * self._peelers

    def _release(self, piece: Piece) -> None:
        with self._room:
            self._backlog -= not piece.absent
            if self._has_room():
                self._room.notify()

    def _peel(self, lane: _Lane) -> None:
        peeler = self._new_peeler()
        while not self._stop.is_set():
            try:
                part = lane.parts.get(timeout=POLL_S)
            except queue.Empty:
                continue
            if part is None:
                return
            piece = _joined(part[1])
            results = peeler.take(part[0], piece)
            lane.done += piece.closes
            if results or piece.closes:
                lane.results.put((piece, results))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _taken_from(source: Any) -> Generator[None, None, Any]:
    """Yields while it waits."""
    while True:
        try:
            item = source.get(timeout=POLL_S)
        except queue.Empty:
            yield None
            continue
        if isinstance(item, BaseException):
            raise item
        return item


def _joined(pieces: list[Piece]) -> Piece:
    """Consecutive pieces of one frame, as one."""
    if len(pieces) == 1:
        return pieces[0]
    symbols = np.concatenate([piece.symbols for piece in pieces], axis=-1)
    return replace(pieces[-1], symbols=symbols, opens=pieces[0].opens)
