"""Adding up bursts that are given as samples, each with its own start, carrier and clock."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .free_composer import FreeBursts, FreeComposer
from .resample import filter_at, low_pass_taps

_REACH_SAMPLES = 16


class SampleComposer(FreeComposer):
    """A burst that begins between two samples of the stream is interpolated."""

    def __init__(self, rate_hz: float, antennas: int) -> None:
        super().__init__(rate_hz, antennas)
        self._taps = low_pass_taps(_REACH_SAMPLES, 1)

    def knot_times_s(self, bursts: FreeBursts, knots: int) -> NDArray[np.float64]:
        return np.outer([len(samples) - 1 for samples in bursts.values], np.linspace(0, 1, knots)) / self._rate_hz

    def add(self, bursts: FreeBursts, delays_s: NDArray[np.float64], gains: NDArray[Any]) -> None:
        if not len(bursts.values):
            return
        starts = (bursts.starts_s[:, None] + delays_s) * self._rate_hz - self.position
        lengths = np.array([len(samples) for samples in bursts.values]) / (1 + bursts.clock_errors)
        self._reach(math.ceil((starts.max(axis=1) + lengths).max()) + _REACH_SAMPLES)
        for burst, samples in enumerate(bursts.values):
            turn = math.tau * bursts.carriers_hz[burst] / self._rate_hz
            for path, start in enumerate(starts[burst].tolist()):
                first, arriving = self._arriving(samples, start, bursts.clock_errors[burst])
                for row, knots in zip(self.unread, gains[:, burst, :, path], strict=True):
                    _add(row[first:], arriving, first - start, turn, np.array(knots, complex), lengths[burst])

    def _arriving(
        self, samples: NDArray[np.complex64], start: float, error: float
    ) -> tuple[int, NDArray[np.complex64]]:
        """The first sample of the stream that the burst reaches, and what it adds from there on."""
        if not error and abs(start - round(start)) < 1e-6:
            return round(start), samples
        first = max(math.ceil(start) - _REACH_SAMPLES, 0)
        out = np.empty(math.floor(start + len(samples) / (1 + error)) + _REACH_SAMPLES - first, np.complex64)
        parts = np.pad(np.stack([samples.real, samples.imag]), ((0, 0), (3 * _REACH_SAMPLES,) * 2))
        filter_at(parts, -3 * _REACH_SAMPLES, self._taps, (first - start) * (1 + error), 1 + error, 0, out)
        return first, out


@compiled(nogil=True, fastmath=True)
def _add(
    row: NDArray[np.complex64],
    samples: NDArray[np.complex64],
    first: float,
    turn: float,
    knots: NDArray[np.complex128],
    length: float,
) -> None:
    """`samples` begin `first` samples into a burst of this length, along which the gain runs from knot to knot."""
    rotor, step = complex(math.cos(turn * first), math.sin(turn * first)), complex(math.cos(turn), math.sin(turn))
    last = knots.size - 1
    for index in range(samples.size):
        place = min(max((first + index) / max(length - 1, 1), 0), 1) * last
        knot = min(int(place), max(last - 1, 0))
        gain = knots[knot] + (place - knot) * (knots[min(knot + 1, last)] - knots[knot])
        row[index] += np.complex64(samples[index] * gain * rotor)
        rotor *= step
