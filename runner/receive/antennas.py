"""Several antennas as a source gives them: which to take, each one's level, and which are faulty."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...transports import Block

# About this many of a frame's samples are looked at, from all but its very end, which may not have come yet.
_LOOKED_AT, _FRAME_SHARE = 4096, 0.95
# A front end closes a frame at most this many frames after it began.
_KEPT_FRAMES = 8
# Against the median antenna's power. A weak one must stay so in a running mean, or a passing fade would count.
_DEAD, _WEAK, _MEMORY = 1e-6, 10**-1.5, 0.8
# Two receivers' own noise keeps them further from full coherence than this.
_LEAST_DIFFERENCE = 1e-6


def check_enough(channels: int, antennas: int) -> None:
    if channels < antennas:
        raise InputError(
            f"radio.antennas is {antennas} but the source has only {channels} channel{'s' * (channels != 1)}"
        )


def first_antennas(block: Block, antennas: int) -> Block:
    """A source's other channels are left out."""
    samples = block.samples
    channels = len(samples) if samples.ndim > 1 else 1
    if not samples.size:
        return replace(block, samples=samples.reshape((antennas, 0) if antennas > 1 else 0))
    check_enough(channels, antennas)
    if antennas == 1:
        return block if samples.ndim == 1 else replace(block, samples=samples[0])
    return block if channels == antennas else replace(block, samples=samples[:antennas])


class AntennaMeter:
    """It looks at fixed places in the stream, so what it says does not depend on how that was cut."""

    def __init__(self, frame_samples: float) -> None:
        self._frame_samples, self._stride = frame_samples, int(frame_samples / _LOOKED_AT) | 1
        self._kept: deque[tuple[NDArray[np.int64], NDArray[np.complex64]]] = deque()
        self._mean_shares: NDArray[np.float64] | None = None

    def push(self, block: Block) -> None:
        while self._kept and self._kept[0][0][-1] < block.start - _KEPT_FRAMES * self._frame_samples:
            self._kept.popleft()
        first = -block.start % self._stride
        if (places := np.arange(first, block.samples.shape[1], self._stride)).size:
            self._kept.append((block.start + places, block.samples[:, first :: self._stride].copy()))

    def measure(self, start: int) -> tuple[list[float | None] | None, list[tuple[str, str]]]:
        """Each antenna's level in dB in the frame that began here, and a topic and a warning for each fault."""
        stop = start + _FRAME_SHARE * self._frame_samples
        runs = [
            samples[:, (places >= start) & (places < stop)]
            for places, samples in self._kept
            if places[0] < stop and places[-1] >= start
        ]
        if sum(run.shape[1] for run in runs) < 2:
            return None, []
        samples = np.concatenate(runs, axis=1, dtype=np.complex128)
        samples -= samples.mean(axis=1, keepdims=True)
        covariance = samples @ samples.conj().T / samples.shape[1]
        levels = [round(10 * math.log10(power), 1) if power > 0 else None for power in covariance.diagonal().real]
        return levels, list(self._faults(covariance)) if samples.shape[1] > 16 else []

    def _faults(self, covariance: NDArray[np.complex128]) -> Iterator[tuple[str, str]]:
        powers = covariance.diagonal().real
        if not powers.any():
            return
        alive = powers > _DEAD * powers.max()
        shares = powers / np.sort(powers[alive])[np.count_nonzero(alive) // 2]
        before = shares if self._mean_shares is None else self._mean_shares
        self._mean_shares = mean_shares = _MEMORY * before + (1 - _MEMORY) * shares
        copies = np.triu(np.abs(covariance) ** 2 > (1 - _LEAST_DIFFERENCE) * np.outer(powers, powers), 1)
        for antenna, share in enumerate(mean_shares.tolist()):
            if shares[antenna] < _DEAD:
                yield f"dead {antenna}", f"antenna {antenna} is dead: its samples hardly change"
            elif copies[:, antenna].any():
                original = copies[:, antenna].argmax()
                yield f"copy {antenna}", f"antennas {original} and {antenna} are identical, so they count as one"
            elif max(share, shares[antenna]) < _WEAK:
                weaker_db = -10 * math.log10(shares[antenna])
                yield f"weak {antenna}", f"antenna {antenna} is {weaker_db:.0f} dB weaker than the others"
