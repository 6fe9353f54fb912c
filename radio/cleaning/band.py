"""The choice of band: moving the scheme's band to the centre, changing the rate, and filtering out its neighbours."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..resample import SIXTY_DB, Resampler, filter_at, half_taps_for, low_pass_taps
from .sightings import Interference

_ROTOR_SAMPLES = 4096
# The filter's edge takes this share of the band, and at least this share of the sample rate.
_EDGE_OF_BAND, _EDGE_OF_RATE = 0.075, 0.01
# Neighbours are filtered out if they are this far above the noise, and have this share of the power in the band.
_ABOVE_NOISE, _SHARE_OF_BAND = 4, 0.25
_AVERAGED_BINS = 64
_REPORTED_SHARE = 0.02  # of the highest power outside the band


class BandSelector:
    """Output sample n is the input at the same time, however the input is cut. Samples have a row for each antenna."""

    def __init__(
        self, source_rate_hz: float, rate_hz: float, band_hz: float, offset_hz: float, antennas: int, hurried: bool
    ) -> None:
        """The band is `band_hz` wide, or 0 if that is not known, and lies `offset_hz` above the source's centre.

        Unless it is `hurried`, the output comes in the same lengths whether or not the filter is on.
        """
        self._hurried, self._rate_hz = hurried, rate_hz
        self._turns, self._ratio = offset_hz / source_rate_hz, source_rate_hz / rate_hz
        self._rotor = np.exp(-1j * math.tau * self._turns * np.arange(_ROTOR_SAMPLES)).astype(np.complex64)
        self._resampler = Resampler(self._ratio, band_hz / source_rate_hz) if self._ratio != 1 else None
        self._band = band_hz / rate_hz or 1.0
        self._edge = max(_EDGE_OF_BAND * self._band, _EDGE_OF_RATE)
        self._reach = half_taps_for(self._edge)
        self._recent = np.zeros((antennas, 2 * self._reach), np.complex64)
        self._taps: NDArray[np.float32] | None = None
        self._taken = self._owed = 0
        self.filtering = False  # a band with no neighbours is passed untouched

    def neighbours(self, powers: NDArray[np.floating]) -> list[Interference]:
        """The signals outside the band that would reach the receiver, by the source's power spectrum: one each side."""
        if len(powers) < 16 * _AVERAGED_BINS:
            return []
        coarse = powers.reshape(-1, _AVERAGED_BINS).sum(axis=1)
        centres = (np.arange(len(coarse)) + 0.5) / len(coarse) - self._turns
        places = (centres - np.round(centres)) * self._ratio  # in output rates
        away = np.abs(places)
        inside = coarse[away <= max(self._band / 2, away.min())]
        is_outside = (away > self._band / 2 + self._edge) & (away < 0.7)
        outside = coarse[is_outside]
        if self._band + 2 * self._edge >= 1 or not len(outside):
            return []
        noise = min(np.sort(part)[len(part) // 2] for part in (inside, outside))
        is_loud = is_outside & (coarse > _ABOVE_NOISE * noise)
        if not coarse[is_loud].sum() > _SHARE_OF_BAND * inside.sum():
            return []
        is_loud &= coarse >= _REPORTED_SHARE * coarse[is_loud].max()
        half_bin, rest = self._ratio / len(coarse) / 2, max(inside.sum(), 1e-10 * coarse.sum())
        return [
            Interference(
                low_hz=float(places[side].min() - half_bin) * self._rate_hz,
                high_hz=float(places[side].max() + half_bin) * self._rate_hz,
                over_rest_db=10 * math.log10(coarse[side].sum() / rest),
                share_of_time=1.0,
                in_band=False,
                removed=True,
            )
            for side in (is_loud & (places < 0), is_loud & (places > 0))
            if side.any()
        ]

    def push(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        rows = self._shifted(rows) if self._turns else rows
        return self._filtered(self._resampler.push(rows) if self._resampler else rows)

    def flush(self) -> NDArray[np.complex64]:
        """The output that was still waiting for later input."""
        rest = self._filtered(self._resampler.flush()) if self._resampler and self._resampler.started else None
        last = self._filtered(np.zeros((len(self._recent), self._owed), np.complex64))
        return last if rest is None else np.concatenate([rest, last], axis=1)

    def _shifted(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """The phase is worked out afresh at fixed places, so that it rounds the same way wherever blocks are cut."""
        first, into = divmod(self._taken, _ROTOR_SAMPLES)
        self._taken += rows.shape[1]
        starts = np.arange(first, self._taken // _ROTOR_SAMPLES + 1) * _ROTOR_SAMPLES
        coarse = np.exp(-1j * math.tau * (self._turns * starts % 1)).astype(np.complex64)
        rotor: Any = np.outer(coarse, self._rotor).ravel()[into : into + rows.shape[1]]
        # NumPy's complex product rounds differently at an array's end.
        shifted = np.empty(rows.shape, np.complex64)
        shifted.real = rows.real * rotor.real - rows.imag * rotor.imag
        shifted.imag = rows.real * rotor.imag + rows.imag * rotor.real
        return shifted

    def _filtered(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """The filter must see `reach` samples ahead, so that many are owed while it is on."""
        kept = self._recent.shape[1]
        owes = self.filtering or not self._hurried
        if not (owes or self._owed) and rows.shape[1] >= kept:
            self._recent = rows[:, -kept:]
            return rows
        joined, first = np.concatenate([self._recent, rows], axis=1), kept - self._owed
        self._recent = joined[:, -kept:]
        self._owed = min(self._reach, joined.shape[1] - first) if owes else 0
        if not self.filtering:
            return joined[:, first : joined.shape[1] - self._owed]
        if self._taps is None:
            self._taps = low_pass_taps(self._reach, 1 / (self._band + self._edge), SIXTY_DB)
        out = np.empty((len(rows), joined.shape[1] - first - self._owed), np.complex64)
        for row, row_out in zip(joined, out, strict=True):
            filter_at(np.stack([row.real, row.imag]), 0, self._taps, 0.0, 1.0, first, row_out)
        return out
