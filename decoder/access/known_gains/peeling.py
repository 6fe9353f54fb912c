"""SHO-FA's peeling, with a test for a lone sender that follows the noise.

A find's `chance` is about how often a slot with several senders would match a gain as well. The find with the least
chance is taken first, and the error of its value is carried into the phone's other slots.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....jit import compiled
from ...core.hashing import absorb, choose_slots
from ...core.kernel import kernel
from ...sparse.linear import power
from .fit import fit
from .table import GainTable, gain_of, neighbours

# A lone sender lies within 4.5 standard deviations of its line, and a slot that holds one is well above its error.
_MOST_MISFIT = 20.0
_OCCUPIED = 12.0
# A find with less chance than this needs no second look.
CERTAIN_CHANCE = 1e-6
# Values are about 1. A false match with a weak gain gives a far larger one, which would swamp the phone's other slots.
_LARGEST_UNCERTAIN_VALUE = 3.0


@dataclass(frozen=True, eq=False)
class Finds:
    """Phones, in the order of finding."""

    ids: NDArray[np.int64]
    slots: NDArray[np.int64]  # in which each was found
    values: NDArray[np.float64]
    variances: NDArray[np.float64]  # of the values
    doubts: NDArray[np.float64]  # about how likely each is to be false

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))

    def only(self, chosen: NDArray[np.bool_] | NDArray[np.int64]) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))


def peel(
    y: NDArray[np.complex128],
    table: GainTable,
    noise: float,
    most_chance: float,
    known: Finds,
    refuted: NDArray[np.int64],
    cancels: bool,
) -> Finds:
    """The `known` phones, then those found once they are cancelled. No phone in `refuted` is found."""
    # Each slot gives at most one phone.
    columns: list[NDArray] = [
        np.concatenate([column, np.empty(y.size, column.dtype)]) for column in vars(known).values()
    ]
    lookup = table.entries, table.starts, table.gains.key, table.gains.degrees
    count = _peel(y.copy(), noise, most_chance, cancels, refuted, known.ids.size, *lookup, *columns)
    return Finds(*(column[:count] for column in columns))


@compiled(nogil=True)
def _peel(
    residual: NDArray[np.complex128],
    noise: float,
    most_chance: float,
    cancels: bool,
    refuted: NDArray[np.int64],
    known: int,
    entries: NDArray[np.int64],
    starts: NDArray[np.int64],
    key: np.uint64,
    degrees: NDArray[np.int64],
    ids: NDArray[np.int64],
    found_in: NDArray[np.int64],
    values: NDArray[np.float64],
    variances: NDArray[np.float64],
    chances: NDArray[np.float64],
) -> int:
    slots = residual.size
    errors, skews = np.full(slots, noise), np.zeros(slots, np.complex128)
    chosen, spent = np.empty(degrees.size, np.int64), np.zeros(slots, np.bool_)
    barred = set(refuted)
    for find in range(known):
        barred.add(ids[find])
        _cancel(ids[find], values[find], variances[find], key, degrees, chosen, residual, errors, skews)

    # A slot that changes is queued again. Only the entry with its latest chance counts.
    latest, matched = np.empty(slots), np.empty(slots, np.int64)
    queue = [(math.inf, 0)]
    changed, count = np.arange(slots), known
    while True:
        for each in changed:
            slot = int(each)
            latest[slot], matched[slot] = _match(slot, residual[slot], errors[slot], skews[slot], entries, starts, key)
            if latest[slot] < most_chance:
                heapq.heappush(queue, (float(latest[slot]), slot))
        changed = chosen[:0]
        chance, slot = heapq.heappop(queue)
        if chance == math.inf:
            return count
        phone = matched[slot]
        if chance != latest[slot] or spent[slot] or phone in barred:
            continue
        value, variance, _, _ = fit(residual[slot], gain_of(key, phone, slot), errors[slot], skews[slot])
        ids[count], found_in[count], chances[count] = phone, slot, chance
        values[count], variances[count] = value, variance
        count += 1
        spent[slot] = True
        barred.add(phone)
        if cancels:
            changed = chosen[: _cancel(phone, value, variance, key, degrees, chosen, residual, errors, skews)]


@kernel
def _match(
    slot: int,
    number: complex,
    error: float,
    skew: complex,
    entries: NDArray[np.int64],
    starts: NDArray[np.int64],
    key: np.uint64,
) -> tuple[float, int]:
    """The chance of the slot's best match, and its phone. The chance is huge if there is none."""
    best, best_phone, lines = 1e300, -1, starts[slot + 1] - starts[slot]
    if lines == 0 or power(number) < _OCCUPIED * error:
        return best, best_phone
    # No gain further off in phase can fit, and most slots are thus turned down without working out any.
    within_rad = math.pi / 2 * math.sqrt(_MOST_MISFIT * error / power(number))
    for phone in neighbours(entries, starts, slot, number, within_rad):
        if phone < 0:
            continue
        gain = gain_of(key, phone, slot)
        value, _, misfit, scale = fit(number, gain, error, skew)
        if misfit < _MOST_MISFIT:
            phase_error = math.sqrt(scale / (power(gain) * power(number)))
            chance = lines * phase_error * math.exp(misfit / 2)
            if chance < best and (chance < CERTAIN_CHANCE or abs(value) < _LARGEST_UNCERTAIN_VALUE):
                best, best_phone = chance, phone
    return best, best_phone


@kernel
def _cancel(
    phone: int,
    value: float,
    variance: float,
    key: np.uint64,
    degrees: NDArray[np.int64],
    chosen: NDArray[np.int64],
    residual: NDArray[np.complex128],
    errors: NDArray[np.float64],
    skews: NDArray[np.complex128],
) -> int:
    """Writes the phone's slots to `chosen`, and returns how many there are."""
    replicas = choose_slots(absorb(key, phone), degrees, residual.size, chosen)
    for replica in range(replicas):
        slot = chosen[replica]
        gain = gain_of(key, phone, slot)
        residual[slot] -= value * gain
        errors[slot] += variance * power(gain)
        skews[slot] += variance * gain * gain
    return replicas
