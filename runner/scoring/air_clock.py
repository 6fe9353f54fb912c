"""Back to the air's own clock, where idle frames were cut out of the stream.

The decoder and the scorer count only the frames that were simulated. Users get lines that count them all.
"""

from collections import deque

import numpy as np

from ..lines import Line


class AirClock:
    def __init__(self) -> None:
        # From this frame of the stream on, so many frames have been skipped in all.
        self._cuts: deque[tuple[int, int]] = deque([(0, 0)])

    def note(self, truth: Line) -> None:
        if skipped := truth.get("frames_skipped"):
            self._cuts.append((truth["frame"], self._cuts[-1][1] + skipped))

    def skipped_before(self, frame: float) -> int:
        """Ask for frames in rising order."""
        while len(self._cuts) > 1 and self._cuts[1][0] <= frame:
            self._cuts.popleft()
        return self._cuts[0][1]


def moved_later(line: Line, frames: int, frame_s: float, frame_samples: float) -> Line:
    """A line of the results or the truth, as it would be if so many more frames had come before it."""
    if not frames:
        return line
    moved = line | {"frame": line["frame"] + frames}
    if line.get("sample") is not None:
        moved["sample"] = line["sample"] + round(frames * frame_samples)
    if "time_s" in (phones := line["phones"]).columns:
        moved["phones"] = phones.with_columns(time_s=np.round(phones.numbers("time_s") + frames * frame_s, 9))
    if "time_s" in (bursts := line.get("bursts", {})):
        moved["bursts"] = bursts | {"time_s": np.round(bursts["time_s"] + frames * frame_s, 9)}
    return moved
