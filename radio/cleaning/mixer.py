"""The two faults of a receiver's mixer: a DC offset, and an image from I and Q that are out of balance."""

import math

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled
from ..settings import Promise
from .blocks import BELIEVED, Blocks, blocks_of, lacks, quiet_mean, steady_mean

# How many symbols the estimates of the DC offset and of the image remember.
_DC_SYMBOLS, _IMAGE_SYMBOLS = 1 << 16, 1 << 19
# An offset that is this many variances from the last estimate has jumped, as it does with a change of gain.
_JUMPED = 25
# An image this strong is not a mixer's, and undoing it would only raise the noise.
_MAX_IMAGE = 0.5
# Nor is one this strong beside interference: OOK at the centre, or a carrier on either side of it, looks the same.
_MAX_INTERFERED_IMAGE = 0.1


class MixerFaults:
    """One antenna's, learnt a step at a time."""

    def __init__(self, promise: Promise, block_symbols: float, samples_per_symbol: float) -> None:
        self._promise, self._block_symbols, self._samples_per_symbol = promise, block_symbols, samples_per_symbol
        self.dc = self.image = 0j  # the image is how much of its own conjugate the signal holds
        self._mean, self._mean_precision = 0j, 0.0
        self._square, self._square_power, self._square_blocks = 0j, 0.0, 0.0

    def learn(self, samples: NDArray[np.complex64], blocks: Blocks, is_interfered: bool) -> None:
        """`is_interfered` says that the step before had interference in the scheme's band."""
        if not len(blocks.means):
            return
        if self._promise.narrow_bursts:
            self._follow_steady_mean(samples, blocks)
        else:
            self._follow_mean(blocks)
        most_square = 2 * _MAX_INTERFERED_IMAGE  # a weak image is half its mean square
        if is_interfered and abs(self._square) > most_square:
            self.image, self._square, self._square_power, self._square_blocks = 0j, 0j, 0.0, 0.0
        if self._promise.balanced_iq and not (is_interfered and abs(blocks.squares.mean()) > most_square):
            self._follow_image(blocks.squares)

    def correct(self, samples: NDArray[np.complex64], out: NDArray[np.complex64]) -> None:
        parts = np.ascontiguousarray(samples).view(np.float32)
        parts.flags.writeable = False  # one compiled version serves every source
        _correct(parts, np.complex64(self.dc), np.complex64(self.image), out.view(np.float32))

    def _follow_steady_mean(self, samples: NDArray[np.complex64], blocks: Blocks) -> None:
        mean = steady_mean(blocks, self._block_symbols, self.dc)
        # Blocks of half the silence's length, so that one lies whole in it.
        if mean != self.dc and (symbols := self._promise.silent_symbols / 2):
            short = blocks_of(samples, round(symbols * self._samples_per_symbol))
            # They are many, so each counts as half its length, lest one lack the mean by chance.
            mean = self.dc if lacks(short, symbols / 2, mean, self.dc) else mean
        self.dc = mean

    def _follow_mean(self, blocks: Blocks) -> None:
        mean, precision = quiet_mean(blocks, self._block_symbols)
        earlier = self._mean_precision * math.exp(-len(blocks.means) * self._block_symbols / _DC_SYMBOLS)
        jumped = abs(mean - self._mean) ** 2 * precision * earlier > _JUMPED * (precision + earlier)
        self._mean_precision = precision + (0 if jumped else earlier)
        self._mean += (mean - self._mean) * precision / self._mean_precision
        self.dc = self._mean if abs(self._mean) ** 2 * self._mean_precision > BELIEVED else 0j

    def _follow_image(self, squares: NDArray[np.complex128]) -> None:
        """Every block counts the same, so that a few strong bursts do not decide."""
        count = len(squares)
        self._square_blocks = min(self._square_blocks + count, max(_IMAGE_SYMBOLS / self._block_symbols, count))
        self._square += (complex(squares.sum()) - count * self._square) / self._square_blocks
        self._square_power += (np.vdot(squares, squares).real - count * self._square_power) / self._square_blocks
        size = abs(self._square) ** 2
        image = self._square / (1 + math.sqrt(max(1 - size, 0)))
        believed = size * self._square_blocks > 2 * BELIEVED * (self._square_power - size)
        self.image = image if believed and self._promise.own_image < abs(image) < _MAX_IMAGE else 0j


@compiled(nogil=True)
def _correct(parts: NDArray[np.float32], dc: np.complex64, image: np.complex64, out: NDArray[np.float32]) -> None:
    # No fastmath: a sample must round the same way wherever the block was cut.
    for index in range(parts.size // 2):
        raw_real, raw_imag = parts[2 * index], parts[2 * index + 1]
        present = np.float32((raw_real != 0) | (raw_imag != 0))  # a missing sample has no offset
        real, imag = raw_real - present * dc.real, raw_imag - present * dc.imag
        out[2 * index] = real - (image.real * real + image.imag * imag)
        out[2 * index + 1] = imag - (image.imag * real - image.real * imag)
