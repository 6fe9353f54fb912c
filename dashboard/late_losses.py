"""Giving each frame its own losses, where phones keep their own time.

The scorer tells of a lost packet only once it knows the fates of the packets that overlap it. That is up to a packet's
length after the frame in which it began, so the score and the losses in a line are mostly those of earlier frames.
"""

import math
from collections import deque

from .messages import Bursts, Frame, LostTruth, Score

# Beyond either limit, a frame is shown before all of its losses are known.
_MOST_HELD_FRAMES, _MOST_HELD_PHONES = 600, 50_000


class HeldFrames:
    """A loss whose own frame is not held, as when frames are sampled, stays in the frame that told of it."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()

    def add(self, frame: Frame, frame_s: float, packet_s: float) -> list[Frame]:
        """Returns the frames, oldest first, that will get no more losses."""
        if frame.lost_truth:
            frame = self._pass_losses_back(frame, frame.lost_truth, frame_s)
        self._frames.append(_rescored(frame, frame.lost_truth, 0))
        # One more frame is for a packet that overlaps the lost one's very end.
        last_settled = frame.frame - math.ceil(min(packet_s / frame_s, _MOST_HELD_FRAMES)) - 1
        settled = []
        while self._frames and (self._frames[0].frame <= last_settled or self._held_phones() > _MOST_HELD_PHONES):
            settled.append(self._frames.popleft())
        return settled

    def add_last_losses(self, lost: LostTruth, untold: int, frame_s: float) -> None:
        """Those that only the end of the source has settled, and how many more there are than `lost` tells of."""
        if self._frames:
            count = len(lost.phones) + untold
            score = Score(sent=count, decoded=0, lost=count)
            left = self._pass_losses_back(self._frames[-1].model_copy(update={"score": score}), lost, frame_s)
            last = self._frames[-1]
            told = _joined(last.lost_truth, left.lost_truth) if left.lost_truth else last.lost_truth
            self._frames[-1] = _rescored(last, told, left.score.lost if left.score else 0)

    def rest(self) -> list[Frame]:
        frames = list(self._frames)
        self._frames.clear()
        return frames

    def _held_phones(self) -> int:
        return sum(
            len(frame.phones) + len(frame.lost_truth.phones if frame.lost_truth else ()) for frame in self._frames
        )

    def _pass_losses_back(self, frame: Frame, lost: LostTruth, frame_s: float) -> Frame:
        """Returns the frame without the losses that held frames have taken."""
        places = {held.frame: place for place, held in enumerate(self._frames) if held.score}
        by_place: dict[int | None, list[int]] = {}
        for index, phone in enumerate(lost.phones):
            number = None if phone.time_s is None else math.floor(phone.time_s / frame_s + 1e-6)
            by_place.setdefault(None if number is None else places.get(number), []).append(index)
        for place, indices in by_place.items():
            if place is not None:
                held = self._frames[place]
                self._frames[place] = _rescored(held, _joined(held.lost_truth, _picked(lost, indices)), len(indices))
        kept = by_place.get(None, [])
        return _rescored(frame, _picked(lost, kept) if kept else None, len(kept) - len(lost.phones))


def _rescored(frame: Frame, lost_truth: LostTruth | None, more_lost: int) -> Frame:
    if frame.score is None:
        return frame
    decoded, lost = len(frame.phones), max(frame.score.lost + more_lost, 0)
    score = Score.model_construct(sent=decoded + lost, decoded=decoded, lost=lost, false=frame.score.false)
    return frame.model_copy(update={"score": score, "lost_truth": lost_truth})


def _picked(lost: LostTruth, indices: list[int]) -> LostTruth:
    places, bursts = {index: place for place, index in enumerate(indices)}, lost.bursts
    if bursts:
        rows = [row for row, sender in enumerate(bursts.sender) if sender in places]
        columns = {name: [column[row] for row in rows] for name, column in bursts if column is not None}
        bursts = Bursts.model_construct(None, **columns | {"sender": [places[each] for each in columns["sender"]]})
    return lost.model_copy(update={"phones": [lost.phones[index] for index in indices], "bursts": bursts})


def _joined(first: LostTruth | None, second: LostTruth) -> LostTruth:
    if first is None:
        return second
    bursts = None
    if first.bursts and second.bursts:
        more = dict(second.bursts) | {"sender": [len(first.phones) + sender for sender in second.bursts.sender]}
        columns = {name: column + more[name] for name, column in first.bursts if column and more[name]}
        bursts = Bursts.model_construct(None, **{"sender": []} | columns)
    return first.model_copy(update={"phones": first.phones + second.phones, "bursts": bursts})
