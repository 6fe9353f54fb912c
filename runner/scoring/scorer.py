"""Comparing results with the truth. This is the only place where the two meet.

A phone is decoded if its frame, id and payload match. Where phones carry a `value`, the truth line's `scoring`
states the rule: the error may be `absolute` + `relative` |value|, after one common rotation if `align_phase` is set.
A true phone marked `optional` is neither sent nor lost, and finding it is not false. A `scoring` with `frame_s`
means that phones keep their own time, and `timeline.py` matches them.
"""

import cmath
import math
from collections import OrderedDict
from typing import Any

from ..lines import Line
from .causes import Causes
from .losses import Losses
from .summary import Tally
from .timeline import Timeline

# A packet is sent again after being decoded only if its acknowledgement was late, so few need remembering.
_REMEMBERED_PACKETS = 1 << 14


class Scorer:
    def __init__(self, timeline: Timeline | None = None) -> None:
        self.timeline = timeline
        self.patience_s = 0.0  # of a timeline that is made here
        self.losses: list[Losses] = []  # those that the latest frame settled
        self._causes = Causes()
        self.tally = Tally()
        self._delivered: OrderedDict[tuple[Any, ...], None] = OrderedDict()

    @property
    def lost_phones(self) -> list[Line]:
        return [
            {key: phone[key] for key in ("id", "payload") if key in phone} | {"cause": cause}
            for truth, lost, causes, _ in self.losses
            for phone, cause in zip(map(truth["phones"].__getitem__, lost), causes, strict=True)
        ]

    def add(self, result: Line, truth: Line | None) -> dict[str, int] | None:
        """Count a frame, and return its `sent`, `decoded`, `lost` and `false` if there is a truth."""
        tally, self.losses = self.tally, []
        tally.add_frame((truth or {}).get("slots") or result.get("slots", 0), truth)
        tally.unresolved_slots += result.get("unresolved_slots", 0)
        tally.frames_missed += bool(result.get("missed"))
        tally.frames_dropped += bool(result.get("dropped"))
        tally.gaps += result.get("gaps", 0)
        if truth is None:
            tally.add_delays([phone["decoded_ms"] for phone in result["phones"] if "decoded_ms" in phone])
            tally.decoded += len(result["phones"])
            return None

        tally.scored_frames += 1
        truth = truth | {"missed": True} if result.get("missed") or result.get("dropped") else truth
        rule = truth.get("scoring") or {}
        if self.timeline is None and "frame_s" in rule:
            self.timeline = Timeline(rule["frame_s"], patience_s=self.patience_s)
        if self.timeline:
            self.timeline.add(result, truth)
            scores = [self._count(*each) for each in self.timeline.settled()]
            false = self.timeline.take_false()
        else:
            found = {(phone["id"], phone.get("payload")): phone for phone in result["phones"]}
            matches = [found.pop((phone["id"], phone.get("payload")), None) for phone in truth["phones"]]
            false = len(found) + (self._reject_wrong_values(truth["phones"], matches, rule) if rule else 0)
            scores = [self._count(truth, matches)]
        tally.false += false
        decoded, lost = sum(score[0] for score in scores), sum(score[1] for score in scores)
        return {"sent": decoded + lost, "decoded": decoded, "lost": lost, "false": false}

    def finish(self, whole: bool = True) -> None:
        """Settle what still waits for a match. Unless both sides are `whole`, the latest packets are left out."""
        if self.timeline:
            for each in self.timeline.settled(ended=whole):
                self._count(*each)
            self.tally.false += self.timeline.take_false(-math.inf if whole else 0.1)

    def _count(self, truth: Line, matches: list[Line | None]) -> tuple[int, int]:
        tally = self.tally
        decoded, losers = self._settle(truth["phones"], matches)
        lost = len(losers)
        causes = self._causes.of(truth, [match is not None for match in matches], losers, "missed" in truth)
        tally.causes.update(causes)
        if losers:
            self.losses.append(Losses(truth, losers, causes, self.timeline.offset_s if self.timeline else 0.0))
        sent = decoded + lost
        tally.trials += sent > 0
        tally.frame_symbols = truth.get("frame_symbols", tally.frame_symbols)
        if "ebn0_db" in truth:
            tally.transmissions += len(truth["phones"])
            tally.ebn0_sum += len(truth["phones"]) * 10 ** (truth["ebn0_db"] / 10)
        tally.sent += sent
        tally.decoded += decoded
        tally.lost += lost
        tally.sent_squares += sent**2
        tally.lost_squares += lost**2
        tally.sent_times_lost += sent * lost
        return decoded, lost

    def _settle(self, phones: list[Line], matches: list[Line | None]) -> tuple[int, list[int]]:
        """How many packets this frame delivers, and which it loses. One that will be sent again stays pending."""
        tally, decoded, lost, delays_ms = self.tally, 0, [], []
        for index, (phone, match) in enumerate(zip(phones, matches, strict=True)):
            if phone.get("optional"):
                continue
            attempt = 1
            if "attempt" in phone:
                attempt, packet = phone["attempt"], (phone.get("first_frame"), phone["id"], phone.get("payload"))
                if packet in self._delivered:
                    continue
                settled = match is not None or phone.get("last_attempt", True)
                tally.pending += (attempt == 1) - settled
                if not settled:
                    continue
                if match is not None:
                    self._delivered[packet] = None
                    if len(self._delivered) > _REMEMBERED_PACKETS:
                        self._delivered.popitem(last=False)
            tally.attempts += attempt
            if match is None:
                lost.append(index)
                continue
            decoded += 1
            if "decoded_ms" in match:
                delays_ms.append(match["decoded_ms"] + phone.get("waited_ms", 0))
        tally.add_delays(delays_ms)
        return decoded, lost

    def _reject_wrong_values(self, phones: list[Line], matches: list[Line | None], rule: dict[str, Any]) -> int:
        """Strike the matches whose value is out of tolerance, and return how many: each is both lost and false."""
        pairs = {
            index: (_value_of(phone), _value_of(match))
            for index, (phone, match) in enumerate(zip(phones, matches, strict=True))
            if match is not None and "value" in phone
        }
        rotation = 1
        if rule.get("align_phase"):
            rotation = cmath.rect(1, cmath.phase(sum(sent * got.conjugate() for sent, got in pairs.values())))
        wrong = 0
        for index, (sent, got) in pairs.items():
            error = abs(got * rotation - sent)
            if error <= rule.get("absolute", 0) + rule.get("relative", 0) * abs(sent):
                self.tally.error_sum += error
                self.tally.value_sum += abs(sent)
            else:
                matches[index] = None
                wrong += 1
        return wrong


def _value_of(phone: Line) -> complex:
    value = phone.get("value")
    return cmath.nan if value is None else complex(*value) if isinstance(value, list) else value + 0j
