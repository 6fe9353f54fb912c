"""Adding up narrow bursts that are given at a low rate of their own, which spares making them at the stream's."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from ..lanes import LANES, load, store
from .free_composer import FreeBursts, FreeComposer


class NarrowComposer(FreeComposer):
    """Samples are joined by straight lines, so both rates must be many times a burst's bandwidth.

    At 16 times its bandwidth, a burst's images are about 70 dB down.
    """

    def __init__(self, rate_hz: float, antennas: int, burst_rate_hz: float) -> None:
        super().__init__(rate_hz, antennas)
        self._burst_rate_hz = burst_rate_hz
        # A run of the stream's samples, along which a burst is taken to change in a straight line.
        self._run = LANES * max(int(rate_hz / burst_rate_hz / LANES), 1)

    def knot_times_s(self, bursts: FreeBursts, knots: int) -> NDArray[np.float64]:
        return np.outer([len(samples) - 1 for samples in bursts.values], np.linspace(0, 1, knots)) / self._burst_rate_hz

    def add(self, bursts: FreeBursts, delays_s: NDArray[np.float64], gains: NDArray[Any]) -> None:
        if not len(bursts.values):
            return
        starts = (bursts.starts_s[:, None] + delays_s) * self._rate_hz - self.position
        steps = self._burst_rate_hz / self._rate_hz * (1 + bursts.clock_errors)
        ends = np.cumsum([len(samples) for samples in bursts.values])
        self._reach(math.ceil((starts.max(axis=1) + np.diff(ends, prepend=0) / steps).max()) + 2 * self._run)
        values, turns = np.concatenate(bursts.values), math.tau * bursts.carriers_hz / self._rate_hz
        for antenna, path in np.ndindex(len(gains), len(delays_s)):
            knots = np.array(gains[antenna, :, :, path], np.complex128, order="C")
            _add(
                self.unread[antenna].view(np.float32),
                self._run,
                values,
                ends,
                starts[:, path].copy(),
                steps,
                turns,
                knots,
            )


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _add(
    parts: NDArray[np.float32],
    run: int,
    values: NDArray[np.complex64],
    ends: NDArray[np.int64],
    starts: NDArray[np.float64],
    steps: NDArray[np.float64],
    turns: NDArray[np.float64],
    knots: NDArray[np.complex128],
) -> None:
    """`parts` has the stream's I and Q in turn. A burst's `step` is how many of its values pass in a sample."""
    # What the real and the imaginary part of the value at a run's start add to the run, and then those at its end.
    shapes = np.empty((4, run), np.complex64)
    shape_parts = shapes.view(np.float32)
    for burst in range(len(ends)):
        own, gains = values[ends[burst - 1] if burst else 0 : ends[burst]], knots[burst]
        for sample in range(run):
            rotor, share = cmath.rect(1.0, turns[burst] * sample), sample / run
            shapes[0, sample], shapes[2, sample] = rotor * (1 - share), rotor * share
            shapes[1, sample], shapes[3, sample] = 1j * shapes[0, sample], 1j * shapes[2, sample]
        first = max(math.ceil(starts[burst]), 0)
        rotor, turn = cmath.rect(1.0, turns[burst] * (first - starts[burst])), cmath.rect(1.0, turns[burst] * run)
        knots_per_value, before = (len(gains) - 1) / max(len(own) - 1, 1), 0j
        for at in range(first - run, math.ceil(starts[burst] + (len(own) - 1) / steps[burst]), run):
            place, after = (at + run - starts[burst]) * steps[burst], 0j
            if place < len(own) - 1:
                index, knot = int(place), int(place * knots_per_value)
                gain = gains[knot] + (place * knots_per_value - knot) * (
                    gains[min(knot + 1, len(gains) - 1)] - gains[knot]
                )
                after = (own[index] + (place - index) * (own[index + 1] - own[index])) * gain
            if at >= first:
                early, late = np.complex64(before * rotor), np.complex64(after * rotor)
                for part in range(0, 2 * run, LANES):
                    added = load(shape_parts[0], part) * early.real + load(shape_parts[1], part) * early.imag
                    added += load(shape_parts[2], part) * late.real + load(shape_parts[3], part) * late.imag
                    store(parts, 2 * at + part, load(parts, 2 * at + part) + added)
                rotor *= turn
            before = after
