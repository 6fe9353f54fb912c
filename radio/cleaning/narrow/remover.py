"""The stream's way through the watch, the survey and the removal."""

import math

import numpy as np
from numpy.typing import NDArray

from ...settings import Promise
from ..sightings import Interference
from .choice import Chooser, without_peaks
from .survey import Survey
from .watch import Watch

# A step is cleaned with so many symbols of its neighbours on either side, or with half a step if that is less.
_MARGIN_SYMBOLS = 512
_LEAST_SYMBOLS = 256  # fewer cannot tell an interferer from chance
# An interferer that sends in bursts will be back, so samples keep waiting this long after it.
_WARY_S = 5.0
_MOST_DIRECTIONS = 3


class NarrowRemover:
    """Samples have a row for each antenna, and are at the scheme's rate.

    While it *holds*, a step's samples come out at its end, all but a margin. If it is `hurried`, they pass at once
    instead until the watch raises an alarm. Unless it `removes`, it only tells what it sees.
    """

    def __init__(
        self, promise: Promise, rate_hz: float, antennas: int, step_samples: float, hurried: bool, removes: bool
    ) -> None:
        self._promise, self._rate_hz, self._hurried, self._removes = promise, rate_hz, hurried, removes
        self._samples_per_symbol = rate_hz / promise.spread_hz
        self.margin_samples = math.ceil(min(_MARGIN_SYMBOLS * self._samples_per_symbol, step_samples / 2))
        self._watch, self._watched_antenna = Watch(self._samples_per_symbol), 0
        self._choosers = [Chooser() for _ in range(_MOST_DIRECTIONS)]
        # The latest samples as they came, of which the last `_owed` have not been given.
        self._runs = [np.empty((antennas, 0), np.complex64)]
        self._owed = self._wary_samples = 0
        self._holds, self._alarmed = not hurried, False
        self.seen: list[Interference] = []  # in the latest step

    def push(self, rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Take a part of a step, and return what may pass at once."""
        alarm_at = self._take(rows)
        passing = 0 if self._holds else rows.shape[1] if alarm_at is None else alarm_at
        self._holds |= self._alarmed
        self._owed += rows.shape[1] - passing
        return rows[:, :passing]

    def end_step(self, rows: NDArray[np.complex64], ends_stream: bool = False) -> NDArray[np.complex64]:
        """Take the rest of a step, and return what was held."""
        self._take(rows)
        self._owed += rows.shape[1]
        if self._owed or self._alarmed:
            rows = self._released(ends_stream)
        self._runs = [self._latest(2 * self.margin_samples)]
        self._watch.end_step(was_false_alarm=self._alarmed and not self.seen)
        self._alarmed, self._watched_antenna = False, (self._watched_antenna + 1) % len(rows)
        return rows

    def _released(self, ends_stream: bool) -> NDArray[np.complex64]:
        recent = self._latest(self._owed + self.margin_samples)
        first, count = recent.shape[1] - self._owed, recent.shape[1]
        stop = count if ends_stream else max(count - self.margin_samples, first)
        if self._alarmed or self.seen:
            recent, self.seen = self._cleaned(recent, slice(first, stop))
        self._wary_samples = round(_WARY_S * self._rate_hz) if self.seen else max(self._wary_samples - stop + first, 0)
        self._holds = self._wary_samples > 0 or not self._hurried
        stop = stop if self._holds else count
        self._owed = count - stop
        return recent[:, first:stop]

    def _take(self, rows: NDArray[np.complex64]) -> int | None:
        if not rows.size:
            return None
        self._runs.append(rows)
        alarm_at = self._watch.push(rows[self._watched_antenna])
        self._alarmed |= alarm_at is not None
        return alarm_at

    def _latest(self, count: int) -> NDArray[np.complex64]:
        """So many samples, or all that there are."""
        runs = []
        for run in reversed(self._runs):
            runs.append(run[:, -count:])
            if (count := count - run.shape[1]) <= 0:
                break
        return runs[0] if len(runs) == 1 else np.concatenate(runs[::-1], axis=1)

    def _cleaned(self, rows: NDArray[np.complex64], wanted: slice) -> tuple[NDArray[np.complex64], list[Interference]]:
        """An interferer is removed only in its own direction, which leaves a receiver free to null that direction."""
        size = float(np.abs(np.ascontiguousarray(rows).view(np.float32)).max(initial=0))
        if rows.shape[1] < _LEAST_SYMBOLS * self._samples_per_symbol or not 1e-30 < size < math.inf:
            return rows, []
        scaled, out, seen = rows * np.float32(1 / size), rows, []
        for direction, chooser in zip(_strongest_directions(scaled), self._choosers, strict=False):
            beam = direction.conj() @ scaled if len(rows) > 1 else scaled[0]
            survey = Survey(beam, self._promise, self._rate_hz)
            # What shows only in the margin ahead counts too, so that the next step is looked at.
            if found := survey.interference(wanted.start, len(beam), self._removes):
                seen.append(found)
            if self._removes and survey.present_by_sample[wanted].any():
                rest = chooser.without_interference(survey, size)
                again = Survey(rest, self._promise, self._rate_hz, is_cleaned=True)
                rest = without_peaks(again) if again.present_by_sample[wanted].any() else rest
                out = out - np.outer(direction * np.float32(size), beam - rest) * (rows != 0)
        return out, seen


def _strongest_directions(rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Orthogonal weights of the antennas, in rows."""
    if len(rows) == 1:
        return np.ones((1, 1), np.complex64)
    some = rows[:, ::3].astype(np.complex128)
    return np.linalg.eigh(some @ some.conj().T)[1].T[::-1][:_MOST_DIRECTIONS].astype(np.complex64)
