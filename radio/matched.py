"""Samples to symbols, given where a frame is and how the radio is off."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .history import History
from .pulse import HALF_SPAN_SYMBOLS, root_raised_cosine
from .resample import filter_at, tap_times

_ROTOR_SAMPLES = 256
# Symbols filtered at a time, few enough that their samples stay in the nearest cache.
_RUN_SYMBOLS = 1024


@dataclass(slots=True)
class Lock:
    """How to read symbols, counted from a beacon's first."""

    origin: int  # a sample near that symbol; kept apart so that floats stay exact in a long stream
    delay_samples: float  # of the symbol's peak, after `origin`
    step_samples: float  # from one symbol to the next
    turn_rad: float  # of the carrier, per sample
    swapped: bool
    gain: complex = 1 + 0j  # at `origin`

    def sample_of(self, symbol: float) -> int:
        return self.origin + math.floor(self.delay_samples + symbol * self.step_samples)


class MatchedFilter:
    def __init__(self, history: History, samples_per_symbol: int) -> None:
        self._history = history
        self.reach_samples = HALF_SPAN_SYMBOLS * samples_per_symbol + 2
        time = tap_times(HALF_SPAN_SYMBOLS * samples_per_symbol) / samples_per_symbol
        self._taps = root_raised_cosine(time, samples_per_symbol).astype(np.float32)
        self._parts = np.empty((2, (_RUN_SYMBOLS + 64) * samples_per_symbol + 2 * _ROTOR_SAMPLES), np.float32)

    def symbols(self, lock: Lock, first: int, count: int, late_samples: float = 0.0) -> NDArray[np.complex64]:
        """Each antenna's `count` symbols from number `first`. They do not depend on which others are asked for."""
        out = np.empty((self._history.antennas, count), np.complex64)
        delay = lock.delay_samples + late_samples
        start = math.floor(delay + first * lock.step_samples) - self.reach_samples
        stop = math.floor(delay + (first + count) * lock.step_samples) + self.reach_samples
        samples = self._history.between(lock.origin + start, lock.origin + stop)
        carrier, clock = (-1.0 if lock.swapped else 1.0, 1 / lock.gain, lock.turn_rad), (delay, lock.step_samples)
        for row, row_out in zip(samples, out, strict=True):
            _filter(row, start, carrier, self._taps, clock, first, self._parts, row_out)
        return out


@compiled(nogil=True)
def _filter(
    samples: NDArray[np.complex64],
    start: int,
    carrier: tuple[float, complex, float],
    taps: NDArray[np.float32],
    clock: tuple[float, float],
    first: int,
    parts: NDArray[np.float32],
    out: NDArray[np.complex64],
) -> None:
    flip, scale, turn = carrier
    delay, step = clock
    rotor = np.empty((2, _ROTOR_SAMPLES), np.float32)
    phasor, advance = 1 + 0j, cmath.exp(-1j * turn)
    for index in range(_ROTOR_SAMPLES):
        rotor[0, index], rotor[1, index] = phasor.real, phasor.imag
        phasor *= advance
    reach = taps.shape[1] // 2 + 1
    for done in range(0, out.size, _RUN_SYMBOLS):
        run = out[done : done + _RUN_SYMBOLS]
        origin = max(math.floor(delay + (first + done) * step) - reach, start)
        stop = min(math.floor(delay + (first + done + run.size) * step) + reach, start + samples.size)
        at = origin
        while at < stop:
            inside = at % _ROTOR_SAMPLES
            count = min(_ROTOR_SAMPLES - inside, stop - at)
            coarse = np.complex64(scale * cmath.exp(-1j * turn * (at - inside)))
            raw = samples[at - start : at - start + count].view(np.float32)
            real, imag = parts[0, at - origin :], parts[1, at - origin :]
            _turn_back(raw, np.float32(flip), coarse, rotor[0, inside:], rotor[1, inside:], real, imag)
            at += count
        filter_at(parts, origin, taps, delay, step, first + done, run)


@compiled(nogil=True)
def _turn_back(
    raw: NDArray[np.float32],
    flip: np.float32,
    coarse: np.complex64,
    cosines: NDArray[np.float32],
    sines: NDArray[np.float32],
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
) -> None:
    """A `flip` of -1 swaps I and Q back, up to a rotation that the gain takes in."""
    for index in range(raw.size // 2):
        raw_i, raw_q = raw[2 * index], flip * raw[2 * index + 1]
        i, q = coarse.real * raw_i - coarse.imag * raw_q, coarse.imag * raw_i + coarse.real * raw_q
        real[index] = i * cosines[index] - q * sines[index]
        imag[index] = i * sines[index] + q * cosines[index]
