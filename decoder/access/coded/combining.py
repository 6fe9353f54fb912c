"""The method `combine`: where peeling stalls, each strong place is linked to its replicas, and their sum is decoded."""

import numpy as np
from numpy.typing import NDArray

from ...core.kernel import inlined, kernel
from ...core.record import Record
from .cancellation import power_left
from .peeling import PHONES, State, peel_on
from .reading import NEW_PHONE, Reader, Trouble, new_reader, read
from .remains import list_places, may_hold_partner, new_remains, survey, take_strongest
from .tracks import add_place, new_tracks

_TROUBLE = Trouble(passes=3, link_evidence=3.0, least_ebn0=0.7, listed_certainty=0.75, list_size=64)
_ANCHOR_DEVIATIONS, _PARTNER_DEVIATIONS = 2.0, 0.0
# Peeling is far cheaper, so it goes on as soon as this many phones have been found.
_PHONES_A_ROUND = 4

# Work is counted in partners correlated, and the rest of an anchor's try takes as long as this many.
_WORK_OF_A_TRY = 1000
# A frame may take this much for each slot, and more for each phone found, so an overloaded one is soon given up.
_WORK_FOR_A_SLOT, _WORK_FOR_A_PHONE = 3000, 12_000
# This most for each slot keeps one antenna faster than the air. Each further antenna, up to the fourth, adds as much.
_MOST_WORK_FOR_A_SLOT = 8000


class _Tried(Record):
    at_power: NDArray[np.float32]  # by slot: as it was last surveyed, or 0
    places: NDArray[np.bool_]  # by slot and pilot: since then


class Combining:
    def __init__(self, state: State, added_slots: dict[int, list[int]]) -> None:
        """`added_slots` gets the slots that were added up for each phone that is found."""
        form, antennas = state.form, len(state.guard)
        remains = new_remains(state, False, _ANCHOR_DEVIATIONS, _PARTNER_DEVIATIONS)
        self._reader = new_reader(state, remains, new_tracks(form, antennas, 1, 1.0), _TROUBLE)
        self._state, self._added_slots, self._work = state, added_slots, 0
        self._tried = _Tried(np.zeros(form.slots, np.float32), np.zeros((form.slots, form.pilots), np.bool_))
        # Load the kernel now, and not when a live source's first slot is stuck.
        _try_anchors(state, self._reader, self._tried, 0)

    def start(self) -> None:
        """Allow a frame's worth of work."""
        self._work = 0
        self._tried.at_power[:] = 0

    def run(self) -> bool:
        """Combine and peel in turn, until neither finds more or the work is used up. Return whether any was found."""
        state, first, all_tried = self._state, self._state.counts[PHONES], True
        self._tried.places[:] = False
        while (allowed := self._allowed_work() - self._work) > 0:
            found, work = _try_anchors(state, self._reader, self._tried, allowed)
            self._work += work
            if found:
                admit_found(state, self._reader, found, self._added_slots)
            elif all_tried:
                break
            else:
                # An anchor is tried again when its own slot changes, but its partners' may have changed too.
                self._tried.places[:] = False
            all_tried = not found
        return bool(state.counts[PHONES] > first)

    def _allowed_work(self) -> int:
        slots, times = self._state.form.slots, min(len(self._state.guard), 4)
        earned = slots * _WORK_FOR_A_SLOT + int(self._state.counts[PHONES]) * _WORK_FOR_A_PHONE
        return times * min(earned, slots * _MOST_WORK_FOR_A_SLOT)


def admit_found(state: State, reader: Reader, found: int, added_slots: dict[int, list[int]]) -> None:
    """Note which slots gave the phones that the reader has just found, and go on peeling from them."""
    first = int(state.counts[PHONES])
    for phone, slots in enumerate(reader.added_slots[first : first + found].tolist(), first):
        if slots[1] >= 0:
            added_slots[phone] = sorted(slot for slot in slots if slot >= 0)
    peel_on(state, combined=found)


@kernel
def _try_anchors(state: State, reader: Reader, tried: _Tried, allowed_work: int) -> tuple[int, int]:
    """Strongest first. Return how many phones were found, and the work that it took."""
    form, remains, tracks, track = state.form, reader.remains, reader.tracks, int(np.int64(0))
    for slot in range(form.slots):
        power = np.float32(power_left(state.slots.power, slot))
        if may_hold_partner(state, slot) and tried.at_power[slot] != power:
            survey(state, remains, slot)
            tried.at_power[slot], tried.places[slot, :] = power, False
    anchors, partners = list_places(state, remains)
    untried = 0
    for row in range(anchors):
        slot, pilot = remains.anchors[row, 0], remains.anchors[row, 1]
        remains.anchors[untried, 0], remains.anchors[untried, 1] = slot, pilot
        untried += not tried.places[slot, pilot]
    found, work = int(np.int64(0)), 0  # not a literal, or Numba compiles its callees twice
    for left in range(untried, 0, -1):
        if found == _PHONES_A_ROUND or work >= allowed_work:
            break
        slot, pilot = take_strongest(remains, left)
        if not _will_change(state, slot, found):
            tried.places[slot, pilot], tracks.counts[track] = True, 0
            add_place(form, remains, tracks, track, slot, pilot)
            found += read(state, reader, track, remains.partners[:partners], found) == NEW_PHONE
            work += _WORK_OF_A_TRY + partners
    return found, work


@inlined
def _will_change(state: State, slot: int, waiting: int) -> bool:
    """Whether one of the phones that wait to be cancelled is in this slot."""
    changes = False
    for phone in range(state.counts[PHONES], state.counts[PHONES] + waiting):
        for other in state.phones.slots[phone]:
            changes |= other == slot
    return changes
