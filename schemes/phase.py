"""The `phase` scheme: phones spell their id in quantised phases, and SHO-FA-NO finds them and their gains."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..decoder.core.recovery import Recovery
from ..scenarios.air.phase import PhaseAir
from .presence import PresenceScheme


class PhaseScheme(PresenceScheme[PhaseAir]):
    def recover(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        found = self.air.design(seed).decode(y * self.air.design_noise)
        return replace(found, values=found.values / self.air.design_noise)
