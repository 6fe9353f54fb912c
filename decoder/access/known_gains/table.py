"""Every phone's gains, and the table that finds those nearest to a phase.

A lone sender leaves its slot on the line through its gain, so the slot's phase names it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.evolution import Replicas
from ...core.hashing import absorb, degree_table, draw, draw_for_slot
from ...core.kernel import kernel
from ...sparse.linear import list_replicas

# A table key is the slot, then the gain's phase as a share of half a turn.
_PHASE_BITS = 42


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
        self.gains, self.population = gains, population
        phones, slots, known = gains.bursts(np.arange(population))
        keys = np.empty(slots.size, np.int64)
        _fill_keys(slots, known, keys)
        order = np.argsort(keys)
        self.keys, self.phones = keys[order], phones[order].astype(np.int32)
        # Slot s has the entries from starts[s] up to starts[s + 1].
        self.starts = np.searchsorted(self.keys, np.arange(gains.slots + 1) << _PHASE_BITS)


@kernel
def gain_of(key: np.uint64, phone: int, slot: int) -> complex:
    word = draw_for_slot(absorb(key, phone), slot)
    size = math.sqrt(-math.log((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52))
    phase = math.tau * 2.0**-52 * np.int64(draw(word, 0) >> np.uint64(12))
    return complex(size * math.cos(phase), size * math.sin(phase))


@kernel
def neighbours(keys: NDArray[np.int64], starts: NDArray[np.int64], slot: int, number: complex) -> tuple[int, int]:
    """The entries on either side of this number's phase, in a slot that has any. Phases wrap at half a turn."""
    wanted, first, last = _table_key(slot, number), starts[slot], starts[slot + 1] - 1
    if not keys[first] <= wanted < keys[last]:
        return last, first
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if keys[middle] <= wanted else (first, middle)
    return first, last


@kernel
def _fill_gains(
    key: np.uint64, phones: NDArray[np.int64], slots: NDArray[np.int64], out: NDArray[np.complex128]
) -> None:
    for burst in range(out.size):
        out[burst] = gain_of(key, phones[burst], slots[burst])


@kernel
def _table_key(slot: int, number: complex) -> int:
    phase = int((math.atan2(number.imag, number.real) / math.pi + 1) * (1 << _PHASE_BITS))
    return (slot << _PHASE_BITS) | (phase & ((1 << _PHASE_BITS) - 1))


@kernel
def _fill_keys(slots: NDArray[np.int64], gains: NDArray[np.complex128], out: NDArray[np.int64]) -> None:
    for burst in range(out.size):
        out[burst] = _table_key(slots[burst], gains[burst])
