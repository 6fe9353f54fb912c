"""Density evolution: what peeling achieves as the frame grows without bound.

With `load` senders per slot, a share L_d of them with d replicas, and L(p) = sum of L_d p^d, let p be the chance that
a slot still hides a sender behind another. Each round of peeling takes p to 1 - exp(-load L'(p)), starting from 1,
and a share L(p) of the senders is lost where it comes to rest.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .checks import check_size
from .hashing import degree_table

Replicas = int | Mapping[int, float]

# The values of -ln(1 - p) searched. The largest makes p equal to 1 in floating point.
_INTERFERERS = np.geomspace(1e-9, 40, 8000)


def degree_shares(replicas: Replicas) -> dict[int, float]:
    """The share of senders with each number of replicas.

    >>> degree_shares(3)
    {3: 1.0}
    """
    shares = np.diff(degree_table(replicas), prepend=0) / 2**32
    return {degree: float(share) for degree, share in enumerate(shares, 1) if share > 0}


def threshold(replicas: Replicas) -> float:
    """The most senders per slot at which peeling loses none. It is 0 if some senders have a single replica.

    >>> [round(threshold(replicas), 3) for replicas in (2, 3, 4, 5)]
    [0.5, 0.818, 0.772, 0.702]
    >>> round(threshold({2: 0.5, 3: 0.28, 8: 0.22}), 4)
    0.9386
    """
    shares = degree_shares(replicas)
    return 0.0 if 1 in shares else float(_resting_load(shares, _INTERFERERS).min())


def asymptotic_loss(replicas: Replicas, load: float) -> float:
    """The share of senders that peeling loses at `load` senders per slot. One replica is slotted ALOHA.

    >>> asymptotic_loss(3, 0.8), round(asymptotic_loss(3, 0.9), 3), round(asymptotic_loss(1, 1.0), 3)
    (0.0, 0.661, 0.632)
    """
    shares = degree_shares(replicas)
    stuck = np.flatnonzero(_resting_load(shares, _INTERFERERS) <= check_size("load", load))
    if stuck.size == 0:
        return 0.0
    # Coming down from p = 1, peeling stops at the highest fixed point.
    bracket = np.linspace(_INTERFERERS[stuck[-1]], _INTERFERERS[min(stuck[-1] + 1, _INTERFERERS.size - 1)], 4000)
    hidden = -np.expm1(-bracket[np.count_nonzero(_resting_load(shares, bracket[1:]) <= load)])
    return float(sum(share * hidden**degree for degree, share in shares.items()))


def _resting_load(shares: Mapping[int, float], interferers: NDArray[np.floating]) -> NDArray[np.floating]:
    """The load at which p = 1 - exp(-interferers) is a fixed point."""
    hidden = -np.expm1(-interferers)
    slope = sum(degree * share * hidden ** (degree - 1) for degree, share in shares.items())
    return interferers / np.maximum(slope, 1e-300)
