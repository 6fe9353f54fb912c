"""A look at samples that gave nothing: the signals in their spectrum, and what is wrong with their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# What radios and their programs offer, in kS/s.
_COMMON_RATES_HZ = 1e3 * np.concatenate(
    [
        [192, 240, 250, 256, 300, 384, 400, 480, 500, 512, 600, 625, 750, 768, 800, 912, 960, 1000, 1024, 1200, 1250],
        [1400, 1440, 1500, 1536, 1600, 1800, 1920, 2000, 2048, 2160, 2400, 2500, 2560, 2880, 3000, 3072, 3200, 3840],
        [4000, 4096, 5000, 6000, 6250, 7680, 8000, 10e3, 12e3, 12.5e3, 15.36e3, 16e3, 20e3, 25e3, 30.72e3, 40e3, 50e3],
        [56e3, 61.44e3],
    ]
)
_MOST_BINS, _LEAST_AVERAGES = 2048, 32
_MOST_BANDS = 4
_LINE_RATIO = 10  # of a carrier's bin to those around it
# A receiver's own filter shapes its noise into a band as wide as this, or wider.
_NOISE_WIDTH = 0.6


@dataclass(frozen=True)
class Band:
    """In cycles a sample. Our signal's width at half its height is its symbol rate."""

    centre: float
    width: float


@dataclass(frozen=True)
class Spectrum:
    bands: list[Band]  # the strongest first
    carrier: float | None  # where the strongest line is

    def description(self, rate_hz: float) -> str | None:
        """None for noise alone."""
        if band := next((band for band in self.bands if band.width < _NOISE_WIDTH), None):
            return f"a signal {band.width * rate_hz / 1e3:,.0f} kHz wide at {round(band.centre * rate_hz / 1e3):+,} kHz"
        return None if self.carrier is None else f"a carrier at {round(self.carrier * rate_hz / 1e3):+,} kHz"


def spectrum_of(stretches: Sequence[NDArray[np.complex64]]) -> Spectrum:
    from scipy.ndimage import median_filter

    bins = min(_MOST_BINS, 1 << max(sum(map(len, stretches)) // _LEAST_AVERAGES, 1).bit_length() - 1)
    runs = [(each - each.mean())[: len(each) // bins * bins] for each in stretches if len(each) >= bins]
    if bins < 64 or not runs:
        return Spectrum([], None)
    powers = np.abs(np.fft.fft(np.concatenate(runs).reshape(-1, bins) * np.hanning(bins))) ** 2
    heights, totals = powers.mean(axis=0), powers.sum(axis=1)
    around = median_filter(heights, 31, mode="wrap")
    line = int((heights * (is_line := heights > _LINE_RATIO * around)).argmax())
    # A bin's chance variation, which is larger where a few loud runs make up the mean.
    ripple = math.sqrt(totals @ totals) / max(totals.sum(), 1e-300)
    bands = _bands_in(np.where(heights > 3 * around, around, heights), ripple)
    if is_line[line]:  # its skirts are no band
        bands = [band for band in bands if band.width * bins > 12]
    return Spectrum(bands, _signed(line / bins) if is_line[line] else None)


def _bands_in(heights: NDArray[np.float64], ripple: float) -> list[Band]:
    """Wide bands are looked for first, in a spectrum smoothed enough that their ripples are not taken for bands."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    bins, found = len(heights), dict[Band, float]()
    for smoothing in (bins >> shift for shift in range(3, bins.bit_length() - 1)):
        smooth = np.tile(uniform_filter1d(heights, smoothing, mode="wrap"), 3)
        least_width = 3 * smoothing if smoothing > 2 else 4
        peaks, shapes = find_peaks(smooth, prominence=1e-3 * smooth.max(), width=least_width, wlen=20 * smoothing)
        clear_share = min(max(10 * ripple / math.sqrt(smoothing), 0.1), 0.9)
        for n, peak in enumerate(peaks):
            height, left, width = (shapes[key][n] for key in ("prominences", "left_ips", "widths"))
            band = Band(_signed((left + width / 2) / bins), width / bins)
            is_clear = bins <= peak < 2 * bins and height > clear_share * smooth[peak]
            if is_clear and not any(_is_part_of(band, old) for old in found):
                found[band] = height * width
    return sorted(found, key=found.__getitem__, reverse=True)[:_MOST_BANDS]


def _is_part_of(band: Band, wider: Band) -> bool:
    """The same band again, or a ripple on it. A signal on a bed of filtered noise is neither."""
    share = band.width / wider.width
    is_ripple = share < 0.15 and wider.width < _NOISE_WIDTH
    return abs(_signed(band.centre - wider.centre)) < wider.width / 2 and (share > 0.7 or is_ripple)


def _signed(turns: float) -> float:
    return float((turns + 0.5) % 1 - 0.5)


def symbol_line(samples: NDArray[np.complex64], band: Band) -> float:
    """The symbol rate in cycles a sample, from the line that symbols sent in step leave in the signal's power."""
    size = len(samples)
    half = min(round(0.8 * band.width * size), size // 2)
    inside = np.fft.fft(samples).take(np.arange(-half, half) + round(band.centre * size), mode="wrap")
    lines = np.abs(np.fft.rfft(np.abs(np.fft.ifft(inside, 1 << (4 * half).bit_length())) ** 2))
    first = round(0.75 * band.width * size)
    return (first + int(lines[first : round(1.35 * band.width * size) + 1].argmax())) / size


def common_rates_near(rate_hz: float, tolerance: float) -> list[float]:
    """The nearest first."""
    errors = np.abs(np.log(_COMMON_RATES_HZ / rate_hz))
    return [float(_COMMON_RATES_HZ[n]) for n in errors.argsort() if errors[n] < tolerance]


def looks_misread(samples: NDArray[np.complex64], full_scale: float | None) -> bool:
    """Bytes of another format fill the whole range, differ between I and Q, or as floats are of every size."""
    samples = np.ascontiguousarray(samples[-1 << 16 :], np.complex64)
    parts = np.abs(samples.view(np.float32)).reshape(-1, 2)
    low, high = sorted(parts.mean(axis=0, dtype=float))
    if full_scale:
        is_rough = np.mean(np.abs(np.diff(samples))) > 0.7 * full_scale
        return bool(high > 3 * low or (is_rough and np.mean(parts > 0.99 * full_scale) < 0.05))
    sizes = np.log2(parts[parts > 0])
    return high > 3 * low or (len(sizes) > 0 and (np.median(sizes) < -100 or np.median(np.abs(np.diff(sizes))) > 10))
