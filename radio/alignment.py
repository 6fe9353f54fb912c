"""Lining up antennas whose samples are up to 10 ms apart, as when radios share a clock but did not start together.

The first antenna keeps its time, and the others are moved to it. Lags are measured and changed at fixed places in the
stream, so the output does not depend on how the input was cut.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .history import History
from .lags import SEGMENT_SYMBOLS, Lag, lag_between
from .resample import filter_at, low_pass_taps
from .settings import Radio

MOST_LAG_S = 0.010
_STEP_S = 0.016
# A check looks near each antenna's present lag, in many segments. Failing that it searches every lag, in fewer.
_NEAR_SEGMENTS, _FAR_SEGMENTS = 128, 40
_MOST_FAILED_SEARCHES = 2  # in one check, since each is slow
# Each check looks at a span of samples. The pause between checks grows from one span to this many, about a second.
_PAUSE_GROWTH, _MOST_PAUSE_SPANS = 4, 32
# A signal that has just begun is checked for so many steps, by which time the latest antenna has it too.
_ONSET_POWER, _ONSET_STEPS = 2.0, 3
# A lag is left alone if it is within so many symbols, or standard errors, or widths of the correlation's peak.
_LEAST_SYMBOLS, _LEAST_ERRORS, _LEAST_WIDTHS = 0.05, 5.0, 0.15
# Echoes give each burst a lag of its own of up to about a symbol, so a lag that small needs several bursts.
_ECHO_SYMBOLS, _SEGMENTS_BEYOND_ECHOES = 0.9, 24
_HALF_TAPS = 12


class Aligner:
    """Until two antennas are seen to hear the same signal, samples are held back, so that its start is lined up too."""

    def __init__(self, radio: Radio, most_wait_s: float) -> None:
        self._sps, self._segment = radio.samples_per_symbol, SEGMENT_SYMBOLS * radio.samples_per_symbol
        usual_step = max(math.ceil(_STEP_S * radio.sample_rate_hz / self._segment), _NEAR_SEGMENTS // 2) * self._segment
        self._step = max(math.floor(min(usual_step, most_wait_s / 2 * radio.sample_rate_hz)), self._segment)
        self._span = 2 * usual_step
        self._reach = (math.ceil(MOST_LAG_S * radio.sample_rate_hz / self._segment) + 1) * self._segment
        self._history, self._taps = History(radio.antennas), low_pass_taps(_HALF_TAPS, 1.0)
        self.lags_samples = (0.0,) * radio.antennas  # how much later each is than the first
        self._reference = 0
        self._settled = False
        self._known = [False] * radio.antennas
        self._misses = [0] * radio.antennas  # checks in a row in which it matched at no lag
        self._doubted: dict[int, float] = {}  # far lags that were seen once, of antennas whose lag was known
        self._given = self._steps = self._next_check = self._onset_steps = 0
        self._pause_steps, self._loudest = self._span // self._step, 0.0

    @property
    def all_match(self) -> bool:
        """Whether every antenna has been seen to hear what another hears."""
        return sum(self._known) >= len(self._known) - 1

    def push(self, runs: list[NDArray[np.complex64]]) -> list[NDArray[np.complex64]]:
        out = []
        for rows in runs:
            start, first = self._history.end, len(out)
            self._history.forget_before(self._given - self._span - 2 * self._reach)
            self._history.append(rows)
            while (end := (self._steps + 1) * self._step) <= self._history.end:
                if self._is_due(end):
                    if self._settled:
                        out += self._up_to(end - self._ahead(), rows, start)
                    self._check(end)
                if not self._settled:
                    out += self._up_to(end - max(self._step, self._ahead()), rows, start)
                self._steps += 1
            if self._settled:
                out += self._up_to(self._history.end - self._ahead(), rows, start)
            if len(out) > first + 1:
                out[first:] = [np.concatenate(out[first:], axis=1)]
        return out

    def flush(self) -> list[NDArray[np.complex64]]:
        """What was waiting for samples that will not come."""
        if not self._settled:
            self._check(self._history.end)
        return self._up_to(self._history.end)

    def _ahead(self) -> int:
        """How many later samples each one of the output needs."""
        return max(math.ceil(lag) + _HALF_TAPS * (not lag.is_integer()) for lag in self.lags_samples)

    def _up_to(
        self, stop: int, latest: NDArray[np.complex64] | None = None, latest_start: int = 0
    ) -> list[NDArray[np.complex64]]:
        """The next samples, lined up. Antennas that need no moving are passed on from the `latest` run uncopied."""
        start, self._given = self._given, max(stop, self._given)
        if stop <= start:
            return []
        if latest is not None and start >= latest_start and not any(self.lags_samples):
            return [latest[:, start - latest_start : stop - latest_start]]
        out = np.empty((len(self.lags_samples), stop - start), np.complex64)
        for antenna, lag in enumerate(self.lags_samples):
            whole, margin = math.floor(lag), _HALF_TAPS * (not lag.is_integer())
            row = self._history.row_between(antenna, start + whole - margin, stop + whole + margin)
            if margin:
                filter_at(np.stack([row.real, row.imag]), -margin, self._taps, lag - whole, 1.0, 0, out[antenna])
            else:
                out[antenna] = row
        return [out]

    def _is_due(self, end: int) -> bool:
        if not self._settled:
            rows = self._history.between(end - self._step // self._segment * self._segment, end)
            power = np.square(np.abs(rows[:4]), dtype=float).reshape(-1, self._segment).sum(axis=1).max()
            if power > _ONSET_POWER * self._loudest:
                self._onset_steps = _ONSET_STEPS
            self._loudest = power if self._steps >= self._next_check else max(self._loudest, power)
        self._onset_steps -= 1
        return self._onset_steps >= 0 or self._steps >= self._next_check

    def _check(self, end: int) -> None:
        """Measure each antenna against the reference, in the samples before `end`."""
        lags, failed_searches, found = list(self.lags_samples), 0, False
        others = [antenna for antenna in range(len(lags)) if antenna != self._reference]
        for antenna in sorted(others, key=self._misses.__getitem__):
            now = lags[antenna] - lags[self._reference]
            lag = self._measure(antenna, end, round(now), self._segment, _NEAR_SEGMENTS)
            if lag is None and failed_searches < _MOST_FAILED_SEARCHES and self._may_search(antenna):
                lag = self._search(antenna, end)
                failed_searches += lag is None
            self._misses[antenna] = 0 if lag or antenna in self._doubted else self._misses[antenna] + 1
            if lag:
                found = self._known[antenna] = True
                self._doubted.pop(antenna, None)
                lags[antenna] += self._needed_move(lag, now)
        if self._doubted or (found and not self._settled):
            self._pause_steps = self._span // self._step
        elif self._onset_steps < 0:
            self._pause_steps = min(_PAUSE_GROWTH * self._pause_steps, _MOST_PAUSE_SPANS * self._span // self._step)
        self.lags_samples, self._settled = tuple(lag - lags[0] for lag in lags), self._settled or found
        if not self._settled and len(lags) > 2:  # the reference may be the antenna that hears nothing
            self._reference = 1 - self._reference
        self._onset_steps *= not all(self._known[antenna] for antenna in others)
        self._next_check = self._steps + self._pause_steps

    def _may_search(self, antenna: int) -> bool:
        """Seldom, once an antenna has long heard nothing of what the reference hears."""
        return not self._settled or self._misses[antenna] < _ONSET_STEPS or not self._misses[antenna] % 8

    def _search(self, antenna: int, end: int) -> Lag | None:
        """A lag that was known is given up only for one that two searches in a row have found."""
        before = self._doubted.pop(antenna, math.inf)
        if (far := self._measure(antenna, end, 0, self._reach, _FAR_SEGMENTS)) is None:
            return None
        if self._known[antenna] and abs(far.samples - before) > self._sps:
            self._doubted[antenna] = far.samples
            return None
        return self._measure(antenna, end, round(far.samples), self._segment, _NEAR_SEGMENTS) or far

    def _measure(self, antenna: int, end: int, centre: int, reach: int, most_segments: int) -> Lag | None:
        """The antenna's lag behind the reference, within `reach` of `centre`."""
        start = end - self._span
        other = np.array(self._history.row_between(antenna, start + centre - reach, end + centre + reach))
        other[max(self._span - centre + reach, 0) :] = 0  # what lies beyond `end` may not have come yet
        lag = lag_between(self._history.row_between(self._reference, start, end), other, self._segment, most_segments)
        return lag and lag._replace(samples=lag.samples + centre)

    def _needed_move(self, lag: Lag, now: float) -> float:
        least = max(_LEAST_SYMBOLS * self._sps, _LEAST_ERRORS * lag.error_samples, _LEAST_WIDTHS * lag.width_samples)
        if lag.segments < _SEGMENTS_BEYOND_ECHOES:
            least = max(least, _ECHO_SYMBOLS * self._sps)
        if abs(lag.samples - now) < least or abs(lag.samples) > self._reach:
            return 0.0
        is_whole = abs(lag.samples - round(lag.samples)) < max(2 * lag.error_samples, _LEAST_SYMBOLS * self._sps / 2)
        # In 64ths, which add up without rounding.
        return (round(lag.samples) if is_whole else round(64 * lag.samples) / 64) - now
