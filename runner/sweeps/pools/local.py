"""Worker processes on this machine. They end with the sweep, however it ends."""

import multiprocessing
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any, Protocol

from ...tuning import usable_cores
from ..points import Batch, Point, Report, load_kernels
from .remote_batches import check_sendable, parcel_of, report_in
from .worker import work

Finished = tuple[Batch, Report]

# A forked worker starts with the imports, kernels and scripts in place. Only Linux's libraries are safe to fork.
_CAN_FORK = sys.platform == "linux" and hasattr(os, "fork")
# Windows waits for at most 63 things at once.
_MOST_WORKERS = 60 if sys.platform == "win32" else sys.maxsize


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
    def __init__(self, workers: int | None = None, forks: bool = _CAN_FORK) -> None:
        self._size, self._forks = min(workers or usable_cores(), _MOST_WORKERS), forks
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
        process = self._context.Process(target=work, args=(theirs, inherited), daemon=True)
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
