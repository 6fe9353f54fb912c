"""Removes a radio's faults from one antenna's samples, a step at a time: the DC offset, the image and carriers."""

import math

import numpy as np
import scipy  # its `fft` loads on first use, which most runs never reach
from numpy.typing import NDArray

from .history import Level, measure_level

# How many steps the estimates of the DC offset and of the image remember.
_DC_STEPS, _IMAGE_STEPS = 16, 128
# An image this strong is not a mixer's but some signal's own.
_MAX_IMAGE = 0.25
# A mean is taken in blocks well under a burst's length, so that the quiet between strong bursts can count for most.
_BLOCK_SYMBOLS = 64
# In variances of an estimate: how far from zero it is believed, and how far from the last it has jumped.
_BELIEVED, _JUMPED = 9, 25
# A carrier stands this far above the median of the bins near it. Those of bursts and noise do not by chance.
_CARRIER_RATIO, _NEAR_BINS = 50, 256


class Cleaner:
    """Our signal has no mean and no preferred axis of its own. With `most_carriers`, it must have no spectral line."""

    def __init__(self, step_symbols: int, most_carriers: int = 0) -> None:
        self._step_symbols, self._most_carriers = step_symbols, most_carriers
        self._dc, self._dc_precision = 0j, 0.0
        self._image, self._image_steps = 0j, 0
        self._window = np.empty(0, np.float32)
        self.level = Level()
        self.latest = np.empty(0, np.complex64)

    def clean(self, samples: NDArray[np.complex64], full_scale: float | None) -> NDArray[np.complex64]:
        # Zeros stand for samples that are missing, and have no offset.
        present = samples != 0
        if not present.any():
            return samples
        heard = samples if present.all() else samples[present]
        samples_per_symbol = len(samples) / self._step_symbols
        level = measure_level(np.array(heard), full_scale)
        clean = np.where(present, samples - np.complex64(self._follow_dc(heard, samples_per_symbol)), np.complex64(0))
        if level.power > 0 and abs(level.image) < _MAX_IMAGE and level.burstiness < 2:
            self._image_steps = min(self._image_steps + 1, _IMAGE_STEPS)
            self._image += (level.image - self._image) / self._image_steps
        if abs(self._image) ** 2 * self._image_steps * self._step_symbols > _BELIEVED:
            clean -= np.complex64(self._image) * clean.conj()
        for _ in range(self._most_carriers):
            if (turns := self._strongest_line(clean)) is None:
                break
            carrier = np.exp(1j * math.tau * turns * np.arange(len(clean))).astype(np.complex64) * present
            gain, precision = _quiet_mean((clean * carrier.conj())[present], samples_per_symbol)
            if abs(gain) ** 2 * precision < _BELIEVED:
                break
            clean -= np.complex64(gain) * carrier
        self.level, self.latest = level, clean
        return clean

    def _follow_dc(self, heard: NDArray[np.complex64], samples_per_symbol: float) -> complex:
        mean, precision = _quiet_mean(heard, samples_per_symbol)
        earlier = self._dc_precision * (1 - 1 / _DC_STEPS)
        jumped = abs(mean - self._dc) ** 2 * precision * earlier > _JUMPED * (precision + earlier)
        self._dc_precision = precision + (0 if jumped else earlier)
        self._dc += (mean - self._dc) * precision / self._dc_precision
        return self._dc if abs(self._dc) ** 2 * self._dc_precision > _BELIEVED else 0

    def _strongest_line(self, samples: NDArray[np.complex64]) -> float | None:
        """Its frequency in turns for each sample, if the spectrum's peak is a line."""
        if len(self._window) != (size := 1 << (len(samples).bit_length() - 1)):
            self._window = np.hanning(size + 1)[:-1].astype(np.float32)
        spectrum = np.abs(np.asarray(scipy.fft.fft(samples[:size] * self._window)))
        peak = int(spectrum.argmax())
        near = spectrum.take(np.arange(peak - _NEAR_BINS, peak + _NEAR_BINS + 1), mode="wrap").astype(float)
        below, top, above = near[_NEAR_BINS - 1 : _NEAR_BINS + 2].tolist()
        if not top**2 > _CARRIER_RATIO * np.median(near) ** 2:
            return None
        return (peak + 2 * (above - below) / (below + 2 * top + above)) / size  # exact for a tone in Hann's window


def _quiet_mean(samples: NDArray[np.complex64], samples_per_symbol: float) -> tuple[complex, float]:
    """The mean with each block weighted by the inverse of its variance, and the inverse of that mean's variance."""
    count = max(int(len(samples) / samples_per_symbol / _BLOCK_SYMBOLS), 1)
    blocks = samples[: len(samples) // count * count].reshape(count, -1).astype(np.complex128)
    means = blocks.mean(axis=1)
    powers = np.einsum("ij,ij->i", blocks.view(float), blocks.view(float)) / blocks.shape[1]
    weights = 1 / (powers - np.abs(means) ** 2 + 1e-12 * powers + 1e-90)
    return complex(weights @ means / weights.sum()), float(weights.sum()) * blocks.shape[1] / samples_per_symbol
