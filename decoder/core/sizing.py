"""How many slots and replicas peeling needs for k nonzeros.

Peeling fails in two ways. A few nonzeros may cover each other's slots, which is counted. Or it may stall with most
of them left, which follows the finite-length scaling law: the nonzeros that m slots can hold are close to normal,
with mean threshold m - shift m^(1/3) and deviation spread m^(1/2).

A design that sizes itself is rebuilt from these numbers, so they are part of the format of stored measurements.
"""

import math
from collections.abc import Mapping
from functools import cache

from ... import InputError
from .checks import check_rate, check_whole
from .evolution import Replicas, degree_shares, threshold

MAX_SLOTS = 2**30

_PAPER_REPLICAS = 3
_REPLICA_CHOICES = range(3, 9)

# The law's (spread, shift) by the number of replicas, checked against simulation. Mixtures vary most.
_SCALING = {3: (0.52, 1.0), 4: (0.43, 0.9)}
_MANY_REPLICAS_SCALING = (0.39, 0.85)
_MIXTURE_SCALING = (1.2, 1.5)
# The estimate can be low by half for small k, so it is held to this share of the rate asked for.
_MARGIN = 0.4

_Shares = tuple[tuple[int, float], ...]


def choose_size(k: int, slots: int | None, replicas: Replicas | None, failure_rate: float) -> tuple[int, Replicas]:
    """Check `slots` and `replicas`, and fill in whichever is None."""
    check_rate("failure_rate", failure_rate)
    if slots is None:
        choices = _REPLICA_CHOICES if replicas is None else [replicas]
        slots, replicas = min(((_fewest_slots(k, _shares(d), failure_rate), d) for d in choices), key=lambda s: s[0])
        if slots > MAX_SLOTS:
            raise InputError(
                f"k = {k} with replicas = {replicas} needs more than {MAX_SLOTS} slots to reach "
                f"failure_rate = {failure_rate}; lower k, or raise replicas or failure_rate"
            )
    slots = check_whole("slots", slots, 1, MAX_SLOTS)
    if replicas is None:
        replicas = min(_PAPER_REPLICAS, slots)
    if (highest := max(degree_shares(replicas))) > slots:
        raise InputError(f"replicas goes up to {highest} but there are {slots} slots; lower it or raise slots")
    return slots, dict(replicas) if isinstance(replicas, Mapping) else int(replicas)


def _shares(replicas: Replicas) -> _Shares:
    return tuple(degree_shares(replicas).items())


def _fewest_slots(k: int, shares: _Shares, failure_rate: float) -> int:
    too_few, enough = shares[-1][0] - 1, MAX_SLOTS + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if k < 2 or _covering_chance(k, middle, shares) + _stall_chance(k, middle, shares) <= _MARGIN * failure_rate:
            enough = middle
        else:
            too_few = middle
    return enough


def _covering_chance(k: int, slots: int, shares: _Shares) -> float:
    """Pairs with the same slots, and the cycles and paths that nonzeros with two replicas form."""
    pairs = math.comb(k, 2) * sum(share**2 / math.comb(slots, degree) for degree, share in shares)
    branching = 2 * k * dict(shares).get(2, 0.0) / slots
    return pairs / (1 - branching) if branching < 1 else 1.0


def _stall_chance(k: int, slots: int, shares: _Shares) -> float:
    regular = len(shares) == 1 and shares[0][0] > 2
    spread, shift = _SCALING.get(shares[0][0], _MANY_REPLICAS_SCALING) if regular else _MIXTURE_SCALING
    capacity = slots * _threshold(shares) - shift * slots ** (1 / 3)
    return math.erfc((capacity - k) / (spread * math.sqrt(2 * slots))) / 2


@cache
def _threshold(shares: _Shares) -> float:
    # A lone replica has no threshold. Counting it as two leaves its collisions to `_covering_chance`.
    merged: dict[int, float] = {}
    for degree, share in shares:
        merged[max(degree, 2)] = merged.get(max(degree, 2), 0.0) + share
    return round(threshold(merged), 4)
