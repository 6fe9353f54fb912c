"""Settings of `integer`, which is SHO-FA-INT on the air."""

from pydantic import Field

from ...decoder.sparse.integer import IntegerShoFa
from .presence import PresenceAir


class IntegerAir(PresenceAir, frozen=True):
    levels: int = Field(default=4, ge=2, le=256)

    def design(self, seed: int) -> IntegerShoFa:
        ids = 2**self.id_bits
        return IntegerShoFa(
            ids,
            min(self.slots, ids),
            levels=self.levels,
            seed=seed,
            slots=self.slots,
            replicas=self.replicas,
            complex_values=True,
        )
