"""Pictures of any part of a recording's spectrogram, from the files that `runner/receive/spectrogram.py` writes."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import InputError

# Each level has a quarter of the rows of the one before, so the level that is chosen has a row for each pixel.
_MOST_ROWS_A_PIXEL = 4


def rate_hz_in(folder: Path) -> float | None:
    """The sample rate, or None while there is no spectrogram. A scheme without a waveform never has one."""
    path = folder / "spectra.json"
    return json.loads(path.read_bytes())["rate_hz"] if path.exists() else None


def picture(folder: Path, span_s: tuple[float, float], band_hz: tuple[float, float], width: int, height: int) -> bytes:
    """A byte of decibels for each pixel, row by row from the highest frequency. It is 0 where there are no samples.

    A pixel has the highest power that falls in it, so that neither a short burst nor a narrow one is lost.
    """
    layout = json.loads((folder / "spectra.json").read_bytes())
    bins, edges_s = layout["bins"], np.linspace(*span_s, width + 1) - layout["start_s"]
    for level, row_s in enumerate(layout["rows_s"]):
        edges = edges_s / row_s
        if edges[-1] - edges[0] < _MOST_ROWS_A_PIXEL * width and edges[-1] <= layout["most_rows"]:
            first, end = int(np.floor(edges[0])), int(np.floor(edges[-1])) + 1
            columns = _peaks(_rows_of(folder / f"spectra-{level}", first, end, bins), edges - first)
            edges_hz = np.linspace(*band_hz, height + 1)
            return _peaks(columns.T, edges_hz / layout["rate_hz"] * bins + (bins + 1) / 2)[::-1].tobytes()
    raise InputError(f"the span from {span_s[0]:g} to {span_s[1]:g} s is far beyond the recording")


def _rows_of(path: Path, first: int, end: int, bins: int) -> NDArray[np.uint8]:
    rows = np.zeros((end - first, bins), np.uint8)
    if end > 0:
        with open(path, "rb") as file:
            file.seek(max(first, 0) * bins)
            file.readinto(rows[max(-first, 0) :].data)
    return rows


def _peaks(rows: NDArray[np.uint8], edges: NDArray[np.float64]) -> NDArray[np.uint8]:
    """The highest of the rows between each two edges. A row that spans several pairs of edges is repeated."""
    places = np.clip(np.floor(edges), 0, len(rows) - 1).astype(np.int64)
    return np.maximum.reduceat(rows[: places[-1] + 1], places[:-1], axis=0)
