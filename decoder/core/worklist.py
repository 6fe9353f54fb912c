"""The queue that drives peeling: slots that changed and must be tested again.

Every peeling decoder is the same loop around it:

    until take(work) has no slot left:
        identify the slot's sender and verify it, or go on
        for each of the sender's slots: cancel it there, and put(work, that slot)

A slot waits at most once, so the work follows the senders found, not the senders possible.
"""

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled

# A linked list in one array: each slot's successor, then the first and the last slot.
_FIRST, _LAST = -2, -1
_END, _ABSENT = -1, -2


@compiled(nogil=True)
def new_worklist(slots: int) -> NDArray[np.int32]:
    work = np.full(slots + 2, _ABSENT, np.int32)
    work[_FIRST] = work[_LAST] = _END
    return work


@compiled(nogil=True)
def put(work: NDArray[np.int32], slot: int) -> None:
    """Queue a slot unless it is already waiting."""
    if work[slot] != _ABSENT:
        return
    work[slot] = _END
    if work[_FIRST] == _END:
        work[_FIRST] = slot
    else:
        work[work[_LAST]] = slot
    work[_LAST] = slot


@compiled(nogil=True)
def take(work: NDArray[np.int32]) -> int:
    """The slot that has waited longest, or -1 when none is left."""
    slot = work[_FIRST]
    if slot != _END:
        work[_FIRST] = work[slot]
        work[slot] = _ABSENT
    return slot
