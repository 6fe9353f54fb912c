"""How much later one antenna's samples are than another's, measured from whatever both of them hear.

Each phone reaches each antenna with a phase of its own, so one long correlation would average to nothing. The samples
are therefore cut into *segments* shorter than a burst, and the segments' squared correlations are added up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

SEGMENT_SYMBOLS = 64
# A segment scores its squared correlation over its mean at all lags, less 1. It may give no more than this, so that a
# peak needs several segments, and a burst that meets its own replica is not enough.
_MOST_SCORE = 16.0
# A segment with this score counts as having heard the same signal.
_AGREEING_SCORE = 3.0
# No other lag may reach this share of the peak. Carriers and repeated preambles match at many lags.
_MOST_RIVAL = 0.5
_PEAK_SYMBOLS = 8
_SEGMENTS_OF_A_BURST = 4


class Lag(NamedTuple):
    samples: float
    error_samples: float  # its standard error
    width_samples: int  # how far from its top the correlation stays within a few percent
    segments: int  # that agree on it


def lag_between(
    reference: NDArray[np.complex64], other: NDArray[np.complex64], segment_samples: int, most_segments: int
) -> Lag | None:
    """How much later `other` is, or None if no lag stands out. Only the loudest segments are used.

    `other` must run on beyond both ends of `reference` by the same number of whole segments, which is the reach.

    >>> noise = np.random.default_rng(1).normal(size=(4000, 2)).view(complex).ravel().astype(np.complex64)
    >>> round(lag_between(noise[1000:3000], noise[495:3495], 100, 20).samples)
    5
    """
    if (coherences := _coherences(reference, other, segment_samples, most_segments)) is None:
        return None
    heard = coherences > 0
    means = coherences.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    scores = np.minimum(coherences / np.maximum(means, np.float32(1e-20)) - heard, np.float32(_MOST_SCORE))
    totals, near = scores.sum(axis=0), _PEAK_SYMBOLS * segment_samples // SEGMENT_SYMBOLS
    peak = int(totals.argmax())
    if not 2 * near <= peak < len(totals) - 2 * near:
        return None
    rival = max(totals[: peak - near].max(), totals[peak + near :].max())
    # By chance each segment's score is exponential, and their sum passes this at about one lag in 10^11.
    if totals[peak] < 7 * math.sqrt(len(scores)) + 15 or rival > _MOST_RIVAL * totals[peak]:
        return None
    top, error, width = _top_of(coherences[:, peak - 2 * near : peak + 2 * near + 1] - means)
    agreeing = int(np.count_nonzero(scores[:, peak] > _AGREEING_SCORE))
    return Lag(peak - 2 * near + top - len(totals) // 2, error, width, agreeing)


def _coherences(
    reference: NDArray[np.complex64], other: NDArray[np.complex64], length: int, most_segments: int
) -> NDArray[np.float32] | None:
    """By segment and lag, the squared correlation from 0 to 1. It is 0 where `other` has no samples."""
    sizes = [float(np.abs(row.view(np.float32)).max(initial=0)) for row in (reference, other)]
    if min(sizes) < 1e-30:
        return None
    segments, other = (reference / np.float32(sizes[0])).reshape(-1, length), other / np.float32(sizes[1])
    energies = np.square(segments.view(np.float32)).sum(axis=1)
    chosen = np.sort(np.argsort(-energies, kind="stable")[:most_segments])
    chosen = chosen[energies[chosen] > 1e-8]
    # Each segment is correlated with each block of `other` within the reach, by overlap and save.
    blocks = np.fft.fft(sliding_window_view(other, 2 * length)[::length])
    met = chosen[:, None] + np.arange((len(other) - len(reference)) // length)
    products = np.fft.ifft(blocks[met] * np.fft.fft(segments[chosen], 2 * length).conj()[:, None])[..., :length]
    running = np.concatenate([[0], np.cumsum(other.real**2 + other.imag**2, dtype=float)])
    there = (running[length:-1] - running[: -length - 1]).reshape(-1, length)
    # Far below the loudest samples, the transform's rounding is all that is left.
    scales = np.where(there > 1e-8, 1 / np.maximum(there, 1e-8), 0).astype(np.float32)
    coherences = (products.real**2 + products.imag**2) * scales[met] / energies[chosen, None, None]
    return coherences.reshape(len(chosen), -1).astype(np.float32, copy=False)


def _top_of(heights: NDArray[np.float32]) -> tuple[float, float, int]:
    """Where the peak in the middle half of the segments' rows has its top, the error of that, and the peak's width."""
    quarter = heights.shape[1] // 4
    # A segment in which one burst is alone shows the lag far more exactly than a crowded one does.
    heights = heights / (1.1 - np.minimum(heights.max(axis=1, keepdims=True), 1)).astype(float)
    totals = heights.sum(axis=0)
    peak = quarter + int(totals[quarter:-quarter].argmax())
    width = 1
    while width < quarter and totals[peak - width] + totals[peak + width] > 1.8 * totals[peak]:
        width += 1
    early, middle, late = heights[:, [peak - width, peak, peak + width]].T
    slopes, bends = (late - early) / 2, 2 * middle - early - late
    bend = max(float(bends.sum()), 1e-9)
    offset = min(max(float(slopes.sum()) / bend, -1), 1)
    # Neighbouring segments hold the same burst, and so err together.
    errors = np.add.reduceat(slopes - offset * bends, np.arange(0, len(slopes), _SEGMENTS_OF_A_BURST))
    return peak + width * offset, width * float(np.linalg.norm(errors)) / bend, width
