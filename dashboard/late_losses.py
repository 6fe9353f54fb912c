"""Giving each frame its own losses, where phones keep their own time.

The scorer cannot know that a phone at a frame's very end is lost until it has seen the next frame. That one's line then
has the score and the losses of both.
"""

from .messages import Bursts, Frame, LostTruth, Score


def with_own_losses(frame: Frame, following: Frame | None, frame_s: float) -> Frame:
    """`following` is the next frame that was published, if there is one."""
    assert frame.score is not None
    start_s, end_s = frame.frame * frame_s, (frame.frame + 1) * frame_s
    adjacent = following is not None and following.frame == frame.frame + 1
    if not frame.score.sent and frame.phones and not adjacent:
        return frame.model_copy(update={"score": None})
    own = _between(frame.lost_truth, start_s, float("inf"))
    late = _between(following.lost_truth if following and adjacent else None, start_s, end_s)
    earlier = len(frame.lost_truth.phones) - len(own.phones) if frame.lost_truth else 0
    lost, decoded = max(frame.score.lost - earlier, 0) + len(late.phones), len(frame.phones)
    score = Score(sent=decoded + lost, decoded=decoded, lost=lost, false=frame.score.false)
    return frame.model_copy(update={"score": score, "lost_truth": _joined(own, late) if lost else None})


def _between(lost: LostTruth | None, start_s: float, end_s: float) -> LostTruth:
    if lost is None:
        return LostTruth(phones=[])
    kept = [index for index, phone in enumerate(lost.phones) if start_s <= (phone.time_s or 0) < end_s]
    places, bursts = {index: place for place, index in enumerate(kept)}, lost.bursts
    if bursts:
        rows = [row for row, sender in enumerate(bursts.sender) if sender in places]
        columns = {name: [column[row] for row in rows] for name, column in bursts if column is not None}
        bursts = Bursts.model_construct(None, **columns | {"sender": [places[each] for each in columns["sender"]]})
    return lost.model_copy(update={"phones": [lost.phones[index] for index in kept], "bursts": bursts})


def _joined(first: LostTruth, second: LostTruth) -> LostTruth:
    if not (first.phones and second.phones):
        return first if first.phones else second
    bursts = None
    if first.bursts and second.bursts:
        more = dict(second.bursts) | {"sender": [len(first.phones) + sender for sender in second.bursts.sender]}
        columns = {name: column + more[name] for name, column in first.bursts if column and more[name]}
        bursts = Bursts.model_construct(None, **{"sender": []} | columns)
    return first.model_copy(update={"phones": first.phones + second.phones, "bursts": bursts})
