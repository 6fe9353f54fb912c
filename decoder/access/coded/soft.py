"""The method `soft`: tracks that cannot be decoded are kept, and cancelled as far as their bits are known.

That lowers the interference on the other tracks, which in turn become surer. This is the turbo principle of multiuser
detection, with the tracks standing in for a list of who sent where.
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...core.kernel import inlined, kernel, subkernel
from ...core.record import Record
from ..burst import modulate
from ..vectors import inner, rescale, subtract
from .combining import admit_found
from .peeling import PHONES, State
from .reading import KNOWN_PHONE, NEW_PHONE, Reader, Trouble, new_reader, read
from .remains import list_places, new_remains, survey, take_strongest
from .tracks import add_place, ask_code, expect, new_tracks, refit

_TROUBLE = Trouble(passes=1, link_evidence=5.0, least_ebn0=0.4, listed_certainty=0.85, list_size=128)
_ANCHOR_DEVIATIONS, _PARTNER_DEVIATIONS = 1.0, -0.6
# Tracks that lean harder toward their guesses cancel more, and the wrong ones are dropped in time.
_BOLDNESS = 1.4
# In each round a track's worst place is sought anew, unless it has this much evidence.
_SURE_EVIDENCE = 12.0
# A track that has given no phone in so many rounds may be holding on to a wrong codeword, so it is dropped.
_TRACK_ROUNDS = 10
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 300, 20
# A round correlates at most this many partners for each slot, which matters only in frames of many more slots.
_ROUND_WORK_FOR_A_SLOT = 6000
_TRACKS_FOR_A_SLOT, _MOST_TRACK_SYMBOLS = 4, 1 << 23


class _Cancelled(Record):
    bursts: NDArray[np.float32]  # by track, place, I or Q, symbol: the means that were cancelled
    gains: NDArray[np.complex64]  # by track, place and antenna
    rounds: NDArray[np.int64]  # by track: how long it has been kept


class SoftCancelling:
    def __init__(self, state: State, added_slots: dict[int, list[int]]) -> None:
        """`added_slots` gets the slots that were added up for each phone that is found."""
        form, antennas = state.form, len(state.guard)
        count = min(form.slots * _TRACKS_FOR_A_SLOT * min(antennas, 3), _MOST_TRACK_SYMBOLS // form.symbols // 3)
        tracks = new_tracks(form, antennas, count, _BOLDNESS)
        remains = new_remains(state, True, _ANCHOR_DEVIATIONS, _PARTNER_DEVIATIONS)
        self._state, self._reader, self._added_slots = state, new_reader(state, remains, tracks, _TROUBLE), added_slots
        self._cancelled = _Cancelled(
            aligned_zeros((*tracks.slots.shape, 2, form.symbols)),
            np.zeros((*tracks.slots.shape, antennas), np.complex64),
            np.zeros(count, np.int64),
        )
        # Load the kernel now, and not when a live source's first slot is stuck.
        _round(state, self._reader, self._cancelled)

    def run(self) -> bool:
        """Go round while slots are stuck and phones keep coming. Return whether any was found."""
        state, first, idle_rounds = self._state, self._state.counts[PHONES], 0
        self._reader.tracks.counts[:] = 0
        for _ in range(_MOST_ROUNDS):
            if idle_rounds == _MOST_IDLE_ROUNDS or not state.hiding.any():
                break
            found = _round(state, self._reader, self._cancelled)
            idle_rounds = 0 if found else idle_rounds + 1
            if found:
                admit_found(state, self._reader, found, self._added_slots)
        return bool(state.counts[PHONES] > first)


@kernel
def _round(state: State, reader: Reader, cancelled: _Cancelled) -> int:
    """Read each track again, then start new ones on the anchors. Return how many phones were found."""
    form, tracks, remains = state.form, reader.tracks, reader.remains
    _start_from_residual(state, reader, cancelled)
    anchors, partner_count = list_places(state, remains)
    partners, reads_left = remains.partners[:partner_count], form.slots * _ROUND_WORK_FOR_A_SLOT // (partner_count + 1)
    found = int(np.int64(0))  # not a literal, or Numba compiles its callees twice
    for track in range(len(tracks.counts)):
        if tracks.counts[track]:
            _restore(state, reader, cancelled, track)
            if refit(form, remains, tracks, track, _SURE_EVIDENCE):
                ask_code(form, tracks, track)
            found += _follow(state, reader, cancelled, track, partners, found)
            reads_left -= 1
    for track in range(len(tracks.counts)):
        while not tracks.counts[track] and anchors and reads_left > 0:
            slot, pilot = take_strongest(remains, anchors)
            anchors -= 1
            # A track that was started a moment ago may have cancelled this pilot.
            if remains.strengths[slot, pilot] > remains.least_anchor:
                cancelled.rounds[track] = 0
                add_place(form, remains, tracks, track, slot, pilot)
                found += _follow(state, reader, cancelled, track, partners, found)
                reads_left -= 1
    return found


@subkernel
def _follow(
    state: State, reader: Reader, cancelled: _Cancelled, track: int, partners: NDArray[np.int64], waiting: int
) -> bool:
    """Read a track, then cancel it or drop it. Return whether it gave a new phone."""
    outcome, counts = read(state, reader, track, partners, waiting), reader.tracks.counts
    cancelled.rounds[track] += 1
    is_kept = outcome != KNOWN_PHONE and counts[track] > 1 and cancelled.rounds[track] <= _TRACK_ROUNDS
    if is_kept:
        _cancel(state, reader, cancelled, track)
    if outcome == NEW_PHONE or not is_kept:
        counts[track] = 0
    return outcome == NEW_PHONE


@inlined
def _start_from_residual(state: State, reader: Reader, cancelled: _Cancelled) -> None:
    """Cancel the tracks from what peeling has left by now, and fit the decoded phones' gains again beside them."""
    slots, left, tracks, antennas = state.slots, reader.remains.left, reader.tracks, len(state.guard)
    for slot in range(len(left)):
        for antenna in range(antennas):
            rescale(slots.residual[slot, antenna], np.float32(1), left[slot, antenna])
    for track in range(len(tracks.counts)):
        for place in range(tracks.counts[track]):
            slot, burst = tracks.slots[track, place], cancelled.bursts[track, place]
            for antenna in range(antennas):
                subtract(left[slot, antenna], cancelled.gains[track, place, antenna], burst)
    for slot in range(len(left)):
        for row in slots.basis_row[slot, : slots.cancelled_count[slot]]:
            for antenna in range(antennas):
                subtract(left[slot, antenna], inner(slots.basis[row], left[slot, antenna]), slots.basis[row])
        survey(state, reader.remains, slot)


@inlined
def _restore(state: State, reader: Reader, cancelled: _Cancelled, track: int) -> None:
    tracks, remains = reader.tracks, reader.remains
    for place in range(tracks.counts[track]):
        slot, burst = tracks.slots[track, place], cancelled.bursts[track, place]
        for antenna in range(len(state.guard)):
            subtract(remains.left[slot, antenna], -cancelled.gains[track, place, antenna], burst)
        survey(state, remains, slot)


@inlined
def _cancel(state: State, reader: Reader, cancelled: _Cancelled, track: int) -> None:
    form, tracks, remains = state.form, reader.tracks, reader.remains
    for place in range(tracks.counts[track]):
        slot, burst = tracks.slots[track, place], cancelled.bursts[track, place]
        expected = expect(form, tracks, track, place)
        modulate(form, tracks.chips, tracks.pilots[track, place], burst)
        for antenna in range(len(state.guard)):
            gain = np.complex64(inner(burst, remains.left[slot, antenna]) / expected)
            cancelled.gains[track, place, antenna] = gain
            subtract(remains.left[slot, antenna], gain, burst)
        survey(state, remains, slot)
