"""Decodes a frame from its samples and the table alone: it is told neither the noise nor how many phones sent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.outcome import EMPTY, RESOLVED, STUCK, Outcome
from .beliefs import MEAN, SENT, VARIANCE, propagate
from .noise import NOISELESS, noise_levels
from .peeling import CERTAIN_CHANCE, Finds, peel
from .table import GainTable

# A find with more chance than this is not worth checking.
_MOST_CHANCE = 3.0
# A phone holds with less doubt than the first, and is refuted with more than the second.
_MOST_DOUBT, _REFUTED_DOUBT = 0.05, 0.9
# A value with less variance than this is exact for any use, and leaves less than that power in a slot.
_EXACT_VARIANCE, _LEFT_BY_CANCELLING = 1e-10, 1e-12
# A phone is reported only if its value is clear of 0, and known about as well as the noise allows.
_LEAST_VALUE = 0.25
_MOST_VARIANCE_OVER_NOISE, _MOST_VARIANCE = 8.0, 0.04
# A slot is occupied if its power is this many times the noise, or near enough to a sender's whatever the noise.
_OCCUPIED_OVER_NOISE, _OCCUPIED_POWER = 20.0, 0.2
# `soft` weighs every phone, but allows for this many more in a slot, so that wrong beliefs do not lock each other in.
_SOFT_STRANGERS = 0.02
# No cell gives a larger sample. Clipping there keeps every power finite.
_LARGEST_SAMPLE = 1e9
_MOST_PASSES, _CHECKING_ROUNDS, _SOFT_ROUNDS = 12, 10, 80
_NO_IDS = np.empty(0, np.int64)


class Receiver:
    """`method` is "capture", "peel" or "soft"."""

    def __init__(self, table: GainTable, method: str) -> None:
        self._table, self._cancels = table, method != "capture"
        self._everyone = table.gains.bursts(np.arange(table.population)) if method == "soft" else None

    def decode(self, samples: NDArray[np.complex128]) -> Outcome:
        """Tries each likely level of noise until one explains every slot, or else keeps the most phones."""
        y = np.ascontiguousarray(samples, np.complex128)
        if y.shape != (self._table.gains.slots,):
            raise ValueError(f"a frame must have {self._table.gains.slots} measurements, got shape {y.shape}")
        y = y.view(np.float64).clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE).view(np.complex128)
        tries: list[Outcome] = []
        for finds, noise in self._tries(y):
            outcome = self._outcome(y, finds, noise)
            if not (outcome.slot_states == STUCK).any() and finds.ids.size >= max(map(_count, tries), default=0):
                return outcome
            tries.append(outcome)
        return max(tries, key=_count)

    def _tries(self, y: NDArray[np.complex128]) -> Iterator[tuple[Finds, float]]:
        """The phones found by each try, and the noise that it assumed. The quickest come first."""
        exact = peel(y, self._table, NOISELESS, CERTAIN_CHANCE, Finds.none(), _NO_IDS, self._cancels)
        yield exact, NOISELESS
        if exact.ids.size and not self._everyone:
            left = _residual(y, self._table.gains.bursts(exact.ids), exact.values)[exact.slots]
            if np.median(np.abs(left) ** 2) < NOISELESS / 10:
                return  # there is no noise, so the phones that remain block each other
        for noise in noise_levels(y, self._table):
            finds = self._peel_and_check(y, noise)
            yield _reportable(finds, noise), noise
            if self._everyone:
                noise = max(noise, _EXACT_VARIANCE)
                finds = self._checked(y, self._weigh_everyone(y, finds, noise), noise)
                yield _reportable(finds, noise), noise

    def _peel_and_check(self, y: NDArray[np.complex128], noise: float) -> Finds:
        """Peels, checks each find against all its slots, and peels on from those that hold, with better values."""
        held, refuted = Finds.none(), _NO_IDS
        for _ in range(_MOST_PASSES if self._cancels else 1):
            finds = peel(y, self._table, noise, _MOST_CHANCE, held, refuted, self._cancels)
            if (finds.doubts < CERTAIN_CHANCE).all() and (finds.variances < _EXACT_VARIANCE).all():
                return finds
            if finds.ids.size == held.ids.size:
                break
            finds = self._checked(y, finds, noise)
            before, held = held.ids.size, finds.only(finds.doubts < _MOST_DOUBT)
            # A refuted phone stays out only until others are gained, since a false neighbour may have been the cause.
            newly_refuted = finds.ids[finds.doubts > _REFUTED_DOUBT]
            if held.ids.size > before:
                refuted = newly_refuted
            elif newly_refuted.size:
                refuted = np.concatenate([refuted, newly_refuted])
            else:
                break
        return held

    def _checked(self, y: NDArray[np.complex128], finds: Finds, noise: float) -> Finds:
        """With the values and doubts that all of their slots give together."""
        bursts = self._table.gains.bursts(finds.ids)
        # Phones that were not found show in the power that is left. There may always be one.
        strangers = max(float(np.mean(np.abs(_residual(y, bursts, finds.values)) ** 2)) - noise, 1 / y.size)
        beliefs = np.stack([1 / (1 + finds.doubts), finds.values, finds.variances], axis=1)
        beliefs = propagate(y, bursts, beliefs, noise, self._sending_share(y, noise), strangers, _CHECKING_ROUNDS)
        return replace(finds, values=beliefs[:, MEAN], variances=beliefs[:, VARIANCE], doubts=1 - beliefs[:, SENT])

    def _weigh_everyone(self, y: NDArray[np.complex128], peeled: Finds, noise: float) -> Finds:
        """The phones that probably sent, from beliefs about every possible one. It starts from what peeling found."""
        assert self._everyone
        senders, slots, _ = self._everyone
        share, ids = self._sending_share(y, noise), np.arange(self._table.population)
        beliefs = np.tile([share, 0.0, 1.0], (ids.size, 1))
        beliefs[peeled.ids] = np.stack([1 - peeled.doubts, peeled.values, peeled.variances], axis=1)
        beliefs = propagate(y, self._everyone, beliefs, noise, share, _SOFT_STRANGERS, _SOFT_ROUNDS)
        # No one slot gives a phone that only beliefs find, so its first stands in.
        found_in = slots[np.searchsorted(senders, ids)]
        found_in[peeled.ids] = peeled.slots
        everyone = Finds(ids, found_in, beliefs[:, MEAN], beliefs[:, VARIANCE], 1 - beliefs[:, SENT])
        order = np.concatenate([peeled.ids, np.setdiff1d(ids, peeled.ids)])
        return everyone.only(order[everyone.doubts[order] < 0.5])

    def _sending_share(self, y: NDArray[np.complex128], noise: float) -> float:
        """The share of possible phones that sent, from the frame's energy: each burst adds about 1."""
        bursts, possible = np.sum(np.abs(y) ** 2) - noise * y.size, self._table.entries.size
        return min(max(bursts, 1) / possible, 0.5)

    def _outcome(self, y: NDArray[np.complex128], finds: Finds, noise: float) -> Outcome:
        senders, slots, _ = bursts = self._table.gains.bursts(finds.ids)
        occupied = min(_OCCUPIED_OVER_NOISE * noise + _LEFT_BY_CANCELLING, _OCCUPIED_POWER)
        states = np.full(y.size, EMPTY, np.uint8)
        states[slots] = RESOLVED
        states[np.abs(_residual(y, bursts, finds.values)) ** 2 > occupied] = STUCK
        replicas = np.full((finds.ids.size, self._table.gains.degrees.size), -1)
        replicas[senders, np.arange(senders.size) - np.searchsorted(senders, senders)] = slots
        return Outcome({"id": finds.ids, "value": finds.values, "slot": finds.slots}, states, replicas)


def _reportable(finds: Finds, noise: float) -> Finds:
    most_variance = min(max(_MOST_VARIANCE_OVER_NOISE * noise, _EXACT_VARIANCE), _MOST_VARIANCE)
    sure = (finds.doubts < _MOST_DOUBT) & (np.abs(finds.values) > _LEAST_VALUE)
    return finds.only(sure & (finds.variances < most_variance))


def _residual(y: NDArray[np.complex128], bursts: tuple[NDArray, ...], values: NDArray[np.float64]) -> NDArray:
    senders, slots, gains = bursts
    residual = y.copy()
    np.subtract.at(residual, slots, gains * values[senders])
    return residual


def _count(outcome: Outcome) -> int:
    return len(outcome.phones["id"])
