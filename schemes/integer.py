"""The `integer` scheme: phones have only the amplitudes 1..M, and SHO-FA-INT finds them and their gains."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..decoder.core.recovery import Recovery
from ..decoder.sparse.integer import IntegerPeeling
from ..radio.settings import Radio
from .presence import PresenceAir, PresenceScheme


class IntegerAir(PresenceAir, frozen=True):
    levels: int = Field(default=4, ge=2, le=256)

    def design(self, seed: int) -> IntegerPeeling:
        ids = 2**self.id_bits
        return IntegerPeeling(
            ids,
            min(self.slots, ids),
            levels=self.levels,
            seed=seed,
            slots=self.slots,
            replicas=self.replicas,
            complex_values=True,
        )


class IntegerScheme(PresenceScheme[IntegerAir]):
    def __init__(self, air: IntegerAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.weight_rms = math.sqrt(np.mean(np.arange(1, air.levels + 1) ** 2))

    def recover(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        return self.air.design(seed).decode(y, tolerance=1.0)
