"""What lies under the phones: Gaussian noise, or a recording in its place. Both have unit power per symbol."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..radio.pulse import HALF_SPAN_SYMBOLS, root_raised_cosine
from ..radio.settings import Radio


def noise_for(
    background: NDArray[np.complex64] | None, radio: Radio, rng: np.random.Generator
) -> "GaussianNoise | Background":
    return (
        GaussianNoise(rng)
        if background is None
        else Background(background, radio.samples_per_symbol, radio.link == "waveform")
    )


class GaussianNoise:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        if power:
            _add_gaussian(self._rng, samples.view(np.float32), math.sqrt(power / 2))


class Background:
    """A recording, looped sample for sample, without its mean and scaled by its power after the matched filter."""

    def __init__(self, recording: NDArray[np.complex64], samples_per_symbol: int, shaped: bool) -> None:
        centred = recording - recording.mean(dtype=np.complex128)
        reach = HALF_SPAN_SYMBOLS * samples_per_symbol
        pulse = root_raised_cosine(np.arange(-reach, reach + 1) / samples_per_symbol, samples_per_symbol)
        filtered = np.convolve(centred, pulse, "same")
        power = np.mean(np.abs(filtered) ** 2)
        if not 0 < power < math.inf:
            raise InputError("channel.background is silent or holds NaN, so it cannot be scaled to channel.snr_db")
        self._loop = ((centred if shaped else filtered[::samples_per_symbol]) / math.sqrt(power)).astype(np.complex64)
        self._position = 0

    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        index = np.arange(self._position, self._position + len(samples)) % len(self._loop)
        samples += self._loop[index] * np.float32(math.sqrt(power))
        self._position = (self._position + len(samples)) % len(self._loop)


@numba.njit(cache=True, nogil=True)
def _add_gaussian(rng: np.random.Generator, parts: NDArray[np.float32], deviation: float) -> None:
    for index in range(parts.size):
        parts[index] += np.float32(deviation * rng.standard_normal())
