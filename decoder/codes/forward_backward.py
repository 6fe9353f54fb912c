"""What the convolutional code says of each coded bit, given the others (Bahl, Cocke, Jelinek and Raviv).

A bit is held as its *mean*: the chance of a 0 less that of a 1, which is the tanh of half its log-likelihood ratio.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...lanes import LANES, aligned_zeros, conjugate, load, load_pairs, spread, store, store_pairs, total
from ..core.kernel import inlined, kernel, subkernel
from ..core.record import Record
from .convolutional import OUTPUTS
from .lengths import TAIL_BITS

# States i and i + 32 lead to 2i and 2i + 1. The straight branches send these signs, and crossing ones the opposite.
_SIGNS = np.ascontiguousarray(1 - 2 * OUTPUTS[:64:2].T.astype(np.float32))
_HALF = 32
# No state's chance falls below this, so that products of two stay within single precision.
_FLOOR = np.float32(1e-12)
_ONE = np.float32(1)
# No bit is surer than this, so that one wrong value cannot rule out the right codeword.
_SUREST = np.float32(0.995)
_SUREST_HALF_RATIO = np.float32(3)


class Chances(Record):
    forward: NDArray[np.float32]  # by step and state: of reaching it
    branches: NDArray[np.float32]  # by step, straight or crossing, and butterfly
    backward: NDArray[np.float32]  # two rows of states, used in turn


def new_chances(message_bits: int) -> Chances:
    steps = message_bits + TAIL_BITS
    return Chances(*(aligned_zeros(shape) for shape in ((steps + 1, 64), (steps, 2, _HALF), (2, 64))))


@subkernel
def mean_of(half_ratio: np.float32) -> np.float32:
    """tanh, as a ratio of polynomials that fills vector lanes. It stops at about 0.995."""
    x = min(max(half_ratio, -_SUREST_HALF_RATIO), _SUREST_HALF_RATIO)
    square = x * x
    above = np.float32(10395) + square * (np.float32(1260) + square * np.float32(21))
    return x * above / (np.float32(10395) + square * (np.float32(4725) + square * (np.float32(210) + square)))


@subkernel
def joined(first: np.float32, second: np.float32) -> np.float32:
    """A bit's mean, given two independent means."""
    return (first + second) / (_ONE + first * second)


@kernel
def extrinsic_means(
    heard: NDArray[np.float32], chances: Chances, trust: np.float32, from_code: NDArray[np.float32]
) -> float:
    """Write each coded bit's mean as all the other bits give it, times `trust`. `heard` has means from `mean_of`.

    Return the *certainty*, from 0 to 1: the mean square of the bits' means, with what was heard of each included.

    A lane holds one butterfly: what leads to its even state is the real part, and to its odd state the imaginary part.
    """
    forward, backward, steps, scale = chances.forward, chances.backward, len(chances.branches), _ONE
    forward[0, :], forward[0, 0] = _FLOOR, _ONE
    for step in range(steps):
        reached = spread(0)
        for at in range(0, _HALF, LANES):
            straight = crossing = spread(1)
            for output in range(3):
                lean = load(_SIGNS[output], at) * heard[3 * step + output]
                straight, crossing = straight + straight * lean, crossing - crossing * lean
            branches = straight + crossing * 1j
            store(chances.branches[step], at, branches)
            low, high = load(forward[step], at), load(forward[step], _HALF + at)
            after = (branches * low + _swapped(branches) * high) * scale + _FLOOR * (1 + 1j)
            store_pairs(forward[step + 1], 2 * at, after)
            reached += after
        scale = _ONE / (total(reached).real + total(reached).imag)
    backward[steps & 1, :], backward[steps & 1, 0], scale = _FLOOR, _ONE, _ONE
    for step in range(steps - 1, -1, -1):
        first = second = third = paths = left = spread(0)
        for at in range(0, _HALF, LANES):
            later = load_pairs(backward[(step + 1) & 1], 2 * at) * scale + _FLOOR * (1 + 1j)
            branches, low, high = (
                load(chances.branches[step], at),
                load(forward[step], at),
                load(forward[step], _HALF + at),
            )
            from_low, from_high = later * conjugate(branches), later * conjugate(_swapped(branches))
            store(backward[step & 1], at, from_low)
            store(backward[step & 1], _HALF + at, from_high)
            left, paths = left + from_low + from_high, paths + from_low * low + from_high * high
            # Paths that send _SIGNS count for it, and the crossing ones against.
            lean = later * branches * low - later * _swapped(branches) * high
            first, second = first + lean * load(_SIGNS[0], at), second + lean * load(_SIGNS[1], at)
            third += lean * load(_SIGNS[2], at)
        scale, share = _ONE / total(left).real, _ONE / total(paths).real
        for output, leaning in enumerate((total(first).real, total(second).real, total(third).real)):
            from_code[3 * step + output] = leaning * share
    squares = np.float32(0)
    for bit in range(3 * steps):
        squares += from_code[bit] * from_code[bit]
        from_code[bit] = trust * min(max(joined(from_code[bit], -heard[bit]), -_SUREST), _SUREST)
    return float(squares) / (3 * steps)


@inlined
def _swapped(lanes: Any) -> Any:
    return conjugate(lanes) * 1j
