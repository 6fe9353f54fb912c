"""What samples hold, when no phone came out of them: a search for preambles at every frequency."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...radio.bands import common_rates_near, looks_misread, spectrum_of
from ...radio.pulse import raised_cosine_spectrum
from ...radio.settings import Radio
from ..clues import SILENT, Clue
from .settings import UnslottedAir

# A preamble is clear if it holds this share of the power where it lies. Noise passes about once in 10^12 places.
_CLEAR_SHARE = 0.6
_CLEARER = 0.03  # by which another rate must beat the assumed one
# In symbol rates: the spacing of the matched filters, and of the offsets tried behind each.
_BAND, _BIN = 1 / 4, 1 / 128
_MOST_BANDS = 160
# Several stretches are searched, since a click is loud too.
_STRETCHES, _STRETCH_SYMBOLS = 5, 4096


def what_was_seen(
    heard: NDArray[np.complex64], rate_hz: float, preamble: NDArray[np.complex128], air: UnslottedAir, radio: Radio
) -> Clue:
    samples_per_symbol = rate_hz / radio.symbol_rate_hz
    reach = min(int(samples_per_symbol / 2 / _BAND), _MOST_BANDS // 2)
    stretches = _loudest_stretches(heard, round(_STRETCH_SYMBOLS * samples_per_symbol))
    found = [_clearest(samples, samples_per_symbol, preamble, range(-reach, reach + 1)) for samples in stretches]
    if not found:
        return SILENT
    share, offset = max(found)
    if share < _CLEAR_SHARE:
        clue = _why_none(stretches, rate_hz, preamble, radio)
        return clue._replace(measured=f"no preambles were seen, {clue.measured}")
    beyond_hz = min((offset - centre for centre in air.channel_centres), key=abs) * radio.symbol_rate_hz
    if abs(beyond_hz) > air.max_offset_hz(radio) + 2 * _BIN * radio.symbol_rate_hz:
        way_out = (
            f"raise it above {math.ceil(abs(beyond_hz) / radio.center_hz * 1e6)}, or retune"
            if radio.center_hz
            else "set radio.center_hz"
        )
        return Clue(
            "carrier_search",
            f"preambles were seen {round(beyond_hz, -3):+,.0f} Hz from the nearest channel, which is beyond "
            f"air.max_offset_ppm = {air.max_offset_ppm:g}",
            f"{way_out}, or check air.hops (?center=HZ says where a file was tuned)",
        )
    if better := _clearer_rate(stretches, rate_hz, preamble, radio, share):
        return Clue(
            "wrong_rate", f"preambles were seen, and more clearly at {better:,.0f} S/s", f"give --rate {better:.0f}"
        )
    return Clue(
        "unexplained_loss",
        "preambles were seen, but their checks fail",
        "the transmitters' air.key, air.id_bits, air.payload_bits or air.hops are not this scenario's, "
        "or the sample rate (--rate) is a little wrong, or too many send at once",
    )


def _loudest_stretches(samples: NDArray[np.complex64], size: int) -> list[NDArray[np.complex64]]:
    """Without their DC offset."""
    stretches = [each - each.mean() for each in np.array_split(samples, max(len(samples) // size, 1)) if each.size]
    loud = [each for each in stretches if len(each) > size // 16 and (each != each[0]).any()]
    return sorted(loud, key=lambda each: -each.var(dtype=complex).real)[:_STRETCHES]


def _why_none(
    stretches: Sequence[NDArray[np.complex64]], rate_hz: float, preamble: NDArray[np.complex128], radio: Radio
) -> Clue:
    if better := _clearer_rate(stretches, rate_hz, preamble, radio, _CLEAR_SHARE):
        return Clue("wrong_rate", f"but they show at {better:,.0f} S/s", f"give --rate {better:.0f}")
    if seen := spectrum_of(stretches).description(rate_hz):
        advice = "far too many send at once, or it is not this scheme's (--scenario)"
        return Clue("no_signal", f"but the samples hold {seen}", advice)
    if looks_misread(stretches[0], None):
        return Clue("wrong_format", "and the values look like bytes of another format", "see --format")
    advice = "no transmitter is on, or it is too weak or on another frequency"
    return Clue("no_signal", "as the samples hold noise alone", advice)


def _clearer_rate(
    stretches: Sequence[NDArray[np.complex64]],
    assumed_hz: float,
    preamble: NDArray[np.complex128],
    radio: Radio,
    share: float,
) -> float | None:
    """Of the common rates that would give a band our width, the one whose preambles are clearest and beat `share`."""
    best: tuple[float, float | None] = (share + _CLEARER, None)
    for band in spectrum_of(stretches).bands[:2]:
        for rate_hz in set(common_rates_near(radio.symbol_rate_hz / band.width, 0.2)) - {assumed_hz}:
            samples_per_symbol = rate_hz / radio.symbol_rate_hz
            middle = round(band.centre * samples_per_symbol / _BAND)
            for samples in (each for each in stretches[:2] if len(each) > 4 * len(preamble) * samples_per_symbol):
                found = _clearest(samples, samples_per_symbol, preamble, range(middle - 1, middle + 2))[0]
                best = max(best, (found, rate_hz), key=lambda each: each[0])
    return best[1]


def _clearest(
    samples: NDArray[np.complex64], samples_per_symbol: float, preamble: NDArray[np.complex128], bands: range
) -> tuple[float, float]:
    """The clearest preamble's share of the power, and its offset in symbol rates. I and Q may be swapped."""
    spectrum, symbols = np.fft.fft(samples.astype(np.complex128)), round(len(samples) / samples_per_symbol)
    bins = np.fft.fftfreq(2 * symbols, 1 / (2 * symbols)).round().astype(int)
    offsets = np.arange(-_BAND / 2, _BAND / 2, _BIN)
    tones = np.exp(-1j * math.tau * np.outer(np.arange(len(preamble)), offsets))
    best = (0.0, 0.0)
    for band in bands:
        centre = round(band * _BAND * symbols)
        # The matched filter's output at two samples a symbol.
        heard = np.fft.ifft(spectrum[(centre + bins) % len(samples)] * np.sqrt(raised_cosine_spectrum(bins / symbols)))
        windows = sliding_window_view(heard, 2 * len(preamble) - 1)[:, ::2]
        # Where the source is silent, or another band is, only rounding is left.
        powers = np.sum(np.abs(windows) ** 2, axis=1, keepdims=True) + 1e-3 * np.mean(np.abs(spectrum) ** 2) / symbols
        for sign, template in ((1, preamble.conj()), (-1, preamble)):
            shares = (np.abs(windows @ (template[:, None] * tones)) ** 2 / powers).max(axis=0) / len(preamble)
            best = max(best, (float(shares.max()), sign * (centre / symbols + float(offsets[shares.argmax()]))))
    return best
