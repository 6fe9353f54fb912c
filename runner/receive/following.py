"""`--follow`: a source that is opened again whenever its sender has ended."""

import logging
import time
from collections.abc import Callable

import numpy as np

from ...transports import Block, Source
from ...transports.base import IDLE, POLL_S

log = logging.getLogger(__name__)

# Given between one sender's last block and the next one's first.
SENDER_ENDED = Block(np.empty(0, np.complex64))
# A sender that has ended waits for its receivers to leave, and needs a moment to see that.
_AWAY_S = 0.3


class FollowingSource:
    def __init__(self, open_source: Callable[[], Source]) -> None:
        self._open = open_source
        self._source: Source | None = open_source()
        self._open_at_s = 0.0
        self._skipped_before, self._has_samples = 0, False

    @property
    def skipped_messages(self) -> int:
        return self._skipped_before + getattr(self._source, "skipped_messages", 0)

    def read(self) -> Block | None:
        if self._source is None:
            if time.monotonic() < self._open_at_s:
                time.sleep(POLL_S)
                return IDLE
            self._source = self._open()
        if (block := self._source.read()) is not None:
            # A real-time sender repeats the end of its run, with an empty block, for as long as anyone listens.
            self._has_samples |= bool(block.samples.size)
            return block if self._has_samples else IDLE
        self._source.close()
        self._skipped_before, self._source, self._open_at_s = self.skipped_messages, None, time.monotonic() + _AWAY_S
        if not self._has_samples:
            return IDLE
        self._has_samples = False
        log.info("the sender has ended; waiting for the next")
        return SENDER_ENDED

    def close(self) -> None:
        if self._source:
            self._source.close()
