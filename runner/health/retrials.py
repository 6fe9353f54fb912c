"""Decoding an excerpt again in another way, to see whether that way would have done better."""

import math
import statistics
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...radio.alignment import MOST_LAG_S
from ...radio.bands import common_rates_near
from ...radio.waveform_front_ends import WaveformFrontEnd
from ...schemes.base import Scheme
from ...schemes.clues import Clue
from ...schemes.registry import scheme_for
from ..receive.runs import Run
from .evidence import Evidence
from .notes import searched_hz
from .trials import one_antenna, trial_frames

# A trial takes as long as several frames do, so its answer is kept for a number of questions that grows by this factor.
_KEPT_FOR, _GROWTH = 16, 4
# In symbol rates. Carriers that are closer turn a burst too little to matter.
_SAME_CARRIER = 4e-4
_LEAST_COMMON_PACKETS = 3
_RATE_DOUBT = 0.07
_WIDER_SEARCHES = (3.0, 2.0, 1.4)
_LEAST_GAINED_SHARE, _LEAST_GAINED = 0.03, 3

# What was heard, by the beacon's kind or the packet: its carrier in hertz if that is known, and its time in seconds.
_Heard = dict[Any, tuple[float | None, float]]


class Retrials:
    def __init__(self) -> None:
        self._answers: dict[str, Clue | None] = {}
        self._asked: dict[str, int] = {}
        self._due: dict[str, int] = {}

    def each_antenna_alone(self, run: Run, evidence: Evidence) -> Clue | None:
        if run.scheme.radio.antennas == 1 or not run.scheme.waveform:
            return None
        return self._kept("antennas", lambda: antennas_disagree(run, evidence.excerpt(), evidence.lags_s))

    def wider_search(self, run: Run, evidence: Evidence) -> Clue | None:
        return self._kept("search", lambda: _wider_search(run, evidence.excerpt()))

    def other_rate(self, run: Run, evidence: Evidence) -> Clue | None:
        return self._kept("rate", lambda: better_rate(run, evidence.excerpt()))

    def _kept(self, name: str, trial: Callable[[], Clue | None]) -> Clue | None:
        asked = self._asked[name] = self._asked.get(name, 0) + 1
        if asked >= self._due.get(name, 0):
            self._answers[name], self._due[name] = trial(), max(_GROWTH * asked, _KEPT_FOR)
        return self._answers[name]


def antennas_disagree(run: Run, rows: NDArray[np.complex64], lags_s: tuple[float, ...] = ()) -> Clue | None:
    """Whether the antennas, each decoded alone, hear the same signal on other carriers or at other times."""
    if len(rows) < 2 or (scheme := one_antenna(run.scheme)) is None:
        return None
    heard = [(antenna, found) for antenna, row in enumerate(rows) if (found := _heard_in(scheme, row, run))]
    symbol_rate_hz = scheme.radio.symbol_rate_hz
    for antenna, found in heard[1:]:
        first, first_found = heard[0]
        pairs = [(first_found[key], found[key]) for key in found if key in first_found]
        if len(pairs) < (_LEAST_COMMON_PACKETS if scheme.longest_s else 1):
            continue
        apart_hz = statistics.median([(theirs[0] or 0) - (ours[0] or 0) for ours, theirs in pairs])
        apart_s = statistics.median([theirs[1] - ours[1] for ours, theirs in pairs])
        if abs(apart_hz) > _SAME_CARRIER * symbol_rate_hz:
            ppm = f" ({abs(apart_hz) / scheme.radio.center_hz * 1e6:.2g} ppm)" if scheme.radio.center_hz else ""
            seen = (
                f"antenna {antenna} hears the same signal {abs(apart_hz):,.0f} Hz{ppm} from where antenna {first} does"
            )
            advice = "feed the radios from one oscillator and tune them alike, or decode each alone"
            return Clue("antennas", f"the radios share no oscillator: {seen}", advice, "oscillator")
        left_s = apart_s - (lags_s[antenna] - lags_s[first] if lags_s else 0)
        if abs(left_s) > _least_lag_s(scheme):
            seen = f"antenna {antenna} is {abs(apart_s) * 1e3:,.4g} ms {'later' if apart_s > 0 else 'earlier'}"
            advice = "start the radios together, or cut the difference from the start of the later one's file"
            if abs(apart_s) <= MOST_LAG_S and not scheme.decoding.clean:
                advice = "leave decoder.clean on, which lines them up"
            return Clue("antennas", f"{seen} than antenna {first}, and was not lined up", advice, "lag")
    return None


def _least_lag_s(scheme: Scheme[Any]) -> float:
    has_narrow_hops = scheme.sensitivity and scheme.sensitivity.narrow_hops
    return 1e-3 if has_narrow_hops else 1 / scheme.radio.symbol_rate_hz


def better_rate(run: Run, rows: NDArray[np.complex64]) -> Clue | None:
    """Without a beacon to measure it by, a rate that is a little wrong shows only in that another does better."""
    if not (rates_hz := [hz for hz in common_rates_near(run.rate_hz, _RATE_DOUBT) if hz != run.rate_hz]):
        return None
    usual = len(_heard_in(run.scheme, rows, run))
    most, rate_hz = max((len(_heard_in(run.scheme, rows, replace(run, rate_hz=hz))), hz) for hz in rates_hz[:3])
    if most - usual < max(_LEAST_GAINED, _LEAST_GAINED_SHARE * most):
        return None
    seen = f"the same samples give {most} packets at {rate_hz:,.0f} S/s, and {usual} at {run.rate_hz:,.0f}"
    return Clue("wrong_rate", seen, f"give --rate {rate_hz:.0f}")


def _heard_in(scheme: Scheme[Any], rows: NDArray[np.complex64], run: Run) -> _Heard:
    readings = run.front_end.readings if isinstance(run.front_end, WaveformFrontEnd) else []
    heard: _Heard = {}
    for piece, outcome in trial_frames(scheme, rows, run.rate_hz, readings[0].offset_hz if readings else 0.0):
        if piece.reception and not piece.cut:
            heard["beacon"] = (
                piece.reception.carrier_offset_hz,
                piece.sample / run.rate_hz - piece.frame * scheme.frame_s,
            )
        if outcome and len(ids := outcome.phones.get("id", ())):
            carriers_hz = outcome.phones.get("offset_hz", [None] * len(ids))
            places = zip(carriers_hz, outcome.phones["time_s"], strict=True)
            heard |= zip(zip(ids, outcome.phones["payload"], strict=True), places, strict=True)
    return heard


def _wider_search(run: Run, rows: NDArray[np.complex64]) -> Clue | None:
    scheme, reach_hz = run.scheme, searched_hz(run.scheme)
    ppm = scheme.air.max_offset_ppm
    if not reach_hz or len(rows) < scheme.radio.antennas or (wider := _with_wider_search(scheme, run.rate_hz)) is None:
        return None
    usual, found = _heard_in(scheme, rows, run), _heard_in(wider, rows, run)
    gained_hz = sorted(hz for key, (hz, _) in found.items() if key not in usual and hz and abs(hz) > reach_hz)
    if len(gained_hz) < max(_LEAST_GAINED, _LEAST_GAINED_SHARE * len(found)):
        return None
    furthest_ppm = max(gained_hz, key=abs) / reach_hz * ppm
    seen = (
        f"packets lie at the edge of the carrier search, air.max_offset_ppm = {ppm:g}, and beyond it: "
        f"{len(gained_hz)} of the {len(found)} that a wider search finds are missed, up to {furthest_ppm:+.0f} ppm off"
    )
    advice = f"give --set air.max_offset_ppm={5 * math.ceil(1.15 * abs(furthest_ppm) / 5)}"
    if gained_hz[0] * gained_hz[-1] > 0:
        advice += ", or correct the radio's own error, since they all lie on one side"
    return Clue("carrier_search", seen, advice)


def _with_wider_search(scheme: Scheme[Any], rate_hz: float) -> Scheme[Any] | None:
    """The widest that the scheme and the source's rate allow."""
    for factor in _WIDER_SEARCHES:
        air = scheme.air.model_copy(update={"max_offset_ppm": factor * scheme.air.max_offset_ppm})
        try:
            if (wider := scheme_for(air, scheme.radio, scheme.decoding)).needed_band_hz <= rate_hz:
                return wider
        except InputError:
            continue
    return None
