"""Each antenna's level, and which are faulty."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ...schemes.clues import Clue
from ...transports import Block
from ..lines import Line
from ..receive.spectrum import spectra_of
from .samples import Recent, samples_between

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
_MOST_STRETCH_SAMPLES = 1 << 16
# Phones make the power vary from one burst's length to the next, by a variance of more than this against its square.
_BURST_SYMBOLS, _BURSTY = 128, 0.03
_ADVICE = {
    "dead": "check its cable and its radio, or leave it out",
    "copy": "give each antenna a channel of its own",
    "jammed": "move it away from that signal's source; it costs no more than leaving the antenna out",
    "weak": "check its cable, its place and its gain",
}


class AntennaMeter:
    """It looks at fixed places in the stream, so what it says does not depend on how that was cut."""

    def __init__(
        self, frame_samples: float, held_frames: float, samples_per_symbol: float, recent: Recent | None
    ) -> None:
        """The cleaning stage may hold samples back for `held_frames`. Only a waveform has `recent` samples."""
        self._samples_per_symbol, self._recent = samples_per_symbol, recent
        self.clues: list[Clue] = []  # of the latest measurement
        self._kept_samples = (_KEPT_FRAMES + held_frames) * frame_samples
        self._frame_samples, self._stride = frame_samples, int(frame_samples / _LOOKED_AT) | 1
        self._kept: deque[tuple[NDArray[np.int64], NDArray[np.complex64]]] = deque()
        self._mean_shares: NDArray[np.float64] | None = None
        self._loud_frames: NDArray[np.int64] | int = 0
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
        while self._kept and self._kept[0][0][-1] < block.start - self._kept_samples:
            self._kept.popleft()
        first = -block.start % self._stride
        if (places := np.arange(first, block.samples.shape[1], self._stride)).size:
            self._kept.append((block.start + places, block.samples[:, first :: self._stride].copy()))

    def measure(self, start: int) -> tuple[list[float | None] | None, list[Clue]]:
        """Each antenna's level in dB in the frame that began here, and the faults."""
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
        faults = self._faults(covariance, samples, start) if samples.shape[1] > 16 else {}
        states = [faults.get(antenna, ("dead" if level is None else "ok",))[0] for antenna, level in enumerate(levels)]
        self._measured = levels, states, covariance
        self.clues = [
            Clue("antennas", seen, _ADVICE[state], f"{state} {antenna}")
            for antenna, (state, seen) in faults.items()
            if seen
        ]
        return levels, list(self.clues)

    def _faults(
        self, covariance: NDArray[np.complex128], samples: NDArray[np.complex128], start: int
    ) -> dict[int, tuple[str, str]]:
        """Each unusual antenna's state, and what was seen if it is a fault."""
        powers = covariance.diagonal().real
        if not powers.any():
            return {}
        alive, shared = powers > _DEAD * powers.max(), np.abs(_correlations(covariance)) ** 2
        louder, jammed = self._jammed(samples, alive, shared, start)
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
        self, samples: NDArray[np.complex128], alive: NDArray[np.bool_], shared: NDArray[np.float64], start: int
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """How much louder than the median antenna each one is most of the time, and which are jammed."""
        # A few strong phones do not move the median of the power over time.
        usual = np.median(np.abs(samples[:, ::8]) ** 2, axis=1)
        order = np.flatnonzero(alive)[np.argsort(usual[alive])]
        median = order[(len(order) - 1) // 2]
        louder = usual / (usual[median] or math.inf)
        self._loud_frames = np.where(loud := louder > _LOUD, self._loud_frames + 1, 0)
        jammed = (self._loud_frames >= _JAMMED_AFTER_FRAMES) & (shared[:, ~loud].max(axis=1) < _MOST_SHARED)
        if not jammed.any() or self._recent is None:
            return louder, np.zeros_like(loud)
        stop = start + min(round(self._frame_samples), _MOST_STRETCH_SAMPLES)
        stretch = samples_between(self._recent.blocks, start, stop, len(loud))
        if (spectra := spectra_of(stretch, _SHAPE_BINS, 1024)) is None:
            return louder, np.zeros_like(loud)
        spectra_db = 10 * np.log10(spectra + 1e-100)
        jammed &= np.ptp(spectra_db - spectra_db[median], axis=1) > _OTHER_SHAPE_DB
        # Where half are loud and the rest hear flat noise, the rest are the faulty ones: they are unplugged.
        unplugged = 2 * np.count_nonzero(loud) >= len(order) and np.ptp(spectra_db[median]) < _OTHER_SHAPE_DB
        return louder, jammed & ~self._hear_phones(stretch, spectra_db, median) & (not unplugged)

    def _hear_phones(
        self, stretch: NDArray[np.complex64], spectra_db: NDArray[np.float64], median: int
    ) -> NDArray[np.bool_]:
        """Which antennas may be loud only because they are better placed."""
        length = round(_BURST_SYMBOLS * self._samples_per_symbol)
        blocks = stretch[:, : stretch.shape[1] // length * length].reshape(len(stretch), -1, length)
        if blocks.shape[1] < 2:
            return np.ones(len(stretch), np.bool_)
        powers = np.mean(np.abs(blocks) ** 2, axis=2, dtype=float)
        comes_and_goes = powers.var(axis=1) > _BURSTY * powers.mean(axis=1) ** 2
        # A crowd is steady too, but it is as wide as one phone and leaves the noise beside it as it was.
        is_wide = np.count_nonzero(spectra_db > spectra_db.max(axis=1, keepdims=True) - 3, axis=1) >= min(
            0.7 * _SHAPE_BINS / self._samples_per_symbol, _SHAPE_BINS
        )
        return comes_and_goes | (is_wide & (spectra_db.min(axis=1) < spectra_db[median].min() + 1))


def _correlations(covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal().real, 1e-100))
    return covariance * np.outer(scales, scales)
