"""One line for each frame and one report of each packet, although a preview and the receiver both give them.

A preview's lines are given at once, marked `early`. When the receiver reaches those frames, its lines are left out.
Any packet that only they hold is *late*: it joins the next line, and names its own `frame`.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from ...decoder.core.outcome import Outcome
from ..lines import LINE_VERSION, Line
from ..packets import Packets
from .messages import Reported
from .runs import Run

# Two receivers may put a packet that begins near a frame's edge on either side of it.
_KEPT_FRAMES = 2


class GivenPackets:
    """The packets that users have had and that may be found again."""

    def __init__(self) -> None:
        self._reports: list[tuple[str, int, Packets]] = []  # by run id and frame
        self._previewed: dict[str, int] = {}  # by run id: the last frame of any preview

    def take_new(self, run: Run, frame: int, packets: Packets, is_preview: bool) -> Packets:
        """Those that have not been given, which from now on have."""
        if is_preview:
            self._previewed[run.id] = max(frame, self._previewed.get(run.id, frame))
        if run.id in self._previewed and len(new := self._new_among(run, frame, packets)) < len(packets):
            packets = packets.take(new)
        if len(packets):
            self._reports.append((run.id, frame, packets))
        return packets

    def note_passed(self, run: Run, frame: int) -> None:
        """The receiver itself has reported this frame."""
        oldest = frame - _KEPT_FRAMES
        self._reports = [
            (run_id, given_frame, packets)
            for run_id, given_frame, packets in self._reports
            if (given_frame >= oldest if run_id == run.id else run_id in self._previewed)
        ]
        if self._previewed.get(run.id, frame) < oldest:
            del self._previewed[run.id]

    def forget_run(self, run_id: str) -> None:
        self._previewed.pop(run_id, None)

    def _new_among(self, run: Run, frame: int, packets: Packets) -> list[int]:
        scheme: Any = run.scheme
        places: dict[Any, list[float]] = defaultdict(list)
        for run_id, given_frame, given in self._reports:
            if run_id == run.id and (scheme.longest_s or given_frame == frame):
                for message, time_s in zip(given.messages(), given.values("time_s"), strict=True):
                    places[message].append(time_s)
        new = []
        for index, (message, time_s) in enumerate(zip(packets.messages(), packets.values("time_s"), strict=True)):
            same = places.get(message, [])
            if same and scheme.longest_s:
                within_s = scheme.same_within_s(bytes.fromhex(message[1] or ""))
                same = [given_s for given_s in same if abs(given_s - time_s) < within_s]
            if not same:
                new.append(index)
        return new


class EarlyLines:
    def __init__(self) -> None:
        self._given = GivenPackets()
        self._last_frames: dict[str, int] = {}  # by run id: the latest early line's, until the receiver has passed it
        self._run: Run | None = None  # of the latest line, whether it was given or left out
        self._receiver_run_id: str | None = None
        self._late: list[Packets] = []
        self._owed: Line = {}  # the counts of the lines that were left out

    def from_preview(self, frames: list[Reported]) -> list[Reported]:
        given = []
        for reported in frames:
            given += self._take(replace(reported, line=reported.line | {"early": True}), is_preview=True)
        return given + self.rest()

    def from_receiver(self, reported: Reported) -> list[Reported]:
        run, frame = reported.run, reported.line["frame"]
        given = self._take(reported, is_preview=False)
        if self._receiver_run_id not in (None, run.id):
            self._given.forget_run(self._receiver_run_id or "")
            self._last_frames.pop(self._receiver_run_id or "", None)
        self._receiver_run_id = run.id
        if not (reported.line.get("missed") or reported.line.get("dropped")):
            self._given.note_passed(run, frame)
        return given

    def rest(self) -> list[Reported]:
        """A line for late packets that have no other to join."""
        if not (self._late and self._run):
            return []
        run = self._run
        self._last_frames[run.id] = frame = self._last_frames[run.id] + 1
        line = {"version": LINE_VERSION, "run": run.id, "frame": frame, "sample": None, "cut": True, "early": True}
        return [self._with_what_is_owed(Reported(run, line | {"phones": Packets()}, Outcome(), ()))]

    def _take(self, reported: Reported, is_preview: bool) -> list[Reported]:
        run, line, frame = reported.run, reported.line, reported.line["frame"]
        given = self.rest() if self._run and self._run.id != run.id else []
        self._run, new = run, self._given.take_new(run, frame, line["phones"], is_preview)
        if frame <= self._last_frames.get(run.id, -1):
            if len(new):
                self._late.append(new.with_columns(frame=[frame] * len(new)))
            self._owed = _added_counts(self._owed, line)
            return given
        if is_preview:
            self._last_frames[run.id] = frame
        if new is not line["phones"]:
            # What viewers draw refers to the packets by their rows.
            outcome = replace(reported.outcome, replicas=None, bursts=None, combined={})
            reported = replace(reported, line=line | {"phones": new}, outcome=outcome)
        return [*given, self._with_what_is_owed(reported)]

    def _with_what_is_owed(self, reported: Reported) -> Reported:
        if not (self._late or self._owed):
            return reported
        line = reported.line | _added_counts(self._owed, reported.line)
        outcome = reported.outcome
        if self._late:
            line["phones"], outcome = Packets.joined([line["phones"], *self._late]), replace(outcome, replicas=None)
        self._late, self._owed = [], {}
        return replace(reported, line=line, outcome=outcome)


def _added_counts(counts: Line, line: Line) -> Line:
    added = dict(counts)
    if "gaps" in line:
        added["gaps"] = counts.get("gaps", 0) + line["gaps"]
    if "lost_phones" in line:
        added["lost_phones"] = counts.get("lost_phones", []) + line["lost_phones"]
    if "score" in line:
        score = Counter(counts.get("score"))
        score.update(line["score"])
        added["score"] = dict(score)
    return added
