"""Adding up bursts that begin at any instant, each with its own carrier and clock."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .pulse import HALF_SPAN_SYMBOLS, root_raised_cosine
from .resample import straight_joins
from .settings import Radio

_TABLE_STEPS = 1024  # for each symbol
# A burst whose clock is off is laid down in parts, each short enough to drift no further than this.
_DRIFT_SYMBOLS = 0.005


@dataclass(frozen=True, eq=False)
class FreeBursts:
    """A row or an entry for each burst."""

    values: Any  # rows of complex64: symbols or samples, as the composer takes them
    starts_s: NDArray[np.float64]
    carriers_hz: NDArray[np.float64]  # a carrier's phase is 0 at the first value
    clock_errors: NDArray[np.float64]  # the share by which its clock runs fast


class FreeComposer(ABC):
    """Samples by antenna, read in order. A burst must not begin before what has been read."""

    def __init__(self, rate_hz: float, antennas: int) -> None:
        self._rate_hz = rate_hz
        self.unread = np.zeros((antennas, 0), np.complex64)
        self.position = 0

    @abstractmethod
    def knot_times_s(self, bursts: FreeBursts, knots: int) -> NDArray[np.float64]:
        """So many times from each burst's first value to its last, counted from the first."""

    @abstractmethod
    def add(self, bursts: FreeBursts, delays_s: NDArray[np.float64], gains: NDArray[Any]) -> None:
        """Each burst arrives by paths of these delays. `gains` is by antenna, burst, knot and path."""

    def read(self, stop: int) -> NDArray[np.complex64]:
        """Up to this sample of the stream."""
        count, self.position = stop - self.position, stop
        self._reach(count)
        samples, self.unread = self.unread[:, :count].copy(), self.unread[:, count:]
        return samples

    def _reach(self, count: int) -> None:
        if count > self.unread.shape[1]:
            self.unread = np.pad(self.unread, ((0, 0), (0, count - self.unread.shape[1])))


class PulseComposer(FreeComposer):
    """For bursts of symbols, all of one length. The first symbol peaks HALF_SPAN_SYMBOLS after its burst's start."""

    def __init__(self, radio: Radio, antennas: int) -> None:
        super().__init__(radio.sample_rate_hz, antennas)
        self._sps, self._symbol_rate_hz = radio.samples_per_symbol, radio.symbol_rate_hz
        times = np.arange(-HALF_SPAN_SYMBOLS * _TABLE_STEPS, HALF_SPAN_SYMBOLS * _TABLE_STEPS + 2) / _TABLE_STEPS
        self._table = root_raised_cosine(times, self._sps).astype(np.float32)

    def knot_times_s(self, bursts: FreeBursts, knots: int) -> NDArray[np.float64]:
        return np.linspace(0, bursts.values.shape[1] - 1, knots) / self._symbol_rate_hz

    def add(self, bursts: FreeBursts, delays_s: NDArray[np.float64], gains: NDArray[Any]) -> None:
        if not len(bursts.values):
            return
        if gains.shape[2] == 1:
            for antenna, antenna_gains in enumerate(gains[:, :, 0]):
                self._add_to(antenna, bursts, delays_s, antenna_gains)
            return
        joins = straight_joins(gains.shape[2], bursts.values.shape[1])
        for antenna, path in np.ndindex(len(gains), len(delays_s)):
            faded = (bursts.values * (gains[antenna, :, :, path] @ joins)).astype(np.complex64)
            self._add_to(antenna, replace(bursts, values=faded), delays_s[path : path + 1], np.ones((len(faded), 1)))

    def _add_to(self, antenna: int, bursts: FreeBursts, delays_s: NDArray[np.float64], gains: NDArray[Any]) -> None:
        starts, delays = bursts.starts_s * self._rate_hz - self.position, delays_s * self._rate_hz
        length = (bursts.values.shape[1] + 2 * HALF_SPAN_SYMBOLS + 4) * self._sps
        self._reach(math.ceil(starts.max() + delays.max() + length))
        turns, gains = math.tau * bursts.carriers_hz / self._rate_hz, np.ascontiguousarray(gains, np.complex128)
        samples = self.unread[antenna]
        _add(samples, bursts.values, starts, turns, bursts.clock_errors, delays, gains, self._table, self._sps)


@compiled(nogil=True, fastmath=True)
def _add(
    samples: NDArray[np.complex64],
    symbols: NDArray[np.complex64],
    starts: NDArray[np.float64],
    turns: NDArray[np.float64],
    clock_errors: NDArray[np.float64],
    delays: NDArray[np.float64],
    gains: NDArray[np.complex128],
    table: NDArray[np.float32],
    sps: int,
) -> None:
    length, lags = symbols.shape[1], 2 * HALF_SPAN_SYMBOLS + 1 + math.ceil(delays.max() / sps)
    pulse = np.empty(lags * sps, np.complex128)
    turned, row = np.empty((2, length), np.float32), np.empty((2, length + lags), np.float32)
    for burst in range(len(symbols)):
        turn, late = turns[burst], sps / (1 + clock_errors[burst]) - sps
        rotor, step = 1 + 0j, complex(math.cos(turn * sps), math.sin(turn * sps))
        for symbol in range(length):
            value = symbols[burst, symbol] * rotor
            turned[0, symbol], turned[1, symbol], rotor = value.real, value.imag, rotor * step
        part = math.ceil(length / (1 + int(abs(late) / sps * length / _DRIFT_SYMBOLS)))
        for first in range(0, length, part):
            count, drift = min(part, length - first), late * (HALF_SPAN_SYMBOLS + first + part / 2)
            origin = math.ceil(starts[burst] + drift)
            _fill_pulse(
                pulse, origin - starts[burst] - HALF_SPAN_SYMBOLS * sps, drift, turn, delays, gains[burst], table, sps
            )
            for phase in range(sps):
                row[:] = 0
                for lag in range(lags):
                    tap = np.complex64(pulse[lag * sps + phase])
                    real, imag, in_real, in_imag = row[0, lag:], row[1, lag:], turned[0, first:], turned[1, first:]
                    for symbol in range(count):
                        real[symbol] += tap.real * in_real[symbol] - tap.imag * in_imag[symbol]
                    for symbol in range(count):
                        imag[symbol] += tap.real * in_imag[symbol] + tap.imag * in_real[symbol]
                for symbol in range(count + lags):
                    at = origin + (first + symbol) * sps + phase
                    if at >= 0:
                        samples[at] += np.complex64(complex(row[0, symbol], row[1, symbol]))


@compiled(nogil=True, fastmath=True)
def _fill_pulse(
    pulse: NDArray[np.complex128],
    first: float,
    drift: float,
    turn: float,
    delays: NDArray[np.float64],
    gains: NDArray[np.complex128],
    table: NDArray[np.float32],
    sps: int,
) -> None:
    """All paths' pulses on their carrier, from `first` samples after the undelayed peak."""
    pulse[:] = 0
    for path in range(len(delays)):
        phase = turn * (first - delays[path])
        gain = gains[path] * complex(math.cos(phase), math.sin(phase))
        for tap in range(len(pulse)):
            place = ((first + tap - drift - delays[path]) / sps + HALF_SPAN_SYMBOLS) * _TABLE_STEPS
            if 0 <= place <= len(table) - 2:
                whole = int(place)
                pulse[tap] += gain * (table[whole] + (place - whole) * (table[whole + 1] - table[whole]))
    rotor, step = 1 + 0j, complex(math.cos(turn), math.sin(turn))
    for tap in range(len(pulse)):
        pulse[tap] *= rotor
        rotor *= step
