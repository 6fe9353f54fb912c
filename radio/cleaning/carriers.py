"""Steady carriers, such as a radio's own spurs: finding them in a step's spectrum, and subtracting them."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .blocks import BELIEVED, Blocks, blocks_of, quiet_mean, steady_mean

_MOST_CARRIERS = 8
_MOST_BINS = 1 << 16
# A carrier stands this far above the median of the bins near it. Those of wide bursts and noise do not by chance.
_CARRIER_RATIO = 50
_NEAR_SYMBOL_RATES = 1 / 16
# Narrow bursts make lines too, but not in each of this many parts of a step.
_PARTS = 8
_MOST_CHANGE = 0.7  # of a carrier's gain in any part, as a share of its size
# A pure carrier is this much stronger than what stands out around it, and subtracting it leaves this share of its peak.
_OVER_SIDEBANDS, _MOST_LEFT = 4, 0.1
_GROUP_BINS, _STANDS_OUT = 64, 1.7  # sidebands are groups of bins whose median is this far above the band's
_ROTOR_SAMPLES = 128


def spectra_of(samples: NDArray[np.complex64], narrow_bursts: bool) -> NDArray[np.float32]:
    """Magnitudes by part of the step and by bin. Wide bursts need only one part."""
    parts = _PARTS if narrow_bursts else 1
    size = min(1 << max(len(samples) // parts, 1).bit_length() - 1, _MOST_BINS)
    starts = np.linspace(0, len(samples) - size, parts).astype(int)
    return np.abs(np.fft.fft(np.stack([samples[start : start + size] for start in starts]) * _window(size)))


def remove_carriers(
    samples: NDArray[np.complex64],
    narrow_bursts: bool,
    block_samples: int,
    samples_per_symbol: float,
    spread_at_turns: float | None,
) -> tuple[list[tuple[float, float]], NDArray[np.float32]]:
    """Subtract them in place. Returns each one's turns for each sample and its power, and the spectra of the rest.

    Given the frequency of a scheme with evenly spread bursts, it takes only pure carriers. A modulated signal has lines
    too, but is easier to remove whole.
    """
    removed, block_symbols = [], block_samples / samples_per_symbol
    spectra = spectra_of(samples, narrow_bursts)
    for _ in range(_MOST_CARRIERS):
        if (turns := _strongest_line(spectra.min(axis=0), samples_per_symbol)) is None:
            break
        carrier = _carrier(turns, samples)
        blocks = blocks_of(samples * carrier.conj(), block_samples)
        if len(blocks.means) < _PARTS:
            break
        if narrow_bursts:
            carrier = _carrier(turns + _turns_left(blocks) / block_samples, samples)
            blocks = blocks_of(samples * carrier.conj(), block_samples)
            gain = steady_mean(blocks, block_symbols)
            gain = gain if _is_in_every_part(gain, blocks) else 0
        else:
            gain, precision = quiet_mean(blocks, block_symbols)
            gain = gain if abs(gain) ** 2 * precision > BELIEVED else 0
        if not gain:
            break
        rest = np.subtract(samples, np.complex64(gain) * carrier, dtype=np.complex64)
        rest_spectra = spectra_of(rest, narrow_bursts)
        if spread_at_turns is not None and not _was_pure(
            turns, spread_at_turns, spectra[0], rest_spectra[0], samples_per_symbol
        ):
            break
        samples[:], spectra = rest, rest_spectra
        removed.append((turns, abs(gain) ** 2))
    return removed, spectra


def _was_pure(
    turns: float,
    centre_turns: float,
    before: NDArray[np.float32],
    after: NDArray[np.float32],
    samples_per_symbol: float,
) -> bool:
    peak, symbol_bins = round(turns * len(after)), len(after) / samples_per_symbol
    # The quiet quarter of the band shows its median power, since powers are exponentially distributed.
    band = _around(after, round(centre_turns * len(after)), symbol_bins / 2).astype(float) ** 2
    usual = np.quantile(band, 0.25) * math.log(2) / math.log(4 / 3)
    near = _around(after, peak, max(symbol_bins / 2, _GROUP_BINS)).astype(float) ** 2
    medians = np.median(near[len(near) % _GROUP_BINS :].reshape(-1, _GROUP_BINS), axis=1)
    sidebands = (medians[medians > _STANDS_OUT * usual] - usual).sum() * _GROUP_BINS
    line, left = float(before[peak % len(after)]) ** 2, float(_around(after, peak, 0).max()) ** 2
    return line > _OVER_SIDEBANDS * sidebands and left < max(_MOST_LEFT**2 * line, _CARRIER_RATIO * usual)


def _around(spectrum: NDArray[np.float32], peak: int, reach_bins: float) -> NDArray[np.float32]:
    """At least 16 bins to either side."""
    reach = max(round(reach_bins), 16)
    return spectrum.take(np.arange(peak - reach, peak + reach + 1), mode="wrap")


def _is_in_every_part(gain: complex, blocks: Blocks) -> bool:
    """Bursts that follow each other on one frequency make a lasting line too, but each has a phase of its own."""
    middles = [complex(np.median(part.real), np.median(part.imag)) for part in np.array_split(blocks.means, _PARTS)]
    return all(abs(middle - gain) < _MOST_CHANGE * abs(gain) for middle in middles)


@cache
def _window(size: int) -> NDArray[np.float32]:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def _carrier(turns: float, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """It is absent where the samples are missing."""
    coarse, fine = (
        np.exp(1j * math.tau * turns * times).astype(np.complex64)
        for times in (np.arange(0, len(samples), _ROTOR_SAMPLES), np.arange(_ROTOR_SAMPLES))
    )
    return np.outer(coarse, fine).ravel()[: len(samples)] * (samples != 0)


def _strongest_line(spectrum: NDArray[np.float32], samples_per_symbol: float) -> float | None:
    """Its frequency in turns for each sample, if the spectrum's peak is a line."""
    peak = int(spectrum.argmax())
    near = _around(spectrum, peak, _NEAR_SYMBOL_RATES * len(spectrum) / samples_per_symbol).astype(float)
    reach = len(near) // 2
    below, top, above = near[reach - 1 : reach + 2].tolist()
    if not top**2 > _CARRIER_RATIO * np.partition(near, reach)[reach] ** 2:
        return None
    return (peak + 2 * (above - below) / (below + 2 * top + above)) / len(spectrum)  # exact in Hann's window


def _turns_left(blocks: Blocks) -> float:
    """How fast the blocks' means still turn, in turns for each block. Blocks that hold a burst count for little."""
    phases = np.zeros(blocks.numbers[-1] + 1, complex)
    phases[blocks.numbers] = np.exp(1j * np.angle(blocks.means))
    tones = np.fft.fft(phases, 8 << len(phases).bit_length())
    turns, times = np.fft.fftfreq(len(tones))[np.abs(tones).argmax()], blocks.numbers - blocks.numbers.mean()
    for _ in range(3):
        means = blocks.means * np.exp(-1j * math.tau * turns * times)
        middle = complex(np.median(means.real), np.median(means.imag))
        distances = np.abs(means - middle)
        weights = 1 / (distances + np.median(distances) + 1e-30)
        turns += np.polyfit(times, np.angle(means * middle.conjugate()), 1, w=weights / weights.max())[0] / math.tau
    return float(turns)
