"""How many bursts are on the air at once, and how strong they are, from the way the received power varies.

Bursts that come at random add their powers, so the power's mean squared over its variance counts them, whatever the
receiver's gain. Bursts of unequal strength count for less: under Rayleigh fading the count is half the true number.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...radio.pieces import Piece
from ...schemes.base import FrameScheme
from ...schemes.stream.scheme import SlotlessScheme
from ..receive.spectrum import spectra_of

_MOST_ANTENNAS = 4
_BINS, _WINDOWS = 128, 192
# Without slots, the power is measured so many times in the length of a burst.
_BLOCKS_A_BURST = 3
# The noise is taken from the quietest frequencies up to just outside the band, where no filter has lowered it yet.
_FLOOR_REACH, _FLOOR_BINS = 0.52, 2
_LEAST_NOISE = 1e-6


class Levels(NamedTuple):
    """Of one frame."""

    snrs: NDArray[np.float64]  # by antenna, and slot or stretch of time: all bursts together over the noise, as a ratio
    chance: NDArray[np.float64]  # by antenna: the variance that these would have if the bursts never changed
    fills_band: bool = True  # the power is spread over the band, as that of many phones is
    guard_direction: float = 0.0  # the share of the guards' power that comes from one direction, if they are loud


class Crowd(NamedTuple):
    bursts: float  # of comparable strength, at any moment
    snr_db: float  # of the bursts that hold most of the power


def crowd_in(frames: Sequence[Levels]) -> Crowd:
    """At the median antenna.

    >>> bursts = np.random.default_rng(1).poisson(5, (1, 5000))
    >>> [round(figure) for figure in crowd_in([Levels(100.0 * bursts, np.zeros(1))])]
    [5, 20]
    """
    snrs, chance = np.concatenate([each.snrs for each in frames], axis=1), np.mean([each.chance for each in frames], 0)
    means = np.maximum(snrs.mean(axis=1), 1e-6)
    # A very large crowd varies too little to be measured, but not so little as to look like faint bursts.
    variances = np.maximum(snrs.var(axis=1) - chance, chance / 4 * (means / (1 + means)) ** 2) + 1e-12
    return Crowd(float(np.median(means**2 / variances)), 10 * math.log10(np.median(variances / means)))


def levels_of_slots(scheme: FrameScheme[Any], piece: Piece, values: Sequence[NDArray[Any]]) -> Levels | None:
    """None where neither a beacon nor guards show the noise."""
    guard, layout = scheme.sensitivity.guard_symbols if scheme.sensitivity else 0, scheme.layout
    if not (guard or piece.reception):
        return None
    rows = np.concatenate([np.atleast_2d(each)[:_MOST_ANTENNAS] for each in values], axis=1)
    slots = rows.reshape(len(rows), layout.slots, layout.slot_samples)
    sent = layout.slot_samples - guard
    powers = np.mean(np.abs(slots[..., :sent]) ** 2, axis=2, dtype=float)
    direction = 0.0
    if guard:
        # The middle of a guard is the furthest from the tails of the bursts on both sides.
        quiet = slots[..., sent + guard // 4 : sent + guard - guard // 4].reshape(len(rows), -1).astype(complex)
        noise = np.mean(np.abs(quiet) ** 2, axis=1)
        if len(rows) > 1 and noise.min() > 0 and noise.mean() > powers.mean() / 2:
            direction = float(np.linalg.eigvalsh(np.corrcoef(quiet))[-1]) / len(rows)
    else:
        noise = np.full(len(rows), 10 ** (-piece.reception.beacon_snr_db / 10) if piece.reception else 0.0)
    snrs = powers / (np.maximum(noise, _LEAST_NOISE * powers.mean(axis=1)) + 1e-60)[:, None] - 1
    return Levels(snrs, np.mean((snrs + 1) ** 2, axis=1) / sent, guard_direction=direction)


def levels_of_stream(scheme: SlotlessScheme[Any], reading: int, values: Sequence[NDArray[Any]]) -> Levels | None:
    """From a frame's cleaned samples. None if they are too few."""
    rows = np.concatenate([each[min(reading, len(each) - 1), :_MOST_ANTENNAS] for each in values], axis=1)
    rate_hz, band_hz = scheme.receiver_rate_hz, scheme.promise.band_hz
    block = round(scheme.burst_s / _BLOCKS_A_BURST * rate_hz)
    if scheme.sensitivity is None or rows.shape[1] < max(block, _BINS * _WINDOWS // 2):
        return None
    windows = rows[:, : rows.shape[1] // _BINS * _BINS].reshape(len(rows), -1, _BINS)
    spread = windows[:, np.linspace(0, windows.shape[1] - 1, min(_WINDOWS, windows.shape[1])).astype(int)]
    if (spectra := spectra_of(spread.reshape(len(rows), -1), _BINS, _WINDOWS)) is None or not spectra.any():
        return None
    away = np.abs(np.arange(_BINS) / _BINS - 0.5) * rate_hz / band_hz
    floors = np.sort(spectra[:, away <= _FLOOR_REACH], axis=1)[:, :_FLOOR_BINS].mean(axis=1)
    floors = np.maximum(floors, _LEAST_NOISE * spectra.mean(axis=1)) + 1e-60
    # The least of many noisy bins is too low by about two of their standard deviations.
    floors /= 1 - 2 / math.sqrt(spread.shape[1])
    noise = floors * scheme.sensitivity.noise_band_hz / rate_hz
    over = (spectra - floors[:, None])[:, away <= 0.5]
    powers = np.mean(np.abs(rows[:, : rows.shape[1] // block * block].reshape(len(rows), -1, block)) ** 2, 2, float)
    snrs = (powers - powers.mean(axis=1, keepdims=True) + over.sum(axis=1, keepdims=True) / _BINS) / noise[:, None]
    chance = (spectra**2).mean(axis=1) / noise**2 / block
    # A foreign signal on a part of the band leaves most bins far below their mean.
    middle = np.mean(spectra / floors[:, None] - 1, axis=0)[away <= 0.33]
    return Levels(snrs, chance, fills_band=bool(np.percentile(middle, 35) > max(0.4 * middle.mean(), 0.5)))
