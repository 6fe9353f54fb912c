"""A cheap receiver's faults, applied to a stream of samples in the order that it meets them."""

import math

import numpy as np
from numpy.typing import NDArray

from .resample import Resampler
from .settings import Impairments, Radio

# Each antenna's DC offset lies this far round from the last one's, so that no two are alike.
_DC_STEP_RAD = math.pi * (3 - math.sqrt(5))


class ImpairedReceiver:
    def __init__(self, settings: Impairments, radio: Radio, expected_rms: float, band_hz: float = 0.0) -> None:
        """`expected_rms` sets the converter's range, as an operator would set the gain once."""
        self._settings, self._radio = settings, radio
        self._rate_hz = settings.source_rate_hz or radio.sample_rate_hz
        ratio = radio.sample_rate_hz / (self._rate_hz * (1 + settings.clock_ppm * 1e-6))
        self._resampler = Resampler(ratio, band_hz / radio.sample_rate_hz) if ratio != 1 else None
        self._rms = expected_rms
        self._taken = self._made = 0
        column = (-1, 1) if radio.antennas > 1 else (1,)
        gains_db, phases_deg = np.array(settings.antenna_gain_db or [0]), np.array(settings.antenna_phase_deg or [0])
        self._chains = (
            (10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))).astype(np.complex64).reshape(column)
        )
        turns = (1 + 1j) * np.exp(1j * _DC_STEP_RAD * np.arange(radio.antennas))
        offsets = (turns * (settings.dc_offset * expected_rms / math.sqrt(2))).astype(np.complex64)
        self._offsets = offsets.view(np.float32).reshape(*column, 2)

    def apply(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Several antennas have a row each. They share an oscillator and a clock."""
        settings = self._settings
        if settings.carrier_offset_hz:
            index = self._taken + np.arange(samples.shape[-1])
            turns = index * (settings.carrier_offset_hz / self._radio.sample_rate_hz)
            phases = (math.tau * (turns - np.floor(turns))).astype(np.float32)
            samples = (samples * (np.cos(phases) + 1j * np.sin(phases))).astype(np.complex64, copy=False)
        self._taken += samples.shape[-1]
        if self._resampler:
            samples = self._resampler.push(samples)
        index = self._made + np.arange(samples.shape[-1])
        self._made += samples.shape[-1]
        if settings.gain_step_db:
            stepped = index // self._samples_in(settings.gain_step_every_s) % 2 == 1
            samples = np.where(stepped, samples * 10 ** (settings.gain_step_db / 20), samples)
        if settings.antenna_gain_db or settings.antenna_phase_deg:
            samples = samples * self._chains
        parts = self._digitise(samples)
        samples = np.ascontiguousarray(parts[..., ::-1] if settings.swap_iq else parts).view(np.complex64)[..., 0]
        if settings.drop_samples:
            kept_run = self._samples_in(settings.drop_every_s)
            samples = samples.compress(index % (kept_run + settings.drop_samples) < kept_run, axis=-1)
        return samples

    def _digitise(self, samples: NDArray[np.complex64]) -> NDArray[np.float32]:
        settings = self._settings
        skew, gain = math.radians(settings.iq_phase_deg), 10 ** (settings.iq_gain_db / 20)
        parts = np.empty((*samples.shape, 2), np.float32)
        parts[..., 0] = samples.real
        parts[..., 1] = gain * math.cos(skew) * samples.imag + gain * math.sin(skew) * samples.real
        parts += self._offsets
        if settings.adc_bits:
            levels = 2 ** (settings.adc_bits - 1)
            full_scale = self._rms / math.sqrt(2) * 10 ** (settings.adc_headroom_db / 20)
            parts = (np.clip(np.floor(parts * (levels / full_scale)), -levels, levels - 1) + 0.5) / (levels - 0.5)
        return parts

    def _samples_in(self, seconds: float) -> int:
        return min(max(round(seconds * self._rate_hz), 1), 2**60)
