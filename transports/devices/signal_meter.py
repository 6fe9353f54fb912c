"""What a transmitter's user needs to know about the signal, gathered in constant memory."""

import math

import numpy as np
from numpy.typing import NDArray

_BINS = 1024
_WINDOW = np.hanning(_BINS).astype(np.float32)


class SignalMeter:
    def __init__(self) -> None:
        self._peak_power = 0.0
        self._energy = 0.0
        self._count = 0
        self._spectrum = np.zeros(_BINS)
        self._unmeasured = np.empty(0, np.complex64)

    def add(self, samples: NDArray[np.complex64]) -> None:
        power = samples.real**2 + samples.imag**2
        self._peak_power = max(self._peak_power, float(power.max(initial=0)))
        self._energy += float(power.sum(dtype=np.float64))
        self._count += len(samples)
        samples = np.concatenate([self._unmeasured, samples])
        whole = len(samples) - len(samples) % _BINS
        self._spectrum += (np.abs(np.fft.fft(samples[:whole].reshape(-1, _BINS) * _WINDOW)) ** 2).sum(axis=0)
        self._unmeasured = samples[whole:]

    def summary(self, rate_hz: float) -> str:
        if not self._energy:
            return f"{self._count:,} samples of silence"
        peak_to_average_db = 10 * math.log10(self._peak_power * self._count / self._energy)
        text = f"{self._count:,} samples, peak-to-average power {peak_to_average_db:.1f} dB"
        if not self._spectrum.any():
            return text
        share = np.cumsum(np.fft.fftshift(self._spectrum)) / self._spectrum.sum()
        lowest, highest = np.searchsorted(share, [0.005, 0.995])
        return f"{text}, occupied bandwidth (99%) {(highest - lowest + 1) * rate_hz / _BINS / 1e3:.0f} kHz"
