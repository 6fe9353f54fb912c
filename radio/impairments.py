"""A cheap receiver's faults, applied to a stream of samples in the order that it meets them."""

import math

import numpy as np
from numpy.typing import NDArray

from .resample import Resampler
from .settings import Impairments, Radio


class ImpairedReceiver:
    def __init__(self, settings: Impairments, radio: Radio, expected_rms: float) -> None:
        """`expected_rms` sets the converter's range, as an operator would set the gain once."""
        self._settings, self._radio = settings, radio
        self._rate_hz = settings.source_rate_hz or radio.sample_rate_hz
        ratio = radio.sample_rate_hz / (self._rate_hz * (1 + settings.clock_ppm * 1e-6))
        self._resampler = Resampler(ratio) if ratio != 1 else None
        self._rms = expected_rms
        self._taken = self._made = 0

    def apply(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        settings = self._settings
        if settings.carrier_offset_hz:
            index = self._taken + np.arange(len(samples))
            turns = index * (settings.carrier_offset_hz / self._radio.sample_rate_hz)
            phases = (math.tau * (turns - np.floor(turns))).astype(np.float32)
            samples = (samples * (np.cos(phases) + 1j * np.sin(phases))).astype(np.complex64, copy=False)
        self._taken += len(samples)
        if self._resampler:
            samples = self._resampler.push(samples)
        index = self._made + np.arange(len(samples))
        self._made += len(samples)
        if settings.gain_step_db:
            stepped = index // self._samples_in(settings.gain_step_every_s) % 2 == 1
            samples = np.where(stepped, samples * 10 ** (settings.gain_step_db / 20), samples)
        parts = self._digitise(samples)
        samples = np.ascontiguousarray(parts[:, ::-1] if settings.swap_iq else parts).view(np.complex64).ravel()
        if settings.drop_samples:
            kept_run = self._samples_in(settings.drop_every_s)
            samples = samples[index % (kept_run + settings.drop_samples) < kept_run]
        return samples

    def _digitise(self, samples: NDArray[np.complex64]) -> NDArray[np.float32]:
        settings = self._settings
        skew, gain = math.radians(settings.iq_phase_deg), 10 ** (settings.iq_gain_db / 20)
        parts = np.empty((len(samples), 2), np.float32)
        parts[:, 0] = samples.real
        parts[:, 1] = gain * math.cos(skew) * samples.imag + gain * math.sin(skew) * samples.real
        parts += settings.dc_offset * self._rms / math.sqrt(2)
        if settings.adc_bits:
            levels = 2 ** (settings.adc_bits - 1)
            full_scale = self._rms / math.sqrt(2) * 10 ** (settings.adc_headroom_db / 20)
            parts = (np.clip(np.floor(parts * (levels / full_scale)), -levels, levels - 1) + 0.5) / (levels - 0.5)
        return parts

    def _samples_in(self, seconds: float) -> int:
        return min(max(round(seconds * self._rate_hz), 1), 2**60)
