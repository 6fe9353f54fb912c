"""Arithmetic on bursts, each held as two rows of float32, I and Q."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...lanes import LANES, conjugate, load, spread, store, total
from ..core.kernel import subkernel

MOST_ROTATION_RAD = 16.0
_ONE = np.float32(1)
_COSINE = tuple(np.float32(term) for term in (-1 / 2, 1 / 24, -1 / 720))
_SINE = tuple(np.float32(term) for term in (-1 / 6, 1 / 120, -1 / 5040))


@subkernel
def _at(burst: NDArray[np.float32], symbol: int) -> np.complex64:
    return np.complex64(complex(burst[0, symbol], burst[1, symbol]))


@subkernel
def inner(first: NDArray[np.float32], second: NDArray[np.float32]) -> np.complex64:
    """The sum of conj(first) * second over the length of `first`."""
    sums, whole = spread(0), first.shape[1] & -LANES
    for start in range(0, whole, LANES):
        sums += conjugate(load(first, start)) * load(second, start)
    rest = np.complex64(0)
    for symbol in range(whole, first.shape[1]):
        rest += _at(first, symbol).conjugate() * _at(second, symbol)
    return total(sums) + rest


@subkernel
def energy(burst: NDArray[np.float32]) -> np.float32:
    return inner(burst, burst).real


@subkernel
def squared(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@subkernel
def subtract(target: NDArray[np.float32], gain: np.complex64, burst: NDArray[np.float32]) -> None:
    whole = burst.shape[1] & -LANES
    for start in range(0, whole, LANES):
        store(target, start, load(target, start) - load(burst, start) * gain)
    for symbol in range(whole, burst.shape[1]):
        left = _at(target, symbol) - gain * _at(burst, symbol)
        target[0, symbol], target[1, symbol] = left.real, left.imag


@subkernel
def rescale(burst: NDArray[np.float32], factor: np.float32, scaled: NDArray[np.float32]) -> None:
    whole = burst.shape[1] & -LANES
    for start in range(0, whole, LANES):
        store(scaled, start, load(burst, start) * factor)
    for symbol in range(whole, burst.shape[1]):
        scaled[0, symbol], scaled[1, symbol] = burst[0, symbol] * factor, burst[1, symbol] * factor


@subkernel
def rotate(burst: NDArray[np.float32], turn_rad: float, pivot: float) -> None:
    """Turn symbol n by `turn_rad` times (n - `pivot`), which must stay within MOST_ROTATION_RAD."""
    step, middle = np.float32(turn_rad / 32), np.float32(pivot)
    for symbol in range(burst.shape[1]):
        # Taylor's series for a 32nd of the angle, squared five times, fills vector lanes where a sine would not.
        angle = step * (np.float32(symbol) - middle)
        square = angle * angle
        cosine = _ONE + square * (_COSINE[0] + square * (_COSINE[1] + square * _COSINE[2]))
        sine = angle * (_ONE + square * (_SINE[0] + square * (_SINE[1] + square * _SINE[2])))
        for _ in range(5):
            cosine, sine = cosine * cosine - sine * sine, (cosine + cosine) * sine
        real, imag = burst[0, symbol], burst[1, symbol]
        burst[0, symbol], burst[1, symbol] = real * cosine - imag * sine, real * sine + imag * cosine


@subkernel
def delay(burst: NDArray[np.float32], lag: int, delayed: NDArray[np.float32]) -> None:
    """The burst `lag` symbols later, cut to its own length."""
    for part in range(2):
        for symbol in range(min(abs(lag), burst.shape[1])):
            delayed[part, symbol if lag > 0 else burst.shape[1] - 1 - symbol] = 0
        source, target = burst[part, max(-lag, 0) :], delayed[part, max(lag, 0) :]
        for symbol in range(min(source.size, target.size)):
            target[symbol] = source[symbol]


@subkernel
def ramp(burst: NDArray[np.float32], ramped: NDArray[np.float32]) -> None:
    """The burst under a gain that rises through zero at its middle, with the same energy."""
    middle, slope = np.float32((burst.shape[1] - 1) / 2), np.float32(ramp_slope(burst.shape[1]))
    for part in range(2):
        for symbol in range(burst.shape[1]):
            ramped[part, symbol] = burst[part, symbol] * (np.float32(symbol) - middle) * slope


@subkernel
def ramp_slope(symbols: int) -> float:
    """A small turn of t radians a symbol adds j t / `ramp_slope` of the ramp to a burst."""
    return math.sqrt(12) / symbols


@subkernel
def corrected_turn(turn_rad: float, along_ramp: float, symbols: int) -> float:
    """A Gauss-Newton step, from the imaginary part of a burst's ramp over its gain."""
    most_rad = MOST_ROTATION_RAD / symbols
    return min(max(turn_rad + ramp_slope(symbols) * min(max(along_ramp, -1.0), 1.0), -most_rad), most_rad)
