"""GMSK with BT = 1 and index 1/2: a 1 advances the phase by a quarter turn, and a 0 turns it back.

A *symbol* is +1 for a 1, -1 for a 0, and 0 for the bare carrier. So short a pulse reaches only into the bits beside its
own, so the phase within a bit depends on three symbols.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .shape import LEAD_ROWS, MOST_ROWS, SAMPLES_PER_BIT

_PULSE_DEVIATION_BITS = math.sqrt(math.log(2)) / math.tau


def phases_in_bit(late_samples: float = 0.0) -> NDArray[np.float64]:
    """What a bit's samples add to the quarter turns of all earlier symbols, in radians.

    The row for the symbols (before, own, after) is 9 before + 3 own + after + 13.
    """
    times = (np.arange(SAMPLES_PER_BIT) + late_samples) / SAMPLES_PER_BIT
    shares = np.array([_turned_share(times + 1) - 1, _turned_share(times), _turned_share(times - 1)])
    return math.pi / 2 * np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ shares


def symbol_rows(bits: NDArray[np.uint8], block_bits: int) -> NDArray[np.int8]:
    """The symbols of each block's rows: the bare carrier, the block, and then zeros, as the next guard bits are."""
    blocks = -(-bits.size // block_bits)
    padded = np.zeros(blocks * block_bits, np.int8)
    padded[: bits.size] = bits.ravel()
    symbols = np.full((blocks, MOST_ROWS), -1, np.int8)
    symbols[:, :LEAD_ROWS] = 0
    symbols[:, LEAD_ROWS : LEAD_ROWS + block_bits] = 2 * padded.reshape(blocks, -1) - 1
    return symbols


def _turned_share(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """How much of its quarter turn a symbol has made, so many bits after it began."""
    return _smoothed_ramp(times) - _smoothed_ramp(times - 1)


def _smoothed_ramp(times: NDArray[np.float64]) -> NDArray[np.float64]:
    scaled = times / _PULSE_DEVIATION_BITS
    return times * ndtr(scaled) + _PULSE_DEVIATION_BITS * np.exp(-(scaled**2) / 2) / math.sqrt(math.tau)
