"""Matching results to the truth where each transmitter keeps its own time, and deciding when a packet is lost.

A result line says that every packet which began before its frame's end has been reported. A missed or dropped line
says nothing, since its packets may be in the next.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ... import InputError
from ..lines import Line
from .causes import Undecoded
from .clock import MOST_VOTERS, PATIENCE_S, Found, SentFrame, Transmitter
from .truths import Truth
from .verdicts import Matched, Verdict

log = logging.getLogger(__name__)

_MOST_RETRIED = 100

Listened = tuple[float, float] | None


class Timeline:
    def __init__(self, truths: Sequence[Truth], first: Line, result: Line, in_step: bool, late_s: float) -> None:
        """`first` is a line of the truth, and `result` the first of the results.

        A receiver that is `in_step` counts the transmitter's own samples, so its clock can fall behind but not jump
        ahead. It may report a packet `late_s` after that packet's frame.
        """
        rule = first["scoring"]
        self._frame_s, self._carries_id = rule["frame_s"], bool(rule.get("carries_id", True))
        self._packet_s = first.get("packet_s", self._frame_s)
        for name, seconds in (("scoring.frame_s", self._frame_s), ("packet_s", self._packet_s)):
            if not (isinstance(seconds, int | float) and 1e-6 <= seconds <= 1e6):
                raise InputError(f"{truths[0].name}: {name} is {seconds!r:.40} but must be a number of seconds")
        self._in_step, self._late_s = in_step, late_s
        self._transmitters = [
            Transmitter(truth, self._frame_s, self._carries_id, 0.0 if in_step or _same_run(truth, result) else None)
            for truth in truths
        ]
        self._offsets_s: dict[Transmitter, float] = {}  # the largest in each one's latest closed frame with a match
        self._unclaimed: deque[Found] = deque()
        self._unplaced: list[Found] = []  # old results that a transmitter with an unknown clock may yet claim
        self._first_frame, self._last_frame, self._lines = result.get("frame"), -math.inf, 0
        self._absent_frames: set[int] = set()
        self._results_end_s = self._last_match_s = self._slots_end_s = -math.inf
        self._decided: deque[tuple[Verdict, float]] = deque()  # each waits for its neighbours' fates up to this time
        self._undecoded, self._truth_frames = Undecoded(), 0

    @property
    def frames_ahead(self) -> float:
        """How far the receiver's clock is ahead of the first transmitter's."""
        return (self._transmitters[0].offset_s or 0) / self._frame_s

    def add(self, result: Line, listened: Listened) -> Matched:
        self._last_frame, self._lines = result["frame"], self._lines + 1
        if result.get("missed") or result.get("dropped"):
            self._absent_frames.add(result["frame"])
        else:
            self._results_end_s = (result["frame"] + 1) * self._frame_s
        self._claim(self._found_in(result), must_decide=False)
        matched = Matched()
        for transmitter in self._transmitters:
            if transmitter.offset_s is not None:
                transmitter.read_until(self._results_end_s - transmitter.offset_s + self._frame_s)
                while transmitter.open_frames and self._is_decided(transmitter, transmitter.open_frames[0]):
                    self._close_frame(transmitter, listened, matched)
        self._judge_unclaimed(max(self._last_match_s, self._results_end_s - PATIENCE_S), matched)
        self._release(min(map(self._decided_until_s, self._transmitters)), matched)
        return matched

    def finish(self, listened: Listened, whole: bool) -> Matched:
        """Unless the results are `whole`, the packets that they had not yet passed are left out."""
        matched = Matched()
        self._claim([], must_decide=True)
        heard = [transmitter for transmitter in self._transmitters if transmitter.offset_s is not None]
        for transmitter in self._transmitters:
            if transmitter.offset_s is None and listened:
                name = transmitter.truth.name
                log.warning(f"no packet of {name} was found, so its clock is unknown and the loss leaves it out")
                continue
            offset_s = transmitter.offset_s = transmitter.offset_s or 0.0
            end_s = (listened[1] * self._frame_s if listened else math.inf) if whole else self._results_end_s
            while self._next_frame_ends_by(transmitter, end_s - offset_s + self._frame_s * (1 if whole else 1e-3)):
                self._close_frame(transmitter, listened, matched)
        self._transmitters = heard or self._transmitters
        self._unclaimed += self._unplaced
        self._judge_unclaimed(math.inf, matched)
        self._release(math.inf, matched)
        matched.frames_without_line = 0 if listened else max(self._truth_frames - self._lines, 0)
        return matched

    def _found_in(self, result: Line) -> list[Found]:
        phones, began_s = result["phones"], result["frame"] * self._frame_s
        times_s = phones.numbers("time_s")
        timed = np.isfinite(times_s)
        delays_ms = phones.numbers("decoded_ms") - 1e3 * np.where(timed, times_s - began_s, 0)
        times_s = np.where(timed, times_s, began_s + self._frame_s / 2)
        found = map(Found, times_s.tolist(), phones.messages(self._carries_id), delays_ms.tolist(), timed.tolist())
        return sorted(found, key=lambda each: each.time_s)

    def _claim(self, fresh: list[Found], must_decide: bool) -> None:
        # A result that came just after a jump gets another chance beside the next ones.
        retries = fresh and len(self._unclaimed) <= _MOST_RETRIED
        if self._unclaimed and (retries or any(map(self._has_caught_up, self._transmitters))):
            fresh, self._unclaimed = [*self._unclaimed, *fresh], deque()
        left, idle = fresh, []
        for transmitter in self._transmitters:
            before, left = len(left), transmitter.claim(left)
            idle += [transmitter] * (before == len(left))
        if len(left) < len(fresh):
            self._last_match_s = next((found.time_s for found in fresh if found not in left), fresh[0].time_s)
        self._unclaimed += left
        for transmitter in idle if left or must_decide else ():
            recent = [self._unclaimed[-back] for back in range(min(len(self._unclaimed), MOST_VOTERS), 0, -1)]
            if transmitter.find_clock([*self._unplaced, *recent], must_decide):
                self._unplaced = transmitter.claim(self._unplaced)
                self._unclaimed = deque(transmitter.claim(self._unclaimed))

    def _has_caught_up(self, transmitter: Transmitter) -> bool:
        """Whether a truth that had not reached the latest unclaimed result has grown since."""
        time_s = self._unclaimed[-1].time_s - (transmitter.offset_s or 0) + self._frame_s
        return time_s > transmitter.read_until_s and transmitter.truth.peek() is not None

    def _judge_unclaimed(self, before_s: float, matched: Matched) -> None:
        """A result that no packet explains is false, unless a truth has ended by then."""
        unknown = [transmitter for transmitter in self._transmitters if transmitter.offset_s is None]
        known = [transmitter for transmitter in self._transmitters if transmitter.offset_s is not None] or unknown
        while self._unclaimed and self._unclaimed[0].time_s < before_s:
            found = self._unclaimed.popleft()
            if before_s < math.inf and any(transmitter.has_sent(found) for transmitter in unknown):
                self._unplaced.append(found)
            elif ended := [transmitter for transmitter in known if self._has_ended_by(transmitter, found.time_s)]:
                matched.beyond_truth += 1
                for transmitter in ended:
                    transmitter.unscored_until_s = found.time_s - (transmitter.offset_s or 0)
            else:
                matched.false += 1

    def _has_ended_by(self, transmitter: Transmitter, time_s: float) -> bool:
        """A simulator's truth is whole, so what is found after its end is false too."""
        time_s -= transmitter.offset_s or 0
        transmitter.read_until(time_s + self._frame_s)
        return not self._in_step and time_s > transmitter.read_until_s - transmitter.doubt_s(time_s)

    def _next_frame_ends_by(self, transmitter: Transmitter, time_s: float) -> bool:
        if not transmitter.open_frames:
            transmitter.read_until(transmitter.read_until_s + self._frame_s / 2)
        frames = transmitter.open_frames
        return bool(frames) and (frames[0].truth["frame"] + 1) * self._frame_s <= time_s

    def _is_decided(self, transmitter: Transmitter, frame: SentFrame) -> bool:
        if frame.decoded.all() and len(frame.decoded):
            return True
        latest_s = float(frame.times_s[~frame.decoded].max(initial=frame.truth["frame"] * self._frame_s))
        # Samples that are lost inside a frame give its packets two offsets, and the larger reports later.
        offset_s = max(
            np.nanmax(frame.offsets_s, initial=transmitter.offset_s or 0), self._offsets_s.get(transmitter, -math.inf)
        )
        passed_s = self._results_end_s - offset_s - self._late_s - transmitter.doubt_s(latest_s) - latest_s
        # Unless a later packet shows that the clock holds, it may have jumped ahead.
        return passed_s > (0 if self._in_step or transmitter.last_match_s > latest_s else PATIENCE_S)

    def _close_frame(self, transmitter: Transmitter, listened: Listened, matched: Matched) -> None:
        frame, frame_s = transmitter.close_frame(), self._frame_s
        truth, has_match = frame.truth, not np.isnan(frame.offsets_s).all()
        offset_s = (
            float(np.nanmax(frame.offsets_s))
            if has_match
            else self._offsets_s.get(transmitter, transmitter.offset_s or 0)
        )
        self._offsets_s[transmitter] = offset_s
        began_s, times_s = truth["frame"] * frame_s + offset_s, frame.times_s + offset_s
        optional = (truth["phones"].numbers("optional", 0) > 0) | frame.came_late
        if listened:
            start_s, end_s = (end * frame_s for end in listened)
            if began_s < start_s - self._packet_s - frame_s:
                return
            # Packets at the edges were heard only in part.
            optional |= (times_s < start_s - 1e-5) | (times_s > end_s - self._packet_s + 1e-5)
        numbers = np.floor(times_s / frame_s + 1e-6)
        outside = (numbers < (math.inf if self._first_frame is None else self._first_frame)) | (
            numbers > self._last_frame
        )
        missed = outside | np.isin(numbers, list(self._absent_frames))
        self._absent_frames = {number for number in self._absent_frames if number * frame_s > began_s - 2 * PATIENCE_S}
        matched.frames_outside += bool(len(outside) and outside.all() and self._lines and not listened)
        self._truth_frames += 1
        counts_slots = len(self._transmitters) == 1 or began_s > self._slots_end_s - frame_s / 2
        self._slots_end_s = max(self._slots_end_s, began_s - frame_s / 2) + frame_s * counts_slots
        verdict = Verdict(truth, frame.decoded, frame.delays_ms, missed, optional, offset_s, counts_slots=counts_slots)
        self._decided.append((verdict, self._undecoded.add(verdict)))

    def _decided_until_s(self, transmitter: Transmitter) -> float:
        if transmitter.offset_s is None or not (
            transmitter.open_frames or transmitter.truth.peek() or not transmitter.truth.ended
        ):
            return math.inf
        frames = transmitter.open_frames
        until_s = frames[0].truth["frame"] * self._frame_s if frames else transmitter.read_until_s
        return until_s + self._offsets_s.get(transmitter, transmitter.offset_s)

    def _release(self, decided_until_s: float, matched: Matched) -> None:
        """A lost packet's cause depends on the fates of the packets that overlap it, which may begin later."""
        while self._decided and self._decided[0][1] <= decided_until_s:
            verdict = self._decided.popleft()[0]
            verdict.overlapped = self._undecoded.overlapped(verdict)
            matched.verdicts.append(verdict)
            self._undecoded.forget_before(verdict.truth["frame"] * self._frame_s + verdict.offset_s - 2 * self._frame_s)


def _same_run(truth: Truth, result: Line) -> bool:
    """Then both count the same samples."""
    return result.get("run") is not None and result.get("run") == (truth.peek() or {}).get("run")
