"""Waiting a bounded time for a radio that went away."""

import logging
import math
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from .base import Description

log = logging.getLogger(__name__)


class Outage:
    """Warns once when a peer goes, and gives up after `wait_s`."""

    def __init__(self, address: str, wait_s: float) -> None:
        self._address = address
        self._wait_s = wait_s
        self._since: float | None = None
        self._cause = ""

    def note(self, cause: str, error: type[ConnectionError] = ConnectionError) -> None:
        """Call this for as long as the peer is away. The first cause is the one reported."""
        if self._since is None:
            self._since, self._cause = time.monotonic(), cause
            limit = "" if math.isinf(self._wait_s) else f" up to {self._wait_s:g} s"
            log.warning("%s: %s; waiting%s", self._address, cause, limit)
        if time.monotonic() - self._since >= self._wait_s:
            raise error(f"{self._address}: {self._cause}; gave up after {self._wait_s:g} s")

    def end(self) -> None:
        if self._since is not None:
            log.info("%s answered after %.1f s", self._address, time.monotonic() - self._since)
        self._since = None


def clocked(description: Description, samples_so_far: int, assumed_rate_hz: float = math.inf) -> Description:
    """The description with a start time by which the latest sample came now. Needed again after uncounted loss."""
    elapsed_s = min(samples_so_far / (description.sample_rate_hz or assumed_rate_hz), 1e9)
    return replace(description, start_time=datetime.now(UTC) - timedelta(seconds=elapsed_s))
