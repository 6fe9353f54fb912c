"""The filters between a stretch of samples and a burst's symbols.

One antenna's samples go by phase, I or Q, and symbol: with P phases, entry (p, n) is the sample at time n + p / P.
Every filter then runs along whole symbols. A burst's *shape* is its received pulse, echoes included, in the same form
and LANES symbols long. A burst at *position* n and *fraction* f has its first peak at time n + PEAK_LAG + f.

A carrier offset, or *turn*, is in radians for each symbol. It is applied to the symbols and to the shape, never to the
samples.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, spread, store, total
from ....whitening import factorise
from ...core.kernel import subkernel
from ...core.record import Record

PEAK_LAG = 7
STEPS_PER_SYMBOL = 64  # fractions are whole steps, from -1 symbol to 2
FRACTIONS = 3 * STEPS_PER_SYMBOL + 1
BASIS_SHAPES = 8
# The echoes that a shape can hold, around its strongest path. One further out is cancelled as a burst of its own.
_ECHO_SYMBOLS = (-1.5, 2.0)
# The matched filter leaves out the pulse's faint ends.
_FIRST_LAG, _LAST_LAG = 3, 13
# A burst is too short to tell the covariance of many antennas, so each one's power is overstated by this times the cube
# of their number. That leaves a few free to suppress a strong interferer, and has 64 mostly just add up.
_LOADING = 2.5e-6


class Filters(Record):
    basis: NDArray[np.float32]  # by fraction, basis shape, phase, lag: the pulse, its slope, and then its echoes
    slope: float  # how much of the second basis shape a delay of one symbol adds
    tilt: NDArray[np.float32]  # room for a turn across a shape: by phase, I or Q, lag
    covariance: NDArray[np.complex128]  # room for the antennas'


def new_filters(pulse: Callable[[NDArray[np.float64]], NDArray[np.float64]], phases: int, antennas: int) -> Filters:
    """`pulse` gives the transmitters' pulse at times in symbols."""
    fine = STEPS_PER_SYMBOL * phases
    times = np.arange(-10 * fine, 10 * fine + 1) / fine
    peak = pulse(times)
    peak, scale = peak / np.linalg.norm(peak), np.linalg.norm(peak)
    slope = (pulse(times - 1e-4) - pulse(times + 1e-4)) / 2e-4 / scale * (np.abs(times) < 6)
    first = np.stack([peak, slope / np.linalg.norm(slope)])
    echoes = pulse(times - np.linspace(*_ECHO_SYMBOLS, 36)[:, None])
    others = np.linalg.svd(echoes - echoes @ first.T @ first, full_matrices=False)[2][: BASIS_SHAPES - 2]
    # The index of each fraction's, phase's and lag's time.
    index = (np.arange(LANES) - PEAK_LAG + 11) * fine + np.arange(phases)[:, None] * STEPS_PER_SYMBOL
    index = index - np.arange(FRACTIONS)[:, None, None] * phases
    basis = np.concatenate([first, others])[:, index].swapaxes(0, 1) * math.sqrt(STEPS_PER_SYMBOL)
    tilt, covariance = aligned_zeros((phases, 2, LANES)), np.zeros((antennas, antennas), np.complex128)
    return Filters(np.ascontiguousarray(basis, np.float32), float(np.linalg.norm(slope)), tilt, covariance)


@subkernel
def fill_rotor(rotor: NDArray[np.float32], first_rad: float, turn: float) -> None:
    """exp(j (first_rad + turn n)) along two rows."""
    phasor, step, stride = (
        complex(math.cos(first_rad), math.sin(first_rad)),
        complex(math.cos(turn), math.sin(turn)),
        1 + 0j,
    )
    for lane in range(LANES):
        rotor[0, lane], rotor[1, lane] = phasor.real, phasor.imag
        phasor *= step
        stride *= step
    lanes = load(rotor, 0)
    for at in range(LANES, rotor.shape[1], LANES):
        lanes *= stride
        store(rotor, at, lanes)


@subkernel
def set_tilt(tilt: NDArray[np.float32], turn: float) -> None:
    fill_rotor(tilt[0], -PEAK_LAG * turn, turn)
    step = complex(math.cos(turn / len(tilt)), math.sin(turn / len(tilt)))
    for phase in range(1, len(tilt)):
        store(tilt[phase], 0, load(tilt[phase - 1], 0) * step)


@subkernel
def match(
    samples: NDArray[np.float32],
    position: int,
    pulse: NDArray[np.float32],
    tilt: NDArray[np.float32],
    heard: NDArray[np.float32],
    first: int,
    count: int,
) -> None:
    """Write each antenna's matched output to `count` symbols of `heard`, from `first`. The turn stays in it."""
    for antenna in range(len(samples)):
        for at in range(0, count, 2 * LANES):
            # Two sums at a time, so that neither waits for its last product.
            early, late = spread(0), spread(0)
            for phase in range(len(tilt)):
                rows = samples[antenna, phase]
                for lag in range(_FIRST_LAG, _LAST_LAG):
                    tap = np.complex64(
                        complex(tilt[phase, 0, lag] * pulse[phase, lag], -tilt[phase, 1, lag] * pulse[phase, lag])
                    )
                    early += load(rows, position + at + lag) * tap
                    late += load(rows, position + at + LANES + lag) * tap
            store(heard[antenna], first + at, early)
            store(heard[antenna], first + at + LANES, late)


@subkernel
def correlate(
    rows: NDArray[np.float32], position: int, symbols: NDArray[np.float32], shape: NDArray[np.float32]
) -> None:
    """One phase of a shape: the samples' correlation with the symbols, at each lag."""
    even, odd = spread(0), spread(0)
    for symbol in range(0, symbols.shape[1], 2):
        even += load(rows, position + symbol) * np.complex64(complex(symbols[0, symbol], -symbols[1, symbol]))
        odd += load(rows, position + symbol + 1) * np.complex64(
            complex(symbols[0, symbol + 1], -symbols[1, symbol + 1])
        )
    store(shape, 0, even + odd)


@subkernel
def subtract(rows: NDArray[np.float32], position: int, padded: NDArray[np.float32], shape: NDArray[np.float32]) -> None:
    """Take one phase of a burst out of the samples. Its symbols have LANES zeros on either side."""
    for at in range(0, padded.shape[1] - LANES, LANES):
        even, odd = spread(0), spread(0)
        for lag in range(0, LANES, 2):
            even += load(padded, at + LANES - lag) * np.complex64(complex(shape[0, lag], shape[1, lag]))
            odd += load(padded, at + LANES - lag - 1) * np.complex64(complex(shape[0, lag + 1], shape[1, lag + 1]))
        store(rows, position + at, load(rows, position + at) - even - odd)


@subkernel
def whiten(heard: NDArray[np.float32], count: int, factor: NDArray[np.complex128]) -> float:
    """Make the antennas' first `count` symbols uncorrelated and of unit power, which suppresses strong directions.

    Return the geometric mean of the powers that they had, each beyond what the antennas before it explain.
    """
    antennas = len(heard)
    for row in range(antennas):
        for column in range(row + 1):
            products = spread(0)
            for at in range(0, count, LANES):
                products += load(heard[row], at) * conjugate(load(heard[column], at))
            factor[row, column] = complex(total(products)) * (1 / count)
        factor[row, row] *= 1 + _LOADING * (antennas**3 - 1)
    rank, log_power = factorise(factor, antennas), 0.0
    for row in range(antennas):
        if factor[row, row].real:
            log_power -= 2 * math.log(factor[row, row].real)
        for at in range(0, count, LANES):
            lanes = load(heard[row], at)
            for earlier in range(row):
                lanes -= load(heard[earlier], at) * factor[row, earlier]
            store(heard[row], at, lanes * factor[row, row].real)
    return math.exp(log_power / rank) if rank else 0.0
