"""The method `combine`: adding up the replicas of packets that no one burst gives."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...codes import convolutional
from ...codes.list_viterbi import Trellis, decode_next, new_trellis
from ...core.kernel import inlined, kernel, subkernel
from ...core.record import Record
from ..message import parse_bits, spell_bits
from .burst import TAIL_SYMBOLS, PacketFormat, check_of, digest_of, place_replicas
from .cancellation import Fitter
from .filters import Filters
from .group import NO_MEMBER, Group, ask_code, demodulate, expect, fit_gains, new_group, refit, take_member
from .identification import Reader, highest, listen, score_carriers
from .linking import Linker, draw_templates, fill_shortlist, new_linker
from .peeling import LAG_SYMBOLS, STEP_SYMBOLS, PhoneTable, Window, admit, cancel_new

# An anchor's known symbols must still seem to hold this share of the power where they lie.
_ANCHOR_SHARE = 0.28
# A place joins the group if the energy along the expected burst lies this many standard deviations above the noise's.
_MEMBER_DEVIATIONS = 5.0
# A place whose first, rough correlation is under this is not listened to.
_ROUGH_SCORE = 4.0
# A failed anchor is tried again this much later, when more of its replicas have arrived and been cleared.
_RETRY_SYMBOLS = 3 * STEP_SYMBOLS
_PASSES, _LIST_SIZE = 3, 64
# A group is decoded from this certainty on. It gets a further pass if it has the least, and has gained this much.
_LISTED_CERTAINTY, _LEAST_CERTAINTY, _WORTH_A_PASS = 0.6, 0.35, 0.02
# The checks' coded bits must agree with the samples by this many standard deviations. Chance gives that once in 10^9.
_CHECK_DEVIATIONS = 6.0
_SPENT = -1e18


class Combiner(Record):
    group: Group
    linker: Linker
    paths: Trellis
    bits: NDArray[np.uint8]  # the id and the payload
    quantised: NDArray[np.int16]


def new_combiner(form: PacketFormat, reader: Reader, phases: int) -> Combiner:
    group, bits = new_group(form, reader), form.id_bits + form.payload_bits
    paths = new_trellis(bits, min(_LIST_SIZE, 2**bits))
    return Combiner(
        group, new_linker(form, phases), paths, np.zeros(bits, np.uint8), np.zeros(len(group.total), np.int16)
    )


@kernel
def combine(
    form: PacketFormat,
    window: Window,
    phones: PhoneTable,
    filters: Filters,
    reader: Reader,
    fitter: Fitter,
    combiner: Combiner,
    most_tries: int,
) -> tuple[int, int]:
    """Try the anchors that are due, strongest first. Return how many were tried, and how many gave a phone."""
    counts, found = window.counts[0], 0
    for tries in range(most_tries):
        row = _strongest_due(window)
        if row < 0:
            return tries, found
        anchor = window.anchors[row]
        members, turn = _gather(form, window, filters, reader, combiner, anchor)
        number, named, turn = _read(form, reader, combiner, members, anchor.mirrored, turn)
        turn = anchor.turn + (-turn if anchor.mirrored else turn)
        if number >= 0 and admit(form, window, phones, reader, number, anchor.time, turn, anchor.mirrored):
            phones.facts[(counts.found - 1) % len(phones.facts)].read_from = named
            cancel_new(window, phones, filters, fitter, number)
            found += 1
        anchor.due = counts.end + _RETRY_SYMBOLS
        if number >= 0 or members == 0:
            anchor.time = _SPENT
    return most_tries, found


@inlined
def _strongest_due(window: Window) -> int:
    """Its row, or -1. Anchors that are spent, or whose packets have settled, are forgotten first."""
    counts, anchors, best = window.counts[0], window.anchors, -1
    for row in range(counts.anchors - 1, -1, -1):
        if anchors[row].time < counts.end - LAG_SYMBOLS:
            counts.anchors -= 1
            anchors[row] = anchors[counts.anchors]
    for row in range(counts.anchors):
        if anchors[row].due <= counts.end and (best < 0 or anchors[row].score > anchors[best].score):
            best = row
    return best


@subkernel
def _gather(
    form: PacketFormat, window: Window, filters: Filters, reader: Reader, combiner: Combiner, anchor: Any
) -> tuple[int, float]:
    """Fill the group. Return its size, which is 0 if the anchor is not there, and its turn beyond the anchor's."""
    group, linker, antennas, mirrored = combiner.group, combiner.linker, len(reader.heard), anchor.mirrored
    time, first = anchor.time - window.counts[0].origin, int(np.int64(0))  # no literal, which would compile twice
    _listen(window, filters, reader, anchor, anchor.channel, time)
    take_member(group, reader, first, first, anchor.channel)
    carrier_scores, members = group.carrier_scores, first + 1
    for offset in range(len(reader.scores)):
        carrier_scores[offset] = reader.scores[offset]
    if not carrier_scores[highest(carrier_scores)] > antennas + _ANCHOR_SHARE * len(reader.known_at):
        return first, 0.0
    turn, group.from_code[:] = reader.turns[highest(carrier_scores)], 0
    refit(form, group, reader.ramp, members, turn)
    expect(form, group, members, np.int64(NO_MEMBER))  # type: ignore
    draw_templates(linker, filters, group, time, anchor.turn + (-turn if mirrored else turn), mirrored)
    fill_shortlist(form, window, linker, time, anchor.channel)
    for rank in range(len(linker.scores)):
        if members == len(group.cells) or linker.scores[rank] < _ROUGH_SCORE:
            break
        cell, channel = int(linker.places[rank, 0]), int(linker.places[rank, 1])
        _listen(window, filters, reader, anchor, channel, linker.places[rank, 2])
        take_member(group, reader, members, cell, channel)
        seen, expected, _, _ = fit_gains(group, reader.ramp, members)
        if seen > antennas + _MEMBER_DEVIATIONS * math.sqrt(antennas):
            demodulate(form, group, members, seen, expected)
            members += 1
            # One burst's pilots often point to a wrong carrier, and several bursts' seldom.
            for offset in range(len(reader.scores)):
                carrier_scores[offset] += reader.scores[offset]
            turn = refit(form, group, reader.ramp, members, reader.turns[highest(carrier_scores)])
            expect(form, group, members, np.int64(NO_MEMBER))  # type: ignore
    return members, turn


@subkernel
def _listen(window: Window, filters: Filters, reader: Reader, anchor: Any, channel: int, time: float) -> None:
    """Filter out a burst on about the anchor's carrier, and score the carriers around that."""
    listen(reader, filters, window.samples[channel], time, anchor.turn, anchor.mirrored)
    score_carriers(reader.heard, reader.weights, reader.known_at, reader.templates, reader.fits, reader.scores)


@subkernel
def _read(
    form: PacketFormat, reader: Reader, combiner: Combiner, members: int, mirrored: bool, turn: float
) -> tuple[int, int, float]:
    """What `_verify` says of the group's message, and a better turn. The checks are too weak to decode themselves."""
    group, before = combiner.group, 0.0
    for _ in range(_PASSES if members > 1 else 0):
        turn = refit(form, group, reader.ramp, members, turn)
        certainty = ask_code(group, members)
        if certainty > _LISTED_CERTAINTY:
            convolutional.quantise(group.total, combiner.quantised)
            for rank in range(len(combiner.paths.least)):
                decode_next(combiner.quantised, combiner.paths, rank, combiner.bits)
                parse_bits(combiner.bits, form.id_bits, form.payload_bits, reader.words)
                number, named = _verify(form, group, reader, members, mirrored)
                if number >= 0:
                    return number, named, turn
        if certainty < max(before + _WORTH_A_PASS, _LEAST_CERTAINTY):
            break
        before = certainty
    return -1, 0, turn


@subkernel
def _verify(form: PacketFormat, group: Group, reader: Reader, members: int, mirrored: bool) -> tuple[int, int]:
    """Which replica of the message in `reader.words` the anchor is, or -1, and a bit for each replica in the group.

    The hash must put replicas at the anchor and at another member, and their checks must show in the samples there.
    """
    digest, codeword, stride = digest_of(form, reader.words), reader.codeword, form.symbols + 2 * TAIL_SYMBOLS
    count, delays, channels = place_replicas(form, digest, codeword.places), codeword.places[0], codeword.places[1]
    for number in range(count):
        named, agreed, squares = 0, 0.0, 1e-30
        # The anchor comes last, so that a message which puts no other member in its place costs no encoding.
        for member in range(members - 1, -1, -1):
            channel = form.hops - 1 - group.channels[member] if mirrored else group.channels[member]
            for replica in range(count if member or named else 0):
                if delays[replica] - delays[number] == group.cells[member] * stride and channels[replica] == channel:
                    named |= 1 << replica
                    spell_bits(reader.words, form.id_bits, form.payload_bits, check_of(digest, replica), codeword.bits)
                    convolutional.encode(codeword.bits, codeword.coded)
                    soft = group.soft[member]
                    for bit in range(group.shared_bits, len(soft) - 1):
                        agreed += soft[bit] * (1 - 2 * np.int64(codeword.coded[bit]))
                        squares += soft[bit] ** 2
        if named >> number & 1 and agreed > _CHECK_DEVIATIONS * math.sqrt(squares):
            return number, named
    return -1, 0
