"""The cell of Cai's Figure 3.10: a base station that knows the gain of every phone in every slot.

A slot is one complex number, the sum of gain times real value over its senders. A lone sender leaves it on the line
through its gain, so its phase is looked up in a table of all the phones that could have sent there.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled
from ..core.evolution import Replicas
from ..core.hashing import absorb, choose_slots, degree_table, draw, draw_for_slot
from ..core.kernel import kernel
from ..core.outcome import EMPTY, RESOLVED, STUCK, Outcome
from ..core.worklist import new_worklist, put, take
from ..sparse.linear import list_replicas, power

# Gains and values are about 1. A slot below this holds only the errors of cancelling.
_EMPTY_POWER = 1e-12
# The chance that a mixture lies as close to one of its slot's gains as a lone sender must.
_FALSE_MATCH = 1e-6
# A table key is the slot, then the gain's phase as a share of half a turn.
_PHASE_BITS = 42


def least_snr_db(gains_per_slot: float) -> int:
    """For a value of 1: the SNR at which noise is a tenth of the phase error that a match allows.

    >>> least_snr_db(1_000_000 * 3 / 225)
    219
    """
    return math.ceil(20 - 20 * math.log10(_FALSE_MATCH * math.pi / 2 / max(gains_per_slot, 1)))


class Gains:
    """Every phone's slots, and an independent complex Gaussian gain of unit power in each. The key fixes both."""

    def __init__(self, key: int, slots: int, replicas: Replicas) -> None:
        self.key, self.slots, self.degrees = np.uint64(key), slots, degree_table(replicas)

    def bursts(self, ids: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.complex128]]:
        """Each burst's sender (a position in `ids`), slot and gain, ordered by sender."""
        senders, slots = list_replicas(ids, self.key, self.degrees, self.slots)
        gains = np.empty(slots.size, np.complex128)
        _fill_gains(self.key, ids[senders], slots, gains)
        return senders, slots, gains


class GainTable:
    """The gains of phones 0..population - 1, sorted by slot and phase. It takes 12 bytes for each."""

    def __init__(self, gains: Gains, population: int) -> None:
        self._gains = gains
        phones, slots, known = gains.bursts(np.arange(population))
        keys = np.empty(slots.size, np.int64)
        _fill_keys(slots, known, keys)
        order = np.argsort(keys)
        self._keys, self._phones = keys[order], phones[order].astype(np.int32)
        self._closest_phases = _FALSE_MATCH * math.pi / 2 / np.maximum(np.bincount(slots, minlength=gains.slots), 1)

    def decode(self, y: NDArray[np.complex128]) -> Outcome:
        gains, residual = self._gains, np.array(y, np.complex128)
        if residual.shape != (gains.slots,):
            raise ValueError(f"a frame must have {gains.slots} measurements, got shape {residual.shape}")
        ids, values, found_in = _peel(
            residual, self._keys, self._phones, self._closest_phases, gains.key, gains.degrees
        )
        states = np.where(np.abs(y) ** 2 > _EMPTY_POWER, RESOLVED, EMPTY).astype(np.uint8)
        states[np.abs(residual) ** 2 > _EMPTY_POWER] = STUCK
        # The error in a phone's value is left on its own gains, so it can be found again with a correction.
        _, firsts, finds = np.unique(ids, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        totals = np.bincount(finds, values).astype(np.float64)
        ids, found_in = ids[firsts[order]], found_in[firsts[order]]
        senders, slots, _ = gains.bursts(ids)
        replicas = np.full((ids.size, gains.degrees.size), -1)
        replicas[senders, np.arange(senders.size) - np.searchsorted(senders, senders)] = slots
        return Outcome({"id": ids, "value": totals[order], "slot": found_in}, states, replicas)


@kernel
def _gain(key: np.uint64, phone: int, slot: int) -> complex:
    word = draw_for_slot(absorb(key, phone), slot)
    size = math.sqrt(-math.log((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52))
    phase = math.tau * 2.0**-52 * np.int64(draw(word, 0) >> np.uint64(12))
    return complex(size * math.cos(phase), size * math.sin(phase))


@kernel
def _fill_gains(
    key: np.uint64, phones: NDArray[np.int64], slots: NDArray[np.int64], out: NDArray[np.complex128]
) -> None:
    for burst in range(out.size):
        out[burst] = _gain(key, phones[burst], slots[burst])


@kernel
def _table_key(slot: int, number: complex) -> int:
    phase = int((math.atan2(number.imag, number.real) / math.pi + 1) * (1 << _PHASE_BITS))
    return (slot << _PHASE_BITS) | (phase & ((1 << _PHASE_BITS) - 1))


@kernel
def _fill_keys(slots: NDArray[np.int64], gains: NDArray[np.complex128], out: NDArray[np.int64]) -> None:
    for burst in range(out.size):
        out[burst] = _table_key(slots[burst], gains[burst])


@kernel
def _nearest(keys: NDArray[np.int64], wanted: int) -> int:
    low, high = 0, keys.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if keys[middle] <= wanted else (low, middle)
    return low if wanted - keys[low] < keys[high] - wanted else high


@compiled(nogil=True)
def _peel(
    residual: NDArray[np.complex128],
    keys: NDArray[np.int64],
    phones: NDArray[np.int32],
    closest_phases: NDArray[np.float64],
    key: np.uint64,
    degrees: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
    slots = residual.size
    ids, values, found_in = np.empty(slots, np.int64), np.empty(slots), np.empty(slots, np.int64)
    chosen, work = np.empty(degrees.size, np.int64), new_worklist(slots)
    for slot in range(slots):
        put(work, slot)
    found = 0
    while found < slots:
        slot: int = take(work)
        if slot < 0:
            break
        if power(residual[slot]) <= _EMPTY_POWER:
            continue
        entry = _nearest(keys, _table_key(slot, residual[slot]))
        phone = phones[entry]
        gain = _gain(key, phone, slot)
        ratio = residual[slot] * gain.conjugate()
        if keys[entry] >> _PHASE_BITS != slot or not abs(ratio.imag) < closest_phases[slot] * abs(ratio.real):
            continue
        ids[found], values[found], found_in[found] = phone, ratio.real / power(gain), slot
        for replica in range(choose_slots(absorb(key, phone), degrees, slots, chosen)):
            residual[chosen[replica]] -= values[found] * _gain(key, phone, chosen[replica])
            put(work, chosen[replica])
        found += 1
    return ids[:found], values[:found], found_in[:found]
