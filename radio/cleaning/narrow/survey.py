"""When a stretch of samples holds a signal that the scheme's own bursts cannot explain.

Echoes make a burst's spectrum uneven too. So a low peak counts only if it keeps its power while the bursts come and go.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...settings import Promise
from ..sightings import Interference
from .spectra import OVERLAP, TINY, Spectra, powers_of, running_max, running_mean, spectra_for

SYMBOLS = 64  # in one spectrum
# The floor of single spectra is taken at this share of the bins, and that of averaged ones lower, under wider signals.
_SINGLE_SHARE, _AVERAGED_SHARE = 0.4, 0.25
_AVERAGED_REACH = 64  # in spectra to either side
_BRIEF_REACH, _LASTING_REACH = 4, 32
# Peaks over the floor that echoes do not make: brief ones, lasting ones, and those of the averaged spectrum.
_HIGH_BRIEF_PEAK, _HIGH_LASTING_PEAK, _HIGH_AVERAGED_PEAK = 24.0, 9.0, 40.0
_HIGH_LINE = 5.0  # likewise, of the averaged spectrum over the mean power in a burst's width
# Peaks that chance does not make.
_LOW_LASTING_PEAK, _LOW_AVERAGED_PEAK = 3.0, 2.5
_LEAST_AVERAGED_FLOOR = 0.05
# A steady peak's logarithm has this share of the variance of the floor's, beyond what chance gives the floor.
_STEADY_SHARE, _CHANCE_VARIANCE = 0.4, 0.06
# Where the scheme's own signal is this much stronger than the interference, removing would do more harm than good.
_DROWNED = 8
_LEAKAGE = 1e-4  # of a burst's power; a spectrum beside it that has less is taken for flat
_ROUNDING = 1e-11  # of the highest power; what is weaker may be an error of arithmetic
_EDGE_SHARE = 0.05  # of an interferer's power may lie beyond either of its reported edges


def single_floors(spectra: Spectra, powers: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean power that the floor stands for, since each bin's power is exponentially distributed."""
    return spectra.floors(powers, _SINGLE_SHARE) / np.float32(-math.log(1 - _SINGLE_SHARE))


def _log_variances(powers: NDArray[np.float32]) -> NDArray[np.float32]:
    logs = np.log(powers + TINY)
    logs -= logs.min()
    return running_mean(logs**2, _AVERAGED_REACH) - running_mean(logs, _AVERAGED_REACH) ** 2


class Survey:
    """Its arrays are by spectrum, or by spectrum and bin."""

    def __init__(
        self, samples: NDArray[np.complex64], promise: Promise, rate_hz: float, is_cleaned: bool = False
    ) -> None:
        """Samples that were cleaned once have dips in their spectrum, so in those only high peaks count."""
        self.samples, self.promise, self.rate_hz = samples, promise, rate_hz
        self.spectra = spectra = spectra_for(promise, rate_hz, SYMBOLS)
        self._channels = len(spectra.used) / SYMBOLS  # how many bursts fit side by side
        self.values = spectra.of(samples)
        self.powers = powers_of(self.values)
        self.powers += _ROUNDING * self.powers.max()
        self.floors = single_floors(spectra, self.powers)
        # A spectrum that holds only the edge of a burst has few symbols in it, and so may have any shape.
        self._high_floors = running_max(self.floors, OVERLAP // 2)
        self.smoothed = running_mean(self.powers, 1, 1)
        self._peak_bins = (np.arange(len(self.powers)), (self.smoothed / self._high_floors).argmax(axis=1))
        self._log_heights = np.log(np.maximum(self.smoothed[self._peak_bins] / self._at_peaks(self._high_floors), 1))
        self.present = self._has_peaks(_HIGH_BRIEF_PEAK, _BRIEF_REACH)
        if not is_cleaned:
            self.present |= self._has_lasting_signal()
        if self.present.any():
            self.present &= ~self._is_drowned()
        self.present_by_sample = np.repeat(self.present, spectra.hop)[: len(samples)]

    def interference(self, first: int, stop: int, removed: bool) -> Interference | None:
        """What is seen between these samples."""
        times = slice(first // self.spectra.hop, -(-stop // self.spectra.hop))
        excess, floors = self._excess[times], np.broadcast_to(self.floors, self.powers.shape)[times]
        totals = excess.sum(axis=1) * self.present[times]
        if not totals.any():
            return None
        is_on = totals > 0.1 * np.average(totals, weights=totals / totals.max())
        by_bin, hz = np.fft.fftshift(excess[is_on].mean(axis=0, dtype=float)), np.fft.fftshift(self.spectra.hz)
        low_hz, high_hz = hz[np.searchsorted(np.cumsum(by_bin) / by_bin.sum(), [_EDGE_SHARE, 1 - _EDGE_SHARE])]
        half_bin_hz, rest = (hz[1] - hz[0]) / 2, floors[is_on][:, self.spectra.used].sum(axis=1, dtype=float).mean()
        return Interference(
            low_hz=float(low_hz - half_bin_hz),
            high_hz=float(high_hz + half_bin_hz),
            over_rest_db=min(10 * math.log10(by_bin.sum() / rest), 100.0),
            share_of_time=float(is_on.mean()),
            in_band=self.promise.uses(low_hz, high_hz),
            removed=removed,
        )

    @cached_property
    def averaged(self) -> NDArray[np.float32]:
        """Powers against the band's mean. Every spectrum counts the same, so that no strong burst decides."""
        levels = self.powers[:, self.spectra.used].mean(axis=1, keepdims=True)
        least = _LEAKAGE * running_max(self.powers.mean(axis=1, keepdims=True), OVERLAP) + TINY
        return running_mean((self.powers + least) / (levels + least), _AVERAGED_REACH)

    @cached_property
    def averaged_floors(self) -> NDArray[np.float32]:
        """They change slowly, so they are measured in only some spectra."""
        floors = running_max(self.spectra.floors(self.averaged[::8], _AVERAGED_SHARE), 1)
        return np.repeat(floors, 8, axis=0)[: len(self.averaged)]

    @cached_property
    def _averaged_ratios(self) -> NDArray[np.float32]:
        """In a wide band, a channel that had one burst or none has too uncertain a floor to be trusted."""
        floors = np.maximum(self.averaged_floors, _LEAST_AVERAGED_FLOOR * self._channels)
        return np.divide(self.averaged, floors, dtype=np.float32)

    def _has_peaks(self, height: float, reach: int) -> NDArray[np.bool_]:
        return running_max(running_mean(self._log_heights, reach) > math.log(height), min(reach, 2 * OVERLAP))

    def _has_lasting_signal(self) -> NDArray[np.bool_]:
        averaged_peaks = self._averaged_ratios.max(axis=1)
        is_high = (
            self._has_peaks(_HIGH_LASTING_PEAK, _LASTING_REACH)
            | (averaged_peaks > _HIGH_AVERAGED_PEAK)
            | (self.averaged.max(axis=1) > _HIGH_LINE * self._channels)
        )
        is_low = self._has_peaks(_LOW_LASTING_PEAK, _LASTING_REACH) | (averaged_peaks > _LOW_AVERAGED_PEAK)
        return is_high | (is_low & self._peak_is_steady())

    def _peak_is_steady(self) -> NDArray[np.bool_]:
        peak_variances = _log_variances(self.smoothed[self._peak_bins])
        floor_variances = _log_variances(self._at_peaks(running_mean(self.floors, 1)))
        return running_max(peak_variances < _STEADY_SHARE * (floor_variances - _CHANCE_VARIANCE), _LASTING_REACH)

    def _at_peaks(self, floors: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.broadcast_to(floors, self.powers.shape)[self._peak_bins]

    @cached_property
    def _excess(self) -> NDArray[np.float32]:
        stands_out = (self.smoothed > 4 * self._high_floors) | (self._averaged_ratios > _LOW_AVERAGED_PEAK)
        return np.multiply(np.maximum(self.powers - self.floors, 0), stands_out, dtype=np.float32)

    def _is_drowned(self) -> NDArray[np.bool_]:
        own = self.floors.max(axis=1) * SYMBOLS
        excess = self._excess.sum(axis=1)
        # A strong burst has bins above the floor by chance, so the interference is measured where it stands out most.
        standing = np.minimum(excess / (self._high_floors.max(axis=1) * SYMBOLS), 1) * self.present
        level = np.quantile(excess[standing >= standing.max() / 2], 0.9)
        return running_max(own > _DROWNED * level, 1)
