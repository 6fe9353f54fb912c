"""Looking for the scheme's signal in samples whose rate, tuning or format may not be what was assumed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...decoder.core.outcome import Outcome
from ...radio.bands import Band, Spectrum, common_rates_near, symbol_line
from ...radio.cleaning.stage import Tuning
from ...radio.history import largest_usable
from ...radio.pieces import Piece
from ...radio.resample import MAX_RATIO
from ...schemes.base import Scheme
from ...schemes.registry import scheme_for
from ...transports import Block, Description
from ..receive.peeling import Peeler
from ..receive.runs import Assumptions, Run, offset_hz_of

_STEP_SAMPLES = 1 << 16
_TRIAL_FRAMES = 4


@dataclass(frozen=True)
class Sighting:
    """How samples had to be taken to show the signal."""

    rate_hz: float
    offset_hz: float
    channels: int = 1


def shows_signal(assumptions: Assumptions, samples: NDArray[np.complex64], description: Description) -> bool:
    """A trial of samples that are not yet being decoded. They may be those of one of several antennas."""
    scheme = assumptions.scheme_for(description)
    if len(np.atleast_2d(samples)) < scheme.radio.antennas:
        scheme = one_antenna(scheme) or scheme
    rate_hz = description.sample_rate_hz or scheme.sample_rate_hz
    return any(hears(scheme, samples, rate_hz, hz) for hz in {0.0, offset_hz_of(scheme, description, rate_hz)})


def one_antenna(scheme: Scheme[Any]) -> Scheme[Any] | None:
    """The same scheme with a single antenna, if it can do with one."""
    try:
        return scheme_for(scheme.air, scheme.radio.model_copy(update={"antennas": 1}), scheme.decoding)
    except InputError:
        return None


def trial_frames(
    scheme: Scheme[Any], samples: NDArray[np.complex64], rate_hz: float, offset_hz: float
) -> Iterator[tuple[Piece, Outcome | None]]:
    """What the scheme's own receiver finds in a few frames' samples, this far from their centre.

    Where there is a beacon, pieces come without being decoded, since the beacon alone shows the signal.
    """
    rows = np.atleast_2d(samples)
    if not scheme.waveform or not 1 / MAX_RATIO <= rate_hz / scheme.sample_rate_hz <= MAX_RATIO:
        return
    try:
        run = Run("", scheme, Description(), rate_hz, scheme.front_end([Tuning(rate_hz, None, offset_hz)]))
    except InputError:
        return
    if len(rows) < scheme.radio.antennas:
        return
    length = min(rows.shape[1], math.ceil((_TRIAL_FRAMES * scheme.frame_s + 2 * scheme.longest_s) * rate_hz))
    peeler = Peeler()
    for start in [*range(0, length, _STEP_SAMPLES), None]:
        if start is None:
            pieces = run.front_end.finish()
        else:
            with np.errstate(all="ignore"):
                part = rows[: scheme.radio.antennas, start : start + _STEP_SAMPLES]
                part = np.where(np.abs(part) < largest_usable(part.dtype) ** 0.75, part, 0)
            pieces = run.front_end.push(Block(part.astype(np.complex64), start), 0)
        for piece in pieces:
            yield from (each[1:] for each in peeler.take(run, piece)) if scheme.longest_s else [(piece, None)]


def hears(scheme: Scheme[Any], samples: NDArray[np.complex64], rate_hz: float, offset_hz: float) -> bool:
    """Whether the scheme's own receiver finds its signal this far from the samples' centre."""
    found = trial_frames(scheme, samples, rate_hz, offset_hz)
    return any(outcome is None or len(outcome.phones.get("id", ())) for _, outcome in found)


def holds_one_channel(scheme: Scheme[Any], rows: NDArray[np.complex64], rate_hz: float) -> bool:
    """Whether what was taken for interleaved channels is really one channel's samples in their order."""
    if len(rows) < 2 or (single := one_antenna(scheme)) is None:
        return False
    return hears(single, _from_loudest(rows.T.reshape(1, -1), scheme.frame_s * rate_hz), rate_hz, 0)


def sighting(scheme: Scheme[Any], rows: NDArray[np.complex64], rate_hz: float, spectrum: Spectrum) -> Sighting | None:
    """The first way of taking the samples, of those that their spectrum suggests, in which the signal is heard."""
    symbol_rate_hz, loudest = scheme.radio.symbol_rate_hz, rows[rows.var(axis=1).argmax()]
    if any(abs(band.centre - spectrum.bands[0].centre) > spectrum.bands[0].width for band in spectrum.bands):
        # Channels that are read as one give a narrower copy of the signal for each.
        channels = round(symbol_rate_hz / rate_hz / spectrum.bands[0].width)
        if 2 <= channels <= 64 and hears(scheme, rows[:, ::channels], rate_hz, 0):
            return Sighting(rate_hz, 0, channels)
    # At a low enough rate the signal fills the spectrum, and shows no band.
    for band in spectrum.bands or [Band(0, 0.82)]:
        for tried_hz in dict.fromkeys(_rates_for(loudest, band, rate_hz, symbol_rate_hz)):
            offset_hz = band.centre * tried_hz
            if hears(scheme, _from_loudest(rows, scheme.frame_s * tried_hz), tried_hz, offset_hz):
                return Sighting(tried_hz, offset_hz)
    return None


def _rates_for(samples: NDArray[np.complex64], band: Band, assumed_hz: float, symbol_rate_hz: float) -> Iterator[float]:
    if len(samples) * band.width < 64:
        return
    if abs(math.log(assumed_hz * band.width / symbol_rate_hz)) < 0.2:
        yield assumed_hz
    measured_hz = symbol_rate_hz / symbol_line(samples[: 1 << len(samples).bit_length() - 1], band)
    yield from common_rates_near(measured_hz, 3e-4) or [_rounded(measured_hz)]
    yield from common_rates_near(symbol_rate_hz / band.width, 0.1)[:3]


def _rounded(rate_hz: float) -> float:
    """To as few digits as the clock tracking makes up for."""
    return next(hz for digits in range(1, 6) if abs((hz := float(f"{rate_hz:.{digits}g}")) / rate_hz - 1) < 2e-4)


def _from_loudest(rows: NDArray[np.complex64], frame_samples: float) -> NDArray[np.complex64]:
    """A trial takes only a few frames, so it starts a frame before the loudest."""
    size = math.ceil(frame_samples)
    starts = range(0, max(rows.shape[1] - size, 1), size)
    loudest = max(starts, key=lambda start: float(rows[:, start : start + size : 16].var()))
    return rows[:, max(loudest - size, 0) :]
