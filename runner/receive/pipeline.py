"""The live receiver's threads: one reads and synchronises, others peel, and the caller takes the results.

Frames that are independent go to a peeling thread for each core. Results come in the order of the stream.
"""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ... import InputError
from ...radio.pieces import Piece
from ...transports import Block, Source
from ...transports.base import POLL_S
from ..tuning import usable_cores
from .catching_up import CatchingUpSource
from .following import SENDER_ENDED
from .intake import Intake
from .numbering import Part
from .peeling import Peeler
from .runs import Run
from .stream_frames import Decoded

# A live source cannot wait: once this much air time is queued for the decoder, whole frames are dropped.
MOST_BACKLOG_S = 2.0
_BACKLOG_FRAMES = (2, 256)
# A receiver of long packets works in long stretches, so it may have this many packets' lengths queued.
_BACKLOG_PACKETS = 4
_WAITING_FRAMES_A_PEELER = 4
# One thread reads for all of them, and cannot keep more than this busy.
_MOST_PEELERS = 16
# A source that gives nothing for this long has paused. A KrakenSDR's blocks are 0.44 s apart.
PAUSE_S = 0.5
# At a stop, a source that never falls silent is read for this much longer.
_LAST_READS_S = 0.2


class _Stopped(Exception):
    pass


@dataclass(eq=False)
class _PeelThread:
    """A peeling thread's two queues. Its *turn* is a run of pieces, up to one that closes a frame.

    None says that the stream has ended. The backlog of frames bounds both queues.
    """

    parts: queue.SimpleQueue[tuple[Run, list[Piece]] | None] = field(default_factory=queue.SimpleQueue)
    results: queue.SimpleQueue[tuple[Piece, list[Decoded]] | BaseException | None] = field(
        default_factory=queue.SimpleQueue
    )
    given: int = 0  # turns
    done: int = 0
    parts_given: int = 0
    parts_done: int = 0


class Pipeline:
    def __init__(
        self,
        source: Source,
        intake: Intake,
        new_peeler: Callable[[], Peeler],
        keepers: Sequence[Callable[[Block, Run], None]] = (),
    ) -> None:
        """Each of the `keepers` is given every block, on the reading thread."""
        self._source, self._intake, self._new_peeler, self._keepers = source, intake, new_peeler, keepers
        self._cores = min(usable_cores(), _MOST_PEELERS)
        self._peelers = 1  # for the latest frame
        self._peel_threads: list[_PeelThread] = []
        self._turn_thread: _PeelThread | None = None  # the thread whose turn is open
        self._held: list[Piece] = []
        # The thread of each turn, in order. Last comes None, or the error that ended the reading.
        self._order: queue.Queue[_PeelThread | BaseException | None] = queue.Queue(1 << 14)
        self._room = threading.Condition()
        self._backlog = 0  # frames let in and not yet reported or abandoned
        self._open = self._dropping = False
        self.frames_dropped = 0  # long before they are reported, if the backlog is slow to clear
        self._stop = threading.Event()
        self._read_until_s = math.inf
        self._blocks_read, self._last_block_s = 0, math.inf
        self.paused_after: int | None = None  # while the source is paused: how many blocks it has given
        self._threads: list[threading.Thread] = []

    def results(self) -> Iterator[Decoded | None]:
        """Results in order, and None whenever there was none for a moment."""
        self._start("read", self._read, self._order)
        while peel_thread := (yield from _taken_from(self._order)):
            while taken := (yield from _taken_from(peel_thread.results)):
                piece, results = taken
                yield from results
                if piece.closes:
                    self._release(piece)
                    break

    def is_idle(self) -> bool:
        """Whether every result of what has been read is taken."""
        return all(each.parts_done == each.parts_given and each.results.empty() for each in self._peel_threads)

    def end_source(self) -> None:
        """Read what has come, and then go on as if the source had ended there."""
        self._read_until_s = min(self._read_until_s, time.monotonic() + _LAST_READS_S)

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
                while not self._stop.is_set() and time.monotonic() < self._read_until_s:
                    if (block := self._next_block()) is None:
                        break
                    self._take(block)
            finally:
                self._source.close()
            self._hand_over(self._intake.finish())
        finally:
            for peel_thread in self._peel_threads:
                peel_thread.parts.put(None)

    def _next_block(self) -> Block | None:
        """If the source fails, what it gave until then is still decoded."""
        try:
            return self._source.read()
        except (ConnectionError, InputError):
            self._hand_over(self._intake.finish())
            raise

    def _take(self, block: Block) -> None:
        if block is SENDER_ENDED:
            return self._hand_over(self._intake.end_run())
        if block.samples.size:
            self.paused_after = None
            self._blocks_read, self._last_block_s = self._blocks_read + 1, time.monotonic()
        elif time.monotonic() - self._last_block_s >= PAUSE_S:
            self.paused_after = self._blocks_read
        parts = self._intake.feed(block)
        if run := self._intake.run:
            for keep in self._keepers:
                keep(block, run)
        self._hand_over(parts)

    def _hand_over(self, parts: list[Part]) -> None:
        for run, piece in parts:
            if not piece.absent:
                if piece.opens and not self._open:
                    self._dropping = not self._admit(run)
                # A frame that is abandoned hands its place in the backlog to the next.
                self._open = not (piece.closes or self._dropping)
                if self._dropping and not piece.closes:
                    continue
                if self._dropping:
                    self.frames_dropped += 1
                    piece = replace(piece, values=piece.values[..., :0].copy(), absent="dropped", evidence=None)
            self._held = [piece] if piece.opens or piece.absent else [*self._held, piece]
            # With other frames queued, handing over a whole frame at once saves waking threads for each piece.
            if piece.closes or self._backlog <= 1:
                peel_thread = self._turn_thread or self._next_thread()
                peel_thread.parts_given += 1
                peel_thread.parts.put((run, self._held))
                self._turn_thread, self._held = None if piece.closes else peel_thread, []

    def _next_thread(self) -> _PeelThread:
        """A further thread starts only when the others are busy, so a decoder that keeps up needs just one."""
        peel_thread = min(
            self._peel_threads[: self._peelers],
            key=lambda peel_thread: peel_thread.given - peel_thread.done,
            default=None,
        )
        if peel_thread is None or (peel_thread.given > peel_thread.done and len(self._peel_threads) < self._peelers):
            self._peel_threads.append(peel_thread := _PeelThread())
            self._start("peel", partial(self._peel, peel_thread), peel_thread.results)
        peel_thread.given += 1
        self._put(self._order, peel_thread)
        return peel_thread

    def _admit(self, run: Run) -> bool:
        scheme = run.scheme
        self._peelers = min(self._cores, scheme.most_frames_at_once())
        with self._room:
            if run.description.live:
                frames = math.ceil(max(MOST_BACKLOG_S, _BACKLOG_PACKETS * scheme.longest_s) / scheme.frame_s)
                most = min(max(frames, _BACKLOG_FRAMES[0]), _BACKLOG_FRAMES[1])
                while self._backlog >= most // 2 and self._is_catching_up() and not self._stop.is_set():
                    self._room.wait(POLL_S)
                # Every break costs the packets that span it, so where there are such, breaks are few and long.
                if self._backlog >= (most // 2 if self._dropping and scheme.longest_s else most):
                    return False
            elif self._backlog >= _WAITING_FRAMES_A_PEELER * self._peelers:
                while not self._has_room() and not self._stop.is_set():
                    self._room.wait(POLL_S)
            self._backlog += 1
        return True

    def _is_catching_up(self) -> bool:
        return isinstance(self._source, CatchingUpSource) and self._source.is_catching_up()

    def _has_room(self) -> bool:
        """A reader that had to wait is woken for several frames, not for each."""
        return 2 * self._backlog <= _WAITING_FRAMES_A_PEELER * self._peelers

    def _release(self, piece: Piece) -> None:
        with self._room:
            self._backlog -= not piece.absent
            if self._has_room():
                self._room.notify()

    def _peel(self, peel_thread: _PeelThread) -> None:
        peeler = self._new_peeler()
        while not self._stop.is_set():
            try:
                part = peel_thread.parts.get(timeout=POLL_S)
            except queue.Empty:
                continue
            if part is None:
                return
            run, pieces = part
            results, piece = (
                [each for joined in pieces[-1].joined(pieces) for each in peeler.take(run, joined)],
                pieces[-1],
            )
            peel_thread.done += piece.closes
            if results or piece.closes:
                peel_thread.results.put((piece, results))
            peel_thread.parts_done += 1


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
