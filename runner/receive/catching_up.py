"""A live stream's first blocks, kept while the kernels that it needs are loaded.

A stream names its scheme only when its samples are already coming, and a real-time sender drops what is not taken.
"""

import threading
import time
from collections import deque
from collections.abc import Callable

from ...transports import Block, Description, Source
from ...transports.base import IDLE

# Half a minute of the default scenario, which is about as long as a first run compiles.
MOST_KEPT_BYTES = 256 << 20
_BLOCK_OVERHEAD_BYTES = 1024
# A decoder that falls this much further behind once it is ready is too slow to catch up.
MOST_FURTHER_LAG_S = 2.0

_Item = Block | Exception | None


class CatchingUpSource:
    """Calls `prepare` before the first block of a live stream, and again if its settings change."""

    def __init__(self, source: Source, prepare: Callable[[Description], None]) -> None:
        self._source, self._prepare = source, prepare
        self._prepared: Description | None = None
        self._kept: deque[tuple[float, _Item]] = deque()  # each with the time at which it came
        self._keeper: threading.Thread | None = None
        self._stop_keeping = threading.Event()
        self._bytes_kept = self._bytes_given = 0  # each is counted by one thread
        self._most_lag_s = 0.0
        self._is_catching_up = False

    def is_catching_up(self) -> bool:
        """Whether the reader may take its time, since nothing is lost meanwhile."""
        is_full = self._bytes_kept - self._bytes_given > MOST_KEPT_BYTES
        if is_full or (self._kept and time.monotonic() - self._kept[0][0] > self._most_lag_s):
            self._is_catching_up = False
            self._stop_keeping.set()
        return self._is_catching_up

    def read(self) -> Block | None:
        if not self._kept:
            self._end_keeping()
        if self._kept:
            return self._give_kept()
        self._is_catching_up = False
        block = self._source.read()
        if block and block.description.live and not self._is_prepared_for(block.description):
            self._prepare_while_keeping(block.description)
        return block

    def close(self) -> None:
        self._end_keeping()
        self._source.close()

    def _is_prepared_for(self, description: Description) -> bool:
        before, self._prepared = self._prepared, description
        return before is description or (before is not None and before.settings == description.settings)

    def _prepare_while_keeping(self, description: Description) -> None:
        began_s = time.monotonic()
        self._stop_keeping.clear()
        self._keeper = threading.Thread(target=self._keep, name="shofa-keep", daemon=True)
        self._keeper.start()
        self._prepare(description)
        self._most_lag_s, self._is_catching_up = time.monotonic() - began_s + MOST_FURTHER_LAG_S, True

    def _keep(self) -> None:
        while not self._stop_keeping.is_set() and self._bytes_kept - self._bytes_given <= MOST_KEPT_BYTES:
            try:
                item: _Item = self._source.read()
            except Exception as error:
                item = error
            if item is not IDLE:
                self._bytes_kept += _size_bytes(item)
                self._kept.append((time.monotonic(), item))
            if not isinstance(item, Block):
                return

    def _give_kept(self) -> Block | None:
        item = self._kept.popleft()[1]
        self._bytes_given += _size_bytes(item)
        if isinstance(item, Exception):
            raise item
        return item

    def _end_keeping(self) -> None:
        """Only one thread at a time may use the source."""
        if self._keeper:
            self._stop_keeping.set()
            self._keeper.join()
        self._keeper = None


def _size_bytes(item: _Item) -> int:
    return item.samples.nbytes + _BLOCK_OVERHEAD_BYTES if isinstance(item, Block) else 0
