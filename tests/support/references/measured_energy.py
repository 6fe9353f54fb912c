"""Eb/N0 from the samples themselves."""

import numpy as np

from shofa.runner import frames
from shofa.scenarios import load


def ebn0_in_samples_db(scenario):
    """For the symbols link. A seed gives the same gains at any SNR, so a quiet run parts signal from noise."""
    signal = noise = symbols = bits = 0
    for noisy, clean in zip(frames(scenario), frames(load(scenario, {"channel.snr_db": 300})), strict=True):
        signal += np.sum(np.abs(clean.samples) ** 2, dtype=float) / scenario.radio.antennas
        noise += np.sum(np.abs(noisy.samples - clean.samples) ** 2, dtype=float)
        symbols += clean.samples.size
        bits += len(clean.truth.ids) * (scenario.air.id_bits + scenario.air.payload_bits)
    return 10 * np.log10(signal / bits / (noise / symbols))
