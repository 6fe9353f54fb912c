"""Finding a beacon, and measuring it."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .beacon import AMPLITUDE, BEACON_SYMBOLS, PREAMBLE, PREAMBLE_SYMBOLS, beacon_symbols, read_frame_number
from .history import History
from .matched import Lock, MatchedFilter
from .spatial import beacon_weights, whitener

# Noise alone correlates to 1 / sqrt(192) = 0.072, so it passes this a few times a second; the CRC does the rest.
_CANDIDATE_CORRELATION = 0.25
_CANDIDATES_PER_SEARCH = 6
# A preamble must show this share of the typical magnitude. Noise shows about 0.2 on its best carrier.
_LEAST_PREAMBLE = 0.3
# If making the noise white raises the mean antenna's SNR this many times, the antennas suppress an interferer.
_SUPPRESSED = 2.0
_PROBE_SYMBOLS = 0.25
# The raised cosine at _PROBE_SYMBOLS, and its slope there.
_PROBE_HEIGHT, _PROBE_SLOPE = 0.894, 0.824

_STEPS = (PREAMBLE[1:] * PREAMBLE[:-1].conj()).astype(np.complex64)
_INDEX = np.arange(BEACON_SYMBOLS, dtype=np.float32)
_CENTRED = _INDEX - _INDEX.mean()
_SPREAD = float(_CENTRED @ _CENTRED)


@dataclass(frozen=True, eq=False)
class Beacon:
    frame: int
    lock: Lock
    snr: float  # of a phone at unit gain, as a ratio, with the antennas combined
    antenna_snr: float  # likewise, at the mean antenna
    weights: NDArray[np.complex64]  # that combine the antennas
    gains: NDArray[np.complex64]  # by antenna, against the lock's

    @property
    def turn_error_rad(self) -> float:
        """The standard error of the lock's carrier turn per sample."""
        return 1 / math.sqrt(2 * self.snr * AMPLITUDE**2 * _SPREAD) / self.lock.step_samples


class BeaconFinder:
    def __init__(self, history: History, matched: MatchedFilter, samples_per_symbol: int) -> None:
        self._history, self._matched, self._sps = history, matched, samples_per_symbol
        self.span_samples = (BEACON_SYMBOLS + 4) * samples_per_symbol + matched.reach_samples

    def search(self, start: int, stop: int, step_samples: float, expected_frame: int | None = None) -> Beacon | None:
        """The earliest beacon whose first symbol lies in start..stop, at any carrier offset.

        The phase step from one symbol to the next loses a carrier offset to a constant, so one
        correlation covers all offsets. Magnitudes are dropped, so a strong pulse counts for no more than noise.
        """
        sps = self._sps
        rows = -(-(stop - start) // sps) + PREAMBLE_SYMBOLS
        first = start - (sps - 1) // 2
        raw = self._history.between(first, first + (rows + 1) * sps)
        smooth = sum((raw[:, lag : lag + rows * sps] for lag in range(1, sps)), raw[:, : rows * sps])
        at_start = Lock(start, 0.0, step_samples, 0.0, False)
        # Whitening brings a beacon out from under an interferer, but would bury one that is the strongest signal.
        if (beacon := self._search_in(smooth, at_start, expected_frame)) or len(raw) == 1:
            return beacon
        whitened = np.matmul(whitener(smooth), smooth, dtype=np.complex64)
        return self._search_in(whitened, at_start, expected_frame) if len(whitened) else None

    def _search_in(self, smooth: NDArray[np.complex64], at_start: Lock, expected_frame: int | None) -> Beacon | None:
        """The antennas' phase steps add up, whatever their own phases are."""
        sps, antennas, rows = self._sps, len(smooth), smooth.shape[1] // self._sps
        units = (smooth / np.maximum(np.abs(smooth), np.float32(1e-30))).reshape(antennas, rows, sps)
        size = 1 << (rows - 1).bit_length()
        spectrum = np.fft.fft((units[:, 1:] * units[:, :-1].conj()).sum(axis=0).T, size)
        templates = np.fft.fft(np.stack([_STEPS, _STEPS.conj()]), size).conj()
        correlation = np.fft.ifft(spectrum * templates[:, None])[:, :, : rows - PREAMBLE_SYMBOLS]
        correlation = correlation.transpose(0, 2, 1).reshape(2, -1) / (len(_STEPS) * math.sqrt(antennas))
        strength = np.abs(correlation)
        candidates = []
        for _ in range(_CANDIDATES_PER_SEARCH):
            swapped, offset = divmod(int(strength.argmax()), strength.shape[1])
            if strength[swapped, offset] < _CANDIDATE_CORRELATION:
                break
            strength[:, max(offset - 2 * sps, 0) : offset + 2 * sps] = 0
            candidates.append((offset, swapped))
        for offset, swapped in sorted(candidates):
            turn = cmath.phase(correlation[swapped, offset]) / sps * (-1 if swapped else 1)
            delay = (sps - 1) / 2 % 1 + _peak_offset(np.abs(correlation[swapped, max(offset - 1, 0) : offset + 2]))
            guess = replace(
                at_start, origin=at_start.origin + offset, delay_samples=delay, turn_rad=turn, swapped=bool(swapped)
            )
            if rough := self.measure(guess, expected_frame):
                return self.measure(rough.lock, rough.frame) or rough
        return None

    def measure(self, guess: Lock, expected_frame: int | None = None) -> Beacon | None:
        """The beacon within half a symbol of a guess, with its timing, carrier and gain, or None if there is none."""
        heard = self._matched.symbols(guess, 0, BEACON_SYMBOLS)
        combining = beacon_weights(heard)
        symbols = combining @ heard
        magnitudes = np.abs(symbols)
        typical = float(np.partition(magnitudes, BEACON_SYMBOLS // 2)[BEACON_SYMBOLS // 2])
        if not 1e-18 < typical < 1e18:
            return None
        # The beacon's magnitude is constant, so a symbol that stands out was hit by interference.
        weights = (np.float32(1.5 * typical) / np.maximum(magnitudes, np.float32(1.5 * typical))) ** 2 / typical
        weighted = symbols * weights
        tones = np.fft.fft(weighted[:PREAMBLE_SYMBOLS] * PREAMBLE.conj(), 2048)
        peak = int(np.abs(tones).argmax())
        turn = 2 * math.pi * ((peak + 1024) % 2048 - 1024) / 2048
        back = np.exp(_INDEX * np.complex64(-1j * turn) + np.complex64(-1j * cmath.phase(tones[peak])))
        aligned = weighted * back
        if abs(tones[peak]) < _LEAST_PREAMBLE * PREAMBLE_SYMBOLS:
            return None
        if (frame := read_frame_number(aligned[PREAMBLE_SYMBOLS:], expected_frame)) is None:
            return None
        known = beacon_symbols(frame).conj()
        stripped = aligned * known

        centre = complex(stripped.sum())
        extra_turn = (complex(stripped @ _CENTRED) / centre).imag * BEACON_SYMBOLS / _SPREAD
        replica = known * back * np.exp(_CENTRED * np.complex64(-1j * extra_turn))
        late_samples = self._timing_error(guess, combining, replica * weights)
        gains = symbols * replica
        centre_gain = complex(gains @ weights) / float(weights.sum())
        noise = float(np.mean(np.abs((gains - centre_gain) / typical) ** 2)) * typical**2
        # The carrier's phase is carried back from the beacon's middle to the new origin.
        delay = guess.delay_samples + late_samples
        shift, middle = math.floor(delay), (BEACON_SYMBOLS - 1) / 2
        turn_rad = guess.turn_rad + (turn + extra_turn) / guess.step_samples
        middle_sample = guess.delay_samples + middle * guess.step_samples
        phase = cmath.phase(tones[peak]) + turn * middle + guess.turn_rad * middle_sample
        gain = guess.gain * centre_gain * cmath.exp(1j * (phase - turn_rad * (middle_sample - shift))) / AMPLITUDE
        lock = replace(guess, origin=guess.origin + shift, delay_samples=delay - shift, turn_rad=turn_rad, gain=gain)
        snr = abs(centre_gain) ** 2 / AMPLITUDE**2 / max(noise, 1e-9 * typical**2)
        if len(heard) == 1:
            return Beacon(frame, lock, snr, snr, combining, combining)
        each = heard * (replica / np.complex64(centre_gain))
        antenna_gains = each @ weights / weights.sum()
        antenna_noise = float(np.mean(np.abs(each - antenna_gains[:, None]) ** 2))
        antenna_snr = float(np.mean(np.abs(antenna_gains) ** 2)) / AMPLITUDE**2 / max(antenna_noise, 1e-9)
        # A jammer that the antennas suppress together drowns each one alone, but does little harm to the phones.
        whitened = whitener(each - antenna_gains[:, None]) @ antenna_gains
        whitened_snr = BEACON_SYMBOLS * float(np.vdot(whitened, whitened).real) / len(heard) / AMPLITUDE**2
        if whitened_snr > _SUPPRESSED * antenna_snr:
            antenna_snr = whitened_snr
        return Beacon(frame, lock, snr, antenna_snr, combining, antenna_gains)

    def _timing_error(self, guess: Lock, combining: NDArray[np.complex64], replica: NDArray[np.complex64]) -> float:
        """How many samples later the beacon is than guessed, from its strength a little early and a little late."""
        probe = _PROBE_SYMBOLS * guess.step_samples
        early, late = (self._matched.symbols(guess, 0, BEACON_SYMBOLS, side * probe) for side in (-1, 1))
        early_height, late_height = (abs(complex(combining @ (each @ replica))) for each in (early, late))
        balance = (late_height - early_height) / max(late_height + early_height, 1e-30)
        return min(max(balance * _PROBE_HEIGHT / _PROBE_SLOPE, -0.6), 0.6) * guess.step_samples


def _peak_offset(heights: NDArray[np.float32]) -> float:
    """Where the parabola through three heights peaks, from the middle one."""
    if len(heights) < 3 or heights[1] <= max(heights[0], heights[2]):
        return 0.0
    return float((heights[2] - heights[0]) / (2 * (2 * heights[1] - heights[0] - heights[2])))
