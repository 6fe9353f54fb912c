"""A scheme without slots that has a key for hex, two methods, and nothing to compile."""

import numpy as np

from shofa.schemes import Emission, Heard, StreamScheme, StreamSettings


class Clicks(StreamScheme):
    """A packet is a short pulse. `capture` hears those in the first half of each window alone."""

    class Settings(StreamSettings, frozen=True):
        sync_word: str = "00112233"

    name, longest_s, carries_id = "clicks", 0.001, False

    def transmit(self, id, payload, rng):
        return [Emission(samples=np.ones(8))]

    def receive(self, samples):
        heard = samples[: len(samples) // 2] if self.setup.method == "capture" else samples
        starts = np.flatnonzero(np.diff((abs(heard) > 0.5).astype(int)) > 0) + 1
        return [Heard(payload=b"", time_s=start / self.setup.rate_hz) for start in starts]
