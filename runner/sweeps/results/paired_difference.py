"""The difference between two receivers' losses on the very same frames."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass

from ...scoring.summary import Tally, unseen_share


@dataclass(frozen=True)
class Pairing:
    """Sums over trials of d, the packets that a receiver lost less those that the baseline lost."""

    paired_trials: int = 0
    differing_trials: int = 0
    difference_sum: int = 0
    difference_squares: int = 0
    sent_times_difference: int = 0

    @classmethod
    def of(cls, trials: int, sent_and_differences: Iterable[tuple[int, int]]) -> "Pairing":
        pairs = [(sent, d) for sent, d in sent_and_differences if d]
        sums = sum(d for _, d in pairs), sum(d * d for _, d in pairs), sum(sent * d for sent, d in pairs)
        return cls(trials, len(pairs), *sums)

    def __add__(self, other: "Pairing") -> "Pairing":
        return Pairing(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __sub__(self, other: "Pairing") -> "Pairing":
        return Pairing(*(ours - theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def difference(self, counts: Tally) -> tuple[float | None, float, float]:
        """The difference of the loss rates, and its 95% interval. `counts` are the receiver's own.

        It is Student's interval for a ratio of sums, with no more degrees of freedom than there were trials that
        differed. Where none did, or every packet did, a trial not yet seen could go the other way whole.

        >>> [round(x, 4) for x in Pairing(paired_trials=100).difference(Tally(trials=100, sent=30_000))]
        [0.0, -0.0295, 0.0295]
        """
        trials, sent = self.paired_trials, counts.sent
        if not sent:
            return None, -1.0, 1.0
        rate = self.difference_sum / sent
        if trials < 2:
            return rate, -1.0, 1.0
        if not self.differing_trials or abs(rate) >= 1:
            margin = unseen_share(trials)
        else:
            from scipy.special import stdtrit

            spread = self.difference_squares - 2 * rate * self.sent_times_difference + rate**2 * counts.sent_squares
            variance = max(spread * trials / (trials - 1) / sent**2, abs(rate) * (1 - abs(rate)) / sent)
            margin = float(stdtrit(min(trials - 1, self.differing_trials), 0.975)) * math.sqrt(variance)
        return rate, max(rate - margin, -1.0), min(rate + margin, 1.0)
