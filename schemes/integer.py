"""The `integer` scheme: phones have only the amplitudes 1..M, and SHO-FA-INT finds them and their gains."""

import math

import numpy as np
from numpy.typing import NDArray

from ..decoder.core.recovery import Recovery
from ..radio.settings import Radio
from ..scenarios.air.integer import IntegerAir
from .presence import PresenceScheme


class IntegerScheme(PresenceScheme[IntegerAir]):
    def __init__(self, air: IntegerAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.weight_rms = math.sqrt(np.mean(np.arange(1, air.levels + 1) ** 2))

    def recover(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        return self.air.design(seed).decode(y, tolerance=1.0)
