"""A recording's spectrogram, written to files as it is decoded. `dashboard/spectrogram.py` reads them.

A *row* is a spectrum, with a byte for each bin. Each *level* is a file whose rows join four of the level before, so
that any span of time can be drawn from a few thousand rows.
"""

import json
import math
from pathlib import Path

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...transports import Block

# A level stops growing at this size, and the coarser ones then serve for the rest of the recording.
LEVEL_BYTES = 128 << 20
_LEVELS, _JOINED_ROWS = 14, 4
# Averaging brings weak signals out of the noise. Coarser levels keep the peak, so that a short burst stays visible.
_AVERAGED_LEVELS = 2
# A byte counts decibels from this power, and 0 means that there were no samples.
_FLOOR_DB = -135
_MOST_POWER = 1e30
_LEAST_BINS, _MOST_BINS = 128, 4096
_SAMPLES_AT_ONCE = 1 << 19

_Rows = NDArray[np.float32]


def bins_for(burst_samples: float) -> int:
    """A window that resolves a burst about as well in time as in frequency.

    >>> bins_for(500), bins_for(39_000), bins_for(1e9)
    (128, 512, 4096)
    """
    return min(max(2 ** round(math.log2(2 * math.sqrt(max(burst_samples, 1)))), _LEAST_BINS), _MOST_BINS)


class SpectrogramWriter:
    """Windows overlap by half. With several antennas it shows their mean power."""

    def __init__(self, folder: Path, rate_hz: float, bins: int, first_sample: int) -> None:
        self.rate_hz, self.next_sample = rate_hz, first_sample
        self._bins, self._hop, self._origin = bins, bins // 2, first_sample
        taper = np.hanning(bins + 1)[:-1]
        # Alternate signs put the lowest frequency first.
        self._taper = (taper / np.linalg.norm(taper) * (-1) ** np.arange(bins)).astype(np.float32)
        self._waiting: list[NDArray[np.complex64]] = []
        self._waiting_from = first_sample
        self._levels = [_Level(folder / f"spectra-{level}", level < _AVERAGED_LEVELS) for level in range(_LEVELS)]
        layout = {
            "rate_hz": rate_hz,
            "bins": bins,
            "start_s": (first_sample + self._hop / 2) / rate_hz,
            "rows_s": [self._hop * _JOINED_ROWS**level / rate_hz for level in range(_LEVELS)],
            "most_rows": LEVEL_BYTES // bins,
        }
        (folder / "spectra.part").write_text(json.dumps(layout), encoding="utf-8")
        (folder / "spectra.part").replace(folder / "spectra.json")

    def write(self, block: Block) -> None:
        if block.start != self.next_sample:
            self._transform()
            self._waiting, self._waiting_from = [], block.start
        samples = np.atleast_2d(block.samples)
        for first in range(0, samples.shape[1], _SAMPLES_AT_ONCE):
            self._waiting.append(samples[:, first : first + _SAMPLES_AT_ONCE])
            self.next_sample = block.start + first + self._waiting[-1].shape[1]
            if (self.next_sample - self._waiting_from) * len(samples) >= _SAMPLES_AT_ONCE:
                self._transform()

    def finish(self) -> None:
        self._transform(is_last=True)

    def _transform(self, is_last: bool = False) -> None:
        samples = np.concatenate(self._waiting, axis=1) if self._waiting else np.empty((1, 0), np.complex64)
        first_row = -((self._origin - self._waiting_from) // self._hop)
        skipped = self._origin + first_row * self._hop - self._waiting_from
        rows = np.empty((0, self._bins), np.float32)
        if samples.shape[1] - skipped >= self._bins:
            rows = self._powers(samples[:, skipped:])
            used = skipped + len(rows) * self._hop
            self._waiting, self._waiting_from = [samples[:, used:]], self._waiting_from + used
        numbers = first_row + np.arange(len(rows))
        for level in self._levels:
            if len(rows) or is_last:
                numbers, rows = level.add(numbers, rows, is_last)

    def _powers(self, samples: NDArray[np.complex64]) -> _Rows:
        windows = np.lib.stride_tricks.sliding_window_view(samples, self._bins, axis=1)[:, :: self._hop]
        with np.errstate(all="ignore"):  # a file may hold NaN and huge samples
            spectra = np.asarray(scipy.fft.fft(windows * self._taper, overwrite_x=True))
            powers = np.square(np.abs(spectra), dtype=np.float32)
            powers = powers[0] if len(powers) == 1 else powers.mean(axis=0)
        return powers if powers.max() < _MOST_POWER else np.where(powers < _MOST_POWER, powers, np.float32(0))


class _Level:
    def __init__(self, path: Path, averages: bool) -> None:
        self._path, self._averages = path, averages
        self._unjoined: tuple[NDArray[np.int64], _Rows] | None = None
        path.touch()

    def add(self, numbers: NDArray[np.int64], rows: _Rows, is_last: bool) -> tuple[NDArray[np.int64], _Rows]:
        """Write these rows, and return those of the next level that they complete."""
        self._write(numbers, rows)
        if self._unjoined:
            numbers, rows = np.concatenate([self._unjoined[0], numbers]), np.concatenate([self._unjoined[1], rows])
        groups = numbers // _JOINED_ROWS
        whole = len(rows) if is_last else int(np.searchsorted(groups, groups[-1]))
        self._unjoined = numbers[whole:], rows[whole:].copy()
        joined, places, counts = np.unique(groups[:whole], return_inverse=True, return_counts=True)
        grouped = np.zeros((len(joined), _JOINED_ROWS, rows.shape[1]), np.float32)
        grouped[places, numbers[:whole] % _JOINED_ROWS] = rows[:whole]
        if self._averages:
            return joined, grouped.sum(axis=1) / counts[:, None].astype(np.float32)
        return joined, grouped.max(axis=1)

    def _write(self, numbers: NDArray[np.int64], rows: _Rows) -> None:
        bins = rows.shape[1]
        if not (kept := int(np.searchsorted(numbers, LEVEL_BYTES // bins))):
            return
        # In place, and by the natural logarithm, which NumPy vectorises on more processors.
        decibels = rows[:kept] + np.float32(1e-30)
        np.log(decibels, out=decibels)
        decibels *= 10 / math.log(10)
        decibels += 0.5 - _FLOOR_DB
        codes = decibels.clip(1, 255, out=decibels).astype(np.uint8)
        after_gaps = np.flatnonzero(np.diff(numbers[:kept]) > 1) + 1
        with open(self._path, "r+b") as file:
            for first, stretch in zip([0, *after_gaps], np.split(codes, after_gaps), strict=True):
                file.seek(int(numbers[first]) * bins)
                file.write(stretch.tobytes())
