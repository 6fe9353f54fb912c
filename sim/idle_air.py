"""Which frames of a deployment are simulated: those around packets, and the run's first and last.

The rest are cut out, so the decoder meets one unbroken stream whose frames are numbered without them. It is never told
where the cuts are, and each packet lies in a random margin of noise.
"""

import math
import random

from .settings import Conditions

# A run without end still looks up from its sleep this often, to see whether it has been stopped.
_LONGEST_SLEEP_FRAMES = 1 << 20


class IdleAir:
    """All frame numbers here count every frame, skipped or not."""

    def __init__(self, conditions: Conditions) -> None:
        self.skips = conditions.skips_idle_air
        self.margins = random.Random(conditions.seed)  # apart, so that skipping leaves the traffic as it was
        self._last_frame = conditions.frames - 1 if conditions.frames else math.inf
        self._next_frame = 0  # the first that is neither simulated nor skipped
        self._keep_from, self._keep_until = math.inf, 0

    def keep(self, first_frame: int, last_frame: int) -> None:
        self._keep_from, self._keep_until = min(self._keep_from, first_frame), max(self._keep_until, last_frame)

    def is_kept(self, frame: int) -> bool:
        return not self.skips or frame <= self._keep_until or frame >= self._last_frame

    def reach(self, frame: int) -> tuple[int, range]:
        """This frame is to be simulated. Returns how many before it are skipped, and the empty ones of its margin."""
        first = max(int(min(self._keep_from, frame)), self._next_frame)
        skipped, self._next_frame, self._keep_from = first - self._next_frame, frame + 1, math.inf
        return skipped, range(first, frame)

    def frames_to_sleep(self, next_frame: int, quiet_frames: float) -> int:
        """How many from `next_frame` on can pass in one step, if nothing happens for so many."""
        return max(math.floor(min(quiet_frames, self._last_frame - next_frame, _LONGEST_SLEEP_FRAMES)), 0)
