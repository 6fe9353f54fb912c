"""What the truth tells of how each burst arrived."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..radio.pulse import raised_cosine


def burst_truth(gains: NDArray[Any], delays_symbols: NDArray[Any], snr_db: float) -> dict[str, NDArray[Any]]:
    """From gains by antenna, burst and path: each burst's `gain`, its paths' sum, and its `snr_db` over them all."""
    overlaps = raised_cosine(delays_symbols[:, None] - delays_symbols)
    energies, summed = np.sum((gains @ overlaps * gains.conj()).real, axis=(0, 2)), gains.sum(axis=2, dtype=complex)
    return {
        "gain": summed if len(summed) > 1 else summed[0],
        "snr_db": np.round(10 * np.log10(np.maximum(energies, 1e-30), dtype=float) + snr_db, 2),
    }
