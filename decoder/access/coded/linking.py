"""Linking: finding the places that hold a track's other replicas.

A phone's slots follow from its message, which is not yet known. But its replicas carry the same coded bits, so each
correlates with what the others say. The idea is MARSALA's (Bui, Zidane, Lacan and Boucheret, 2015).
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from ..burst import BurstFormat, modulate
from ..vectors import inner, squared
from .antennas import whitened_gains
from .remains import Remains
from .tracks import NO_PLACE, Tracks, add_place, evidence, expect

# A partner with less evidence than this is not looked at again for the track's next place.
_POSSIBLE = -0.7


class Linker(Record):
    bursts: NDArray[np.float32]  # by pilot: the burst that a track expects
    shortlist: NDArray[np.int64]  # the slot and the pilot of each partner that still seems possible
    least_evidence: float


def new_linker(form: BurstFormat, least_evidence: float) -> Linker:
    shortlist = np.zeros((form.slots * form.pilots, 2), np.int64)
    return Linker(aligned_zeros((form.pilots, 2, form.symbols)), shortlist, least_evidence)


@inlined
def link(
    form: BurstFormat, remains: Remains, tracks: Tracks, linker: Linker, track: int, partners: NDArray[np.int64]
) -> None:
    """Add the likeliest of the `partners` to a track, one after another, while they show enough evidence."""
    while tracks.counts[track] < tracks.slots.shape[1]:
        expected = expect(form, tracks, track, np.int64(NO_PLACE))  # type: ignore
        for pilot in range(form.pilots):
            modulate(form, tracks.chips, pilot, linker.bursts[pilot])
        # The evidence is linear in what is seen and in the pilot's strength.
        base = evidence(form, tracks, 0.0, expected, 0.0)
        per_seen = (evidence(form, tracks, 1.0, expected, 0.0) - base) / expected
        per_strength = evidence(form, tracks, 0.0, expected, 1.0) - base
        best_slot, best_pilot, best_evidence, kept = NO_PLACE, 0, linker.least_evidence, 0
        for row in range(len(partners)):
            slot, pilot = partners[row, 0], partners[row, 1]
            if len(tracks.whitened) == 1:  # most of the method's time goes here
                seen = (
                    squared(inner(linker.bursts[pilot], remains.left[slot, 0])) * remains.factors[slot, 0, 0].real ** 2
                )
            else:
                seen = whitened_gains(linker.bursts[pilot], remains.left[slot], remains.factors[slot], tracks.whitened)
            shown = base + per_seen * seen + per_strength * remains.strengths[slot, pilot]
            if shown > _POSSIBLE and not _has_slot(tracks, track, slot):
                linker.shortlist[kept, 0], linker.shortlist[kept, 1] = slot, pilot
                kept += 1
                if shown > best_evidence:
                    best_slot, best_pilot, best_evidence = slot, pilot, shown
        if best_slot == NO_PLACE:
            return
        add_place(form, remains, tracks, track, best_slot, best_pilot)
        partners = linker.shortlist[:kept]


@subkernel
def _has_slot(tracks: Tracks, track: int, slot: int) -> bool:
    found = False
    for place in range(tracks.counts[track]):
        found |= tracks.slots[track, place] == slot
    return found
