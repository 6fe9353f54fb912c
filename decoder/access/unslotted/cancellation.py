"""Taking a known burst out of the samples, and fitting it again once more is known of what lies under it.

Its shape is fitted as a sum of the basis shapes. Each coefficient is shrunk by how likely it is to be more than noise,
going by the echoes that this stream has shown so far, so that a clean channel does not pay for the freedom.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, power, spread, store, total
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from .filters import (
    BASIS_SHAPES,
    FRACTIONS,
    STEPS_PER_SYMBOL,
    Filters,
    correlate,
    fill_rotor,
    match,
    set_tilt,
    subtract,
)
from .identification import invert_powers, weighted_middle

REPLICA = np.dtype(
    [
        ("position", np.int64),  # in the stream
        ("expected", np.int64),  # the position that the hash gives
        ("fraction", np.int64),  # a row of the basis
        ("channel", np.int64),
        ("doubt_symbols", np.float64),  # how far off the phone's clock may have put it; 0 once it has been seen
        ("turn", np.float64),  # at which it is cancelled
        ("own_turn", np.float64),  # as it alone tells
        ("turn_weight", np.float64),  # the inverse of that one's variance
        ("energy", np.float64),  # of a symbol, at one antenna
        ("noise", np.float64),  # all else where it lies, at the last fit; 0 before the first
        ("round", np.int64),  # of the peeling, when it was last looked at
    ],
    align=True,
)

# In units of an estimate's own noise: the power at which a replica has been seen, and that at which an echo has.
_SEEN, _ECHO_SEEN = 8.0, 3.0
# What is learnt of the echoes rests on about this many replicas.
_MEMORY_REPLICAS = 500
_COARSE_STEP = STEPS_PER_SYMBOL // 4


class Fitter(Record):
    ramp: NDArray[np.float32]  # each symbol's distance from the burst's middle
    rotor: NDArray[np.float32]
    padded: NDArray[np.float32]  # the burst's symbols at its turn, with LANES zeros on either side
    weighted: NDArray[np.float32]
    heard: NDArray[np.float32]  # by antenna, I or Q, symbol
    weights: NDArray[np.float32]  # by block of LANES symbols
    seen: NDArray[np.float32]  # the shape that the samples show: by antenna, phase, I or Q, lag
    change: NDArray[np.float32]  # one phase of a shape
    coefficients: NDArray[np.complex128]  # by basis shape and antenna
    echo_shares: NDArray[np.float64]  # each basis shape's share of the energy, before division by their sum


def new_fitter(symbols: int, phases: int, antennas: int) -> Fitter:
    return Fitter(
        (np.arange(symbols) - (symbols - 1) / 2).astype(np.float32),
        aligned_zeros((2, symbols)),
        aligned_zeros((2, symbols + 2 * LANES)),
        aligned_zeros((2, symbols)),
        aligned_zeros((antennas, 2, symbols + LANES)),
        np.zeros(symbols // LANES, np.float32),
        aligned_zeros((antennas, phases, 2, LANES)),
        aligned_zeros((2, LANES)),
        np.zeros((BASIS_SHAPES, antennas), np.complex128),
        np.zeros(BASIS_SHAPES),
    )


@subkernel
def refit(
    fitter: Fitter,
    filters: Filters,
    samples: NDArray[np.float32],
    origin: int,
    replicas: NDArray[Any],
    number: int,
    chips: NDArray[np.int8],
    shape: NDArray[np.float32],
) -> float:
    """Fit one of a phone's replicas to what is left in the samples, and return the power by which they changed.

    `shape` is what has been cancelled of it so far, and the samples begin at the stream's symbol `origin`.
    """
    replica, cancelled = replicas[number], replicas[number].noise > 0
    if not cancelled:
        shape[:] = 0
        replica.turn = _shared_turn(replicas, replica.turn)
    _turn_symbols(fitter, filters, chips, replica.turn)
    if replica.doubt_symbols > 1:
        if cancelled:
            _restore(fitter, filters, samples, replica.position - origin, shape)
        _roam(fitter, filters, samples, origin, replica, shape)
    position = replica.position - origin
    pulse = filters.basis[replica.fraction, 0]
    match(samples, position, pulse, filters.tilt, fitter.heard, np.int64(0), len(fitter.ramp))  # type: ignore
    replica.noise = _weigh(fitter)
    weight, centre, spread_symbols2 = weighted_middle(fitter.weights, fitter.ramp)
    _see(fitter, filters, samples, position, shape)
    # The estimate's noise is 1 / weight in each coefficient.
    strength = _project(fitter, filters.basis[replica.fraction], np.int64(1))  # type: ignore
    step = _turn_step(fitter, centre) / (strength * spread_symbols2)
    if strength * weight > _SEEN + len(samples):
        replica.own_turn, replica.turn_weight = replica.turn + step, 2 * strength * weight * spread_symbols2
    _place(fitter, filters, replica, weight)
    replica.energy = _shrink(fitter, 1 / weight)

    turn = _shared_turn(replicas, replica.turn)
    # A replica that clearly disagrees with the others keeps its own carrier.
    turn = replica.own_turn if (replica.own_turn - turn) ** 2 * replica.turn_weight > 9 else turn
    changed = (turn - replica.turn) ** 2 * spread_symbols2 * replica.energy
    phase = 1 + 0j
    if changed * weight > 0.25:
        if cancelled:
            _restore(fitter, filters, samples, position, shape)
        phase = complex(math.cos((turn - replica.turn) * centre), -math.sin((turn - replica.turn) * centre))
        replica.turn = turn
        _turn_symbols(fitter, filters, chips, turn)
        _cancel(fitter, filters, samples, position, replica.fraction, phase, shape)
        return changed + (1 / weight if cancelled else replica.energy)
    return _cancel(fitter, filters, samples, position, replica.fraction, phase, shape)


@subkernel
def _shared_turn(replicas: NDArray[Any], otherwise: float) -> float:
    pull, weight = otherwise, 1.0
    for number in range(len(replicas)):
        pull += replicas[number].own_turn * replicas[number].turn_weight
        weight += replicas[number].turn_weight
    return pull / weight


@subkernel
def _turn_symbols(fitter: Fitter, filters: Filters, chips: NDArray[np.int8], turn: float) -> None:
    set_tilt(filters.tilt, turn)
    fill_rotor(fitter.rotor, turn * fitter.ramp[0], turn)
    for at in range(0, len(fitter.ramp), LANES):
        store(fitter.padded, LANES + at, load(chips, at) * load(fitter.rotor, at) * 0.5**0.5)


@inlined
def _weigh(fitter: Fitter) -> float:
    """Weight the symbols by how little else lies under them, to a total of 1, and return the power that does."""
    heard, weights = fitter.heard, fitter.weights
    for block in range(len(weights)):
        powers = spread(0)
        for antenna in range(len(heard)):
            powers += power(load(heard[antenna], block * LANES))
        weights[block] = total(powers).real / (LANES * len(heard))
    mean = invert_powers(weights)
    for block in range(len(weights)):
        share = weights[block] / (mean * len(fitter.ramp))
        store(fitter.weighted, block * LANES, load(fitter.padded, LANES + block * LANES) * share)
    return 1 / mean


@subkernel
def _see(
    fitter: Fitter, filters: Filters, samples: NDArray[np.float32], position: int, shape: NDArray[np.float32]
) -> None:
    """The shape that was cancelled, plus that of what is left."""
    for antenna in range(len(samples)):
        for phase in range(len(filters.tilt)):
            seen = fitter.seen[antenna, phase]
            correlate(samples[antenna, phase], position, fitter.weighted, seen)
            store(seen, 0, load(seen, 0) * conjugate(load(filters.tilt[phase], 0)) + load(shape[antenna, phase], 0))


@subkernel
def _project(fitter: Fitter, basis: NDArray[np.float32], count: int) -> float:
    """Write the first `count` coefficients, and return the power of the very first, over all antennas."""
    strength = 1e-60
    for antenna in range(len(fitter.seen)):
        for index in range(count):
            lanes = spread(0)
            for phase in range(basis.shape[1]):
                lanes += load(fitter.seen[antenna, phase], 0) * load(basis[index, phase], 0)
            fitter.coefficients[index, antenna] = total(lanes)
        strength += fitter.coefficients[0, antenna].real ** 2 + fitter.coefficients[0, antenna].imag ** 2
    return strength


@inlined
def _turn_step(fitter: Fitter, centre: float) -> float:
    """How the phase of what is left runs along the burst, against the burst's own."""
    pull = 0.0
    for antenna in range(len(fitter.heard)):
        slope = spread(0)
        for at in range(0, len(fitter.ramp), LANES):
            left = load(fitter.heard[antenna], at) * conjugate(load(fitter.weighted, at))
            slope += left * (load(fitter.ramp, at) - centre)
        pull += (total(slope) * fitter.coefficients[0, antenna].conjugate()).imag
    return pull


@subkernel
def _best_fraction(fitter: Fitter, filters: Filters, lowest: int, highest: int) -> tuple[int, float]:
    best, strongest = lowest, 0.0
    for fraction in range(max(lowest, 0), min(highest + 1, FRACTIONS), _COARSE_STEP):
        strength = _project(fitter, filters.basis[fraction], np.int64(1))  # type: ignore
        if strength > strongest:
            best, strongest = fraction, strength
    return best, strongest


@inlined
def _roam(
    fitter: Fitter,
    filters: Filters,
    samples: NDArray[np.float32],
    origin: int,
    replica: Any,
    shape: NDArray[np.float32],
) -> None:
    """Find a replica that may lie further off than one position's fractions reach. Nothing of it is cancelled."""
    symbols, expected, reach = len(fitter.ramp), replica.expected, math.ceil(replica.doubt_symbols / 2) * 2
    for at in range(0, symbols, LANES):
        store(fitter.weighted, at, load(fitter.padded, LANES + at) * (1 / symbols))
    strongest = 0.0
    for position in range(
        max(expected - reach, origin), min(expected + reach, origin + samples.shape[3] - symbols - 2 * LANES) + 1, 2
    ):
        _see(fitter, filters, samples, position - origin, shape)
        fraction, strength = _best_fraction(fitter, filters, STEPS_PER_SYMBOL // 2, 5 * STEPS_PER_SYMBOL // 2)
        if strength > strongest:
            replica.position, replica.fraction, strongest = position, fraction, strength


@inlined
def _place(fitter: Fitter, filters: Filters, replica: Any, weight: float) -> None:
    """Move the replica's fraction to its strongest path, and write all its coefficients there."""
    fraction, coefficients = replica.fraction, fitter.coefficients
    if replica.doubt_symbols:
        reach = math.ceil(min(replica.doubt_symbols, 1) * 4) * _COARSE_STEP
        best, strength = _best_fraction(fitter, filters, fraction - reach, fraction + reach)
        if strength * weight > _SEEN + 2 * len(fitter.seen):
            fraction, replica.doubt_symbols = best, 0
    if not replica.doubt_symbols:
        strength, pull = _project(fitter, filters.basis[fraction], np.int64(2)), 0.0  # type: ignore
        for antenna in range(len(fitter.seen)):
            pull += (coefficients[1, antenna] * coefficients[0, antenna].conjugate()).real
        late_symbols = min(max(pull / (strength * filters.slope), -0.25), 0.25)
        fraction = min(max(fraction + round(late_symbols * STEPS_PER_SYMBOL), 0), FRACTIONS - 1)
    replica.fraction = fraction
    _project(fitter, filters.basis[fraction], np.int64(BASIS_SHAPES))  # type: ignore


@inlined
def _shrink(fitter: Fitter, noise: float) -> float:
    """Shrink the coefficients, learn from them, and return the energy of a symbol."""
    coefficients, shares, antennas = fitter.coefficients, fitter.echo_shares, len(fitter.seen)
    main = energy = 0.0
    for index in range(BASIS_SHAPES):
        mean = 0.0
        for coefficient in coefficients[index]:
            mean += (coefficient.real**2 + coefficient.imag**2) / antennas
        if index == 0:
            main = variance = max(mean - noise, 0.0)
            # A weak replica tells little of the echoes, and a very strong one should not tell everything.
            trust = main**2 / (main + 300 * noise) ** 2 / _MEMORY_REPLICAS
        else:
            variance = max(shares[index] * main, mean - (1 + (_ECHO_SEEN - 1) / math.sqrt(antennas)) * noise, 0.0)
            shares[index] += trust * ((mean - noise) / (main + 1e-60) - shares[index])  # type: ignore
        for antenna in range(antennas):
            coefficients[index, antenna] *= variance / (variance + noise)
        energy += mean * (variance / (variance + noise)) ** 2
    return energy


@subkernel
def _restore(
    fitter: Fitter, filters: Filters, samples: NDArray[np.float32], position: int, shape: NDArray[np.float32]
) -> None:
    for antenna in range(len(samples)):
        for phase in range(len(filters.tilt)):
            store(fitter.change, 0, load(shape[antenna, phase], 0) * load(filters.tilt[phase], 0) * -1)
            subtract(samples[antenna, phase], position, fitter.padded, fitter.change)
            store(shape[antenna, phase], 0, spread(0))


@subkernel
def _cancel(
    fitter: Fitter,
    filters: Filters,
    samples: NDArray[np.float32],
    position: int,
    fraction: int,
    turned: complex,
    shape: NDArray[np.float32],
) -> float:
    """Bring what is cancelled up to the coefficients, and return the power of the difference."""
    changed = spread(0)
    for antenna in range(len(samples)):
        for phase in range(len(filters.tilt)):
            lanes = spread(0)
            for index in range(BASIS_SHAPES):
                lanes += load(filters.basis[fraction, index, phase], 0) * (fitter.coefficients[index, antenna] * turned)
            change = lanes - load(shape[antenna, phase], 0)
            changed += power(change)
            store(shape[antenna, phase], 0, lanes)
            store(fitter.change, 0, change * load(filters.tilt[phase], 0))
            subtract(samples[antenna, phase], position, fitter.padded, fitter.change)
    return total(changed).real / len(samples)
