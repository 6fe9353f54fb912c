"""How many rows a slot of SHO-FA-NO needs. Powers are in units of the smallest entry's.

Like `sizing`, this is part of the format of stored measurements.
"""

import math
from typing import NamedTuple

from .noisy_kernels import BEST_FIT, MAX_PHASE_BITS

MAX_ROWS_PER_SLOT = 4096

# A digit is read against a reference that is noisy too, in a slot that holds the errors of earlier finds.
_NOISE_GROWTH = 1.6
_MOST_MISREADS = 0.02


class SlotPlan(NamedTuple):
    digits: int
    phase_bits: int
    repeats: int
    checks: int
    reliable: bool

    @property
    def rows(self) -> int:
        return (1 + self.digits) * self.repeats + self.checks


def least_evidence(mean_replicas: float, failure_rate: float) -> float:
    """In one pass over the slots, about one wrong candidate for each replica names the right slot."""
    return math.log(10 * mean_replicas / failure_rate)


def misread_allowance(k: int, mean_replicas: float, failure_rate: float) -> float:
    """The chance of misreading a lone entry at which few entries are misread in all their slots."""
    return min(_MOST_MISREADS, (failure_rate / (10 * max(k, 1))) ** (1 / mean_replicas))


def plan_slot(n: int, noise_power: float, source_power: float, misreads: float, evidence: float) -> SlotPlan:
    """The fewest rows that read an index with at most this chance of error, and verify it with this much evidence.

    Repeating a row averages measurement noise but not source noise. Where that is too strong the plan is not reliable.
    """
    index_bits = max(1, (n - 1).bit_length())
    checks = _checks_needed(1 / max(_NOISE_GROWTH * (noise_power + source_power), BEST_FIT), evidence)
    plans = []
    for phase_bits in range(1, MAX_PHASE_BITS + 1):
        digits = math.ceil(index_bits / phase_bits)
        # A phase is misread with a chance below exp(-sin^2(pi / levels) / power).
        bearable = math.sin(math.pi / 2**phase_bits) ** 2 / math.log(digits / misreads) / _NOISE_GROWTH
        # With two phases, real source noise lies wholly along the axis that is read.
        room = bearable - source_power * (2 if phase_bits == 1 else 1)
        if digits * phase_bits <= 64 and (room > 0 or phase_bits == 1):
            repeats = max(1, math.ceil(noise_power / (room if room > 0 else bearable)))
            plans.append(SlotPlan(digits, phase_bits, repeats, checks, room > 0))
    return min(plans, key=lambda plan: (not plan.reliable, plan.rows))


def _checks_needed(snr: float, evidence: float) -> int:
    """Enough that a lone entry's own slot gives the evidence, with 1.5 deviations to spare."""
    mean = math.log1p(2 * snr + 2.6 * snr * snr / (1 + snr)) / 2
    spare = 1.5 * math.sqrt(min(2 * mean, 0.6))
    return math.ceil(((spare + math.sqrt(spare * spare + 4 * mean * evidence)) / (2 * mean)) ** 2)
