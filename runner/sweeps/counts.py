"""The raw counts that a sweep keeps for a point. They are whole numbers, so their sums are exact."""

from dataclasses import dataclass, fields, replace

from ..scoring.summary import Tally


@dataclass(frozen=True)
class Counts:
    frames_run: int = 0
    sent: int = 0
    lost: int = 0
    false: int = 0
    pending: int = 0
    attempts_sum: int = 0
    delay_sum_ms: int = 0
    slots_run: int = 0
    # The interval takes this many frames, or whole runs, as independent. The sums below are over them.
    trials: int = 0
    sent_squares: int = 0
    lost_squares: int = 0
    sent_times_lost: int = 0

    @classmethod
    def from_tally(cls, tally: Tally) -> "Counts":
        return cls(
            frames_run=tally.frames,
            sent=tally.sent,
            lost=tally.lost,
            false=tally.false,
            pending=tally.pending,
            attempts_sum=tally.attempts,
            delay_sum_ms=round(tally.delay_sum_ms),
            slots_run=tally.slots,
            trials=tally.scored_frames,
            sent_squares=tally.sent_squares,
            lost_squares=tally.lost_squares,
            sent_times_lost=tally.sent_times_lost,
        )

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(getattr(self, name) + getattr(other, name) for name in COUNT_NAMES))

    def __sub__(self, other: "Counts") -> "Counts":
        return Counts(*(getattr(self, name) - getattr(other, name) for name in COUNT_NAMES))

    def as_one_trial(self) -> "Counts":
        sent, lost = self.sent, self.lost
        return replace(self, trials=1, sent_squares=sent**2, lost_squares=lost**2, sent_times_lost=sent * lost)

    @property
    def errors(self) -> int:
        return self.lost + self.false

    @property
    def loss_rate(self) -> float:
        return self.lost / max(self.sent, 1)

    @property
    def phones_per_slot(self) -> float:
        return (self.sent - self.lost) / max(self.slots_run, 1)

    def loss_interval(self) -> tuple[float, float]:
        """95%. With nothing sent, nothing is known."""
        sums = {name: getattr(self, name) for name in ("sent_squares", "lost_squares", "sent_times_lost")}
        return Tally(scored_frames=self.trials, sent=self.sent, lost=self.lost, **sums).loss_interval() or (0.0, 1.0)


COUNT_NAMES = tuple(field.name for field in fields(Counts))
