"""Batches on a Dask cluster, whose scheduler runs a dead worker's batches again."""

import asyncio
import logging
import queue
import re
import time
from concurrent.futures import CancelledError
from typing import Any

from ... import InputError
from .points import Batch
from .workers import Finished

log = logging.getLogger(__name__)

_CONNECT_S = 10
_RECOUNT_S = 2.0
_BATCHES_PER_THREAD = 2  # so that a thread does not idle for a round trip


class ClusterPool:
    def __init__(self, address: str) -> None:
        form = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})", address)
        if not form or not 0 < int(form["port"]) < 65536:
            raise InputError(f"--scheduler is {address!r} but must be tcp://HOST:PORT or tls://HOST:PORT")
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: in shofa's folder, pip install '.[cluster]'") from None
        # It would log, with tracebacks, what is reported here in one line.
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        self._address = address
        try:
            asyncio.run(_try_connecting(address))
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except OSError:
            raise ConnectionRefusedError(f"no Dask scheduler answers at {address}") from None
        except (TypeError, RuntimeError, UnicodeError) as error:
            raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from None
        self._running: dict[Any, Batch] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: int | None = None
        self._counted_s = 0.0

    def room(self) -> int:
        if self._threads is None or time.monotonic() - self._counted_s > _RECOUNT_S:
            self._count_threads()
        return _BATCHES_PER_THREAD * (self._threads or 1) - len(self._running)

    def submit(self, batch: Batch) -> None:
        self._check_connection()
        future = self._client.submit(Batch.run, batch, pure=False)
        self._running[future] = batch
        future.add_done_callback(self._done.put)

    def finished(self, timeout_s: float) -> list[Finished]:
        from distributed import KilledWorker

        try:
            future = self._done.get(timeout=timeout_s)
        except queue.Empty:
            self._check_connection()
            return []
        batch = self._running.pop(future)
        try:
            return [(batch, *future.result())]
        except KilledWorker:
            raise ChildProcessError(f"several of the cluster's workers died on batch {batch.index}") from None
        except FileNotFoundError as error:
            raise FileNotFoundError(f"a worker lacks {error.filename}; every worker needs it at that path") from None
        except CancelledError:
            raise self._lost() from None
        except (OSError, RuntimeError):
            self._check_connection()
            raise

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_S)

    def _count_threads(self) -> None:
        self._check_connection()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None
        if not threads and self._threads != 0:
            log.info("waiting for workers to join %s", self._address)
        self._threads, self._counted_s = threads, time.monotonic()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the Dask scheduler at {self._address}; the same command resumes the sweep")


async def _try_connecting(address: str) -> None:
    """A client that fails to connect hangs while it closes, so a bare connection goes first."""
    from distributed import Security
    from distributed.comm.core import connect

    link = await connect(address, timeout=_CONNECT_S, **Security().get_connection_args("client"))
    await link.close()
