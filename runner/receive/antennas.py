"""Several antennas as a source gives them: which to take, each one's level, and which are faulty."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...transports import Block
from ..lines import Line
from .spectrum import spectra_of

# About this many of a frame's samples are looked at, from all but its very end, which may not have come yet.
_LOOKED_AT, _FRAME_SHARE = 4096, 0.95
# A front end closes a frame at most this many frames after it began.
_KEPT_FRAMES = 8
# Where no frame is found, the antennas are measured all the same, once in so many frames.
_UNFRAMED_FRAMES = 5
# Against the median antenna's power. A weak one must stay so in a running mean, or a passing fade would count.
_DEAD, _WEAK, _MEMORY = 1e-6, 10**-1.5, 0.8
# Two receivers' own noise keeps them further from full coherence than this.
_LEAST_DIFFERENCE = 1e-6
# A loud antenna is jammed if it stays loud, and hears what the others do not. A chain of more gain is only loud.
_LOUD, _JAMMED_AFTER_FRAMES, _MOST_SHARED = 10**0.6, 3, 0.5
# Spectra of the same signal differ by less than this across the band, apart from a gain.
_OTHER_SHAPE_DB, _SHAPE_BINS = 5.0, 16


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

    def __init__(self, frame_samples: float, held_frames: float = 0) -> None:
        """The cleaning stage may hold samples back for `held_frames`."""
        self._kept_samples = (_KEPT_FRAMES + held_frames) * frame_samples
        self._frame_samples, self._stride = frame_samples, int(frame_samples / _LOOKED_AT) | 1
        self._kept: deque[tuple[NDArray[np.int64], NDArray[np.complex64]]] = deque()
        self._mean_shares: NDArray[np.float64] | None = None
        self._loud_frames: NDArray[np.int64] | int = 0
        self._spectra: NDArray[np.float64] | float = 0.0  # a running mean, kept while an antenna is loud
        self._latest: NDArray[np.complex64] | None = None
        self._measured_at: int | None = None
        self._measured: tuple[list[float | None], list[str], NDArray[np.complex128]] | None = None

    def status_fields(self) -> Line | None:
        """The latest levels and states, and the share of the power in its strongest direction. Any thread may ask."""
        if self._measured is None:
            return None
        levels_db, states, covariance = self._measured
        sound = np.array(states) == "ok"
        powers = np.linalg.eigvalsh(_correlations(covariance[sound][:, sound]))
        share = round(float(powers[-1] / powers.sum()), 3) if len(powers) > 1 else None
        return {"levels_db": levels_db, "states": states, "one_direction": share}

    def push(self, block: Block) -> None:
        self._measured_at = block.start if self._measured_at is None else self._measured_at
        if block.start - self._measured_at > _UNFRAMED_FRAMES * self._frame_samples:
            self.measure(block.start - math.ceil(self._frame_samples))
        if self._latest is None or block.samples.shape[1] >= min(self._latest.shape[1], _LOOKED_AT // 4):
            self._latest = block.samples
        while self._kept and self._kept[0][0][-1] < block.start - self._kept_samples:
            self._kept.popleft()
        first = -block.start % self._stride
        if (places := np.arange(first, block.samples.shape[1], self._stride)).size:
            self._kept.append((block.start + places, block.samples[:, first :: self._stride].copy()))

    def measure(self, start: int) -> tuple[list[float | None] | None, list[tuple[str, str]]]:
        """Each antenna's level in dB in the frame that began here, and a topic and a warning for each fault."""
        self._measured_at, stop = start, start + _FRAME_SHARE * self._frame_samples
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
        faults = self._faults(covariance, samples) if samples.shape[1] > 16 else {}
        states = [faults.get(antenna, ("dead" if level is None else "ok",))[0] for antenna, level in enumerate(levels)]
        self._measured = levels, states, covariance
        return levels, [(f"{state} {antenna}", warning) for antenna, (state, warning) in faults.items() if warning]

    def _faults(
        self, covariance: NDArray[np.complex128], samples: NDArray[np.complex128]
    ) -> dict[int, tuple[str, str]]:
        """Each unusual antenna's state, and a warning if it is a fault."""
        powers = covariance.diagonal().real
        if not powers.any():
            return {}
        alive, shared = powers > _DEAD * powers.max(), np.abs(_correlations(covariance)) ** 2
        louder, jammed = self._jammed(samples, alive, shared)
        usual = np.sort(powers[alive & ~jammed] if (alive & ~jammed).any() else powers[alive])
        shares = powers / usual[len(usual) // 2]
        before = shares if self._mean_shares is None else self._mean_shares
        self._mean_shares = mean_shares = _MEMORY * before + (1 - _MEMORY) * shares
        copies, faults = np.triu(shared > 1 - _LEAST_DIFFERENCE, 1), {}
        for antenna, share in enumerate(mean_shares.tolist()):
            if shares[antenna] < _DEAD:
                faults[antenna] = "dead", f"antenna {antenna} is dead: its samples hardly change"
            elif copies[:, antenna].any():
                original = copies[:, antenna].argmax()
                faults[antenna] = "copy", f"antennas {original} and {antenna} are identical, so they count as one"
            elif jammed[antenna]:
                louder_db = 10 * math.log10(louder[antenna])
                faults[antenna] = (
                    "jammed",
                    f"antenna {antenna} is jammed: {louder_db:.0f} dB louder, with another signal",
                )
            elif max(share, shares[antenna]) < _WEAK:
                weaker_db = -10 * math.log10(shares[antenna])
                faults[antenna] = "weak", f"antenna {antenna} is {weaker_db:.0f} dB weaker than the others"
            elif min(share, shares[antenna]) > _LOUD:
                faults[antenna] = "loud", ""
        return faults

    def _jammed(
        self, samples: NDArray[np.complex128], alive: NDArray[np.bool_], shared: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """How much louder than the median antenna each one is most of the time, and which are jammed."""
        # A few strong phones do not move the median of the power over time.
        usual = np.median(np.abs(samples[:, ::8]) ** 2, axis=1)
        order = np.flatnonzero(alive)[np.argsort(usual[alive])]
        median = order[(len(order) - 1) // 2]
        louder = usual / (usual[median] or math.inf)
        self._loud_frames = np.where(loud := louder > _LOUD, self._loud_frames + 1, 0)
        if not loud.any() or self._latest is None or (spectra := spectra_of(self._latest, _SHAPE_BINS, 256)) is None:
            self._spectra = 0.0
            return louder, np.zeros_like(loud)
        self._spectra = _MEMORY * self._spectra + spectra
        spectra_db = 10 * np.log10(self._spectra + 1e-100)
        jammed = (
            (self._loud_frames >= _JAMMED_AFTER_FRAMES)
            & (np.ptp(spectra_db - spectra_db[median], axis=1) > _OTHER_SHAPE_DB)
            & (shared[:, ~loud].max(axis=1) < _MOST_SHARED)
        )
        # Where half are loud and the rest hear flat noise, the rest are the faulty ones: they are unplugged.
        unplugged = 2 * np.count_nonzero(loud) >= len(order) and np.ptp(spectra_db[median]) < _OTHER_SHAPE_DB
        return louder, jammed & (not unplugged)


def _correlations(covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal().real, 1e-100))
    return covariance * np.outer(scales, scales)
