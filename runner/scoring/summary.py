"""A run's counts, which add up across runs, and the summary made from them."""

import logging
import math
from bisect import bisect_left
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...scenarios.showing import ShownAsTable
from ..health.finding import Finding
from .causes import CAUSES
from .service import Service
from .summary_rows import rows_of

log = logging.getLogger(__name__)

_CONFIDENCE = 0.95
DELAY_STEP_MS = 0.1
_PERCENTILES = (50, 90, 99)


@dataclass(frozen=True, kw_only=True)
class Summary(ShownAsTable):
    """What a run came to. A figure that cannot be known, such as a loss without the truth, is None.

    `loss_interval` is None where the whole run is one trial, as an alarm is. `sweep` with `batch_frames` makes several
    runs, and gives an interval over them. With no loss the interval reaches about 3 / `trials`, not 3 / `sent`.
    """

    frames: int
    sent: int | None
    decoded: int
    lost: int | None
    false: int | None
    loss_rate: float | None
    loss_interval: tuple[float, float] | None
    phones_per_slot: float | None
    delay_ms: float | None
    attempts: float | None
    pending: int
    value_error: float | None
    unresolved_slots: int
    frames_missed: int
    frames_dropped: int
    gaps: int
    skipped_messages: int = 0
    ebn0_db: float | None = None
    frame_symbols: int | None = None
    realtime_factor: float | None = None
    causes: dict[str, int] | None = None
    delay_percentiles_ms: dict[str, float] | None = None
    trials: int | None = None  # the independent trials behind `loss_interval`
    findings: tuple[Finding, ...] = ()  # what the receiver found wrong, without the truth
    frames_skipped: int = 0  # a deployment's idle air, which `frames` leaves out
    skipped_s: float = 0.0
    energy_per_delivered_j: float | None = None  # all that was radiated, by lost packets too
    age_of_information_s: float | None = None
    worst_tenth_delivered: float | None = None  # the mean share of their packets, for the worst-served devices
    worst_devices: list[dict[str, Any]] | None = None
    # A row for each packet sent, from `run(..., packets=True)`. The JSON form leaves them out.
    packets: list[dict[str, Any]] | None = field(default=None, repr=False, compare=False)

    def _table(self) -> tuple[str, list[tuple[str, str, str]]]:
        return "Summary", rows_of(self) + [("finding", finding.kind, str(finding)) for finding in self.findings]


@dataclass
class Tally:
    frames: int = 0
    scored_frames: int = 0  # those with a truth
    trials: int = 0  # frames that settled a packet, or whole runs after `as_one_trial`
    whole_frames: int = 0  # those that settled a packet, and had none lost and none false
    tied_frames: int = 0  # those that depend on other frames, which makes the whole run one trial
    slots: int = 0  # up to the last packet, where the traffic comes to an end
    idle_slots: int = 0  # since then
    sent: int = 0
    decoded: int = 0
    lost: int = 0
    false: int = 0
    # Sums over trials, for the interval.
    sent_squares: int = 0
    lost_squares: int = 0
    sent_times_lost: int = 0
    attempts: int = 0
    pending: int = 0
    delays: Counter[int] = field(default_factory=Counter)  # how many phones had each, in steps of DELAY_STEP_MS
    causes: Counter[str] = field(default_factory=Counter)
    delay_sum_ms: float = 0
    error_sum: float = 0.0  # of |decoded - sent| values
    value_sum: float = 0.0
    unresolved_slots: int = 0
    frames_missed: int = 0
    frames_dropped: int = 0
    gaps: int = 0
    transmissions: int = 0  # of packets whose Eb/N0 is known
    ebn0_sum: float = 0.0  # over those, as ratios
    frame_symbols: int = 0  # of the latest frame
    frames_skipped: int = 0
    skipped_s: float = 0.0
    energy_j: float = 0.0  # of the packets that count as sent
    service: Service = field(default_factory=Service)  # of one whole run, so a sum has none

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: count + getattr(other, name) for name, count in self._counts().items()})

    def __sub__(self, other: "Tally") -> "Tally":
        return Tally(**{name: count - getattr(other, name) for name, count in self._counts().items()})

    def _counts(self) -> dict[str, Any]:
        return {name: count for name, count in vars(self).items() if name != "service"}

    def add_slots(self, slots: int, truth: dict[str, Any]) -> None:
        """Count a scored frame's slots. Those after the end of an alarm or a trace would dilute its load."""
        self.idle_slots += slots + (truth.get("slots_skipped") or 0)
        if len(truth["phones"]) or not truth.get("traffic_ends"):
            self.slots, self.idle_slots = self.slots + self.idle_slots, 0
        self.tied_frames += _is_tied(truth)

    def add_trial(self, sent: int, lost: int, false: int = 0) -> None:
        self.trials += sent > 0
        self.whole_frames += sent > 0 and not lost and not false
        self.sent += sent
        self.decoded += sent - lost
        self.lost += lost
        self.sent_squares += sent**2
        self.lost_squares += lost**2
        self.sent_times_lost += sent * lost

    def add_delays(self, delays_ms: NDArray[np.float64]) -> None:
        """NaN is a delay that is not known."""
        delays_ms = delays_ms[~np.isnan(delays_ms)]
        self.delay_sum_ms += float(delays_ms.sum())
        self.delays.update(np.round(delays_ms / DELAY_STEP_MS).astype(np.int64).tolist())

    def as_one_trial(self) -> "Tally":
        sent, lost = self.sent, self.lost
        sums = {"sent_squares": sent**2, "lost_squares": lost**2, "sent_times_lost": sent * lost}
        return replace(self, trials=min(sent, 1), tied_frames=0, **sums)

    def as_if_independent(self) -> "Tally":
        """With each frame as a trial even if they are tied. Its interval is a rough guide, never one to report."""
        return replace(self, tied_frames=0)

    @property
    def is_one_trial(self) -> bool:
        """Whether all the frames make a single trial, which has no spread to give an interval."""
        return self.sent > 0 and (self.tied_frames > 0 or self.trials == 1 < self.frames)

    @property
    def errors(self) -> int:
        return self.lost + self.false

    @property
    def loss_rate(self) -> float | None:
        return self.lost / self.sent if self.sent else None

    @property
    def phones_per_slot(self) -> float | None:
        return self.decoded / self.slots if self.slots else None

    def warn_of_pending(self, where: str = "") -> bool:
        """Pending packets are the unlucky ones, so a rate that leaves out many of them flatters."""
        worst_rate = (self.lost + self.pending) / max(self.sent + self.pending, 1)
        beyond_chance = self.pending > 0 and worst_rate > self.as_if_independent().loss_interval()[1]
        if biased := 100 * self.pending > self.sent or beyond_chance:
            log.warning(
                f"{where}{self.pending:,} packets were still pending at the end, beside {self.sent:,} that count as "
                f"sent; if all were lost, the loss rate would be {worst_rate:.2g}. They matter less in a longer run"
            )
        return biased

    def loss_interval(self) -> tuple[float, float]:
        """A 95% interval that takes frames, not phones, as independent (Korn and Graubard).

        The spread between frames gives an effective number of phones for a Clopper-Pearson interval.
        With no spread to go by, each frame counts as one trial, so no loss at all gives about 3 / frames.

        >>> [round(end, 4) for end in Tally(trials=100, sent=30_000).loss_interval()]
        [0.0, 0.0295]
        """
        if not self.sent:
            return (0.0, 1.0)
        if self.tied_frames:
            return self.as_one_trial().loss_interval()
        frames, rate = self.trials, self.lost / self.sent
        if self.lost in (0, self.sent):
            share = unseen_share(min(frames, self.sent))
            return (1 - share, 1.0) if self.lost else (0.0, share)
        if frames < 2:
            return (0.0, 1.0)
        from scipy.special import betaincinv, ndtri, stdtrit

        tail = (1 - _CONFIDENCE) / 2
        spread = self.lost_squares - 2 * rate * self.sent_times_lost + rate**2 * self.sent_squares
        variance = max(spread * frames / (frames - 1) / self.sent**2, rate * (1 - rate) / self.sent)
        trials = rate * (1 - rate) / variance * (ndtri(tail) / stdtrit(frames - 1, tail)) ** 2
        lost, kept = rate * trials, (1 - rate) * trials
        return float(betaincinv(lost, kept + 1, tail)), float(betaincinv(lost + 1, kept, 1 - tail))

    def summary(self, *, interval: bool = True, realtime_factor: float | None = None) -> Summary:
        known = self.scored_frames > 0
        attempts = self.attempts / self.sent if self.sent else None
        ebn0 = attempts * self.ebn0_sum / self.transmissions if attempts and self.transmissions else None
        return Summary(
            frames=self.frames,
            sent=self.sent if known else None,
            decoded=self.decoded,
            lost=self.lost if known else None,
            false=self.false if known else None,
            loss_rate=self.loss_rate,
            loss_interval=self.loss_interval() if interval and self.sent and not self.is_one_trial else None,
            phones_per_slot=self.phones_per_slot,
            delay_ms=round(self.delay_sum_ms / self.delays.total(), 3) if self.delays else None,
            attempts=attempts,
            pending=self.pending,
            value_error=self.error_sum / self.value_sum if self.value_sum else None,
            unresolved_slots=self.unresolved_slots,
            frames_missed=self.frames_missed,
            frames_dropped=self.frames_dropped,
            gaps=self.gaps,
            ebn0_db=round(10 * math.log10(ebn0), 3) if ebn0 else None,
            frame_symbols=self.frame_symbols or None,
            realtime_factor=realtime_factor,
            causes={cause: self.causes[cause] for cause in CAUSES} if known else None,
            delay_percentiles_ms=percentiles_ms(self.delays) if interval and self.delays else None,
            trials=(min(self.trials, 1) if self.tied_frames else self.trials) if known else None,
            frames_skipped=self.frames_skipped,
            skipped_s=round(self.skipped_s, 6),
            energy_per_delivered_j=self.energy_j / self.decoded if self.energy_j and self.decoded else None,
            **self.service._asdict(),
        )


def percentiles_ms(delays: Counter[int]) -> dict[str, float]:
    """From how many packets had each delay, in steps of DELAY_STEP_MS."""
    steps = sorted(delays)
    counts = list(accumulate(delays[step] for step in steps))
    at = {percent: bisect_left(counts, percent / 100 * counts[-1]) for percent in _PERCENTILES}
    return {str(percent): round(steps[index] * DELAY_STEP_MS, 1) for percent, index in at.items()}


def unseen_share(trials: int) -> float:
    """With 95% confidence, the most often that something happens which none of these trials showed."""
    return 1 - (1 - _CONFIDENCE) ** (1 / trials)


def _is_tied(truth: dict[str, Any]) -> bool:
    """A truth without `one_trial` still shows whether its phones retry, or keep their own time."""
    if "one_trial" in truth:
        return bool(truth["one_trial"])
    return "frame_s" in (truth.get("scoring") or {}) or "attempt" in truth["phones"].columns


def summary_fields(summary: Summary) -> dict[str, Any]:
    """The summary as its JSON form has it."""
    fields = asdict(replace(summary, packets=None))
    del fields["packets"]
    return {"version": 1} | fields
