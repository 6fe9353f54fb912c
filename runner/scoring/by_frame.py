"""Matching results to the truth where both sides share their frame numbers.

A phone is decoded if its frame, id and payload match. Where phones carry a `value`, the truth line's `scoring` states
the rule: the error may be `absolute` + `relative` |value|, after one common rotation if `align_phase` is set.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lines import Line
from ..packets import Packets
from .truths import Truth
from .verdicts import Matched, Verdict

_NO_LINE: Line = {"missed": True, "phones": Packets()}


class FrameMatcher:
    def __init__(self, truths: Sequence[Truth]) -> None:
        self._truths, self._last_frame = truths, -1

    def add(self, result: Line, listened: tuple[float, float] | None) -> Matched:
        """With `listened`, the truth's frames count only if they lie whole between those two frame numbers."""
        matched = self._lose_frames_before(result["frame"], listened, outside=self._last_frame < 0)
        self._last_frame, upcoming = result["frame"], self._next_frame()
        if upcoming == math.inf:
            matched.beyond_truth = len(result["phones"])
        else:
            truth = self._take(upcoming) if upcoming == result["frame"] else {"phones": Packets()}
            _match(result, truth, matched)
            if result.get("cut"):
                _excuse_cut_frame(matched, is_scored=listened is None)
        return matched

    def finish(self, listened: tuple[float, float] | None, whole: bool) -> Matched:
        end = listened[1] if listened else math.inf
        return self._lose_frames_before(end, listened, outside=self._last_frame >= 0) if whole else Matched()

    def _lose_frames_before(self, end: float, listened: tuple[float, float] | None, outside: bool) -> Matched:
        matched = Matched()
        while (frame := self._next_frame()) < end:
            truth = self._take(frame)
            if frame <= self._last_frame:  # it was written too late, and its result was left unscored
                continue
            if listened is None or listened[0] - 1e-3 <= frame <= listened[1] - 1 + 1e-3:
                _match(_NO_LINE, truth, matched)
                matched.frames_without_line += 1
                matched.frames_outside += outside and len(truth["phones"]) > 0
        return matched

    def _next_frame(self) -> float:
        return min((line["frame"] for truth in self._truths if (line := truth.peek())), default=math.inf)

    def _take(self, frame: float) -> Line:
        lines = [truth.take() for truth in self._truths if (line := truth.peek()) and line["frame"] == frame]
        if len(lines) == 1:
            return lines[0]
        # The bursts of one transmitter alone would give wrong causes.
        fields = {name: value for name, value in lines[-1].items() if name != "bursts"}
        return fields | {"phones": Packets.joined([line["phones"] for line in lines])}


def _match(result: Line, truth: Line, matched: Matched) -> None:
    found, sent = result["phones"], truth["phones"]
    unclaimed = dict(zip(found.messages(), itertools.count()))
    places = np.fromiter(map(unclaimed.pop, sent.messages(), itertools.repeat(-1)), np.int64, len(sent))
    decoded = places >= 0
    matched.false += len(unclaimed)
    if truth.get("scoring") and "value" in sent.columns:
        _strike_wrong_values(_values_of(sent), np.append(_values_of(found), np.nan)[places], decoded, truth, matched)
    missed = np.full(len(sent), bool(result.get("missed") or result.get("dropped")))
    delays_ms = np.append(found.numbers("decoded_ms"), np.nan)[places]
    matched.verdicts.append(Verdict(truth, decoded, delays_ms, missed, sent.numbers("optional", 0) > 0))


def _excuse_cut_frame(matched: Matched, is_scored: bool) -> None:
    """The receiver heard only a part of the last frame matched. If it is scored at all, its losses count as missed."""
    verdict = matched.verdicts[-1]
    if is_scored:
        verdict.missed[:] = True
        matched.frames_outside += not verdict.decoded.all()
    else:
        matched.verdicts.pop()


def _strike_wrong_values(
    sent: NDArray[np.complex128], got: NDArray[np.complex128], decoded: NDArray[np.bool_], truth: Line, matched: Matched
) -> None:
    """A phone whose value is out of tolerance is both lost and false."""
    rule, judged = truth["scoring"], np.flatnonzero(decoded & ~np.isnan(sent))
    sent, got = sent[judged], got[judged]
    with np.errstate(all="ignore"):
        rotation = np.exp(1j * np.angle(np.nansum(sent * got.conj()))) if rule.get("align_phase") else 1
        errors = np.abs(got * rotation - sent)
    right = errors <= rule.get("absolute", 0) + rule.get("relative", 0) * np.abs(sent)
    decoded[judged] = right
    matched.false += int(np.count_nonzero(~right))
    matched.value_error += float(errors[right].sum())
    matched.value_size += float(np.abs(sent[right]).sum())


def _values_of(packets: Packets) -> NDArray[np.complex128]:
    column: Any = packets.columns.get("value", [None] * len(packets))
    if isinstance(column, np.ndarray):
        return column.astype(complex)
    return np.array([np.nan if v is None else complex(*v) if isinstance(v, list) else v + 0j for v in column], complex)
