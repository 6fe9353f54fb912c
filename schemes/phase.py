"""The `phase` scheme: phones spell their id in quantised phases, and SHO-FA-NO finds them and their gains."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..decoder.core.recovery import Recovery
from ..decoder.sparse.noisy import NoisyShoFa
from .presence import PresenceAir, PresenceScheme


class PhaseAir(PresenceAir, frozen=True):
    design_snr_db: float = Field(default=15.0, ge=0, le=60)

    @property
    def design_noise(self) -> float:
        """The noise beside a gain of 1 for the weakest phone that bursts are sized for."""
        return 10 ** (-self.design_snr_db / 20)

    def design(self, seed: int) -> NoisyShoFa:
        ids = 2**self.id_bits
        return NoisyShoFa(
            ids,
            min(self.slots, ids),
            noise=self.design_noise,
            seed=seed,
            slots=self.slots,
            replicas=self.replicas,
            complex_values=True,
        )


class PhaseScheme(PresenceScheme[PhaseAir]):
    def recover(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        found = self.air.design(seed).decode(y * self.air.design_noise)
        return replace(found, values=found.values / self.air.design_noise)
