"""What a point keeps for its share of whole frames and for its delay, with their intervals.

Batches are independent whatever happens inside one, so the spread between them gives the intervals. All is kept in
whole numbers, which add up exactly.
"""

import math
import re
from collections import Counter
from dataclasses import astuple, dataclass, field
from typing import Self

from ...scoring.summary import DELAY_STEP_MS, Tally, percentiles_ms

Estimate = tuple[float | None, float | None, float | None]  # a value, and the ends of its 95% interval

COLUMNS = (
    *("success_rate", "success_low", "success_high", "delay_ms", "delay_low_ms", "delay_high_ms"),
    *("delay_p50_ms", "delay_p90_ms", "delay_p99_ms"),
)
_DELAY_BITS = 7  # that are kept of a delay, which is then right to 0.8%
_RATIOS = ("failures", "delay", "throughput")


@dataclass(frozen=True)
class Ratio:
    """Sums over batches of an x and a y, for the ratio of all y to all x. A batch whose x is 0 does not count."""

    batches: int = 0
    x: int = 0
    y: int = 0
    x_squares: int = 0
    y_squares: int = 0
    x_times_y: int = 0

    @classmethod
    def of(cls, x: int, y: int) -> Self:
        return cls(1, x, y, x * x, y * y, x * y) if x else cls()

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __sub__(self, other: "Ratio") -> "Ratio":
        return Ratio(*(ours - theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def estimate(self) -> Estimate:
        """With Student's interval, which needs two batches.

        >>> [round(x, 2) for x in (Ratio.of(10, 40) + Ratio.of(10, 50) + Ratio.of(10, 60)).estimate()]
        [5.0, 2.52, 7.48]
        """
        if not self.x:
            return None, None, None
        ratio = self.y / self.x
        if self.batches < 2:
            return ratio, None, None
        from scipy.special import stdtrit

        spread = max(self.y_squares - 2 * ratio * self.x_times_y + ratio**2 * self.x_squares, 0)
        error = math.sqrt(spread * self.batches / (self.batches - 1)) / self.x
        margin = float(stdtrit(self.batches - 1, 0.975)) * error
        return ratio, max(ratio - margin, 0.0), ratio + margin


@dataclass(frozen=True)
class BatchSums:
    failures: Ratio = Ratio()  # frames with a lost or a false packet, for each frame that settled a packet
    delay: Ratio = Ratio()  # in steps of DELAY_STEP_MS, for each packet whose delay is known
    throughput: Ratio = Ratio()  # packets delivered, for each slot
    delays: Counter[int] = field(default_factory=Counter)  # how many packets had each, in the same steps

    @classmethod
    def of(cls, batch: Tally) -> Self:
        delays = Counter[int]()
        for steps, count in batch.delays.items():
            delays[_rounded(max(steps, 0))] += count
        return cls(
            Ratio.of(batch.trials, batch.trials - batch.whole_frames),
            Ratio.of(batch.delays.total(), max(round(batch.delay_sum_ms / DELAY_STEP_MS), 0)),
            Ratio.of(batch.slots, batch.sent - batch.lost),
            delays,
        )

    def __add__(self, other: "BatchSums") -> "BatchSums":
        delays = self.delays.copy()
        delays.update(other.delays)
        return BatchSums(*(getattr(self, name) + getattr(other, name) for name in _RATIOS), delays=delays)

    def __sub__(self, other: "BatchSums") -> "BatchSums":
        delays = self.delays.copy()
        delays.subtract(other.delays)  # unlike `-`, it keeps counts below zero
        return BatchSums(*(getattr(self, name) - getattr(other, name) for name in _RATIOS), delays=delays)

    def success(self, counts: Tally) -> Estimate:
        """The share of frames that were recovered whole. It has the same trials as the loss in `counts`."""
        frames, failed = self.failures.x, self.failures.y
        if not frames:
            return None, None, None
        rate = (frames - failed) / frames
        if counts.is_one_trial:
            return rate, None, None
        sums = Ratio(frames, frames, failed, frames, failed, failed) if counts.trials == frames else self.failures
        squares = {"sent_squares": sums.x_squares, "lost_squares": sums.y_squares, "sent_times_lost": sums.x_times_y}
        low, high = Tally(trials=sums.batches, sent=frames, lost=failed, **squares).loss_interval()  # type: ignore
        return rate, 1 - high, 1 - low

    def delay_ms(self) -> Estimate:
        mean, low, high = (None if each is None else round(each * DELAY_STEP_MS, 3) for each in self.delay.estimate())
        return mean, low, high

    def fields(self, counts: Tally) -> dict[str, float | str | None]:
        """The value of each of its columns."""
        delays = +self.delays
        percentiles = percentiles_ms(delays).values() if delays else [None] * 3
        sums = (f"{name}={':'.join(map(str, astuple(getattr(self, name))))}" for name in _RATIOS)
        return {
            **dict(zip(COLUMNS, [*self.success(counts), *self.delay_ms(), *percentiles], strict=True)),
            "batch_sums": " ".join(sums),
            "delay_counts": " ".join(f"{steps * DELAY_STEP_MS:.1f}={delays[steps]}" for steps in sorted(delays)),
        }

    @classmethod
    def from_cells(cls, batch_sums: str, delay_counts: str) -> Self:
        """Raises ValueError for what `fields` cannot have written."""
        found = re.fullmatch(" ".join(rf"{name}=(\d{{1,40}}(?::\d{{1,40}}){{5}})" for name in _RATIOS), batch_sums)
        pairs = [re.fullmatch(r"(\d{1,15}\.\d)=(\d{1,18})", pair) for pair in delay_counts.split()]
        if not found or not all(pairs):
            raise ValueError
        failures, delay, throughput = (Ratio(*map(int, text.split(":"))) for text in found.groups())
        delays = Counter({round(float(pair[1]) / DELAY_STEP_MS): int(pair[2]) for pair in pairs if pair})
        if failures.y > failures.x or delays.total() != delay.x:
            raise ValueError
        return cls(failures, delay, throughput, delays)


def _rounded(steps: int) -> int:
    """To its leading bits, so that a point's delays fit in a spreadsheet's cell.

    >>> _rounded(127), _rounded(1001), _rounded(100_000)
    (127, 1000, 100352)
    """
    dropped = max(steps.bit_length() - _DELAY_BITS, 0)
    return (steps + (1 << dropped >> 1)) >> dropped << dropped
