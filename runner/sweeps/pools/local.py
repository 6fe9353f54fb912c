"""Worker processes on this machine. They end with the sweep, however it ends."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from multiprocessing.reduction import ForkingPickler
from types import ModuleType
from typing import Any, Protocol

from ...tuning import tune_process
from ..batch_warnings import log
from ..points import Batch, Point, Report, load_kernels
from .remote_batches import check_sendable, courier, packed_outcome, parcel_of, report_in

Finished = tuple[Batch, Report]


class Pool(Protocol):
    def check(self, points: Sequence[Point]) -> None:
        """Raise InputError if the workers cannot run points like these."""

    def prepare(self, points: Sequence[Point]) -> None:
        """The batches that follow are of these points."""

    def room(self) -> int:
        """How many more batches it can take now."""
        ...

    def submit(self, batch: Batch) -> None: ...

    def finished(self, timeout_s: float) -> list[Finished]:
        """Wait for some batches, in any order. A batch's error is raised here."""
        ...

    def close(self) -> None:
        """End all work."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class InlinePool(Pool):
    """No workers: a debugger can follow a user's code, and nothing need be sent."""

    def __init__(self) -> None:
        self._held: list[Batch] = []

    def room(self) -> int:
        return 1 - len(self._held)

    def submit(self, batch: Batch) -> None:
        self._held.append(batch)

    def finished(self, timeout_s: float) -> list[Finished]:
        batch = self._held.pop()
        return [(batch, batch.run())]


class LocalPool(Pool):
    # A forked worker starts with the imports, kernels and scripts in place. Only Linux's libraries are safe to fork.
    def __init__(self, workers: int | None = None, forks: bool = sys.platform == "linux") -> None:
        self._size, self._forks = workers or usable_cores(), forks
        self._context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self._processes: dict[Any, Any] = {}  # by their pipes
        self._running: dict[Any, Batch] = {}
        self._retried: set[Batch] = set()
        self._places: dict[Point, int] = {}

    def check(self, points: Sequence[Point]) -> None:
        for point in () if self._forks else one_of_each_scheme(points):
            check_sendable(point)

    def prepare(self, points: Sequence[Point]) -> None:
        if not self._places:
            load_kernels(points)
        # A forked worker knows only the points that there were when it began.
        if self._forks:
            self.close()
        self._places = {point: place for place, point in enumerate(points)}

    def room(self) -> int:
        return self._size - len(self._running)

    def submit(self, batch: Batch) -> None:
        pipe = next((pipe for pipe in self._processes if pipe not in self._running), None) or self._start_worker()
        self._running[pipe] = batch
        place = self._places[batch.point]
        try:
            pipe.send((place, batch.index, batch.counted_frames) if self._forks else parcel_of(batch.point, batch))
        except ConnectionError:
            return  # `finished` will find that the worker has died

    def finished(self, timeout_s: float) -> list[Finished]:
        # One at a time, so that one batch's error cannot take another's counts with it.
        ready: list[Any] = wait(list(self._running), timeout_s)
        for pipe in ready[:1]:
            batch = self._running.pop(pipe)
            try:
                answer = pipe.recv()
            except (EOFError, ConnectionError):
                self._retry(batch, self._end_worker(pipe))
                return []
            return [(batch, report_in(answer, "a worker", batch.point))]
        return []

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end_worker(pipe)
        self._running.clear()

    def _start_worker(self) -> Any:
        ours, theirs = self._context.Pipe()
        inherited = list(self._places) if self._forks else None
        process = self._context.Process(target=_work, args=(theirs, inherited), daemon=True)
        with _main_hidden(not self._forks):
            process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _end_worker(self, pipe: Any) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode

    def _retry(self, batch: Batch, status: int) -> None:
        if batch in self._retried:
            raise ChildProcessError(
                f"two workers died on batch {batch.index} of one point, the last with status {status}; "
                f"memory may have run out, with up to {self._size} running at once"
            )
        self._retried.add(batch)
        if batch.point in self._places:
            self.submit(batch)


def local_pool(workers: int | None) -> Pool:
    """A worker of the user's own `multiprocessing.Pool` may not start processes, so it runs the batches itself."""
    return InlinePool() if workers == 0 or multiprocessing.current_process().daemon else LocalPool(workers)


def one_of_each_scheme(points: Sequence[Point]) -> list[Point]:
    """Between them, these hold all of a user's own code."""
    return list({point.scenario.air.scheme: point for point in points}.values())


@contextmanager
def _main_hidden(hidden: bool) -> Iterator[None]:
    """A spawned process would run the user's script again, sweep and all, unless that had a `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__") if hidden else main
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _work(pipe: Any, inherited: list[Point] | None) -> None:
    # Ctrl-C reaches the whole group, and the parent decides how it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    tune_process()
    warnings.showwarning = _hold_warning
    try:
        while True:
            order = pipe.recv()
            if inherited is None:
                answer = courier()(*order)
            else:
                answer = packed_outcome(Batch(inherited[order[0]], *order[1:]).run, ForkingPickler.dumps)
            # It will be killed, so what a user's code printed must not wait in a buffer.
            if sys.stdout:
                sys.stdout.flush()
            pipe.send(answer)
    except (EOFError, ConnectionError):
        os._exit(1)


def _hold_warning(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
    log.warning("%s:%d: %s: %s", filename, lineno, category.__name__, message)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
