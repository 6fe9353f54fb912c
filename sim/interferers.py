"""Other users of the band: the signals of `[[channel.interferers]]`, each at a mean power of 1 while it sends."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray

from .channel import steering
from .settings import Interferer

_CHUNK_SAMPLES = 1 << 14  # samples are made so many at a time, so that they do not depend on where blocks are cut
_BURST_S = 0.02
_LORA_CHIPS = 2**7
_EDGE_BITS = 0.5  # how long FSK and OOK take to change from one bit to the next
_OOK_POWER = 1 / 2 - _EDGE_BITS / 16  # at an amplitude of 1
# On a line of antennas, the first interferer lies this far from the beacon, and each other one this far from the last.
_FIRST_RAD, _APART_RAD = math.radians(20), math.radians(-47)


class Interferers:
    def __init__(
        self, each: Sequence[Interferer], rate_hz: float, antennas: int, phone_power: float, rng: np.random.Generator
    ) -> None:
        """`phone_power` is that of a sample of a burst at unit gain."""
        self._signals = [_chunks(one, rate_hz, own) for one, own in zip(each, rng.spawn(len(each)), strict=True)]
        amplitudes = np.sqrt([phone_power * 10 ** (one.level_db / 10) for one in each])
        self._gains = steering(antennas, _FIRST_RAD + _APART_RAD * np.arange(len(each))) * amplitudes
        self._unread = np.empty((antennas, 0), np.complex64)

    def add_to(self, samples: NDArray[np.complex64]) -> None:
        rows = np.atleast_2d(samples)
        while rows.shape[1]:
            if not self._unread.shape[1]:
                self._unread = (self._gains @ [next(signal) for signal in self._signals]).astype(np.complex64)
            taken = min(rows.shape[1], self._unread.shape[1])
            rows[:, :taken] += self._unread[:, :taken]
            rows, self._unread = rows[:, taken:], self._unread[:, taken:]


class _Draws:
    """An endless row of numbers from 0 to 1, which is read forwards."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._values, self._first = rng, np.empty(0), 0

    def at(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """The number at the whole part of each place. None may lie before the least of the last call."""
        indices = places.astype(np.int64) - self._first
        values = np.concatenate([self._values, self._rng.random(max(indices.max() + 1 - len(self._values), 0))])
        self._values, self._first = values[indices.min() :], self._first + int(indices.min())
        return values[indices]


def _chunks(interferer: Interferer, rate_hz: float, rng: np.random.Generator) -> Iterator[NDArray[np.complex128]]:
    symbols, bursts = map(_Draws, rng.spawn(2))
    turns, start_s, start_periods = rng.random(3)
    for first in count(0, _CHUNK_SAMPLES):
        times_s = (first + np.arange(_CHUNK_SAMPLES)) / rate_hz
        amplitudes, shifts_hz = _modulation(interferer, times_s + 0.01 * start_s, symbols)
        phases = turns + np.cumsum(interferer.offset_hz + shifts_hz) / rate_hz
        turns = phases[-1] % 1
        # Each period has one burst, at a random place in it.
        periods = start_periods + times_s * interferer.duty / _BURST_S
        into_burst = periods % 1 - bursts.at(periods) * (1 - interferer.duty)
        yield amplitudes * ((into_burst >= 0) & (into_burst < interferer.duty)) * np.exp(1j * math.tau * phases)


def _modulation(
    interferer: Interferer, times_s: NDArray[np.float64], symbols: _Draws
) -> tuple[NDArray[np.float64] | float, NDArray[np.float64]]:
    """The amplitude, and how far the frequency is from the centre."""
    width_hz, unshifted = interferer.bandwidth_hz, np.zeros(len(times_s))
    match interferer.kind:
        case "carrier":
            return 1.0, unshifted
        case "lora":
            places = times_s * width_hz / _LORA_CHIPS
            first_chips = np.floor(symbols.at(places) * _LORA_CHIPS)
            return 1.0, ((places + first_chips / _LORA_CHIPS) % 1 - 0.5) * width_hz
        case "fsk":
            # By Carson's rule the width is the bit rate plus the distance between the tones.
            return 1.0, (_bits(times_s * width_hz / 2, symbols) - 0.5) * width_hz / 2
        case "ook":
            return _bits(times_s * width_hz / 2, symbols) / math.sqrt(_OOK_POWER), unshifted


def _bits(places: NDArray[np.float64], symbols: _Draws) -> NDArray[np.float64]:
    """Random zeros and ones, joined by half a cosine."""
    before, now = symbols.at(np.stack([places, places + 1])) < 0.5
    changed = (1 - np.cos(math.pi * np.minimum(places % 1 / _EDGE_BITS, 1))) / 2
    return before * (1 - changed) + now * changed
