"""What can be seen to spoil the samples themselves: interference, clipping and a misread format."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...radio.cleaning.sightings import Interference
from ...schemes.clues import Clue
from ..receive.runs import Run

HEAVY_CLIPPING = 0.1
# What was not removed does harm from this level on, against the phones and the noise together.
_HARMFUL_DB, _HARMFUL_OUTSIDE_DB = -13.0, 0.0
# What was removed still does harm if it took this share of the band with it, or left remains by being this strong.
_WIDE_SHARE, _OVERWHELMING_DB = 0.05, 25.0
_CARRIER_WIDTH = 0.02  # in symbol rates
# A pulse is a sample with this many times the power of those around it. Noise has 0.05% of its energy in such.
_PULSE_POWER, _PULSE_SYMBOLS, _PULSES_SHARE = 10.0, 128, 0.1
MOVE_AWAY = "move to another frequency (radio.center_hz), silence it, or add antennas, which suppress it"


def is_carrier(seen: Interference, run: Run) -> bool:
    return seen.high_hz - seen.low_hz < _CARRIER_WIDTH * run.scheme.radio.symbol_rate_hz


def is_harmful(seen: Interference, run: Run) -> bool:
    if not seen.removed:
        return seen.over_rest_db > (_HARMFUL_DB if seen.in_band else _HARMFUL_OUTSIDE_DB)
    is_wide = seen.high_hz - seen.low_hz > _WIDE_SHARE * (run.scheme.occupied_hz or run.scheme.sample_rate_hz)
    return seen.in_band and (is_wide or seen.over_rest_db > _OVERWHELMING_DB)


def interference(sightings: Sequence[Interference], run: Run) -> Clue:
    """Of the first of these, which has the most energy."""
    seen, others = sightings[0], len(sightings) - 1
    middle_hz, width_hz = (seen.low_hz + seen.high_hz) / 2, seen.high_hz - seen.low_hz
    what = "a carrier" if is_carrier(seen, run) else f"a signal {_khz(width_hz)} kHz wide"
    measured = (
        f"there is interference {'in' if seen.in_band else 'beside'} the band: {what} at {_khz(middle_hz, '+')} kHz "
        f"from the centre, {abs(seen.over_rest_db):.0f} dB {'above' if seen.over_rest_db >= 0 else 'below'} the phones "
        f"and the noise together, {max(seen.share_of_time, 0.01):.0%} of the time"
    )
    measured += f", and {others} more" * bool(others)
    if not run.scheme.decoding.clean:
        return Clue("interference", measured, f"leave decoder.clean on, which removes much of it, or {MOVE_AWAY}")
    return Clue(
        "interference", measured, MOVE_AWAY if seen.in_band else "lower the gain, or put a filter before the radio"
    )


def pulses(rows: NDArray[np.complex64], samples_per_symbol: float) -> Clue | None:
    """Pulses far shorter than a burst, as of a radar or a transponder, have no place in the spectrum."""
    length = max(round(_PULSE_SYMBOLS * samples_per_symbol), 64)
    blocks = rows[0, : rows.shape[1] // length * length].reshape(-1, length)
    powers = np.square(np.abs(blocks - blocks.mean() if blocks.size else blocks), dtype=float)
    is_pulse = powers > _PULSE_POWER * powers.mean(axis=1, keepdims=True)
    if (share := powers[is_pulse].sum() / max(powers.sum(), 1e-300)) < _PULSES_SHARE:
        return None
    return Clue("interference", f"there is interference: short pulses hold {share:.0%} of the power", MOVE_AWAY)


def clipping(share: float) -> Clue:
    advice = "lower the radio's gain (in a simulation, raise impairments.adc_headroom_db)"
    return Clue("clipping", f"{share:.0%} of the values are clipped", advice)


def value_fault(samples: NDArray[np.complex64], full_scale: float | None) -> Clue | None:
    """What the values themselves show to be wrong with their format or their level."""
    parts = np.abs(np.ascontiguousarray(samples, np.complex64).view(np.float32)).ravel()[-1 << 17 :]
    if len(parts) < 512 or not parts.any():
        return None
    # Reading signed as unsigned, or the reverse, sends the values near zero to the ends of the range.
    if full_scale and np.mean((parts > 0.5 * full_scale) & (parts < 0.995 * full_scale)) > 0.6:
        seen = "most values lie near full scale, as when signed is read as unsigned or the reverse"
        return Clue("wrong_format", seen, "swap --format ci8 and cu8, or leave it out")
    # A converter's limit may be lower than its format's, and floats keep no record of it.
    clipped = float(np.mean(parts > 0.99 * parts.max()))
    at_full_scale = full_scale and parts.max() > 0.98 * full_scale
    if clipped > HEAVY_CLIPPING and (at_full_scale or len(np.unique(parts)) > 32):
        return clipping(clipped)
    return None


def _khz(hz: float, sign: str = "") -> str:
    return f"{hz / 1e3:{sign},.{0 if abs(hz) >= 1e4 else 1}f}"
