"""Belief propagation between some phones and their slots.

A phone tells each of its slots what its other slots say of it: how likely it is to have sent, and its value's mean and
variance if so. A slot answers with the likelihood of that phone's value in two cases. It is `clear` if its other
senders are just as believed, and `mixed` if some are not, which adds about as much as a sender to its noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....jit import compiled
from ...core.kernel import kernel
from ...sparse.linear import power
from .fit import fit

# A weight's logarithm, a mean and a variance: a weighted Gaussian in a phone's value.
_Bell = tuple[float, float, float]

# The columns of a belief.
SENT, MEAN, VARIANCE = range(3)
# What a burst adds to its slot: its signal, its error's power and skew, and what it adds if the belief is wrong.
_REAL, _IMAG, _POWER, _SKEW_REAL, _SKEW_IMAG, _LOG_RIGHT, _WRONG_POWER, _TERMS = range(8)
# The columns of a slot's answer: two bells, and the likelihood's logarithm if the phone is silent.
_CLEAR, _MIXED, _SILENT, _ANSWERS = 0, 3, 6, 7

_DAMPING = 0.3
_SETTLED = 0.01
# A bell with less than this share of the weight does not widen the one it is merged into.
_NEGLIGIBLE = 0.02
_NEVER = -1e300


def propagate(
    y: NDArray[np.complex128],
    bursts: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.complex128]],
    beliefs: NDArray[np.float64],
    noise: float,
    sending_share: float,
    strangers: float,
    most_rounds: int,
) -> NDArray[np.float64]:
    """Improve `beliefs`, which has a row for each sender of `bursts`.

    `sending_share` is the share of all possible phones that send. `strangers` is the mean number of senders in a slot
    that are not among these, and must be above 0.
    """
    senders, slots, gains = bursts
    starts = np.searchsorted(senders, np.arange(len(beliefs) + 1))
    log_odds = math.log(sending_share / (1 - sending_share))
    told, beliefs = beliefs[senders], beliefs.copy()
    terms, others = np.empty((2, slots.size, _TERMS))
    answers, sums = np.empty((slots.size, _ANSWERS)), np.empty((y.size, _TERMS))
    for _ in range(most_rounds):
        _fill_terms(told, gains, terms)
        _sum_others(terms, slots, sums, others)
        _answer(y, slots, gains, others, noise, strangers, answers)
        if _tell(answers, starts, log_odds, told) < _SETTLED:
            break
    _conclude(answers, starts, log_odds, beliefs)
    return beliefs


@kernel
def _fill_terms(told: NDArray[np.float64], gains: NDArray[np.complex128], terms: NDArray[np.float64]) -> None:
    for burst in range(gains.size):
        sent, mean, variance, gain = told[burst, SENT], told[burst, MEAN], told[burst, VARIANCE], gains[burst]
        doubt = min(sent, 1 - sent)
        terms[burst, _LOG_RIGHT] = math.log1p(-doubt)
        terms[burst, _WRONG_POWER] = doubt * power(gain) * (mean * mean + variance)
        if sent < 0.5:
            mean = variance = 0.0
        skew = variance * gain * gain
        terms[burst, _REAL], terms[burst, _IMAG] = mean * gain.real, mean * gain.imag
        terms[burst, _POWER] = variance * power(gain)
        terms[burst, _SKEW_REAL], terms[burst, _SKEW_IMAG] = skew.real, skew.imag


@compiled(nogil=True)
def _sum_others(
    terms: NDArray[np.float64], slots: NDArray[np.int64], sums: NDArray[np.float64], others: NDArray[np.float64]
) -> None:
    """Adds the bursts before each in its slot to those after it. Subtracting from a total would lose small terms."""
    others.fill(0.0)
    for first, stop, step in (0, slots.size, 1), (slots.size - 1, -1, -1):
        sums.fill(0.0)
        for burst in range(first, stop, step):
            for term in range(_TERMS):
                others[burst, term] += sums[slots[burst], term]
                sums[slots[burst], term] += terms[burst, term]


@kernel
def _answer(
    y: NDArray[np.complex128],
    slots: NDArray[np.int64],
    gains: NDArray[np.complex128],
    others: NDArray[np.float64],
    noise: float,
    strangers: float,
    answers: NDArray[np.float64],
) -> None:
    for burst in range(slots.size):
        rest = others[burst]
        number, skew = y[slots[burst]] - complex(rest[_REAL], rest[_IMAG]), complex(rest[_SKEW_REAL], rest[_SKEW_IMAG])
        log_clear = rest[_LOG_RIGHT] - strangers
        mixed = -math.expm1(log_clear)
        silent = _NEVER
        for case, log_weight, added in (
            (_CLEAR, log_clear, 0.0),
            (_MIXED, math.log(mixed), (rest[_WRONG_POWER] + strangers) / mixed),
        ):
            value, variance, misfit, scale = fit(complex(number), gains[burst], noise + rest[_POWER] + added, skew)
            height = log_weight - (misfit + math.log(scale)) / 2
            answers[burst, case], answers[burst, case + 1], answers[burst, case + 2] = height, value, variance
            silent = _log_sum(silent, height - (value * value / variance + math.log(variance)) / 2)
        answers[burst, _SILENT] = silent


@kernel
def _tell(answers: NDArray[np.float64], starts: NDArray[np.int64], log_odds: float, told: NDArray[np.float64]) -> float:
    """Returns the largest change: in a probability, or in a likely sender's value against its standard deviation."""
    change = 0.0
    for phone in range(starts.size - 1):
        for burst in range(starts[phone], starts[phone + 1]):
            sent, mean, variance = _believe(answers, starts[phone], starts[phone + 1], burst, log_odds)
            change = max(change, abs(sent - told[burst, SENT]))
            if sent > 0.5:
                change = max(change, (mean - told[burst, MEAN]) ** 2 / variance)
            told[burst, SENT] = _DAMPING * told[burst, SENT] + (1 - _DAMPING) * sent
            told[burst, MEAN], told[burst, VARIANCE] = mean, variance
    return change


@kernel
def _conclude(
    answers: NDArray[np.float64], starts: NDArray[np.int64], log_odds: float, beliefs: NDArray[np.float64]
) -> None:
    for phone in range(starts.size - 1):
        belief = _believe(answers, starts[phone], starts[phone + 1], -1, log_odds)
        beliefs[phone, SENT], beliefs[phone, MEAN], beliefs[phone, VARIANCE] = belief


@kernel
def _believe(
    answers: NDArray[np.float64], first: int, stop: int, left_out: int, log_odds: float
) -> tuple[float, float, float]:
    """A phone's belief from its slots' answers. Before them, its value is Gaussian with a variance of 1.

    Every choice of clear and mixed slots gives a bell. Those with any clear slot are merged as they arise.
    """
    all_mixed, any_clear, silent = (log_odds, 0.0, 1.0), (_NEVER, 0.0, 1.0), 0.0
    for burst in range(first, stop):
        if burst == left_out:
            continue
        answer = answers[burst]
        clear = answer[_CLEAR], answer[_CLEAR + 1], answer[_CLEAR + 2]
        mixed = answer[_MIXED], answer[_MIXED + 1], answer[_MIXED + 2]
        first_clear = _times(all_mixed, clear)
        if any_clear[0] == _NEVER:
            any_clear = first_clear
        else:
            any_clear = _merged(_merged(_times(any_clear, clear), _times(any_clear, mixed)), first_clear)
        all_mixed = _times(all_mixed, mixed)
        silent += answer[_SILENT]
    log_weight, mean, variance = _merged(any_clear, all_mixed)
    return 1 / (1 + math.exp(min(silent - log_weight, 100.0))), mean, variance


@kernel
def _times(one: _Bell, other: _Bell) -> _Bell:
    total, gap = one[2] + other[2], other[1] - one[1]
    log_weight = one[0] + other[0] - (gap * gap / total + math.log(total)) / 2
    return log_weight, one[1] + gap * one[2] / total, one[2] * other[2] / total


@kernel
def _merged(one: _Bell, other: _Bell) -> _Bell:
    heavy, light = (one, other) if one[0] >= other[0] else (other, one)
    ratio = math.exp(max(light[0] - heavy[0], -100.0))
    share, gap = ratio / (1 + ratio), light[1] - heavy[1]
    if share < _NEGLIGIBLE:
        return heavy[0] + ratio, heavy[1], heavy[2]
    variance = (1 - share) * (heavy[2] + share * gap * gap) + share * light[2]
    return heavy[0] + math.log1p(ratio), heavy[1] + share * gap, variance


@kernel
def _log_sum(one: float, other: float) -> float:
    gap = abs(one - other)
    return max(one, other) + (math.log1p(math.exp(-gap)) if gap < 20 else 0.0)
