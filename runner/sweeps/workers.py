"""Worker processes on this machine. They end with the sweep, however it ends."""

import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

from ... import InputError
from ..scoring.summary import Tally
from ..tuning import tune_process
from .points import Batch

Finished = tuple[Batch, Tally, float]  # with the seconds that it took


class Pool(Protocol):
    def room(self) -> int:
        """How many more batches it can take now."""
        ...

    def submit(self, batch: Batch) -> None: ...

    def finished(self, timeout_s: float) -> list[Finished]:
        """Wait for some batches, in any order. A batch's error is raised here."""
        ...

    def close(self) -> None: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class LocalPool:
    def __init__(self, workers: int | None = None) -> None:
        self._size = workers or usable_cores()
        # A forked worker starts with the imports and kernels in place. Only Linux's libraries are safe to fork.
        self._context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._processes: dict[Connection, Any] = {}
        self._running: dict[Connection, Batch] = {}
        self._retried: set[Batch] = set()

    def room(self) -> int:
        return self._size - len(self._running)

    def submit(self, batch: Batch) -> None:
        pipe = next((pipe for pipe in self._processes if pipe not in self._running), None) or self._start_worker()
        self._running[pipe] = batch
        try:
            pipe.send(batch)
        except ConnectionError:
            return  # `finished` will find that the worker has died

    def finished(self, timeout_s: float) -> list[Finished]:
        # One at a time, so that one batch's error cannot take another's counts with it.
        for pipe in wait(list(self._running), timeout_s)[:1]:
            assert isinstance(pipe, Connection)
            batch = self._running.pop(pipe)
            try:
                answer = pipe.recv()
            except (EOFError, ConnectionError):
                self._retry(batch, self._end_worker(pipe))
                return []
            if isinstance(answer, Exception):
                raise answer
            return [(batch, *answer)]
        return []

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end_worker(pipe)

    def _start_worker(self) -> Connection:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_work, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _end_worker(self, pipe: Connection) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode

    def _retry(self, batch: Batch, status: int) -> None:
        if batch in self._retried:
            raise ChildProcessError(
                f"two workers died on batch {batch.index} of one point, the last with status {status}; "
                "if memory ran out, lower --workers"
            )
        self._retried.add(batch)
        self.submit(batch)


def _work(pipe: Connection) -> None:
    # Ctrl-C reaches the whole group, and the parent decides how it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    tune_process()
    try:
        while True:
            batch = pipe.recv()
            try:
                answer = batch.run()
            except (InputError, OSError, MemoryError) as error:
                answer = error
            pipe.send(answer)
    except (EOFError, ConnectionError):
        os._exit(1)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
