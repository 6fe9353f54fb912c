"""What a point keeps for its share of whole frames, its delay and a deployment's figures, with their intervals.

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

# A deployment's figures, by their sums' name: the columns of the value and its interval, and the unit of the sums.
DEPLOYMENT_FIGURES = {
    "energy": (("energy_per_delivered_j", "energy_low_j", "energy_high_j"), 1e-12),
    "age": (("age_of_information_s", "age_low_s", "age_high_s"), 1e-6),
    "worst": (("worst_tenth_delivered", "worst_low", "worst_high"), 1e-9),
}
COLUMNS = (
    *("success_rate", "success_low", "success_high", "delay_ms", "delay_low_ms", "delay_high_ms"),
    *("delay_p50_ms", "delay_p90_ms", "delay_p99_ms"),
    *(column for columns, _ in DEPLOYMENT_FIGURES.values() for column in columns),
)
_DELAY_BITS = 7  # that are kept of a delay, which is then right to 0.8%
_ALWAYS_KEPT = ("failures", "delay", "throughput")
_RATIOS = (*_ALWAYS_KEPT, *DEPLOYMENT_FIGURES)


@dataclass(frozen=True)
class Ratio:
    """Sums over batches of an x and a y, for the ratio of all y to all x. A batch with neither does not count."""

    batches: int = 0
    x: int = 0
    y: int = 0
    x_squares: int = 0
    y_squares: int = 0
    x_times_y: int = 0

    @classmethod
    def of(cls, x: int, y: int) -> Self:
        return cls(1, x, y, x * x, y * y, x * y) if x or y else cls()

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
    energy: Ratio = Ratio()  # radiated, for each packet delivered
    age: Ratio = Ratio()  # of information, for each run
    worst: Ratio = Ratio()  # the share delivered for the worst-served tenth of the devices, for each run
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
            _in_units("energy", batch.decoded, batch.energy_j or None),
            _in_units("age", 1, batch.service.age_of_information_s),
            _in_units("worst", 1, batch.service.worst_tenth_delivered),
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

    def deployment_figure(self, name: str) -> Estimate:
        unit, most = DEPLOYMENT_FIGURES[name][1], 1.0 if name == "worst" else math.inf
        mean, low, high = (each and min(float(f"{each * unit:.6g}"), most) for each in getattr(self, name).estimate())
        return mean, low, high

    def fields(self, counts: Tally) -> dict[str, float | str | None]:
        """The value of each of its columns."""
        delays = +self.delays
        percentiles = percentiles_ms(delays).values() if delays else [None] * 3
        kept = [name for name in _RATIOS if name in _ALWAYS_KEPT or getattr(self, name).batches]
        sums = (f"{name}={':'.join(map(str, astuple(getattr(self, name))))}" for name in kept)
        figures = [each for name in DEPLOYMENT_FIGURES for each in self.deployment_figure(name)]
        return {
            **dict(zip(COLUMNS, [*self.success(counts), *self.delay_ms(), *percentiles, *figures], strict=True)),
            "batch_sums": " ".join(sums),
            "delay_counts": " ".join(f"{steps * DELAY_STEP_MS:.1f}={delays[steps]}" for steps in sorted(delays)),
        }

    @classmethod
    def from_cells(cls, batch_sums: str, delay_counts: str) -> Self:
        """Raises ValueError for what `fields` cannot have written."""
        six_numbers = r"(\d{1,80}(?::\d{1,80}){5})"
        parts = (f"(?: {name}={six_numbers}){'' if name in _ALWAYS_KEPT else '?'}" for name in _RATIOS)
        found = re.fullmatch("".join(parts), f" {batch_sums}")
        pairs = [re.fullmatch(r"(\d{1,15}\.\d)=(\d{1,18})", pair) for pair in delay_counts.split()]
        if not found or not all(pairs):
            raise ValueError
        failures, delay, *others = (Ratio(*map(int, text.split(":"))) if text else Ratio() for text in found.groups())
        delays = Counter({round(float(pair[1]) / DELAY_STEP_MS): int(pair[2]) for pair in pairs if pair})
        if failures.y > failures.x or delays.total() != delay.x:
            raise ValueError
        return cls(failures, delay, *others, delays=delays)


def _in_units(name: str, count: int, total: float | None) -> Ratio:
    return Ratio() if total is None else Ratio.of(count, max(round(total / DEPLOYMENT_FIGURES[name][1]), 0))


def _rounded(steps: int) -> int:
    """To its leading bits, so that a point's delays fit in a spreadsheet's cell.

    >>> _rounded(127), _rounded(1001), _rounded(100_000)
    (127, 1000, 100352)
    """
    dropped = max(steps.bit_length() - _DELAY_BITS, 0)
    return (steps + (1 << dropped >> 1)) >> dropped << dropped
