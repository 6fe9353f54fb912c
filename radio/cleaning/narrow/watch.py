"""A cheap alarm that says when a closer look for interference is worth its time.

Bursts that are spread evenly, and noise, are uncorrelated with themselves a whole number of symbols later. Anything
narrower is not. The watch measures that in short *glances* at fixed places, and adds up what exceeds chance.
"""

import numpy as np
from numpy.typing import NDArray

from ....jit import compiled
from ....lanes import LANES, conjugate, load, power, spread, total

_GLANCE_SYMBOLS, _EVERY_SYMBOLS = 64, 192
_LAGS = 3
# By chance a glance scores 1 for each lag. What it scores above the allowance adds up to an alarm.
_LEAST_ALLOWANCE, _MOST_ALLOWANCE, _ALARM = 4.5, 25.0, 20.0


class Watch:
    def __init__(self, samples_per_symbol: float) -> None:
        self._lags = np.rint(samples_per_symbol * np.arange(1, _LAGS + 1)).astype(np.int64)
        glance_samples = -(-round(_GLANCE_SYMBOLS * samples_per_symbol) // LANES) * LANES
        self._glance = np.zeros((2, glance_samples + self._lags[-1]), np.float32)  # I and Q
        self._every_samples = round(_EVERY_SYMBOLS * samples_per_symbol)
        self._allowance, self._sum, self._taken = _LEAST_ALLOWANCE, 0.0, 0

    def push(self, samples: NDArray[np.complex64]) -> int | None:
        """How many of these samples had come at the first alarm, if there is one."""
        parts = np.ascontiguousarray(samples).view(np.float32)
        parts.flags.writeable = False  # one compiled version serves every source
        into = self._taken % self._every_samples
        alarm_at, self._sum = _watch(
            parts, into, self._every_samples, self._lags, self._glance, self._allowance, self._sum
        )
        self._taken += len(samples)
        return alarm_at if alarm_at >= 0 else None

    def end_step(self, was_false_alarm: bool) -> None:
        """Echoes and a radio's filters correlate the samples too, so each false alarm makes the watch less keen."""
        allowance = self._allowance * (1.5 if was_false_alarm else 0.99)
        self._allowance = min(max(allowance, _LEAST_ALLOWANCE), _MOST_ALLOWANCE)


@compiled(nogil=True)
def _watch(
    parts: NDArray[np.float32],
    into: int,
    every: int,
    lags: NDArray[np.int64],
    glance: NDArray[np.float32],
    allowance: float,
    excess: float,
) -> tuple[int, float]:
    count, size, alarm_at = parts.size // 2, glance.shape[1], -1
    for start in range(-into, count, every):
        first, stop = max(start, 0), min(start + size, count)
        if first >= stop:
            continue
        run, real, imag = parts[2 * first : 2 * stop], glance[0, first - start :], glance[1, first - start :]
        for index in range(stop - first):
            real[index], imag[index] = run[2 * index], run[2 * index + 1]
        if stop == start + size:
            excess = max(excess + _score(glance, lags) - allowance, 0.0)
            if excess > _ALARM:
                alarm_at, excess = stop if alarm_at < 0 else alarm_at, 0.0
    return alarm_at, excess


@compiled(nogil=True)
def _score(glance: NDArray[np.float32], lags: NDArray[np.int64]) -> float:
    """Each correlation's power over what chance gives, which holds too where a burst fills only part of the glance."""
    size, score, energies = glance.shape[1] - lags[-1], 0.0, spread(0)
    for index in range(0, size, LANES):
        energies += power(load(glance, index))
    energy = total(energies).real
    if not 1e-30 < energy < 1e30:
        return 0.0
    scale = np.float32(1 / energy)
    for lag in lags:
        sums, chance = spread(0), spread(0)
        for index in range(0, size, LANES):
            products = load(glance, index + lag) * conjugate(load(glance, index)) * scale
            sums += products
            chance += power(products)
        correlation = total(sums)
        score += (correlation.real**2 + correlation.imag**2) / (total(chance).real * lags[0] + 1e-30)
    return score
