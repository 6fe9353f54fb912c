"""Peeling on the ideal collision channel, where a slot shows how many sent and the XOR of their messages."""

import numpy as np
from numpy.typing import NDArray

from ..core.hashing import choose_slots
from ..core.kernel import kernel
from ..core.outcome import EMPTY, RESOLVED, STUCK, Peeled
from ..core.worklist import new_worklist, put, take
from .message import message_digest, word_count


class CollisionDecoder:
    """Takes a row for each slot as it arrives: the count, then the XOR of the message words."""

    def __init__(self, *, key: int, slots: int, degrees: NDArray[np.int64], payload_bits: int) -> None:
        self._key, self._degrees = key, degrees
        self._residual = np.zeros((slots, 1 + word_count(payload_bits)), np.uint64)
        self._busy = np.zeros(slots, np.bool_)
        self._work = new_worklist(slots)
        # A slot gives at most one phone.
        self._words = np.zeros((slots, word_count(payload_bits)), np.uint64)
        self._slots = np.zeros((slots, len(degrees)), np.int64)
        self._found = np.zeros((slots, 2), np.int64)
        self._frame = self._received = self._count = 0

    def start(self, frame: int) -> None:
        self._frame, self._received, self._count = frame, 0, 0
        self._residual[:] = 0
        self._busy[:] = False

    def push(self, rows: NDArray[np.uint64]) -> None:
        first, self._received = self._received, self._received + len(rows)
        self._busy[first : self._received] = rows[:, 0] > 0
        # Phones found earlier are already taken off the slots still to come.
        self._residual[first : self._received, 0] += rows[:, 0]
        self._residual[first : self._received, 1:] ^= rows[:, 1:]
        self._count = _peel(
            (self._key, self._frame, first, self._received, self._count),
            self._degrees,
            self._residual,
            self._work,
            self._words,
            self._slots,
            self._found,
        )

    def found(self) -> NDArray[np.uint64]:
        return self._words[: self._count]

    def finish(self) -> Peeled:
        states = np.where(self._residual[:, 0] > 0, STUCK, np.where(self._busy, RESOLVED, EMPTY)).astype(np.uint8)
        found_in, found_after = self._found[: self._count].T.copy()
        return Peeled(self.found().copy(), self._slots[: self._count].copy(), found_in, found_after, states)


@kernel
def _peel(
    place: tuple[int, int, int, int, int],
    degrees: NDArray[np.int64],
    residual: NDArray[np.uint64],
    work: NDArray[np.int32],
    words: NDArray[np.uint64],
    slots: NDArray[np.int64],
    found: NDArray[np.int64],
) -> int:
    key, frame, first, stop, count = place
    for newest in range(first, stop):
        put(work, newest)
        while True:
            slot = take(work)
            if slot < 0:
                break
            if residual[slot, 0] != 1 or count == len(words):
                continue
            for word in range(words.shape[1]):
                words[count, word] = residual[slot, 1 + word]
            slots[count, :] = -1
            replicas = choose_slots(message_digest(key, frame, words[count]), degrees, len(residual), slots[count])
            named = False
            for other in slots[count]:
                named |= other == slot
            if not named:
                continue
            for other in slots[count, :replicas]:
                residual[other, 0] -= np.uint64(1)
                for word in range(words.shape[1]):
                    residual[other, 1 + word] ^= words[count, word]
                if other <= newest:
                    put(work, other)
            found[count, 0], found[count, 1] = slot, newest + 1
            count += 1
    return count
