"""What lies under the phones: Gaussian noise, a recording in its place, or both. Antennas have a row each."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..radio.pulse import HALF_SPAN_SYMBOLS, root_raised_cosine
from ..radio.settings import Radio
from .channel import steering
from .gaussian import Gaussians
from .interferers import Interferers
from .settings import Conditions

# An interferer lies this far from the beacon. Four antennas hear the two with a correlation of 0.4.
_INTERFERER_RAD = math.radians(20)


class Noise(Protocol):
    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        """`power` is the noise's, per symbol."""


def noise_for(conditions: Conditions, radio: Radio, rng: np.random.Generator, phone_power: float) -> Noise:
    """`phone_power` is that of a sample of a burst at unit gain."""
    noise, each = _without_interferers(conditions, radio, rng), conditions.channel.interferers
    # Their generators are spawned last, so that the noise stays as it is without them.
    return Crowded(noise, Interferers(each, radio.sample_rate_hz, radio.antennas, phone_power, rng)) if each else noise


def _without_interferers(conditions: Conditions, radio: Radio, rng: np.random.Generator) -> Noise:
    gaussian, level_db = GaussianNoise(rng, radio.antennas), conditions.channel.background_db
    if conditions.background is None:
        return gaussian
    background = Background(conditions.background, radio.samples_per_symbol, radio.link == "waveform")
    return background if level_db is None else Interfered(gaussian, background, level_db, radio.antennas)


class GaussianNoise:
    def __init__(self, rng: np.random.Generator, antennas: int = 1) -> None:
        # One for each antenna, so that the noise does not depend on where blocks are cut.
        self._sources = [Gaussians(each) for each in (rng, *rng.spawn(antennas - 1))]

    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        if power:
            for source, row in zip(self._sources, np.atleast_2d(samples), strict=True):
                source.add_to(row.view(np.float32), math.sqrt(power / 2))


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
        """As it stands for noise, each antenna hears another part of the loop."""
        rows, length = np.atleast_2d(samples), len(self._loop)
        index = np.arange(self._position, self._position + rows.shape[1])
        for antenna, row in enumerate(rows):
            row += self._loop[(index + antenna * length // len(rows)) % length] * np.float32(math.sqrt(power))
        self._position = (self._position + rows.shape[1]) % length


class Interfered:
    """Gaussian noise, and a recording from one direction that is `level_db` above a phone at unit gain."""

    def __init__(self, noise: GaussianNoise, recording: Background, level_db: float, antennas: int) -> None:
        self._noise, self._recording, self._power = noise, recording, 10 ** (level_db / 10)
        self._gains = steering(antennas, [_INTERFERER_RAD]).astype(np.complex64)

    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        self._noise.add_to(samples, power)
        sent = np.zeros(samples.shape[-1], np.complex64)
        self._recording.add_to(sent, self._power)
        samples += (self._gains * sent).reshape(samples.shape)


class Crowded:
    """Noise, and `channel.interferers`."""

    def __init__(self, noise: Noise, interferers: Interferers) -> None:
        self._noise, self._interferers = noise, interferers

    def add_to(self, samples: NDArray[np.complex64], power: float) -> None:
        self._noise.add_to(samples, power)
        self._interferers.add_to(samples)
