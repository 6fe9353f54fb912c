"""What successive beacons tell about the sample clock and the carrier, beyond what one can."""

import cmath
import math
from dataclasses import replace

from .acquire import Beacon
from .beacon import BEACON_SYMBOLS
from .matched import Lock

MAX_CLOCK_ERROR = 200e-6
_MEMORY_FRAMES = 8
# A beacon further than this from where the clock puts it means lost samples, unless the next one agrees.
_SLIP_SYMBOLS = 0.2


class Tracker:
    def __init__(self, frame_symbols: int, samples_per_symbol: int) -> None:
        self._frame_symbols, self._sps = frame_symbols, samples_per_symbol
        self.step_samples = float(samples_per_symbol)
        self._clock_count = 0
        self._doubted_step: float | None = None
        self._mean_turn_rad, self._turn_count = 0.0, 0
        self._turn_rad = 0.0
        self._last: Beacon | None = None

    @property
    def knows_clock(self) -> bool:
        """Two frames must agree, since a few samples lost from one look just like a clock error."""
        return self._clock_count > 1

    def update(self, beacon: Beacon) -> bool:
        """Take in the next beacon found, and say whether samples went missing since the one before."""
        last, self._last = self._last, beacon
        self._follow_carrier(beacon)
        if last is None or beacon.frame <= last.frame:
            return False
        symbols = (beacon.frame - last.frame) * self._frame_symbols
        samples = beacon.lock.origin - last.lock.origin + beacon.lock.delay_samples - last.lock.delay_samples
        if not self._follow_clock(samples / symbols, _SLIP_SYMBOLS * self._sps / self._frame_symbols):
            return True
        # Once the mean is good to a radian over the span, the two beacons' phases pin the carrier far more finely.
        if beacon.turn_error_rad / math.sqrt(self._turn_count) * samples < 1:
            through_last = complex(last.weights @ beacon.gains)
            turned = cmath.phase(self._middle_gain(beacon.lock) * through_last / self._middle_gain(last.lock))
            self._turn_rad += math.remainder(turned - self._turn_rad * samples, math.tau) / samples
        return False

    def lock_for(self, beacon: Beacon) -> Lock:
        """A beacon's lock with the best clock and carrier known."""
        lock = beacon.lock
        # One beacon cannot tell so small an offset from none, and its error would turn the frame's later slots.
        turn_rad = 0.0 if self._turn_count == 1 and abs(lock.turn_rad) < 3 * beacon.turn_error_rad else self._turn_rad
        gain = self._middle_gain(lock) * cmath.exp(-1j * turn_rad * self._middle_sample(lock))
        return replace(lock, step_samples=self.step_samples, turn_rad=turn_rad, gain=gain)

    def _follow_carrier(self, beacon: Beacon) -> None:
        surprise = beacon.lock.turn_rad - self._mean_turn_rad
        self._turn_count = 1 if abs(surprise) > 5 * beacon.turn_error_rad else min(self._turn_count + 1, _MEMORY_FRAMES)
        self._mean_turn_rad += surprise / self._turn_count
        self._turn_rad = self._mean_turn_rad

    def _follow_clock(self, step: float, tolerance: float) -> bool:
        doubted, self._doubted_step = self._doubted_step, None
        if abs(step / self._sps - 1) > MAX_CLOCK_ERROR + tolerance / self._sps:
            return False
        if self._clock_count and abs(step - self.step_samples) > tolerance:
            if self._clock_count > 1 and (doubted is None or abs(step - doubted) > tolerance):
                self._doubted_step = step
                return False
            self._clock_count = 0
        self._clock_count = min(self._clock_count + 1, _MEMORY_FRAMES)
        self.step_samples += (step - self.step_samples) / self._clock_count
        return True

    def _middle_gain(self, lock: Lock) -> complex:
        """The gain in the middle of the beacon, where an error in the carrier does not move it."""
        return lock.gain * cmath.exp(1j * lock.turn_rad * self._middle_sample(lock))

    @staticmethod
    def _middle_sample(lock: Lock) -> float:
        return lock.delay_samples + (BEACON_SYMBOLS - 1) / 2 * lock.step_samples
