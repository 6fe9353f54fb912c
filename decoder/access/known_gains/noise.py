"""A frame's noise power, from two estimates. Each is the likeliest of a ladder of levels."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.kernel import kernel
from .table import GainTable, gain_of, neighbours

# Well above the rounding of doubles near 1. Less noise than this counts as none.
NOISELESS = 1e-27
_LADDER_STEP = 1.4
# More slots than this would cost time and hardly improve an estimate.
_MOST_SLOTS = 2000
# About this share of the occupied slots hold one sender, at the loads that peeling can carry.
_LONE_SHARE = 0.35
# The log-likelihood ratios that lone senders must give, to raise the estimate and to lower it. Assuming too much noise
# only loses phones, but assuming too little invents them.
_EVIDENCE_TO_RAISE, _EVIDENCE_TO_LOWER = 1.0, 10.0


def noise_levels(y: NDArray[np.complex128], table: GainTable) -> list[float]:
    """The powers of noise that are worth trying, from the lowest up."""
    empty = noise_in_empty_slots(y) * math.sqrt(_LADDER_STEP)  # rounded up
    lone, evidence = noise_around_lone_senders(y, table)
    if lone < empty / 10 and evidence > _EVIDENCE_TO_LOWER:  # probably no slot is empty
        return [lone, 3 * lone, empty]
    if lone > 3 * empty and evidence > _EVIDENCE_TO_RAISE:  # the table is inexact, so each sender adds noise
        return [empty, 2 * lone, 6 * lone]
    return [empty, 3 * empty]


def noise_in_empty_slots(y: NDArray[np.complex128]) -> float:
    """Fits the slots' powers as noise plus a Poisson number of senders. It says little where no slot is empty."""
    powers = np.maximum(np.abs(y[:_MOST_SLOTS]) ** 2, NOISELESS)
    levels = _ladder(powers.min(), powers.mean())
    senders = np.maximum(powers.mean() - levels, 0.1 / powers.size)  # in a slot, on average
    none, one = np.exp(-senders), senders * np.exp(-senders)
    several = -np.expm1(-senders) - one
    cases = (none, levels), (one, levels + 1), (several, levels + (senders - one) / several)
    density = sum(share / mean * np.exp(-powers / mean) for share, mean in cases)
    return levels[np.log(density + 1e-300).sum(axis=1).argmax()].item()


def noise_around_lone_senders(y: NDArray[np.complex128], table: GainTable) -> tuple[float, float]:
    """Fits each slot's distance from the nearest gain's line. This also sees errors in the table's gains.

    A lone sender lies a Gaussian distance from its own line. Any other slot lies an exponential distance from the
    nearest of many random lines. Returns the level, and the log-likelihood ratio against there being no lone sender.
    """
    y = y[:_MOST_SLOTS]
    distances, lines = np.zeros(y.size), np.diff(table.starts[: y.size + 1])
    _fill_distances(y, table.entries, table.starts, table.gains.key, distances)
    used = (lines > 0) & (np.abs(y) ** 2 > NOISELESS)
    if not used.any():
        return NOISELESS, 0.0
    distances, by_chance = distances[used], np.abs(y[used]) * math.pi / 2 / lines[used]
    levels = _ladder(max(distances.min() ** 2, NOISELESS), max(distances.max() ** 2, NOISELESS))
    evidence = np.array([_evidence_of_lone_senders(level, distances, by_chance) for level in levels.ravel()])
    return levels[evidence.argmax()].item(), evidence.max()


def _ladder(lowest: float, highest: float) -> NDArray[np.float64]:
    """As a column."""
    return np.geomspace(lowest, highest, 2 + int(math.log(highest / lowest, _LADDER_STEP)))[:, None]


@kernel
def _evidence_of_lone_senders(noise: float, distances: NDArray[np.float64], by_chance: NDArray[np.float64]) -> float:
    """`by_chance` is each slot's mean distance from the nearest line if it has no lone sender."""
    evidence = 0.0
    for slot in range(distances.size):
        scaled, lone_over_chance = distances[slot] / math.sqrt(noise), 0.0
        if scaled < 10:  # beyond that, both terms vanish
            own_line = by_chance[slot] * 2 / math.sqrt(math.pi * noise) * math.exp(-scaled * scaled)
            lone_over_chance = own_line + math.erfc(scaled)
        evidence += math.log1p(_LONE_SHARE * (lone_over_chance - 1))
    return evidence


@kernel
def _fill_distances(
    y: NDArray[np.complex128],
    entries: NDArray[np.int64],
    starts: NDArray[np.int64],
    key: np.uint64,
    out: NDArray[np.float64],
) -> None:
    for slot in range(y.size):
        if starts[slot] < starts[slot + 1]:
            out[slot] = abs(y[slot])
            for phone in neighbours(entries, starts, slot, y[slot], math.pi):
                gain = gain_of(key, phone, slot)
                out[slot] = min(out[slot], abs((y[slot] * gain.conjugate()).imag) / abs(gain))
