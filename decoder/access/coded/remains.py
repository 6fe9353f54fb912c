"""What peeling left in the slots, and which pilots stand out there.

A *place* is a slot and a pilot. Its *strength* is the pilot's energy against everything in the slot, and noise alone
gives 1 for each antenna. An *anchor* is a strong place, from which a phone's other replicas are sought among the
*partners*, which may be weaker.
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...core.kernel import subkernel
from ...core.record import Record
from ..vectors import energy
from .antennas import factorise_slot, pilot_strengths
from .peeling import State

# A slot's power must lie this many standard errors above the noise for it to hold an anchor, and a partner.
# So a frame that peeling has cleared costs almost nothing.
_ANCHOR_EXCESS, _PARTNER_EXCESS = 2.2, 0.5
# An anchor's strength lies this many standard deviations above the noise's, unless its slot is stuck.
_LONE_ANCHOR = 2.0


class Remains(Record):
    left: NDArray[np.float32]  # by slot, antenna, I or Q, symbol: the residual itself, or a copy to cancel softly in
    power: NDArray[np.float32]  # by slot and antenna
    factors: NDArray[np.complex128]  # by slot: of the antennas' covariance
    strengths: NDArray[np.float64]  # by slot and pilot
    anchors: NDArray[np.int64]  # a slot and a pilot in each row
    partners: NDArray[np.int64]
    least_anchor: float  # the strength of an anchor in a stuck slot
    least_partner: float


def new_remains(state: State, own_copy: bool, anchor_deviations: float, partner_deviations: float) -> Remains:
    """The gates are in standard deviations of a strength above the noise's."""
    form, slots, antennas = state.form, state.slots, len(state.guard)
    return Remains(
        aligned_zeros(slots.residual.shape) if own_copy else slots.residual,
        np.zeros_like(slots.power),
        np.zeros((form.slots, antennas, antennas), np.complex128),
        np.zeros((form.slots, form.pilots)),
        np.zeros((form.slots * form.pilots, 2), np.int64),
        np.zeros((form.slots * form.pilots, 2), np.int64),
        # Several antennas carry more bursts than there are pilots, so that no pilot stands out as far.
        antennas + anchor_deviations * antennas**-0.1,
        antennas + partner_deviations * antennas**0.5,
    )


@subkernel
def survey(state: State, remains: Remains, slot: int) -> None:
    """Measure what is left in a slot, and its pilots' strengths."""
    form, left, power, strengths = state.form, remains.left[slot], remains.power[slot], remains.strengths[slot]
    free_symbols = max(form.symbols - state.slots.member_count[slot], 1)
    for antenna in range(len(left)):
        power[antenna] = energy(left[antenna]) / free_symbols
    factorise_slot(left, power, free_symbols, state.scratch.combiner.noise, 0.0, 0.0, remains.factors[slot])
    pilot_strengths(form.pilot_symbols, left, remains.factors[slot], state.scratch.pilot_gains, strengths)
    for pilot in range(form.pilots):
        strengths[pilot] /= form.pilots


@subkernel
def may_hold_partner(state: State, slot: int) -> bool:
    return state.excess[slot] > _PARTNER_EXCESS


@subkernel
def list_places(state: State, remains: Remains) -> tuple[int, int]:
    """Write the anchors and the partners of slots that have been surveyed, and return how many there are of each."""
    anchors, partners, antennas = 0, 0, len(state.guard)
    for slot in range(state.form.slots):
        least_anchor = remains.least_anchor if state.hiding[slot] else antennas + _LONE_ANCHOR * np.sqrt(antennas)
        for pilot in range(state.form.pilots if may_hold_partner(state, slot) else 0):
            if remains.strengths[slot, pilot] > remains.least_partner:
                remains.partners[partners, 0], remains.partners[partners, 1] = slot, pilot
                partners += 1
            if remains.strengths[slot, pilot] > least_anchor and state.excess[slot] > _ANCHOR_EXCESS:
                remains.anchors[anchors, 0], remains.anchors[anchors, 1] = slot, pilot
                anchors += 1
    return anchors, partners


@subkernel
def take_strongest(remains: Remains, count: int) -> tuple[int, int]:
    """The slot and the pilot of the strongest of the first `count` anchors. The last of those takes its row."""
    anchors, best, strongest = remains.anchors, 0, -1.0
    for row in range(count):
        if remains.strengths[anchors[row, 0], anchors[row, 1]] > strongest:
            best, strongest = row, remains.strengths[anchors[row, 0], anchors[row, 1]]
    slot, pilot = anchors[best, 0], anchors[best, 1]
    anchors[best, 0], anchors[best, 1] = anchors[count - 1, 0], anchors[count - 1, 1]
    return slot, pilot
