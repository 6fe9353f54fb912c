"""Comparing results with the truth. This is the only place where the two meet, live or later.

A true phone marked `optional` is neither sent nor lost, and finding it is not false. A truth whose `scoring` has
`frame_s` is of phones that keep their own time, and `timeline.py` matches them; `by_frame.py` matches all others.
"""

import logging
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..lines import Line
from ..packets import Packets
from .by_frame import FrameMatcher
from .causes import causes_of
from .losses import Losses
from .packet_table import PacketRow, packet_rows
from .service import ServiceMeter
from .summary import Tally
from .timeline import Timeline
from .truths import SimulatorTruth, Truth
from .verdicts import Matched, Verdict

log = logging.getLogger(__name__)

# A packet is sent again after being decoded only if its acknowledgement was late, so few need remembering.
_REMEMBERED_PACKETS = 1 << 14


class Scorer:
    def __init__(self, truths: Sequence[Truth] = (), *, in_step: bool = False, late_s: float = 0.0) -> None:
        """There is a truth for each transmitter. `in_step` and `late_s` are as `Timeline` has them."""
        self._truths, self._in_step, self._late_s = truths, in_step, late_s
        self.listened_frames: tuple[float, float] | None = None  # if set, only what was sent between these is scored
        self.on_truth: Callable[[Line], None] = lambda truth: None  # told of each line before it is counted
        self.on_packets: Callable[[list[PacketRow]], object] | None = None  # told of those that each frame settles
        self.losses: list[Losses] = []  # those that the latest frame settled
        self.tally = Tally()
        self.frames_outside = self._beyond_truth = 0
        self._matcher: FrameMatcher | Timeline | None = None
        self._run: Any = None
        self._combining = False  # whether the results say that their receiver adds up replicas
        self._delivered: OrderedDict[tuple[Any, ...], None] = OrderedDict()
        self._meter, self._waiting = ServiceMeter(), 0

    @property
    def lost_phones(self) -> list[Line]:
        return [
            row
            for truth, lost, causes, _ in self.losses
            for row in truth["phones"].take(lost, ("id", "payload")).with_columns(cause=causes).rows()
        ]

    def keeps_own_time(self) -> bool | None:
        """Whether the truth's phones do; None while there is no truth."""
        if self._matcher:
            return isinstance(self._matcher, Timeline)
        kinds = {"frame_s" in (line.get("scoring") or {}) for truth in self._truths if (line := truth.peek())}
        if len(kinds) > 1:
            raise InputError("the files of --truth are of different schemes")
        return kinds.pop() if kinds else None

    def frames_skipped_before(self, frame: int) -> int:
        """How many idle frames the simulator left out before this one of the results, which has been added."""
        if not (self._truths and isinstance(truth := self._truths[0], SimulatorTruth)):
            return 0
        ahead = self._matcher.frames_ahead if isinstance(self._matcher, Timeline) else 0
        return truth.clock.skipped_before(frame - ahead + 0.5)

    def add(self, result: Line) -> dict[str, int] | None:
        """Count a frame, and return the `sent`, `decoded`, `lost` and `false` that it settled if there is a truth."""
        tally, self.losses = self.tally, []
        if self._matcher and result.get("run") != self._run:  # the sender has started again
            self._count(self._matcher.finish(self.listened_frames, whole=False))
            self._matcher = None
            for truth in self._truths:
                truth.rewind()
        score = None
        self._combining |= bool(result.get("combining"))
        if matcher := self._matcher_for(result):
            score = self._count(matcher.add(result, self.listened_frames), result.get("slots", 0))
        else:
            tally.slots += result.get("slots", 0)
            tally.decoded += len(result["phones"])
            tally.add_delays(result["phones"].numbers("decoded_ms"))
        # Last, so that `on_truth` sees a tally that has nothing of this frame.
        tally.frames += 1
        tally.unresolved_slots += result.get("unresolved_slots", 0)
        tally.frames_missed += bool(result.get("missed"))
        tally.frames_dropped += bool(result.get("dropped"))
        tally.gaps += result.get("gaps", 0)
        return score

    def finish(self, whole: bool = True) -> None:
        """Settle what still waits. Unless the results are `whole`, packets that they had not passed are left out."""
        if matcher := self._matcher or (whole and self.listened_frames is None and self._matcher_for({})):
            self._count(matcher.finish(self.listened_frames, whole))
        self.tally.service = self._meter.service()
        if self._beyond_truth:
            log.warning(
                f"the truth ends before the results do, so the {self._beyond_truth:,} packets that were found later "
                "are not scored"
            )
        elif not matcher and self.tally.frames and self._truths and not self._in_step:
            log.warning(f"the truth in {self._truths[0].name} has no frame lines, so nothing is scored")

    def _matcher_for(self, result: Line) -> FrameMatcher | Timeline | None:
        if self._matcher is None and (keeps_own_time := self.keeps_own_time()) is not None:
            self._run, first = result.get("run"), next(line for truth in self._truths if (line := truth.peek()))
            if keeps_own_time:
                self._matcher = Timeline(self._truths, first, result, self._in_step, self._late_s)
            else:
                self._matcher = FrameMatcher(self._truths)
        return self._matcher

    def _count(self, matched: Matched, result_slots: int = 0) -> dict[str, int]:
        tally, before = self.tally, (self.tally.decoded, self.tally.lost)
        tally.scored_frames += 1
        tally.frames += matched.frames_without_line
        tally.frames_missed += matched.frames_without_line
        tally.false += matched.false
        tally.error_sum += matched.value_error
        tally.value_sum += matched.value_size
        self.frames_outside += matched.frames_outside
        self._beyond_truth += matched.beyond_truth
        for verdict in matched.verdicts:
            self.on_truth(verdict.truth)
            tally.add_slots((verdict.truth.get("slots") or result_slots) * verdict.counts_slots, verdict.truth)
            self._count_waiting_and_skipped(verdict.truth)
            self._count_frame(verdict, matched.false)
        decoded, lost = tally.decoded - before[0], tally.lost - before[1]
        return {"sent": decoded + lost, "decoded": decoded, "lost": lost, "false": matched.false}

    def _count_waiting_and_skipped(self, truth: Line) -> None:
        tally, waiting = self.tally, truth.get("waiting") or 0
        tally.pending, self._waiting = tally.pending + waiting - self._waiting, waiting
        tally.frames_skipped += truth.get("frames_skipped") or 0
        tally.skipped_s += truth.get("skipped_s") or 0

    def _count_frame(self, verdict: Verdict, false: int) -> None:
        tally, truth, phones = self.tally, verdict.truth, verdict.truth["phones"]
        counted = self._settled_attempts(phones, verdict) if "attempt" in phones.columns else ~verdict.optional
        delivered, losers = counted & verdict.decoded, np.flatnonzero(counted & ~verdict.decoded).tolist()
        causes = causes_of(verdict, losers, self._combining) if losers else []
        delays_ms = verdict.delays_ms + phones.numbers("waited_ms", 0)
        if losers:
            tally.causes.update(causes)
            self.losses.append(Losses(truth, losers, causes, verdict.offset_s))
        tally.add_delays(delays_ms[delivered])
        if "energy_j" in phones.columns:
            tally.energy_j += float(phones.numbers("energy_j", 0)[counted].sum())
        if truth.get("devices"):
            self._meter.add(truth, counted, verdict.decoded, delays_ms)
        if self.on_packets:
            self.on_packets(packet_rows(phones, counted, dict(zip(losers, causes, strict=True)), delays_ms))
        tally.attempts += int(phones.numbers("attempt", 1)[counted].sum())
        tally.frame_symbols = truth.get("frame_symbols", tally.frame_symbols)
        if "ebn0_db" in truth:
            tally.transmissions += len(phones)
            tally.ebn0_sum += len(phones) * 10 ** (truth["ebn0_db"] / 10)
        tally.add_trial(int(np.count_nonzero(counted)), len(losers), false)

    def _settled_attempts(self, phones: Packets, verdict: Verdict) -> NDArray[np.bool_]:
        """Which packets this frame delivers or loses. One that will be sent again stays pending."""
        counted = ~verdict.optional
        columns = map(phones.values, ("attempt", "last_attempt", "first_frame"))
        for place, (message, attempt, last, first_frame) in enumerate(zip(phones.messages(), *columns, strict=True)):
            if attempt is None or not counted[place]:
                continue
            packet, decoded = (first_frame, *message), bool(verdict.decoded[place])
            if packet in self._delivered:
                counted[place] = False
                continue
            counted[place] = settled = decoded or last is not False
            self.tally.pending += (attempt == 1) - settled
            if decoded:
                self._delivered[packet] = None
                if len(self._delivered) > _REMEMBERED_PACKETS:
                    self._delivered.popitem(last=False)
        return counted
