"""Reading a track: linking, fitting and decoding in turn, until it gives a phone or stops improving."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...codes import convolutional, polar_list
from ...codes.list_viterbi import Trellis, decode_next, new_trellis
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from ..burst import encode_chips
from .identification import LAST_LIST_SIZE
from .linking import Linker, link, new_linker
from .peeling import BASIS_ROWS, FRAME, PHONES, State
from .remains import Remains
from .tracks import Tracks, ask_code, refit
from .verification import is_confirmed, is_sent_at, passes_check

UNREAD, NEW_PHONE, KNOWN_PHONE = range(3)
# A place with less evidence than this is dropped from its track.
_KEPT_EVIDENCE = 1.0
# A further pass is made only while the last one made the bits this much surer.
_WORTH_A_PASS = 0.02
# The polar code gives no means, so its bits count as sure at this Eb/N0, as a ratio, and less so below.
_POLAR_SURE_EBN0 = 1.6


class Trouble(NamedTuple):
    """How much is taken over a track."""

    passes: int
    link_evidence: float
    least_ebn0: float  # as a ratio, of its places together; below this it is not passed through the code
    listed_certainty: float  # the mean square of its bits' means, from which on it is decoded
    list_size: int


class Reader(Record):
    remains: Remains
    tracks: Tracks
    linker: Linker
    trellis: Trellis
    added_slots: NDArray[np.int64]  # by phone: those of its track that proved to be its own, padded with -1
    passes: int
    least_ebn0: float
    listed_certainty: float


def new_reader(state: State, remains: Remains, tracks: Tracks, trouble: Trouble) -> Reader:
    form = state.form
    # In a small frame a wrong codeword easily names the track's places, so it gets a short list.
    list_size = min(trouble.list_size, max(form.slots * form.pilots // (6 * len(form.degree_table)), 1))
    return Reader(
        remains,
        tracks,
        new_linker(form, trouble.link_evidence),
        new_trellis(state.scratch.bits.size, list_size),
        np.zeros((len(state.phones.words), tracks.slots.shape[1]), np.int64),
        trouble.passes,
        trouble.least_ebn0,
        trouble.listed_certainty,
    )


@inlined
def read(state: State, reader: Reader, track: int, partners: NDArray[np.int64], waiting: int) -> int:
    """A new phone is written to the row after those that were admitted and the `waiting` ones, which are not yet."""
    form, phones, remains, tracks, scratch = state.form, state.phones, reader.remains, reader.tracks, state.scratch
    phone, before = state.counts[PHONES] + waiting, 0.0
    if state.counts[BASIS_ROWS] + (waiting + 1) * form.degree_table.size > len(state.slots.basis):
        return UNREAD
    for number in range(reader.passes):
        link(form, remains, tracks, reader.linker, track, partners)
        if number or tracks.counts[track] > 1:
            refit(form, remains, tracks, track, _KEPT_EVIDENCE)
        ebn0 = 0.0
        for place in range(tracks.counts[track]):
            ebn0 += tracks.sinrs[track, place] * (form.symbols - form.pilots) / scratch.bits.size
        if ebn0 < reader.least_ebn0:
            break
        certainty = ask_code(form, tracks, track)
        certainty = ebn0 / _POLAR_SURE_EBN0 if form.polar_positions.size else certainty
        if certainty > reader.listed_certainty and _decode(state, reader, scratch.paths, track, phone):
            for other in range(phone):
                if phones.digest[other] == phones.digest[phone]:
                    return KNOWN_PHONE
            return NEW_PHONE if _has_room(state, phone) else KNOWN_PHONE
        if certainty < before + _WORTH_A_PASS:
            break
        before = certainty
    return UNREAD


@inlined
def _has_room(state: State, phone: int) -> bool:
    """Whether the slot that gave a phone can cancel it, after the waiting phones that are sent there too."""
    slot = state.phones.found_in[phone]
    members = state.slots.member_count[slot]
    for waiting in range(state.counts[PHONES], phone):
        for other in state.phones.slots[waiting]:
            members += other == slot
    return members < state.slots.members.shape[1]


@subkernel
def _decode(state: State, reader: Reader, paths: polar_list.Paths | None, track: int, phone: int) -> bool:
    """Go through the likeliest messages of the track's `total`."""
    scratch, list_size = state.scratch, len(reader.trellis.least)
    if paths is None:
        convolutional.quantise(reader.tracks.total, scratch.quantised)
        for rank in range(list_size):
            decode_next(scratch.quantised, reader.trellis, rank, scratch.bits)
            if _is_verified(state, reader, track, phone):
                return True
        return False
    alive = polar_list.decode(reader.tracks.total, min(list_size, LAST_LIST_SIZE), paths)
    for _ in range(alive):
        polar_list.take_best(paths, alive, scratch.bits)
        if _is_verified(state, reader, track, phone):
            return True
    return False


@inlined
def _is_verified(state: State, reader: Reader, track: int, phone: int) -> bool:
    """The check must hold. The hash must name two of the track's places, or else one and others that show the phone."""
    form, phones, tracks, scratch = state.form, state.phones, reader.tracks, state.scratch
    if not passes_check(form, phones, scratch.bits, state.counts[FRAME], phone):
        return False
    named, strongest = 0, -1.0
    reader.added_slots[phone, :] = -1
    for place in range(tracks.counts[track]):
        slot = tracks.slots[track, place]
        if is_sent_at(form, phones, phone, slot, tracks.pilots[track, place]):
            reader.added_slots[phone, named] = slot
            named += 1
            if tracks.sinrs[track, place] > strongest:
                phones.found_in[phone], strongest = slot, tracks.sinrs[track, place]
    phones.turn_rad[phone] = 0
    encode_chips(form, scratch.bits, scratch.coded, phones.chips[phone])
    if named != 1:
        return named > 1
    return is_confirmed(
        form, state.slots, phones, scratch.combiner, scratch.burst, phones.found_in[phone], phone, np.bool_(True)
    )
