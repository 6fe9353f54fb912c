"""Separating the bursts of a slot whose pilots are known and whose gains are not, by linear MMSE.

`rows` is the slot by antenna and symbol, with a mean power of 1. The results have a row of data symbols for each pilot.
"""

import numpy as np
from numpy.typing import NDArray

# The list decoder's best wrong codeword has about this correlation with the right one.
_TRUST_IN_GUESS = 0.3


def separate(
    rows: NDArray[np.complex64], pilots: NDArray[np.complex64], snr: NDArray[np.float64], passes: int
) -> NDArray[np.complex64]:
    """Gains from the pilots, then in each pass from the data too, taken as Gaussian (variational Bayes)."""
    (antennas, symbols), (count, length) = rows.shape, pilots.shape
    data, identity = rows[:, length:], np.eye(count)
    on_pilots = seen = (rows[:, :length] @ pilots.conj().T).astype(complex)
    pilot_overlaps = overlaps = (pilots @ pilots.conj().T).astype(complex)
    covariance = data @ data.conj().T if passes else identity
    powers = _powers(snr, antennas, length)
    noise = max(1 - powers.sum(), 0.1)
    for done in range(passes + 1):
        doubt = np.linalg.inv(overlaps + identity * (noise / powers))
        gains = seen @ doubt
        powers = (gains * gains.conj()).real.sum(axis=0) / antennas + noise * doubt.diagonal().real
        if done:
            noise = max(1 - np.vdot(gains, seen).real / (antennas * symbols), 1e-5)
        errors = np.linalg.inv(gains.conj().T @ gains + noise * (identity + antennas * doubt))
        weights = errors @ gains.conj().T
        if done == passes:
            return weights.astype(np.complex64) @ data
        on_data = covariance @ weights.conj().T
        seen = on_pilots + on_data
        overlaps = pilot_overlaps + weights @ on_data + (data.shape[1] * noise) * errors
    raise ValueError(f"passes must be at least 0, got {passes}")


def separate_again(
    rows: NDArray[np.complex64],
    pilots: NDArray[np.complex64],
    snr: NDArray[np.float64],
    separated: NDArray[np.complex64],
    guessed: NDArray[np.int64],
    guesses: NDArray[np.complex64],
) -> NDArray[np.complex64]:
    """With gains from tentative decisions: the `guesses` are the best wrong codewords of the `guessed` bursts."""
    antennas, (count, length) = len(rows), pilots.shape
    bursts = np.concatenate([pilots, separated], axis=1)
    bursts[guessed, length:] += _TRUST_IN_GUESS * guesses
    doubt = np.linalg.inv(bursts @ bursts.conj().T + np.diag(1 / _powers(snr, antennas, length)))
    gains = rows @ bursts.conj().T @ doubt
    errors = np.linalg.inv(gains.conj().T @ gains + np.eye(count) + antennas * doubt)
    # Gains fitted to a guess let noise echo that guess. Without the echo (Onsager's term) it cannot confirm itself.
    weights, echo = (errors @ gains.conj().T).astype(np.complex64), (antennas * errors @ doubt).astype(np.complex64)
    return np.subtract(weights @ rows[:, length:], echo @ bursts[:, length:], dtype=np.complex64)


def _powers(snr: NDArray[np.float64], antennas: int, length: int) -> NDArray[np.float64]:
    """Of each burst, per symbol and antenna."""
    return np.maximum(snr / antennas, 0.1) / length
