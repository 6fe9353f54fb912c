"""Batches on a Dask cluster, whose scheduler runs a dead worker's batches again."""

import asyncio
import contextlib
import logging
import queue
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from .... import InputError
from ..points import Batch, Point, Report
from .local import Finished, Pool, one_of_each_scheme
from .remote_batches import check_sendable, courier, parcel_of, report_in

log = logging.getLogger(__name__)

_CONNECT_S, _ANSWER_S = 10, 60
_RECOUNT_S = 2.0
_BATCHES_PER_THREAD = 2  # so that a thread does not idle for a round trip
# They would log, with tracebacks, what is reported here in one line.
_LOUD_LOGGERS = ("distributed", "tornado")


class ClusterPool(Pool):
    def __init__(self, address: str) -> None:
        form = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})", address)
        if not form or not 0 < int(form["port"]) < 65536:
            raise InputError(f"--scheduler is {address!r} but must be tcp://HOST:PORT or tls://HOST:PORT")
        try:
            from distributed import Client
            from distributed.versions import VersionMismatchWarning
        except ImportError:
            raise InputError("--scheduler needs Dask: in shofa's folder, pip install '.[cluster]'") from None
        self._address, self._task = address, _task()
        self._running: dict[Any, tuple[Point, Batch | None]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] | None = None  # by worker
        self._counted_s, self._is_lost = 0.0, False
        with contextlib.ExitStack() as stack:
            for name in [name for name in list(logging.root.manager.loggerDict) if name.startswith(_LOUD_LOGGERS)]:
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            try:
                # On a thread, because a notebook's own has an event loop already.
                with ThreadPoolExecutor(1) as thread:
                    thread.submit(asyncio.run, _try_connecting(address)).result()
                with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                    self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
            except OSError:
                raise ConnectionRefusedError(f"no Dask scheduler answers at {address}") from None
            except (TypeError, RuntimeError, UnicodeError) as error:
                raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from None
            self._restore_logging = stack.pop_all().close

    def check(self, points: Sequence[Point]) -> None:
        """Try each worker that there is. One that joins later is tried by its first batch."""
        for point in one_of_each_scheme(points):
            check_sendable(point)
            for worker in self._workers():
                self._send(point, None, workers=[worker], allow_other_workers=True)
        while self._running and self._workers():
            self._take(_RECOUNT_S)

    def room(self) -> int:
        return _BATCHES_PER_THREAD * (sum(self._workers().values()) or 1) - len(self._running)

    def submit(self, batch: Batch) -> None:
        self._send(batch.point, batch)

    def finished(self, timeout_s: float) -> list[Finished]:
        batch, report = self._take(timeout_s)
        return [(batch, report)] if batch and report else []

    def close(self) -> None:
        was_running = self._client.status == "running" and not self._is_lost
        with contextlib.suppress(OSError, CancelledError):
            self._client.close(timeout=_CONNECT_S)
        # A client that lost its scheduler goes on logging after it is closed.
        if was_running:
            self._restore_logging()

    def _send(self, point: Point, batch: Batch | None, **where: Any) -> None:
        parcel = parcel_of(point, batch)
        with self._talking(), warnings.catch_warnings(action="ignore"):  # of a large parcel, again for each batch
            future = self._client.submit(self._task, *parcel, pure=False, **where)
        self._running[future] = point, batch
        future.add_done_callback(self._done.put)

    def _take(self, timeout_s: float) -> tuple[Batch | None, Report | None]:
        from distributed import KilledWorker

        try:
            future = self._done.get(timeout=timeout_s)
        except queue.Empty:
            self._check_connection()
            return None, None
        point, batch = self._running.pop(future)
        with self._talking():
            try:
                worker, answer = self._ask(lambda: self._client.gather(future, asynchronous=True))
            except KilledWorker:
                worker, answer = None, ""
        if worker is None:
            raise ChildProcessError(f"several of the cluster's workers died on batch {batch.index if batch else 0}")
        try:
            return batch, report_in(answer, f"the worker at {worker}", point)
        except FileNotFoundError as error:
            lacking = f"the worker at {worker} lacks {error.filename}; every worker needs it at that path"
            raise FileNotFoundError(lacking) from error.__cause__

    def _workers(self) -> dict[str, int]:
        if self._threads is None or time.monotonic() - self._counted_s > _RECOUNT_S:
            with self._talking():
                threads = self._ask(self._client.scheduler.ncores)
                joined = threads.keys() - (self._threads or {})
                versions = self._ask(self._client.get_versions) if joined else {}
            _check_python(versions)
            if not threads and self._threads != {}:
                log.warning("waiting for workers to join %s", self._address)
            self._threads, self._counted_s = dict(threads), time.monotonic()
        return self._threads

    def _ask(self, question: Callable[[], Any]) -> Any:
        """Left to itself, a client waits for ever on a scheduler that is frozen."""
        return self._client.sync(question, callback_timeout=_ANSWER_S)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        self._check_connection()
        try:
            yield
        except (OSError, CancelledError, asyncio.CancelledError):
            raise self._lost() from None
        except Exception:
            # A client that is closing fails in many ways.
            self._check_connection()
            raise

    def _check_connection(self) -> None:
        if self._client.status != "running" or self._client.scheduler is None:
            raise self._lost() from None

    def _lost(self) -> ConnectionError:
        self._is_lost = True
        return ConnectionError(f"lost the Dask scheduler at {self._address}; a sweep resumes from its result file")


def _task() -> Callable[[str, bytes], Any]:
    """Nested, like the courier, so that neither the scheduler nor a worker imports shofa to unpack it."""
    deliver = courier()

    def shofa_batch(digest: str, parcel: bytes) -> tuple[str, bytes | str]:
        from distributed import get_worker

        return get_worker().address, deliver(digest, parcel)

    return shofa_batch


def _check_python(versions: dict[str, Any]) -> None:
    """Functions travel as bytecode, which another Python would misread."""
    ours = "{}.{}".format(*sys.version_info)
    for worker, found in versions.get("workers", {}).items():
        theirs = ".".join(found.get("packages", {}).get("python", ours).split(".")[:2])
        if theirs != ours:
            raise InputError(f"the worker at {worker} runs Python {theirs} and this sweep {ours}; they must agree")


async def _try_connecting(address: str) -> None:
    """A client that fails to connect hangs while it closes, so a bare connection goes first."""
    from distributed import Security
    from distributed.comm.core import connect

    link = await connect(address, timeout=_CONNECT_S, **Security().get_connection_args("client"))
    await link.close()
