"""Planning a further effort on a frame whose slots stay stuck: which slots to peel again, and on how many carriers."""

import numpy as np
from numpy.typing import NDArray

from ..burst import BurstFormat
from .cancellation import Phones, Slots
from .identification import CARRIER_STEP_RAD
from .spreads import Spreads, carrier_spread_rad, learn_spreads, move_carriers

# The spreads are learnt from at least this many phones, if so many were found.
_WITNESSES = 16
# The search reaches this many times as far as the carriers found so far lie, root mean square, so that it can grow.
_SEARCH_REACH = 2.5
_MOST_CARRIER_STEPS = 12
# Fewer phones than this do not show how far the others' carriers lie. The quietest stuck slots then get a full search.
TELLING_PHONES, _SCOUTED_SLOTS = 4, 16


def plan_rescue(
    form: BurstFormat, slots: Slots, phones: Phones, spreads: Spreads, found: int, stuck: NDArray[np.bool_], steps: int
) -> tuple[NDArray[np.int64], int]:
    """Learn what the phones in stuck slots leave behind, which may be what hides the others.

    Gives the slots to peel again, quietest first, and how many carrier `steps` to search from now on.
    """
    replicas = phones.slots[:found]
    in_the_way = np.count_nonzero(stuck[replicas] & (replicas >= 0), axis=1) > 0
    in_the_way[-_WITNESSES:] |= np.count_nonzero(in_the_way) < _WITNESSES
    again, first_signs = np.zeros(form.slots, np.bool_), not spreads.variance.any()
    if learn_spreads(form, slots, phones, spreads, np.flatnonzero(in_the_way)):
        if first_signs:
            # What these phones leave behind, the others leave too.
            in_the_way[:] = True
            learn_spreads(form, slots, phones, spreads, np.arange(found))
        move_carriers(phones, spreads, np.flatnonzero(in_the_way))
        again[replicas[(replicas >= 0) & in_the_way[:, None]]] = True
        again |= stuck
    step_rad = CARRIER_STEP_RAD / form.symbols
    # A carrier that turns by more than a radian during the pilot begins to look like another pilot.
    most_steps = min(_MOST_CARRIER_STEPS, int(1 / form.pilots / step_rad))
    wanted_steps = min(int(_SEARCH_REACH * carrier_spread_rad(spreads) / step_rad), most_steps)
    order = np.argsort(slots.power.sum(axis=1), kind="stable")
    if wanted_steps > steps or (wanted_steps and found < _WITNESSES):
        again[:] = True
    if found < TELLING_PHONES:
        again[order[stuck[order]][:_SCOUTED_SLOTS]] = True
        wanted_steps = most_steps
    return order[again[order]], max(steps, wanted_steps)
