"""Cutting a stream into the band's strips, a fixed step of time at once, with overlapping Fourier transforms."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ....lanes import aligned_zeros
from .band import KEPT_BITS, KEPT_SAMPLES, STRIP_SLOTS
from .shape import BIT_RATE_HZ, SAMPLES_PER_BIT

STEP_BITS = 128
STRIP_RATE_HZ = SAMPLES_PER_BIT * BIT_RATE_HZ
_OVERLAP_BITS = 8
_BLOCK_BITS = STEP_BITS + 2 * _OVERLAP_BITS
_FLAT_SLOTS = 7  # a strip's response is flat this far from its centre, and falls to 0 in the next slot
# A slot is quiet if it is under this many times the lower quartile of the slots around it. Over a block, the power of
# noise in one slot varies by a twelfth, and the weakest header that can be read adds a third.
_LOUD, _SLOTS_AROUND = 1.3, 65
_MOST_POWER = 1e17


def strip_count(band_hz: float) -> int:
    """An odd number, so that the band is its own mirror image."""
    return math.ceil(band_hz / (STRIP_SLOTS * BIT_RATE_HZ)) | 1


def rate_for(band_hz: float) -> float:
    """The least sample rate that holds this band with a margin, and from which strips can be cut quickly."""
    return STRIP_RATE_HZ * int(fft.next_fast_len(math.ceil(0.55 * (strip_count(band_hz) + 1)), real=True) or 0)


class Strips:
    def __init__(self, rate_hz: float, band_hz: float, antennas: int) -> None:
        ratio, strips = rate_hz / STRIP_RATE_HZ, strip_count(band_hz)
        if ratio != round(ratio) or strips >= 2 * ratio:
            raise ValueError(f"rate_hz must be a multiple of {STRIP_RATE_HZ} that holds the band, got {rate_hz}")
        self.samples = aligned_zeros((antennas, strips, 2, KEPT_SAMPLES))
        self.span = np.zeros(2, np.int64)
        self.quiet_powers = np.zeros(strips * STRIP_SLOTS)  # of the noise, in the slots that were quiet for two steps
        self._were_quiet = np.ones(strips * STRIP_SLOTS, bool)
        self._per_bit = round(ratio) * SAMPLES_PER_BIT
        self._block = np.zeros((antennas, _BLOCK_BITS * self._per_bit), np.complex64)
        self._filled = _OVERLAP_BITS * self._per_bit
        self._scales = np.zeros(antennas, np.float32)

        slots = fft.fftfreq(_BLOCK_BITS * SAMPLES_PER_BIT, 1 / SAMPLES_PER_BIT)
        centres = STRIP_SLOTS * (np.arange(strips) - strips // 2)
        self._bins = (np.round((centres[:, None] + slots) * _BLOCK_BITS) % self._block.shape[1]).astype(np.int32)
        self._response = (np.cos(np.pi / 2 * np.clip(np.abs(slots) - _FLAT_SLOTS, 0, 1)) ** 2).astype(np.float32)

    def push(self, rows: NDArray[np.complex64]) -> Iterator[None]:
        """Take samples by antenna, and pause each time that the strips have grown by a step."""
        while rows.shape[1]:
            count = min(self._block.shape[1] - self._filled, rows.shape[1])
            self._block[:, self._filled : self._filled + count] = rows[:, :count]
            self._filled, rows = self._filled + count, rows[:, count:]
            if self._filled == self._block.shape[1]:
                self._cut_block()
                yield

    def flush(self) -> Iterator[None]:
        """Push zeros until every sample is in the strips, with the rest of a header that the end may have cut."""
        return self.push(np.zeros((len(self._block), (STEP_BITS + _BLOCK_BITS // 2) * self._per_bit), np.complex64))

    def _cut_block(self) -> None:
        at, edge = self.span[1] % KEPT_BITS * SAMPLES_PER_BIT, _OVERLAP_BITS * SAMPLES_PER_BIT
        powers = np.zeros(2 * len(self.quiet_powers))
        for antenna, row in enumerate(self._block):
            spectrum = np.asarray(fft.fft(row))
            spectra = spectrum.take(self._bins)
            with np.errstate(all="ignore"):
                spectra *= self._response * self._scale(antenna, spectra)
                own_powers = _half_slot_powers(spectra)
            if not own_powers.max() < _MOST_POWER:  # the kernels' sums would overflow, so the step is left out
                spectra[:], own_powers[:], self._scales[antenna] = 0, 0, 0
            powers += own_powers / len(self._block)
            strips = np.asarray(fft.ifft(spectra, overwrite_x=True))[:, edge:-edge]
            self.samples[antenna, :, 0, at : at + strips.shape[1]] = np.real(strips)
            self.samples[antenna, :, 1, at : at + strips.shape[1]] = np.imag(strips)
        self._note_quiet_slots(powers)
        self.span[1] += STEP_BITS
        self.span[0] = max(self.span[1] - KEPT_BITS, 0)
        self._filled = 2 * _OVERLAP_BITS * self._per_bit
        self._block[:, : self._filled] = self._block[:, -self._filled :]

    def _note_quiet_slots(self, half_slot_powers: NDArray[np.float64]) -> None:
        padded = np.pad(half_slot_powers, 1, "edge")
        pairs = padded[:-1] + padded[1:]  # a slot wide, and half a slot apart
        noise = ndimage.percentile_filter(pairs[1::2], 25, _SLOTS_AROUND)
        quiet = ndimage.maximum_filter1d(pairs, 3)[1::2] <= _LOUD * noise
        self.quiet_powers, self._were_quiet = (noise + 1e-20) * (quiet & self._were_quiet), quiet

    def _scale(self, antenna: int, spectra: NDArray[np.complex64]) -> np.float32:
        """Fixed by an antenna's first usable samples, so that all have about the same noise, in any units."""
        if not self._scales[antenna] and (sizes := np.abs(spectra)).any():
            self._scales[antenna] = math.sqrt(spectra.shape[1]) / (np.median(sizes) + 1e-2 * sizes.mean())
        return self._scales[antenna]


def _half_slot_powers(spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
    """From the middle of each strip's spectrum, lowest frequency first."""
    bins = STRIP_SLOTS // 2 * _BLOCK_BITS
    parts = np.concatenate([spectra[:, -bins:], spectra[:, :bins]], axis=1).view(np.float32).reshape(-1, _BLOCK_BITS)
    return np.einsum("ij,ij->i", parts, parts) / spectra.shape[1] ** 2
