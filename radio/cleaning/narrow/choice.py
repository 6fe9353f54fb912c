"""Several ways to remove an interferer, and the choice among them, which is made for each *segment* of 128 symbols.

A slow chirp or a carrier is narrowest in long spectra, a fast chirp in short ones, and wide FSK or OOK in none. Each
way takes a share of the scheme's own signal too. The best leaves the least power against the share that it keeps, as in
generalised cross-validation.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .repeats import repeated_part
from .spectra import TINY, Spectra, powers_of, running_mean, spectra_for
from .survey import SYMBOLS, Survey, single_floors

_SEGMENT_SPECTRA = 8  # of the survey's
# A bin is turned down once it is this far above the floor, in single spectra and in averaged ones.
_SINGLE_RATIO, _AVERAGED_RATIO = 2.0, 1.4
# Theory gives 2 for a fixed filter. One that follows the samples also removes the bursts' chance peaks.
_FIXED_PENALTY, _FOLLOWING_PENALTY = 2.0, 3.0
# Matches are chosen partly for resembling the bursts, so their mean takes some of those. A narrow interferer has more
# matches to choose from, and loses more. These pair the share that the averaged filter keeps with the merit of repeats.
_KEPT_BY_FILTER, _MERIT_OF_REPEATS = (0.6, 0.85), (0.74, 0.5)
# To save time, only the ways that gained this much are used, for so many steps or until the cost has risen this much.
_LEAST_GAIN, _TRUSTED_STEPS, _MOST_RISE = 0.02, 8, 0.35


class _Outcome(NamedTuple):
    rest: NDArray[np.complex64]  # the samples without the interferer
    merits: NDArray[np.float64] | float  # by segment: the share of the scheme's signal that is kept, to a power


_Way = Callable[[Survey], _Outcome]


class Chooser:
    """For one stream, of which it remembers the ways that have served."""

    def __init__(self) -> None:
        self._served: Sequence[_Way] = ()
        self._usual_cost, self._trusted_steps = 0.0, 0

    def without_interference(self, survey: Survey, scale: float) -> NDArray[np.complex64]:
        """The survey's samples are the stream's divided by `scale`."""
        trial, self._trusted_steps = _Trial(survey), self._trusted_steps - 1
        trial.add(self._served)
        if self._trusted_steps < 0 or trial.cost(self._served) + 2 * np.log(scale) > self._usual_cost + _MOST_RISE:
            trial.add([way for way in _WAYS if way not in self._served])
            self._served, self._trusted_steps = trial.useful_ways(), _TRUSTED_STEPS
            self._usual_cost = trial.cost(self._served) + 2 * np.log(scale)
        return trial.best()


def without_peaks(survey: Survey) -> NDArray[np.complex64]:
    """For what is left of an interferer, or a second one of another kind."""
    trial = _Trial(survey)
    trial.add(_EXCISIONS)
    return trial.best()


class _Trial:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._segment = survey, _SEGMENT_SPECTRA * survey.spectra.hop
        self._starts = np.arange(0, len(survey.samples), self._segment)
        self._is_absent = ~survey.present_by_sample
        self._counts = np.logical_or.reduceat(survey.present_by_sample, self._starts)
        self._rests: dict[_Way, NDArray[np.complex64]] = {}
        self._costs: dict[_Way, NDArray[np.float64]] = {}  # by segment: the logarithm of power over merit
        self.add([_untouched])

    def add(self, ways: Sequence[_Way]) -> None:
        for way in ways:
            rest, merits = way(self._survey)
            np.copyto(rest, self._survey.samples, where=self._is_absent)
            costs = np.log((np.add.reduceat(powers_of(rest), self._starts) + TINY) / np.maximum(merits, 1e-6))
            # Its neighbours steady a segment's choice.
            self._rests[way], self._costs[way] = rest, np.convolve(np.pad(costs, 1, "edge"), [1, 4, 1], "valid") / 6

    def cost(self, ways: Sequence[_Way]) -> float:
        """With the best of these ways in each segment, over the segments that have interference."""
        return float(np.min([self._costs[way] for way in (_untouched, *ways)], axis=0)[self._counts].mean())

    def useful_ways(self) -> list[_Way]:
        ways = list(_WAYS)
        while len(ways) > 1:
            others = min(([way for way in ways if way is not left] for left in ways), key=self.cost)
            if self.cost(others) > self.cost(ways) + _LEAST_GAIN:
                break
            ways = others
        return ways

    def best(self) -> NDArray[np.complex64]:
        rests, chosen = list(self._rests.values()), np.argmin(list(self._costs.values()), axis=0)
        return np.concatenate(
            [rests[way][at : at + self._segment] for way, at in zip(chosen, self._starts, strict=True)]
        )


def _untouched(survey: Survey) -> _Outcome:
    return _Outcome(survey.samples, 1.0)


def _filtered(survey: Survey) -> _Outcome:
    """Wiener's filter for the averaged spectrum, which suits an interferer that is like noise."""
    return _masked(survey, survey.spectra, survey.values, _averaged_gains(survey), _FIXED_PENALTY)


def _averaged_gains(survey: Survey) -> NDArray[np.float32]:
    return np.minimum(_AVERAGED_RATIO * survey.averaged_floors / (survey.averaged + TINY), 1)


def _excised(symbols: int, survey: Survey) -> _Outcome:
    """Each spectrum's own peaks are turned down."""
    if symbols == SYMBOLS:
        spectra, values, smoothed, floors = survey.spectra, survey.values, survey.smoothed, survey.floors
    else:
        spectra = spectra_for(survey.promise, survey.rate_hz, symbols)
        powers = powers_of(values := spectra.of(survey.samples))
        smoothed, floors = running_mean(powers, 1, 1), single_floors(spectra, powers)
    return _masked(survey, spectra, values, _single_gains(smoothed, floors), _FOLLOWING_PENALTY)


def _single_gains(smoothed: NDArray[np.float32], floors: NDArray[np.float32]) -> NDArray[np.float32]:
    limits = _SINGLE_RATIO * running_mean(floors, 1) + TINY
    return np.square(limits / np.maximum(smoothed, limits))


def _masked(
    survey: Survey, spectra: Spectra, values: NDArray[np.complex64], gains: NDArray[np.float32], penalty: float
) -> _Outcome:
    count, segment = len(survey.samples), _SEGMENT_SPECTRA * survey.spectra.hop
    kept = running_mean(gains[:, spectra.used].mean(axis=1), segment // spectra.hop // 2)
    middles = (np.arange(0, count, segment) + segment / 2) / spectra.hop
    return _Outcome(spectra.samples_of(values, gains, count), np.interp(middles, np.arange(len(kept)), kept) ** penalty)


def _without_repeats(survey: Survey) -> _Outcome:
    """Patches are compared within a symbol rate around the interferer that is in the scheme's band."""
    spectra, symbol_samples = survey.spectra, survey.rate_hz / survey.promise.spread_hz
    excess = np.maximum(survey.powers - survey.floors, 0)[survey.present].sum(axis=0)[spectra.used]
    phasors = np.exp(2j * np.pi * np.arange(spectra.size) / spectra.size)
    is_near = np.abs(np.angle(phasors * (excess @ phasors[spectra.used]).conjugate())) <= np.pi / symbol_samples
    samples, gains = survey.samples, np.ones(survey.values.shape, np.float32)
    if survey.powers[:, spectra.is_outside].sum() > survey.powers[:, spectra.used].sum() / 4:
        # A neighbour does not repeat in step with the interferer, so it goes first.
        gains = np.where(spectra.is_outside, _single_gains(survey.smoothed, survey.floors), gains)
        samples = spectra.samples_of(survey.values, gains, len(samples))
    guide = spectra.samples_of(survey.values, gains * is_near, len(samples))
    estimate = repeated_part(samples, guide, survey.present_by_sample, round(symbol_samples))
    lost = (1 - _averaged_gains(survey)[survey.present][:, spectra.used].mean()) * len(spectra.used) / SYMBOLS
    return _Outcome(samples - estimate, float(np.interp(1 - lost, _KEPT_BY_FILTER, _MERIT_OF_REPEATS)))


_EXCISIONS = tuple(partial(_excised, symbols) for symbols in (24, SYMBOLS, 192, 768))
_WAYS = (_filtered, *_EXCISIONS, _without_repeats)
