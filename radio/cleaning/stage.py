"""A source's samples in, and the scheme's band out, at its own rate and without the radio's faults.

All is learnt from steps of a fixed length, so the output does not depend on how the input was cut.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..alignment import Aligner
from ..settings import Promise, Radio
from .band import BandSelector
from .blocks import blocks_of
from .carriers import remove_carriers, spectra_of
from .mixer import MixerFaults
from .narrow.remover import NarrowRemover
from .sightings import Interference, Sightings

_STEP_SYMBOLS = 4096
# A block is well under a burst's length, so that some blocks lie in the quiet between strong bursts.
_BLOCK_SYMBOLS, _LEAST_BLOCKS, _LEAST_BLOCK_SAMPLES = 64, 16, 16
# To save time, a scheme in a hurry has its mixer's faults measured only this often, and its spectrum half as often.
_LEARN_EVERY_SYMBOLS = 5 * _STEP_SYMBOLS
_RARER_WITH_A_WATCH = 4
_GLANCE_SAMPLES = 4096
_LEAST_SHARE_OF_STEP = 2 / 3  # that a stream must last to show a carrier; without slots, this is the longest burst
_KEPT_STEPS = 4096


@dataclass(frozen=True)
class Tuning:
    """How a source holds the scheme's signal."""

    rate_hz: float
    full_scale: float | None = None  # the size of I or Q at which its converter clips
    offset_hz: float = 0.0  # how far above its centre the signal lies


@dataclass(frozen=True)
class Level:
    """Of the loudest antenna, before cleaning."""

    power: float = 0.0  # without the DC offset
    clipped: float = 0.0  # the share of I and Q values at full scale


class Cleaner:
    """Samples have a row for each antenna. Zeros stand for samples that are missing, and stay zero.

    A step's samples wait until it is whole, so that it is cleaned by what it shows itself. For a scheme in a hurry they
    pass at once, cleaned by what earlier steps showed, except at the start and while there is interference.
    """

    def __init__(self, radio: Radio, promise: Promise, tuning: Tuning, corrects: bool = True) -> None:
        """Unless it `corrects`, it only chooses the band."""
        self._promise, self._corrects = promise, corrects
        symbol_rate_hz = min(radio.symbol_rate_hz, promise.band_hz or math.inf, tuning.rate_hz)
        self._samples_per_symbol = tuning.rate_hz / symbol_rate_hz
        step_s = _STEP_SYMBOLS / min(radio.symbol_rate_hz, promise.spread_hz or math.inf)
        step_s = max(min(step_s, promise.most_wait_s), promise.steady_s)
        step_samples = max(round(step_s * tuning.rate_hz), _LEAST_BLOCKS * _LEAST_BLOCK_SAMPLES)
        self._block_samples = min(round(_BLOCK_SYMBOLS * self._samples_per_symbol), step_samples // _LEAST_BLOCKS)
        self._step_samples = step_samples - step_samples % self._block_samples
        self._learn_every_steps = math.ceil(_LEARN_EVERY_SYMBOLS * self._samples_per_symbol / self._step_samples)
        self._look_every_steps = 2 * self._learn_every_steps
        self._limit = 0.98 * tuning.full_scale if tuning.full_scale else math.inf
        block_symbols = self._block_samples / self._samples_per_symbol
        self._mixers = [MixerFaults(promise, block_symbols, self._samples_per_symbol) for _ in range(radio.antennas)]
        hurried = math.isfinite(promise.most_wait_s)
        self._band = BandSelector(
            tuning.rate_hz, radio.sample_rate_hz, promise.band_hz, tuning.offset_hz, radio.antennas, hurried
        )
        self._output_step_samples = self._step_samples * radio.sample_rate_hz / tuning.rate_hz
        self._narrow: NarrowRemover | None = None
        self._room_samples = self._step_samples  # what the step still lacks
        if promise.spread_hz:
            self._narrow = NarrowRemover(
                promise, radio.sample_rate_hz, radio.antennas, self._output_step_samples, hurried, corrects
            )
            if not hurried:
                # The first step is longer by what is always held back, so that the output comes in whole steps.
                self._room_samples += round(self._narrow.margin_samples * tuning.rate_hz / radio.sample_rate_hz)
        self._nothing = np.empty((radio.antennas, 0), np.complex64)
        self._held: list[NDArray[np.complex64]] = []  # the step so far
        self._steps = self._looks_until_step = 0
        self._waiting_steps = 1 if hurried else math.inf
        self._clipped: deque[float] = deque(maxlen=_KEPT_STEPS)
        self._had_carriers = self._has_learnt = False
        self._tuning, self.sightings = tuning, Sightings()
        self.aligner = Aligner(radio, promise.most_wait_s) if corrects and radio.antennas > 1 else None
        self._last_interfered_step: int | None = None
        self.level = Level()

    def push(self, rows: NDArray[np.complex64]) -> list[NDArray[np.complex64]]:
        """The next runs of cleaned samples. They may share memory with the input."""
        runs = []
        while rows.shape[1]:
            part, rows = rows[:, : self._room_samples], rows[:, self._room_samples :]
            self._held.append(part)
            self._room_samples -= part.shape[1]
            if not self._waiting_steps:
                passing = self._band.push(self._corrected(part))
                runs.append(self._narrow.push(passing) if self._narrow else passing)
            if not self._room_samples:
                runs.append(self._without_narrow_signals(self._end_step()))
        runs = [run for run in runs if run.size]
        return self.aligner.push(runs) if self.aligner else runs

    def flush(self) -> list[NDArray[np.complex64]]:
        """What was waiting for samples that will not come."""
        rest = np.concatenate([self._end_step() if self._held else self._nothing, self._band.flush()], axis=1)
        rest = self._without_narrow_signals(rest, ends_stream=True)
        runs = [rest] if rest.size else []
        return self.aligner.push(runs) + self.aligner.flush() if self.aligner else runs

    def clipped_share(self, start: int, stop: int) -> float:
        """In the steps that end between these samples of the output, or else in the latest before, or the first."""
        oldest = self._steps - len(self._clipped)
        first, last = (math.floor(sample / self._output_step_samples) - oldest for sample in (start, stop))
        last = min(max(last, 1), len(self._clipped))
        shares = [self._clipped[step] for step in range(max(min(first, last - 1), 0), last)]
        return sum(shares) / max(len(shares), 1)

    def _end_step(self) -> NDArray[np.complex64]:
        """Learn from the step, and return its samples if they were waiting."""
        held, self._held, self._room_samples = self._held, [], self._step_samples
        waited, out = self._waiting_steps > 0, self._nothing
        self._waiting_steps = max(self._waiting_steps - 1, 0)
        learns = waited or self._steps < self._learn_every_steps or not self._steps % self._learn_every_steps
        step = held[0] if len(held) == 1 or not learns else np.concatenate(held, axis=1)
        if learns:
            self._learn(step)
        if self._is_time_to_look(waited):
            # A glance at a part of the step is enough to notice interference under wide bursts.
            is_glance = not (waited or self._promise.narrow_bursts)
            clean = np.array(
                self._corrected(step[:, : max(self._step_samples // 4, _GLANCE_SAMPLES)] if is_glance else step)
            )
            has_carriers, has_neighbours = self._remove_interference(clean)
            if has_carriers or has_neighbours:
                self._waiting_steps = max(self._waiting_steps, self._look_every_steps)
                self._looks_until_step = self._steps + self._look_every_steps
            if waited:
                self._band.filtering = has_neighbours
                out = self._band.push(clean)
        elif waited:
            out = self._band.push(np.array(self._corrected(step)))
        self._clipped.append(self.level.clipped)
        self._steps += 1
        self.sightings.advance_to(self._steps * self._step_samples / self._tuning.rate_hz)
        return out

    def _is_time_to_look(self, waited: bool) -> bool:
        """For carriers and neighbours. The watch for narrow signals notices all but the weakest of them."""
        if self._narrow:
            is_routine = not self._steps % (_RARER_WITH_A_WATCH * self._look_every_steps)
            return is_routine or self._steps <= self._looks_until_step
        return waited or not self._steps % self._look_every_steps

    def _without_narrow_signals(self, rows: NDArray[np.complex64], ends_stream: bool = False) -> NDArray[np.complex64]:
        if self._narrow:
            rows = self._narrow.end_step(rows, ends_stream)
            for seen in self._narrow.seen:
                self._note(self._steps - 1, seen)
                self._waiting_steps = max(self._waiting_steps, 1)
                self._looks_until_step = max(self._looks_until_step, self._steps)
        return rows

    def _note(self, step: int, seen: Interference) -> None:
        step_s = self._step_samples / self._tuning.rate_hz
        self._last_interfered_step = step if seen.in_band else self._last_interfered_step
        self.sightings.add(step * step_s, (step + 1) * step_s, seen)

    def _learn(self, step: NDArray[np.complex64]) -> None:
        power, clipped, has_samples = 0.0, 0, False
        for row, mixer in zip(step, self._mixers, strict=True):
            blocks = blocks_of(row, self._block_samples, self._limit)
            # A scrap, as at a stream's end, is learnt from only if there was nothing before it.
            is_enough = len(blocks.means) >= _LEAST_BLOCKS // 2
            has_samples |= is_enough and not (blocks.missing and self._promise.narrow_bursts)
            if self._corrects and (is_enough or not self._has_learnt):
                mixer.learn(row, blocks, is_interfered=self._last_interfered_step == self._steps - 1)
            means = blocks.means - mixer.dc
            energy = (float(blocks.variances.sum()) + float(np.vdot(means, means).real)) * self._block_samples
            power, clipped = max(power, energy / len(row)), max(clipped, blocks.clipped)
        if not self._has_learnt:
            self._looks_until_step = self._steps + 1
        self._has_learnt |= has_samples
        self._waiting_steps = max(self._waiting_steps, not self._has_learnt)
        self.level = Level(power, clipped / (2 * step.shape[1]))

    def _corrected(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        if not any(mixer.dc or mixer.image for mixer in self._mixers):
            return rows
        out = np.empty(rows.shape, np.complex64)
        for mixer, row, row_out in zip(self._mixers, rows, out, strict=True):
            mixer.correct(row, row_out)
        return out

    def _remove_interference(self, step: NDArray[np.complex64]) -> tuple[bool, bool]:
        """Subtract carriers in place. Returns whether there were any, and whether the band has neighbours."""
        narrow, has_carriers, powers = self._promise.narrow_bursts, False, 0.0
        # The scrap at a stream's end may lie within one narrow burst, and so may all of a short recording.
        is_whole = step.shape[1] >= self._step_samples * (1 if self._steps else _LEAST_SHARE_OF_STEP)
        seeks_carriers = self._corrects and (is_whole or not narrow or self._had_carriers)
        spread_at_turns = self._tuning.offset_hz / self._tuning.rate_hz if self._narrow else None
        for row in step:
            if seeks_carriers:
                removed, spectra = remove_carriers(
                    row, narrow, self._block_samples, self._samples_per_symbol, spread_at_turns
                )
                has_carriers |= bool(removed)
                self._note_carriers(removed, row)
            else:
                spectra = spectra_of(row, narrow)
            powers = powers + np.square(spectra, dtype=float).sum(axis=0)
        self._had_carriers = has_carriers
        neighbours = self._band.neighbours(np.asarray(powers))
        for seen in neighbours:
            self._note(self._steps, seen)
        return has_carriers, bool(neighbours)

    def _note_carriers(self, carriers: list[tuple[float, float]], rest: NDArray[np.complex64]) -> None:
        rate_hz = self._tuning.rate_hz
        bin_hz = rate_hz / self._step_samples
        for turns, power in carriers:
            hz = (turns - round(turns)) * rate_hz - self._tuning.offset_hz
            over_rest_db = 10 * math.log10(power / max(float(np.vdot(rest, rest).real) / len(rest), 1e-10 * power))
            in_band = self._promise.uses(hz, hz)
            self._note(self._steps, Interference(hz - bin_hz, hz + bin_hz, over_rest_db, 1.0, in_band, removed=True))
