"""Keeping a sender to the clock."""

import time

# A sender this far behind the clock carries on from where it is rather than catch up in a rush.
_MOST_BEHIND_S = 0.5


class Pacer:
    def __init__(self) -> None:
        self._zero_s: float | None = None

    def wait_until(self, air_s: float) -> None:
        """The first call returns at once, and ties the air's time to the clock."""
        now_s = time.monotonic()
        if self._zero_s is None or now_s - self._zero_s - air_s > _MOST_BEHIND_S:
            self._zero_s = now_s - air_s
        time.sleep(max(self._zero_s + air_s - now_s, 0))
