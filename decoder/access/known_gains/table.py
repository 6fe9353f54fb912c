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

# An entry of the table is a place, then a phone. Each slot has an equal run of the places, which spans half a turn of
# phase. At most about one gain in a million shares its place with another, and may then be missed in that slot.
_PLACES, _PHONE_BITS = 1 << 43, 20
_LAST_PHONE = (1 << _PHONE_BITS) - 1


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
    """Phones 0..population - 1 in each of their slots, sorted by slot and phase. It takes 8 bytes for each gain."""

    def __init__(self, gains: Gains, population: int) -> None:
        if not 0 <= population <= _LAST_PHONE + 1:
            raise ValueError(f"a table holds up to {_LAST_PHONE + 1:,} phones, got {population:,}")
        self.gains, self.population = gains, population
        phones, slots, known = gains.bursts(np.arange(population))
        self.entries = np.empty(slots.size, np.int64)
        _fill_entries(phones, slots, known, gains.slots, self.entries)
        self.entries.sort()
        # Slot s has the entries from starts[s] up to starts[s + 1].
        self.starts = np.concatenate([[0], np.bincount(slots, minlength=gains.slots).cumsum()])


@kernel
def gain_of(key: np.uint64, phone: int, slot: int) -> complex:
    word = draw_for_slot(absorb(key, phone), slot)
    size = math.sqrt(-math.log((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52))
    phase = math.tau * 2.0**-52 * np.int64(draw(word, 0) >> np.uint64(12))
    return complex(size * math.cos(phase), size * math.sin(phase))


@kernel
def neighbours(
    entries: NDArray[np.int64], starts: NDArray[np.int64], slot: int, number: complex, within_rad: float
) -> tuple[int, int]:
    """The phones on either side of this number's phase, in a slot that has any, or -1 for one that is not so near.

    Phases wrap at half a turn, since a value may be negative.
    """
    wanted, below, above = _entry(_LAST_PHONE, slot, number, starts.size - 1), starts[slot], starts[slot + 1] - 1
    if entries[below] <= wanted < entries[above]:
        while above - below > 1:
            # Phases are spread evenly, so interpolating reads far fewer entries than halving would.
            share = (wanted - entries[below]) / (entries[above] - entries[below])
            middle = min(below + 1 + int(share * (above - below - 1)), above - 1)
            below, above = (middle, above) if entries[middle] <= wanted else (below, middle)
    places = _PLACES // (starts.size - 1)
    reach = within_rad / math.pi * places + 1
    return _phone_near(int(entries[below]), wanted, places, reach), _phone_near(
        int(entries[above]), wanted, places, reach
    )


@kernel
def _phone_near(entry: int, wanted: int, places: int, reach: float) -> int:
    gap = abs((entry >> _PHONE_BITS) - (wanted >> _PHONE_BITS))
    return entry & _LAST_PHONE if min(gap, places - gap) <= reach else -1


@kernel
def _fill_gains(
    key: np.uint64, phones: NDArray[np.int64], slots: NDArray[np.int64], out: NDArray[np.complex128]
) -> None:
    for burst in range(out.size):
        out[burst] = gain_of(key, phones[burst], slots[burst])


@kernel
def _entry(phone: int, slot: int, number: complex, slots: int) -> int:
    places = _PLACES // slots
    phase = int((math.atan2(number.imag, number.real) / math.pi + 1) * places) % places
    return (slot * places + phase) << _PHONE_BITS | phone


@kernel
def _fill_entries(
    phones: NDArray[np.int64],
    slots: NDArray[np.int64],
    gains: NDArray[np.complex128],
    count: int,
    out: NDArray[np.int64],
) -> None:
    for burst in range(out.size):
        out[burst] = _entry(phones[burst], slots[burst], gains[burst], count)
