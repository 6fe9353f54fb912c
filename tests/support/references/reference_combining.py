"""A lone phone under maximal-ratio combining with known gains. It shares no code with shofa."""

import numpy as np
from scipy import stats

from references.reference_viterbi import frame_error_rate

_SNRS_DB = np.arange(-5, 2.1, 0.5)


def burst_errors(trials, rng):
    """The textbook decoder's error rate over the SNRs at which it falls from 1 to 0."""
    return np.array([frame_error_rate(snr_db, trials, rng) for snr_db in _SNRS_DB])


def combined_loss(errors, antennas, snr_db, replicas=3):
    """Combining adds the antennas' SNRs, so under Rayleigh fading the sum is Gamma. Each replica is one more try."""
    edges_db = np.arange(-60, 2, 0.02)
    shares = np.diff(stats.gamma.cdf(10 ** ((edges_db - snr_db) / 10), antennas))
    return float(shares @ np.interp(edges_db[1:] - 0.01, _SNRS_DB, errors, left=1) ** replicas)


def snr_db_for(errors, antennas, loss):
    snrs_db = np.arange(40, -25, -0.1)
    return float(np.interp(loss, [combined_loss(errors, antennas, snr_db) for snr_db in snrs_db], snrs_db))
