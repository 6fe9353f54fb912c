"""The keyed hash that stands in for a stored matrix, and the slots it picks.

This is part of the air interface and of every stored measurement: it must never change.
A sender is reduced to one 64-bit digest, and all that is random about it is a numbered draw from that digest.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...jit import compiled

MAX_REPLICAS = 64

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SLOT_DRAWS = 1 << 32


@compiled(nogil=True)
def mix(word: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser, a bijection on 64-bit words."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled(nogil=True)
def absorb(digest: np.uint64, word: int | np.integer) -> np.uint64:
    """Fold one more word into a digest."""
    return mix(mix(np.uint64(digest) + _GOLDEN) ^ np.uint64(word))


@compiled(nogil=True)
def draw(digest: np.uint64, number: int) -> np.uint64:
    """A digest's random word of that number. Numbers 0 to MAX_REPLICAS belong to `choose_slots`."""
    return mix(np.uint64(digest) + np.uint64(number + 1) * _GOLDEN)


@compiled(nogil=True)
def draw_for_slot(digest: np.uint64, slot: int) -> np.uint64:
    """A random word that is fresh for each of a sender's slots."""
    return draw(digest, _SLOT_DRAWS + slot)


@compiled(nogil=True)
def below(word: np.uint64, limit: int) -> int:
    """A word as a number in 0..limit - 1, for a limit up to 2^32."""
    return np.int64(((np.uint64(word) >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))  # type: ignore


@compiled(nogil=True)
def choose_slots(digest: np.uint64, degree_table: NDArray[np.int64], slots: int, chosen: NDArray[np.int64]) -> int:
    """Write a sender's distinct slots to `chosen` and return how many there are.

    Floyd's sampling makes every set equally likely with one draw per slot.
    """
    ticket = below(draw(digest, 0), 1 << 32)
    replicas = 1
    while ticket >= degree_table[replicas - 1]:
        replicas += 1
    for replica in range(replicas):
        last = slots - replicas + replica
        slot = below(draw(digest, 1 + replica), last + 1)
        for earlier in range(replica):
            if chosen[earlier] == slot:
                slot = last
        chosen[replica] = slot
    return replicas


def degree_table(replicas: int | Mapping[int, float]) -> NDArray[np.int64]:
    """The share of senders with at most 1, 2, ... replicas, in units of 2^-32. Its length is the highest degree.

    >>> degree_table({1: 0.25, 3: 0.75}) / 2**32
    array([0.25, 0.25, 1.  ])
    """
    shares = dict(replicas) if isinstance(replicas, Mapping) else {replicas: 1.0}
    for degree, share in shares.items():
        if not isinstance(degree, int | np.integer) or not 1 <= degree <= MAX_REPLICAS:
            raise InputError(f"replicas must be whole numbers in 1..{MAX_REPLICAS}, got {degree!r}")
        if not share >= 0:
            raise InputError(f"the share of phones with {degree} replicas must be at least 0, got {share}")
    if not abs(sum(shares.values()) - 1) <= 1e-6:
        raise InputError(f"the shares of a degree distribution must add up to 1, got {sum(shares.values()):g}")
    highest = max(degree for degree, share in shares.items() if share > 0)
    running = np.cumsum([shares.get(degree, 0.0) for degree in range(1, highest + 1)])
    return np.round(running / running[-1] * 2**32).astype(np.int64)
