"""What was in the frames that never reached the server, so that its charts hide no loss.

Frames are left out by the decoder's sampling, by a full socket and by the subscriber. Each one that does arrive carries
the totals of all before it, so one subtraction covers all three.
"""

from typing import Any

from .messages import Frame, Totals


class SkippedFrames:
    def __init__(self) -> None:
        self._expected: dict[str, int] | None = None  # the totals that the very next frame would carry
        self._before: dict[int, dict[str, int]] = {}  # by frame, until it is shown

    def note(self, frame: Frame) -> None:
        """Each frame as it arrives, before any of its losses are given to the frames in which they began."""
        if frame.earlier is None:
            return
        earlier, own = dict(frame.earlier), _totals_of(frame)
        if self._expected and earlier["frames"] > self._expected["frames"]:
            self._before[frame.frame] = {key: max(earlier[key] - self._expected[key], 0) for key in earlier}
        self._expected = {key: earlier[key] + count for key, count in own}

    def before(self, frame: Frame) -> dict[str, Any]:
        """What joins the frame's point in the history."""
        skipped = self._before.pop(frame.frame, None)
        return {"skipped": skipped} if skipped else {}


def _totals_of(frame: Frame) -> Totals:
    sent, lost = (frame.score.sent, frame.score.lost) if frame.score else (0, 0)
    absent, slots, stuck = int(frame.missed or frame.dropped), frame.slots or 0, frame.unresolved_slots or 0
    return Totals(frames=1, absent=absent, sent=sent, lost=lost, slots=slots, stuck=stuck)
