"""`--realtime`: a file read at the pace of the air."""

import time
from collections.abc import Callable
from dataclasses import replace

from ...transports import Block, Description, Source
from ...transports.base import IDLE, POLL_S

_BLOCK_S = 0.02
# A replay this far behind the clock, as after loading kernels, carries on from where it is rather than rush.
_MOST_BEHIND_S = 0.5


class PacedSource:
    def __init__(self, source: Source, rate_hz_of: Callable[[Description], float]) -> None:
        self._source, self._rate_hz_of = source, rate_hz_of
        self._rest: Block | None = None
        self._due_s = 0.0

    def read(self) -> Block | None:
        if (wait_s := self._due_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, POLL_S))
            if wait_s > POLL_S:
                return IDLE
        block, self._rest = self._rest or self._source.read(), None
        if block is None or not block.samples.size:
            return block
        rate_hz = self._rate_hz_of(block.description)
        if block.samples.shape[-1] > (count := max(round(_BLOCK_S * rate_hz), 1)):
            self._rest = replace(
                block, samples=block.samples[..., count:], start=block.start + count, after_gap=False, opens_frame=False
            )
            block = replace(block, samples=block.samples[..., :count], closes_frame=False)
        began_s = time.monotonic() if wait_s < -_MOST_BEHIND_S else self._due_s
        self._due_s = began_s + block.samples.shape[-1] / rate_hz
        return block

    def close(self) -> None:
        self._source.close()
