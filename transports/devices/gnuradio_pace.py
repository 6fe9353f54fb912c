"""The rate at which a flowgraph really sends. Its resamplers pass `rx_rate` on unchanged, so that may be stale."""

import math

WINDOW_S = 1.0
TOLERANCE = 0.03


class Pace:
    def __init__(self) -> None:
        self._began: tuple[float, int] | None = None
        self._last_hz = 0.0

    def steady_rate_hz(self, now_s: float, position: int) -> float | None:
        """The samples a second, whenever two windows in a row agree."""
        began_s, first = self._began = self._began or (now_s, position)
        if now_s - began_s < WINDOW_S:
            return None
        before_hz, self._last_hz = self._last_hz, (position - first) / (now_s - began_s)
        self._began = (now_s, position)
        is_steady = before_hz > 0 and math.isclose(before_hz, self._last_hz, rel_tol=TOLERANCE)
        return (before_hz + self._last_hz) / 2 if is_steady else None
