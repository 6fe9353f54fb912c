"""A textbook floating-point Viterbi decoder with a perfectly known gain. It shares no code with shofa."""

import numpy as np

GENERATORS = (0o133, 0o171, 0o165)


def frame_error_rate(snr_db, trials, rng, bits=80):
    """Errors of the terminated K = 7 code on QPSK at this Es/N0."""
    # The register holds the newest bit highest, as the octal generators are written.
    registers = np.arange(128)
    signs = np.array([[1 - 2 * (int(r & g).bit_count() & 1) for g in GENERATORS] for r in registers], np.float32)
    messages = np.pad(rng.integers(2, size=(trials, bits)), ((0, 0), (0, 6)))
    metrics = np.full((trials, 64), -1e9, np.float32)
    metrics[:, 0] = 0
    state, choices = np.zeros(trials, int), []
    for bit in messages.T:
        register = bit << 6 | state
        state = register >> 1
        received = signs[register] + rng.normal(0, 10 ** (-snr_db / 20), (trials, 3)).astype(np.float32)
        candidates = metrics[:, registers & 63] + received @ signs.T
        choices.append(candidates[:, 1::2] > candidates[:, ::2])
        metrics = np.maximum(candidates[:, 1::2], candidates[:, ::2])
    state, wrong = np.zeros(trials, int), np.zeros(trials, bool)
    for bit, chosen in zip(messages.T[::-1], choices[::-1], strict=True):
        wrong |= state >> 5 != bit
        state = (state << 1 | chosen[np.arange(trials), state]) & 63
    return wrong.mean()
