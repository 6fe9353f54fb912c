"""Peeling on the ideal collision channel, where a slot shows how many sent and the XOR of their messages."""

import numpy as np
from numpy.typing import NDArray

from ..core.hashing import choose_slots
from ..core.kernel import kernel
from ..core.outcome import EMPTY, RESOLVED, STUCK, Columns, FrameDecoder, Outcome
from ..core.worklist import new_worklist, put, take
from .message import columns_of, message_digest, word_count


class CollisionDecoder(FrameDecoder):
    """Each slot is 64-bit words, as pairs of uint32: how many sent, then the XOR of their message words."""

    def __init__(
        self, key: int, degrees: NDArray[np.int64], payload_bits: int, closing_ms: NDArray[np.float64], cancels: bool
    ) -> None:
        """Unless it `cancels`, only a slot in which one phone sent can be read."""
        self._cancels = cancels
        self._key, self._degrees, self._payload_bits, self._closing_ms = key, degrees, payload_bits, closing_ms
        slots = len(closing_ms)
        self._residual = np.zeros((slots, 1 + word_count(payload_bits)), np.uint64)
        self._busy = np.zeros(slots, np.bool_)
        self._readable = np.ones(slots, np.bool_)
        self._work = new_worklist(slots)
        # A slot gives at most one phone.
        self._words = np.zeros((slots, word_count(payload_bits)), np.uint64)
        self._slots = np.zeros((slots, len(degrees)), np.int64)
        self._found = np.zeros((slots, 2), np.int64)
        self.start(0)

    def start(self, frame: int) -> None:
        self._frame, self._received, self._count = frame, 0, 0
        self._partial = np.empty(0, np.uint32)
        self._residual[:] = 0
        self._busy[:] = False

    def push(self, samples: NDArray[np.uint32]) -> None:
        joined, slot_samples = np.concatenate([self._partial, samples]), 2 * self._residual.shape[1]
        whole, self._partial = np.split(joined, [len(joined) - len(joined) % slot_samples])
        rows = whole.reshape(-1, slot_samples).view(np.uint64)
        first, self._received = self._received, self._received + len(rows)
        self._busy[first : self._received] = rows[:, 0] > 0
        self._readable[first : self._received] = self._cancels | (rows[:, 0] == 1)
        # Phones found earlier are already taken off the slots still to come.
        self._residual[first : self._received, 0] += rows[:, 0]
        self._residual[first : self._received, 1:] ^= rows[:, 1:]
        self._count = _peel(
            (self._key, self._frame, first, self._received, self._count),
            self._degrees,
            self._residual,
            self._readable,
            self._work,
            self._words,
            self._slots,
            self._found,
        )

    def found(self, first: int) -> Columns:
        return columns_of(self._words[first : self._count], self._payload_bits)

    def finish(self) -> Outcome:
        states = np.where(self._residual[:, 0] > 0, STUCK, np.where(self._busy, RESOLVED, EMPTY)).astype(np.uint8)
        found_in, found_after = self._found[: self._count].T.copy()
        phones = {**self.found(0), "slot": found_in, "decoded_ms": self._closing_ms[found_after - 1]}
        return Outcome(phones, states, self._slots[: self._count].copy())


@kernel
def _peel(
    place: tuple[int, int, int, int, int],
    degrees: NDArray[np.int64],
    residual: NDArray[np.uint64],
    readable: NDArray[np.bool_],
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
            if residual[slot, 0] != 1 or not readable[slot] or count == len(words):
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
