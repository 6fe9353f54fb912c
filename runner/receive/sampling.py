"""Which frames a viewer is sent: all of them while they come slowly, and a few a second however fast they come."""

import math
from collections import deque
from typing import Generic, TypeVar

from ..lines import Line

# Encoding, checking and drawing a frame all take time in proportion to its phones.
_PHONES_PER_S, _PHONES_AT_ONCE, _LEAST_COST_PHONES = 8000, 4000, 100
_SAMPLE_EVERY_S = 0.25
_LAST_FRAMES = 32

FrameT = TypeVar("FrameT")

NO_FRAMES: dict[str, int] = dict.fromkeys(("frames", "absent", "sent", "lost", "slots", "stuck"), 0)


def totals_with(totals: dict[str, int], line: Line) -> dict[str, int]:
    """A sampled frame carries the totals before it, from which a viewer learns the losses of those that it missed."""
    score = line.get("score", NO_FRAMES)
    return {
        "frames": totals["frames"] + 1,
        "absent": totals["absent"] + bool(line.get("missed") or line.get("dropped")),
        "sent": totals["sent"] + score["sent"],
        "lost": totals["lost"] + score["lost"],
        "slots": totals["slots"] + line.get("slots", 0),
        "stuck": totals["stuck"] + line.get("unresolved_slots", 0),
    }


class Sampler(Generic[FrameT]):
    def __init__(self) -> None:
        self._allowed_phones = float(_PHONES_AT_ONCE)
        self._offered_s = self._due_s = -math.inf
        self._passed_over: deque[FrameT] = deque(maxlen=_LAST_FRAMES)

    def offer(self, frame: FrameT, phones: int, now_s: float) -> list[FrameT]:
        """The frame, if it is to be sent. One that is not uses up the allowance too, so a flood leaves none."""
        saved = min(self._allowed_phones + (now_s - self._offered_s) * _PHONES_PER_S, _PHONES_AT_ONCE)
        left = saved - max(phones, _LEAST_COST_PHONES)
        self._allowed_phones, self._offered_s = max(left, 0), now_s
        self._passed_over.append(frame)
        return self.due(now_s, at_once=left >= 0 and len(self._passed_over) == 1)

    def due(self, now_s: float, at_once: bool = False) -> list[FrameT]:
        """The newest frame that was passed over, once it is time for another."""
        if not self._passed_over or not (at_once or now_s >= self._due_s):
            return []
        self._due_s = now_s + _SAMPLE_EVERY_S
        return self.rest()[-1:]

    def rest(self) -> list[FrameT]:
        """The last few frames since the one that was sent, for when no more will come."""
        frames = list(self._passed_over)
        self._passed_over.clear()
        return frames
